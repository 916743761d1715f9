"""Whole sweeps, on local workers and on a Dask cluster on the loopback address."""

import contextlib
import json
import os
import signal
import subprocess
import time

import nbformat
import pandas as pd
import pytest

from helpers.commands.sweep.worker import run_notebook
from tests.commands.test_build import SCRIPTS
from tests.commands.test_sweep_grid import write_grid, write_notebook
from tests.conftest import ROOT

AWKWARD = "it's \"quoted\" \\n {x} '''\n=1+1 é"
GRID = f"""
parameters:
  label: {json.dumps([AWKWARD, "=SUM(A1)"])}
seeds: 2
files: [offset.txt]
"""
CODE = """
import pathlib, random
offset = int(pathlib.Path("offset.txt").read_text())
results = {"draw": offset + random.Random(seed).random(), "length": len(label), "echo": label}
"""


def command(grid, out, *options):
    return [SCRIPTS / "partd-book", "sweep", grid, "--out", out, "--data", out / "none", *options]


def sweep(*arguments):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=240)


@contextlib.contextmanager
def running(arguments, **options):
    """A process, which is killed at the end with all that it started."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(arguments, start_new_session=True, **quiet, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    write_notebook(folder, "seed = 0\nlabel = ''", CODE)
    (folder / "offset.txt").write_text("100")
    grid, out = write_grid(folder, GRID), folder / "out"
    done = sweep(grid, out, "--workers", "2")
    assert done.returncode == 0, done.stderr
    assert "[4/4] ok" in done.stdout and not done.stderr
    return grid, out


def test_results_are_tidy_and_every_notebook_is_kept(finished):
    _, out = finished
    results = pd.read_csv(out / "results.csv")
    assert list(results) == [
        *["run", "label", "seed", "table", "row", "column", "value", "package_version"]
    ]
    values = results.groupby("column")["value"].agg(list)
    # The first draws of Python's own generator from seeds 0 and 1.
    assert list(map(float, values["draw"])) == pytest.approx(2 * [100.8444219, 100.1343642])
    assert values["echo"] == 2 * [AWKWARD] + 2 * ["'=SUM(A1)"]
    assert values["length"][-1] == "8"
    assert json.loads((out / "sweep.json").read_text())["format"] == 1
    for run in results["run"].unique():
        assert nbformat.read(out / f"runs/{run}.ipynb", 4).cells[-1].outputs


def test_a_killed_sweep_keeps_its_work_and_ends_the_same_on_one_worker(finished, tmp_path):
    grid, out = finished
    with running(command(grid, tmp_path, "--workers", "1")):
        wait_for(lambda: len(list(tmp_path.glob("runs/[!.]*.json"))) >= 2)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/[!.]*.json")}
    assert len(kept) < 4 and not (tmp_path / "results.csv").exists()

    assert (
        f"of which {len(kept)} already finished" in sweep(grid, tmp_path, "--workers", "1").stdout
    )
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert (tmp_path / "results.csv").read_bytes() == (out / "results.csv").read_bytes()


def test_a_cluster_gives_the_same_table_without_seeing_the_callers_folder(finished, tmp_path):
    grid, out = finished
    contact, dask = tmp_path / "scheduler.json", SCRIPTS / "dask"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", contact]
    with contextlib.ExitStack() as stack:
        stack.enter_context(running([dask, "scheduler", "--port", "0", *local], cwd=tmp_path))
        for name in ("one", "two"):
            (tmp_path / name).mkdir()
            worker = [dask, "worker", "--nthreads", "1", "--no-nanny", *local]
            stack.enter_context(running(worker, cwd=tmp_path / name))
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]

        # Once the sweep has read its inputs they vanish, so no worker can be reading them.
        inputs = tmp_path / "inputs"
        inputs.mkdir()
        for name in ("grid.yml", "toy.ipynb", "offset.txt"):
            (inputs / name).write_bytes((grid.parent / name).read_bytes())
        remote = tmp_path / "out"
        with running(command(inputs / "grid.yml", remote, "--scheduler", address)) as caller:
            wait_for((remote / "sweep.json").exists)
            inputs.rename(tmp_path / "gone")
            assert caller.wait(240) == 0
    assert (remote / "results.csv").read_bytes() == (out / "results.csv").read_bytes()


def test_failed_runs_are_reported_and_the_others_go_on(tmp_path):
    code = "import os\nif size == 2: os._exit(1)\nresults = {'inverse': 1 / size}"
    write_notebook(tmp_path, "size = 1", code)
    done = sweep(write_grid(tmp_path, "parameters:\n  size: [0, 2, 4]"), tmp_path / "out")
    assert done.returncode == 1
    assert "size=0\n  ZeroDivisionError" in done.stderr and "2 of 3 runs failed" in done.stderr
    runs = pd.read_csv(tmp_path / "out/runs.csv")
    assert runs["status"].tolist() == ["failed", "failed", "finished"]
    assert (tmp_path / f"out/runs/{runs['run'][0]}.ipynb").exists()
    assert pd.read_csv(tmp_path / "out/results.csv")["value"].tolist() == [0.25]


def test_a_worker_with_other_code_refuses_to_run():
    executed, error = run_notebook(b"", "toy.ipynb", "another digest", {})
    assert executed is None and "differs from yours" in error


def test_a_chapter_can_be_swept_as_it_is(tmp_path):
    chapter = json.dumps(str(ROOT / "book/hidden_identification.ipynb"))
    (tmp_path / "grid.yml").write_text(f"notebook: {chapter}\nparameters:\n  persistence: 0.9")
    done = sweep(tmp_path / "grid.yml", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    first = pd.read_csv(tmp_path / "out/results.csv").iloc[0]
    assert (first["table"], first["column"]) == ("table 1", "switching cost")
    assert first["value"] == pytest.approx((1 + 0.9**2 * 0.8) / 2)

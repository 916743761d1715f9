"""The wheel, unpacked away from the checkout: it carries the book, and nothing writes in it."""

import os
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from helpers.commands import cli
from tests.conftest import ROOT

PARTD_BOOK = "import sys; from helpers.commands.cli import main; sys.exit(main())"


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "packages")
    return folder / "packages"


@pytest.fixture
def run(packages, tmp_path):
    """Runs Python on the unpacked wheel, and afterwards checks that the wheel is as it was."""
    variables = {name: x for name, x in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables |= {"PYTHONPATH": str(packages), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def python(code, *arguments, folder=tmp_path):
        command = [sys.executable, "-c", code, *arguments]
        return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)

    def files():
        found = (path for path in packages.rglob("*") if path.is_file() and path.suffix != ".pyc")
        return {path: path.stat().st_mtime_ns for path in found}

    before = files()
    yield python
    assert files() == before


def test_a_copy_has_the_whole_book_and_never_replaces_a_readers_file(run, tmp_path):
    assert run(PARTD_BOOK, "copy", "mine").returncode == 0
    mine = tmp_path / "mine"
    for pattern in [
        "_*.yml",
        "book/*.*",
        "book/sweeps/*.*",
        "book/_static/*",
        "data/*/*",
        "docs/*.*",
    ]:
        for path in ROOT.glob(pattern):
            if not path.name.startswith("."):
                assert (mine / path.relative_to(ROOT)).read_bytes() == path.read_bytes()

    (mine / "book/tools.ipynb").write_text("edited")
    (mine / "book/part_d.ipynb").unlink()
    again = run(PARTD_BOOK, "copy", "mine")
    assert "Added 1 file" in again.stdout and "kept: book/tools.ipynb." in again.stdout
    assert (mine / "book/tools.ipynb").read_text() == "edited"
    assert (mine / "book/part_d.ipynb").is_file()


def test_a_copy_sweeps_and_its_kernels_are_cached_outside_the_package(run, tmp_path):
    run(PARTD_BOOK, "copy", "mine")
    grid = tmp_path / "mine/book/sweeps/small.yml"
    grid.write_text("notebook: hidden_monte_carlo.ipynb\nparameters:\n  people: [500]\n")
    done = run(
        PARTD_BOOK, "sweep", grid, "--out", "out", "--workers", "1", folder=tmp_path / "mine"
    )
    assert done.returncode == 0, done.stderr
    assert len((tmp_path / "mine/out/results.csv").read_text().splitlines()) > 20
    assert sys.platform != "linux" or any((tmp_path / "cache/partd-book/numba").rglob("*.nbi"))


def test_the_installed_book_is_not_opened_for_editing_or_copied_over(run, packages):
    refused = run(PARTD_BOOK, "lab")
    assert refused.returncode == 1 and "partd-book copy" in refused.stderr
    assert "Choose another folder" in run(PARTD_BOOK, "copy", packages / "helpers/x").stderr


def test_a_copy_is_not_made_onto_a_file(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert cli.main(["copy", str(tmp_path / "taken")]) == 1
    assert "is a file" in capsys.readouterr().err

"""Send a sweep's unfinished runs to Dask, and gather what comes back."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, as_completed

from helpers.commands import CommandError
from helpers.commands.sweep import folder
from helpers.commands.sweep.bundle import Bundle, pack
from helpers.commands.sweep.grid import read_grid
from helpers.commands.sweep.worker import run_notebook

_CONNECT_SECONDS = 10


def sweep(
    file: Path, out: Path, workers: int | None, scheduler: str | None, data: Path | None
) -> int:
    """Run the grid in `file` into `out`, and return the exit status."""
    grid = read_grid(file)
    bundle = pack(grid, data)
    folder.prepare(out, grid)
    runs = {bundle.run_id(parameters): parameters for parameters in grid.runs}
    pending = {run: p for run, p in runs.items() if folder.finished_results(out, run) is None}
    done = len(runs) - len(pending)
    print(f"{grid.path.name}: {len(runs)} runs, of which {done} already finished.", flush=True)

    errors = {}
    if pending:
        with _connect(scheduler, min(workers or CPU_COUNT, len(pending))) as client:
            for run, executed, error in _execute(client, bundle, pending):
                if executed:
                    folder.save_run(out, run, executed, succeeded=error is None)
                if error:
                    errors[run] = error
                done += 1
                outcome = "FAILED" if error else "ok"
                print(f"[{done}/{len(runs)}] {outcome}  {_describe(runs[run])}", flush=True)

    count = folder.write_tables(out, runs, errors)
    print(f"Wrote {count:,} results to {out / 'results.csv'}.")
    if not count and not errors:
        print("To report results, end the notebook with a dict or a DataFrame called `results`.")
    for run, error in errors.items():
        kept = folder.notebook_path(out, run)
        where = f"\n  See {kept}" if kept.exists() else ""
        print(f"Failed: {_describe(runs[run])}\n  {error}{where}", file=sys.stderr)
    if errors:
        print(
            f"{len(errors)} of {len(runs)} runs failed. Run again to retry them.", file=sys.stderr
        )
    return 1 if errors else 0


def _describe(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in parameters.items())


@contextlib.contextmanager
def _connect(scheduler: str | None, workers: int) -> Iterator[Client]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"})
        )
        if scheduler is None:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            yield stack.enter_context(Client(stack.enter_context(cluster)))
            return
        try:
            client = stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise CommandError(
                f"no Dask scheduler answers at {scheduler} ({error}). Start one with "
                "`dask scheduler`, or leave out --scheduler to run on this machine."
            ) from None
        if not client.nthreads():
            print("Waiting for a worker to join the scheduler.", flush=True)
        yield client


def _execute(
    client: Client, bundle: Bundle, pending: dict[str, dict[str, Any]]
) -> Iterator[tuple[str, str | None, str | None]]:
    """Each run's id, executed notebook and error, as they finish."""
    # A task, not scattered data, so that the scheduler can make it again if a worker dies.
    archive = client.submit(bytes, bundle.archive, pure=False)
    shared = (archive, bundle.notebook, bundle.package_digest)
    futures = {
        client.submit(run_notebook, *shared, parameters, pure=False): run
        for run, parameters in pending.items()
    }
    for future in as_completed(futures):
        try:
            executed, error = future.result()
        except (Exception, CancelledError) as lost:
            executed, error = None, f"The cluster lost this run: {type(lost).__name__}: {lost}"
        yield futures.pop(future), executed, error

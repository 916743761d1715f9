"""One run, on whichever machine Dask sends it to."""

import io
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import nbformat
import papermill

from helpers.commands.kernel import kernel_manager_class
from helpers.commands.sweep.bundle import REAL_DATA, package_digest
from helpers.commands.sweep.report import LAST_CELL
from helpers.market.files import DATA_VARIABLE

# One thread for each run: workers then do not compete, and sums are always taken in one order.
_THREADS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_notebook(
    archive: bytes, notebook: str, digest: str, parameters: dict[str, Any]
) -> tuple[str | None, str | None]:
    """Run the archive's notebook in a new folder. Returns it as executed, and any error."""
    if digest != package_digest():
        return None, "The worker's copy of `helpers` differs from yours. Install the same on both."
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        source = nbformat.read(folder / notebook, as_version=4)
        source.nbformat_minor = max(source.nbformat_minor, 5)
        source.cells.append(nbformat.v4.new_code_cell(LAST_CELL))
        for number, cell in enumerate(source.cells):
            cell.setdefault("id", f"sweep-{number}")
        variables = {
            **os.environ,
            **dict.fromkeys(_THREADS, "1"),
            "PYTHONHASHSEED": "0",
            DATA_VARIABLE: str(folder / REAL_DATA),
        }
        executed, error = folder / "executed.ipynb", None
        try:
            papermill.execute_notebook(
                source,
                executed,
                parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                kernel_manager_class=kernel_manager_class((folder / notebook).parent, variables),
                extra_arguments=["--log-level=CRITICAL"],
            )
        except papermill.PapermillExecutionError as failure:
            error = f"{failure.ename}: {failure.evalue}"
            if failure.ename in ("FileNotFoundError", "ModuleNotFoundError"):
                error += " (A run sees only the files that the grid lists under `files`.)"
        except Exception as failure:
            error = f"{type(failure).__name__}: {failure}"
        return executed.read_text(encoding="utf-8") if executed.exists() else None, error

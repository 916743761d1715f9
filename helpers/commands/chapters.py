"""Find the book's notebooks and run them."""

import os
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from sphinx_external_toc.parsing import parse_toc_yaml

from helpers.commands import CommandError
from helpers.commands.kernel import kernel_manager_class
from helpers.market.files import DATA_VARIABLE, data_folder

_CELL_SECONDS = 600
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")


def notebooks(root: Path) -> list[Path]:
    """The notebooks in the table of contents, in its order."""
    try:
        contents = parse_toc_yaml(root / "_toc.yml")
    except Exception as error:
        raise CommandError(f"{root / '_toc.yml'} cannot be read: {error}") from None
    paths = (root / f"{name.removesuffix('.ipynb')}.ipynb" for name in contents)
    return [path for path in paths if path.is_file()]


def environment(root: Path, data: Path | None) -> dict[str, str]:
    """The variables that point a kernel at the data, and at this copy of the package."""
    variables = {**os.environ, DATA_VARIABLE: str(data_folder(data))}
    if (root / "helpers" / "__init__.py").is_file():
        path = [str(root), *filter(None, [variables.get("PYTHONPATH")])]
        variables["PYTHONPATH"] = os.pathsep.join(path)
    return variables


def read_notebook(path: Path) -> nbformat.NotebookNode:
    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise CommandError(f"{path.name} is not a valid notebook: {error}") from None


def execute(path: Path, variables: dict[str, str]) -> nbformat.NotebookNode:
    """Run a notebook in a new kernel, in its own folder. An error or a warning stops it."""
    # The first import of this builds a font cache, and a kernel would report that as a warning.
    import matplotlib.font_manager  # noqa: F401

    notebook, running = read_notebook(path), 0

    def note_cell(cell_index: int, **_: object) -> None:
        nonlocal running
        running = cell_index

    def failure(what: str, detail: str) -> CommandError:
        return CommandError(
            f"{path.name}, cell {running + 1}, {what}:\n\n{notebook.cells[running].source}\n\n"
            f"{_COLOUR_CODES.sub('', detail).strip()}"
        )

    def refuse_warnings(cell: nbformat.NotebookNode, **_: object) -> None:
        if text := "".join(out.text for out in cell.outputs if out.get("name") == "stderr"):
            raise failure("gave a warning", text)

    client = NotebookClient(
        notebook,
        kernel_name="python3",
        kernel_manager_class=kernel_manager_class(path.parent, variables),
        timeout=_CELL_SECONDS,
        record_timing=False,
        coalesce_streams=True,
        force_raise_errors=True,
        extra_arguments=["--log-level=CRITICAL"],
        on_cell_execute=note_cell,
        on_cell_executed=refuse_warnings,
    )
    try:
        return client.execute()
    except CellExecutionError as error:
        trace = notebook.cells[running].outputs[-1].get("traceback", [])
        raise failure(f"failed with {error.ename}", "\n".join(trace) or error.evalue) from None
    except (CellTimeoutError, DeadKernelError) as error:
        raise failure("did not finish", str(error)) from None

"""Everything that a run reads, packed so that a worker needs none of the caller's folders."""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

import helpers
from helpers.commands.sweep.grid import Grid
from helpers.market import files as real
from helpers.paths import book_root

# Folders inside the archive, beside the book's own data/.
WORK, REAL_DATA = "work", "real"


@dataclass(frozen=True)
class Bundle:
    """A zip archive, the notebook's path in it, and digests of the package and of all inputs."""

    archive: bytes
    notebook: str
    package_digest: str
    digest: str

    def run_id(self, parameters: dict[str, Any]) -> str:
        """A name that changes with the code, the data or the parameters, and with nothing else."""
        text = self.digest + json.dumps(parameters, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def package_digest() -> str:
    """A digest of this package's version and source."""
    package = Path(helpers.__file__).parent
    sources = {
        path.relative_to(package).as_posix(): path.read_bytes().replace(b"\r\n", b"\n")
        for path in package.rglob("*.py")
    }
    return _digest({"version": helpers.__version__.encode(), **sources})


def pack(grid: Grid, data: Path | None) -> Bundle:
    """Pack the notebook, the grid's files, the book's tables and any real plan files."""
    base = Path(os.path.commonpath([grid.path.parent, *(file.parent for file in grid.files)]))
    root = book_root()
    paths = {f"{WORK}/{file.relative_to(base).as_posix()}": file for file in grid.files}
    for file in [
        root / "_toc.yml",
        *root.glob("data/published/*.csv"),
        *root.glob("data/results/*.csv"),
    ]:
        paths[file.relative_to(root).as_posix()] = file
    if real.available(data):
        paths |= {f"{REAL_DATA}/{f.path}": real.data_folder(data) / f.path for f in real.FILES}
    contents = {name: path.read_bytes() for name, path in paths.items()}

    # Running and saving a notebook changes its outputs, and that is no change to its code.
    notebook = f"{WORK}/{grid.path.relative_to(base).as_posix()}"
    cells = [(c.cell_type, c.source, c.metadata.get("tags", [])) for c in grid.notebook.cells]
    package = package_digest()
    digest = _digest({**contents, notebook: json.dumps(cells).encode(), "": package.encode()})

    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in {**contents, notebook: nbformat.writes(grid.notebook)}.items():
            archive.writestr(name, content)
    return Bundle(stream.getvalue(), notebook, package, digest)


def _digest(contents: dict[str, bytes]) -> str:
    parts = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

"""Where the book's own files are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def book_root() -> Path:
    """The copy of the book that the working folder is in, else the one beside the package."""
    here = Path.cwd()
    for folder in (here, *here.parents, _PACKAGE.parent):
        if (folder / "_toc.yml").is_file() and (folder / "data" / "published").is_dir():
            return folder
    return _PACKAGE / "_book"

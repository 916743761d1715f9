"""Where the book's own files are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def book_root() -> Path:
    """The copy of the book that the working folder is in, else the package's own."""
    here = Path.cwd()
    return next(filter(_is_book, (here, *here.parents)), None) or own_book()


def own_book() -> Path:
    """The book inside an installed package, or the checkout that holds the package."""
    return _PACKAGE / "_book" if is_installed() else _PACKAGE.parent


def is_installed() -> bool:
    """An installed package is not ours to write in, as a checkout is."""
    return (_PACKAGE / "_book").is_dir()


def _is_book(folder: Path) -> bool:
    return (folder / "_toc.yml").is_file() and (folder / "data" / "published").is_dir()

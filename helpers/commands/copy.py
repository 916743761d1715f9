"""``partd-book copy``: give a reader the book to edit, and never replace what she has."""

import filecmp
import shutil
from collections.abc import Iterator
from pathlib import Path

from helpers.commands import CommandError
from helpers.paths import is_installed, own_book
from helpers.tables.checks import listing

_PARTS = ("_config.yml", "_toc.yml", "book", "data", "docs")


def copy(folder: Path) -> None:
    source, target = own_book(), folder.resolve()
    ours = [source.parent] if is_installed() else [source / part for part in _PARTS]
    if any(map(target.is_relative_to, ours)):
        raise CommandError(f"{target} is inside the book's own files. Choose another folder.")
    if target.exists() and not target.is_dir():
        raise CommandError(f"{target} is a file. Choose a folder.")
    added, kept = 0, []
    for name in _files(source):
        mine = target / name
        if not mine.exists() and not mine.is_symlink():
            mine.parent.mkdir(parents=True, exist_ok=True)
            # Not its permissions: an installed file may be read-only.
            shutil.copyfile(source / name, mine)
            added += 1
        elif not (mine.is_file() and filecmp.cmp(source / name, mine, shallow=False)):
            kept.append(name.as_posix())
    print(f"Added {added} file{'s' * (added != 1)} to {target}. Run `partd-book lab` there.")
    if kept:
        print(f"These differ from the package's, and were kept: {listing(kept, most=30)}.")


def _files(source: Path) -> Iterator[Path]:
    for part in _PARTS:
        for path in sorted([source / part, *(source / part).rglob("*")]):
            name = path.relative_to(source)
            is_litter = any(x[0] == "." or x in ("__pycache__", "_build") for x in name.parts)
            if path.is_file() and not is_litter:
                yield name

"""``partd-book fetch``: download the real plan files. Nothing else here uses the network."""

import logging
from collections.abc import Sequence
from pathlib import Path

import pooch

from helpers.commands import CommandError
from helpers.market import files as source
from helpers.market.files import DataFile


def fetch(data: Path | None, files: Sequence[DataFile] | None = None) -> None:
    """Bring each file into the data folder, unless a sound copy is there already."""
    folder = source.data_folder(data)
    pooch.get_logger().setLevel(logging.WARNING)
    failures = []
    for file in source.FILES if files is None else files:
        target = folder / file.path
        if target.is_file() and pooch.file_hash(str(target)) == file.sha256:
            print(f"{file.path}: already there", flush=True)
        elif reasons := _download(file, target):
            print(f"{file.path}: failed", flush=True)
            lines = [f"{target}", f"  SHA-256 {file.sha256}", *(f"  {r}" for r in reasons)]
            failures.append("\n".join(lines))
        else:
            print(f"{file.path}: downloaded and checked", flush=True)
    if failures:
        raise CommandError(
            "some files could not be downloaded. Get them by hand from the addresses below, save "
            "each under the path above its address, and run this command again to check them.\n\n"
            + "\n\n".join(failures)
        )
    print(f"The real plan files are in {folder}.")


def _download(file: DataFile, target: Path) -> list[str]:
    """Try each copy in turn. Returns why each failed, or nothing once one works."""
    reasons = []
    for url in file.urls:
        try:
            # pooch writes to a temporary file, and moves it into place only if the hash is right.
            pooch.retrieve(url, f"sha256:{file.sha256}", fname=target.name, path=target.parent)
        except ValueError:
            reasons.append(f"{url} (its SHA-256 is not the expected one)")
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            reason = f"HTTP {status}" if status else error.strerror or type(error).__name__
            reasons.append(f"{url} ({reason})")
        else:
            return []
    return reasons

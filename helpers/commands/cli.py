"""Read the command line and run a command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from helpers import __version__
from helpers.commands import CommandError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``partd-book`` and return its exit status."""
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        return _run(options, rest)
    except (CommandError, OSError) as error:
        print(f"partd-book {options.command}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"partd-book {options.command}: interrupted", file=sys.stderr)
        return 130


def _run(options: argparse.Namespace, rest: list[str]) -> int:
    # Imported here so that --help does not wait for Jupyter.
    if options.command == "build":
        from helpers.commands.build import build

        build(options.out, options.data)
    elif options.command == "copy":
        from helpers.commands.copy import copy

        copy(options.folder)
    elif options.command == "fetch":
        from helpers.commands.fetch import fetch

        fetch(options.data)
    elif options.command == "sweep":
        from helpers.commands.sweep.run import sweep

        return sweep(options.grid, options.out, options.workers, options.scheduler, options.data)
    else:
        from helpers.commands.lab import lab

        return lab(options.data, rest)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="partd-book", description="Build and run the book.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        subparser.add_argument(
            "--data",
            type=Path,
            metavar="DIR",
            help="folder of the real plan files (default: PARTD_BOOK_DATA, else your cache folder)",
        )
        return subparser

    command("build", "run every chapter and write the site").add_argument(
        "--out",
        type=Path,
        default=Path("_build/html"),
        metavar="DIR",
        help="folder for the site (default: %(default)s)",
    )
    command("lab", "open the chapters in JupyterLab; further options go to JupyterLab")
    purpose = "put an editable copy of the book in a folder"
    commands.add_parser("copy", help=purpose, description=purpose).add_argument(
        "folder", type=Path, metavar="DIR", help="files that are already there are kept"
    )
    command("fetch", "download the real plan files, checked by SHA-256")
    sweep = command("sweep", "run a notebook over a grid of parameters and seeds")
    sweep.add_argument("grid", type=Path, metavar="GRID.yml", help="the notebook and its grid")
    sweep.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for results")
    sweep.add_argument(
        "--workers", type=_count, metavar="N", help="local workers (default: one for each core)"
    )
    sweep.add_argument(
        "--scheduler", metavar="ADDRESS", help="use this Dask cluster, and no local workers"
    )
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)

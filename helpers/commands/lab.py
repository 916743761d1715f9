"""``partd-book lab``: open the chapters in JupyterLab."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from helpers.commands import CommandError, chapters
from helpers.paths import book_root, is_installed, own_book


def lab(data: Path | None, options: Sequence[str]) -> int:
    """Start JupyterLab on the book's first chapter, passing `options` on to it."""
    root = book_root()
    if is_installed() and root == own_book():
        raise CommandError(
            "there is no copy of the book here, and the installed one must not be edited. Run "
            "`partd-book copy my-book`, and then `partd-book lab` in that folder."
        )
    first = chapters.notebooks(root)[0].relative_to(root).as_posix()
    command = [
        *(sys.executable, "-m", "jupyterlab"),
        f"--ServerApp.root_dir={root}",
        f"--LabApp.default_url=/lab/tree/{first}",
        *options,
    ]
    variables = chapters.environment(root, data)
    if os.name == "posix":
        # JupyterLab takes this process over, so that Ctrl-C and other signals reach it directly.
        os.execve(sys.executable, command, variables)
    return subprocess.call(command, env=variables)

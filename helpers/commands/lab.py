"""``partd-book lab``: open the chapters in JupyterLab."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from helpers.commands import chapters
from helpers.paths import book_root


def lab(data: Path | None, options: Sequence[str]) -> int:
    """Start JupyterLab on the book's first chapter, passing `options` on to it."""
    root = book_root()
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

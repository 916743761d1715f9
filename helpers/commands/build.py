"""``partd-book build``: run every chapter, then write the site.

Nothing is reused from an earlier build. Jupyter Book's cache watches only the notebooks, so it
would publish numbers from before a change to the package or the data.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import yaml

from helpers.commands import CommandError, chapters
from helpers.market.files import data_folder, missing_files
from helpers.paths import book_root

_SOURCES = ("book", "docs", "data/published")
# Sphinx leaves this file in every site that it writes.
_SITE_MARK = ".buildinfo"


def build(out: Path, data: Path | None) -> None:
    """Write the site to `out`. If anything fails, `out` is left as it was."""
    root, out = book_root(), out.resolve()
    if out.exists() and not (out.is_dir() and _may_replace(out)):
        raise CommandError(
            f"{out} holds something other than a built site, and a build would replace it. "
            "Give --out a new or empty folder."
        )
    if missing := missing_files(data):
        _say(f"Data: a simulated stand-in, because {data_folder(data)} lacks {missing[0]}.")
        _say("      Run `partd-book fetch` to build on the real plan data.")
    else:
        _say(f"Data: the real plan files in {data_folder(data)}.")

    notebooks = chapters.notebooks(root)
    variables = chapters.environment(root, data)
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        _stage_sources(root, stage)
        for number, path in enumerate(notebooks, start=1):
            _say(f"[{number}/{len(notebooks)}] {path.relative_to(root)} ...", end=" ")
            started = time.perf_counter()
            try:
                nbformat.write(chapters.execute(path, variables), stage / path.relative_to(root))
            except CommandError:
                _say("failed")
                raise
            _say(f"{time.perf_counter() - started:.0f} s")
        _say("Writing the site ...")
        _render(stage, variables)
        _publish(stage / "_build" / "html", out)
    _say(f"Done. Open {(out / 'index.html').as_uri()}")


def _may_replace(out: Path) -> bool:
    return (out / _SITE_MARK).is_file() or not any(out.iterdir())


def _stage_sources(root: Path, stage: Path) -> None:
    for name in _SOURCES:
        if (root / name).is_dir():
            skipped = shutil.ignore_patterns(".*", "_build", "__pycache__")
            shutil.copytree(
                root / name, stage / name, ignore=skipped, copy_function=shutil.copyfile
            )
    shutil.copyfile(root / "_toc.yml", stage / "_toc.yml")
    config = yaml.safe_load((root / "_config.yml").read_text(encoding="utf-8"))
    config.setdefault("execute", {})["execute_notebooks"] = "off"
    (stage / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")


def _render(stage: Path, variables: dict[str, str]) -> None:
    jupyter_book = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    finished = subprocess.run(
        [*jupyter_book, "build", ".", "--quiet", "--warningiserror", "--keep-going"],
        cwd=stage,
        env={**variables, "NO_COLOR": "1"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if finished.returncode:
        # What follows Sphinx's own messages is Jupyter Book's traceback, which adds nothing.
        report = finished.stderr.partition("Traceback (most recent call last)")[0].strip()
        report = (report or finished.stderr).replace(f"{stage.resolve()}/", "")
        raise CommandError(f"the pages could not be written:\n\n{report}")


def _publish(site: Path, out: Path) -> None:
    # Hidden entries stay, such as the .git of a folder that is deployed from.
    for old in out.glob("[!.]*"):
        if old.is_dir() and not old.is_symlink():
            shutil.rmtree(old)
        else:
            old.unlink()
    shutil.copytree(site, out, dirs_exist_ok=True)


def _say(text: str, end: str = "\n") -> None:
    print(text, end=end, flush=True)

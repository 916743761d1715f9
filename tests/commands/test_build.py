"""The commands, on a one-chapter book that has the real configuration."""

import json
import os
import re
import shutil
import socket
import subprocess
import sysconfig
import time
import urllib.request
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from helpers.commands import cli
from tests.conftest import ROOT

SCRIPTS = Path(sysconfig.get_path("scripts"))


def write_chapter(root, code, text="# Chapter\n\n$$x^2$$"):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [new_markdown_cell(text), new_code_cell(code)]
    nbformat.write(
        new_notebook(cells=cells, metadata={"kernelspec": kernel}), root / "book/one.ipynb"
    )


@pytest.fixture
def book(tmp_path, monkeypatch):
    (tmp_path / "data/published").mkdir(parents=True)
    shutil.copytree(ROOT / "book/_static", tmp_path / "book/_static")
    for name in ("_config.yml", "book/references.bib"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "_toc.yml").write_text(
        "format: jb-book\nroot: book/index\nchapters:\n- file: book/one"
    )
    (tmp_path / "book/index.md").write_text("# Front")
    write_chapter(tmp_path, "1")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_build_reruns_after_a_change_to_the_package_or_the_data(book, capsys):
    shutil.copytree(
        ROOT / "helpers", book / "helpers", ignore=shutil.ignore_patterns("__pycache__")
    )
    (book / "mine").mkdir()
    write_chapter(
        book,
        "from helpers import extra\nfrom helpers.market.files import data_folder\n"
        "print(extra.WORD + (data_folder() / 'n').read_text())",
    )
    site = book / "_build/html"
    for word, number in [("old", "1"), ("newer", "2")]:
        (book / "helpers/extra.py").write_text(f"WORD = {word!r}")
        (book / "mine/n").write_text(number)
        assert cli.main(["build", "--data", "mine"]) == 0
        page = (site / "book/one.html").read_text()
        assert word + number in page
        assert not (site / "stale.html").exists()
        (site / "stale.html").touch()

    assert re.search(r"(?s)simulated stand-in.*\[1/1\] book/one.ipynb", capsys.readouterr().out)
    assert "_sources/book/one.ipynb" in page
    assert nbformat.read(site / "_sources/book/one.ipynb", 4).cells[1].outputs
    assert not nbformat.read(book / "book/one.ipynb", 4).cells[1].outputs
    scripts = re.findall(r'<script[^>]* src="([^"?]+)', page)
    assert any("mathjax" in script for script in scripts)
    assert all((site / "book" / script).is_file() for script in scripts)


@pytest.mark.parametrize(
    ("code", "text", "expected"),
    [
        ("1 / 0", "# A", ["one.ipynb, cell 2", "ZeroDivisionError"]),
        ("import warnings; warnings.warn('odd' + 'ity')", "# A", ["one.ipynb, cell 2", "oddity"]),
        ("import os; os._exit(1)", "# A", ["one.ipynb, cell 2", "did not finish"]),
        ("1", "# A\n\n{eq}`no-such-label`", ["book/one.ipynb", "no-such-label"]),
    ],
)
def test_a_failure_names_the_chapter_and_publishes_nothing(book, capsys, code, text, expected):
    write_chapter(book, code, text)
    assert cli.main(["build", "--out", "site"]) == 1
    message = capsys.readouterr().err
    assert all(part in message for part in expected), message
    assert not (book / "site").exists()


def test_a_folder_of_other_things_is_not_replaced(book, capsys):
    assert cli.main(["build", "--out", "book"]) == 1
    assert "new or empty folder" in capsys.readouterr().err
    assert (book / "book/index.md").exists()


def test_plain_jupyter_book_reruns_unchanged_notebooks_too(book):
    write_chapter(book, "print('read ' + open('../data/n').read())")
    for number in "12":
        (book / "data/n").write_text(number)
        subprocess.run(
            [SCRIPTS / "jupyter-book", "build", "-qW", "."], check=True, capture_output=True
        )
        assert f"read {number}" in (book / "_build/html/book/one.html").read_text()


def test_lab_serves_the_chapters(book):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"]
    variables = {**os.environ, "JUPYTER_TOKEN": "secret", "JUPYTER_RUNTIME_DIR": str(book / "run")}
    command = [SCRIPTS / "partd-book", "lab", *options]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, env=variables, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(300):
                try:
                    reply = opener.open(f"http://127.0.0.1:{port}/api/contents/book?token=secret")
                    break
                except OSError:
                    time.sleep(0.2)
            assert "one.ipynb" in [entry["name"] for entry in json.load(reply)["content"]]
        finally:
            server.terminate()

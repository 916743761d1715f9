"""The book's own conventions, and its recorded results."""

import re
import subprocess
import sys
import tomllib

import nbformat
import pandas as pd
import pytest
import yaml
from papermill import inspect_notebook

from helpers.commands import chapters, record
from helpers.display.provenance import RECORDED_FILE
from tests.conftest import ROOT

CHAPTERS = chapters.notebooks(ROOT)
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


@each_chapter
def test_a_chapter_starts_with_its_parameters_and_holds_no_output(path):
    cells = code_cells(path)
    tagged = ["parameters" in cell.metadata.get("tags", []) for cell in cells]
    assert tagged == [True] + [False] * (len(cells) - 1)
    assert len(inspect_notebook(path)) == len(cells[0].source.splitlines())
    assert not any(cell.outputs or cell.execution_count for cell in cells)


@each_chapter
def test_every_figure_has_a_caption_and_says_what_data_it_shows(path):
    for cell in code_cells(path):
        draws = bool(re.search(r"\b(plt|sns)\.", cell.source))
        captioned = "caption" in cell.metadata.get("mystnb", {}).get("figure", {})
        assert draws == captioned == ("display.stamp(" in cell.source), cell.source


def test_recorded_results_are_what_the_chapters_compute(real_panel):
    recorded = pd.read_csv(ROOT / RECORDED_FILE, dtype={"row": str, "column": str})
    pd.testing.assert_frame_equal(record.real_tables(ROOT), recorded, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("name", ["part_d", "switching_estimates"])
def test_without_the_real_files_a_chapter_says_so_and_shows_the_record(name, tmp_path):
    notebook = chapters.execute(ROOT / f"book/{name}.ipynb", chapters.environment(ROOT, tmp_path))
    shown = [
        output["data"].get("text/html", "")
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if "data" in output
    ]
    assert "ran on a simulated stand-in" in shown[0]
    tables = [html for html in shown if "<th>simulated stand-in</th>" in html]
    assert len(tables) > 10
    assert all("real data (recorded)" in html for html in tables)
    assert not any("<th>real data</th>" in html or ">Real data." in html for html in shown)


def test_the_conda_environment_lists_the_projects_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = {"python" + project["requires-python"], "pip", "-e ."}
    assert {*conda, *pip["pip"]} == {*project["dependencies"], *extras}


def test_a_model_loads_no_plotting_and_no_commands():
    code = "import sys, helpers.switching; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "helpers.commands"} & set(loaded)


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda path: path.stem)
def test_the_manuals_examples_run(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr

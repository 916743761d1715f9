"""Reading a grid file. Nothing here starts a kernel."""

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from helpers.commands import CommandError, cli
from helpers.commands.sweep.bundle import pack
from helpers.commands.sweep.grid import read_grid
from tests.conftest import ROOT


def write_notebook(folder, parameters, code):
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), new_code_cell(code)]
    nbformat.write(new_notebook(cells=cells), folder / "toy.ipynb")


def write_grid(folder, text):
    (folder / "grid.yml").write_text(f"notebook: toy.ipynb\n{text}", encoding="utf-8")
    return folder / "grid.yml"


@pytest.fixture
def folder(tmp_path):
    write_notebook(tmp_path, "seed = 7\nsize: int = 1\nlabel, rate = 'a', 0.5", "1")
    return tmp_path


def test_lists_are_crossed_and_values_keep_their_types(folder):
    text = "parameters:\n  size: [[1, 2], 3]\n  label: [no, '007']\n  rate: 1e-3\nseeds: [4]"
    assert read_grid(write_grid(folder, text)).runs == [
        {"size": size, "label": label, "rate": 0.001, "seed": 4}
        for size in ([1, 2], 3)
        for label in ("no", "007")
    ]


def test_without_seeds_the_notebooks_own_is_recorded(folder):
    assert read_grid(write_grid(folder, "")).runs == [{"seed": 7}]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_grid_saved_on_windows_reads_the_same(folder, encoding):
    text = "notebook: toy.ipynb\r\nparameters:\r\n  label: [café]\r\n"
    (folder / "grid.yml").write_bytes(text.encode(encoding))
    assert read_grid(folder / "grid.yml").values["label"] == ["café"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parameters:\n  sise: [1]", "Did you mean 'size'"),
        ("paramters:\n  size: [1]", "Did you mean 'parameters'"),
        ("parameters:\n  size: [1, 2", "not valid YAML"),
        ("parameters:\n  size: [1]\n  size: [2]", "duplicate key"),
        ("parameters: [size]", "indented lines"),
        ("parameters:\n  size: []", "no values"),
        ("parameters:\n  size: [1, 1]", "twice"),
        ("parameters:\n  label: 2026-01-01", "Quote it"),
        ("parameters:\n  seed: [1]\nseeds: 2", "both"),
        ("seeds: -1", "Give a count"),
        ("seeds: 100000\nparameters:\n  size: [1, 2]", "200,000 runs"),
        ("files: [absent.csv]", "no file or folder"),
        ("format: 2", "reads format 1"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(folder, text, message, capsys):
    assert cli.main(["sweep", str(write_grid(folder, text)), "--out", str(folder / "out")]) == 1
    assert message in capsys.readouterr().err
    assert not (folder / "out").exists()


def test_a_notebook_needs_a_parameters_cell(folder):
    nbformat.write(new_notebook(cells=[new_code_cell("size = 1")]), folder / "toy.ipynb")
    with pytest.raises(CommandError, match="one cell tagged `parameters`"):
        read_grid(write_grid(folder, ""))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [("thesis.tex", "", "other than a sweep"), ("sweep.json", '{"format": 2}', "has format 2")],
)
def test_a_folder_of_other_things_is_left_alone(folder, name, text, message, capsys):
    (folder / "out").mkdir()
    (folder / "out" / name).write_text(text)
    assert cli.main(["sweep", str(write_grid(folder, "")), "--out", str(folder / "out")]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in (folder / "out").iterdir()] == [name]


def test_a_runs_name_follows_its_code_files_and_parameters(folder, monkeypatch):
    (folder / "model.py").write_text("a = 1")
    grid = write_grid(folder, "files: [model.py]")

    def name(size=1):
        return pack(read_grid(grid), folder).run_id({"size": size})

    names = [name(), name(1.0), name("1"), name(True)]
    notebook = nbformat.read(folder / "toy.ipynb", 4)
    notebook.cells[1].outputs = [nbformat.v4.new_output("stream", text="only an output")]
    nbformat.write(notebook, folder / "toy.ipynb")
    assert name() == names[0]
    (folder / "model.py").write_text("a = 2")
    names.append(name())
    write_notebook(folder, "size = 1", "2")
    names.append(name())
    monkeypatch.setattr("helpers.__version__", "another")
    names.append(name())
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("grid", sorted(ROOT.glob("book/sweeps/*.yml")), ids=lambda path: path.stem)
def test_the_books_grids_are_sound(grid):
    assert read_grid(grid).runs

"""Each recorded sweep covers its grid, and one run of it comes out the same today."""

import nbformat
import numpy as np
import pytest

from helpers import display
from helpers.commands.sweep.bundle import pack
from helpers.commands.sweep.grid import read_grid
from helpers.commands.sweep.worker import run_notebook
from helpers.display.records import records
from tests.conftest import ROOT

# The run to repeat.
SAMPLES = {
    "hidden_monte_carlo": {"people": 3000, "start": "uniform", "seed": 3},
    "switching_recovery": {"quality_persistence": 0.0, "seed": 17},
    "spending_ml_two_types": {"types": 2, "seed": 5},
    "mixture_recovery": {"seed": 4},
    "mixture_paper_size": {"people": 5251, "method": "paper"},
}
# These runs take minutes, and their paths turn on rounding. Their models' tests recompute the
# criterion or the likelihood at a recorded estimate.
SEARCHES = {
    "spending_recovery",
    "spending_ml_five_types",
    "spending_searches",
    "attention_recovery",
}


def test_every_grid_has_a_record_and_a_sample():
    grids = {path.stem for path in ROOT.glob("book/sweeps/*.yml")}
    assert grids == {path.stem for path in ROOT.glob("data/results/*.csv")} - {"real_panel"}
    assert grids == {*SAMPLES, *SEARCHES}
    for name in grids:
        grid = read_grid(ROOT / f"book/sweeps/{name}.yml")
        recorded = display.recorded(name)[list(grid.values)].drop_duplicates()
        assert recorded.to_dict("records") == grid.runs


@pytest.mark.parametrize("name", SAMPLES)
def test_a_recorded_run_comes_out_the_same(name, tmp_path):
    grid, recorded = read_grid(ROOT / f"book/sweeps/{name}.yml"), display.recorded(name)
    bundle = pack(grid, tmp_path)
    executed, error = run_notebook(
        bundle.archive, bundle.notebook, bundle.package_digest, SAMPLES[name]
    )
    assert error is None
    (table,) = records(nbformat.reads(executed, 4))
    found = {(row, column): value for row, column, value in table["values"] if value is not None}
    for parameter, value in SAMPLES[name].items():
        recorded = recorded[recorded[parameter] == value]
    expected = recorded.fillna({"row": ""}).set_index(["row", "column"])["value"]
    assert set(found) == set(expected.index)
    expected = expected.drop(["seconds", "megabytes"], level="row", errors="ignore")
    np.testing.assert_allclose([found[key] for key in expected.index], expected, 1e-3, 1e-4)

"""The simulator, the binned kernel and the Hotz–Miller inversion."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import InputError, attention
from tests.attention.conftest import random_problem


def test_simulated_choices_follow_the_solution():
    utility, kernel, prior = random_problem(3)
    solution = attention.solve(utility, kernel, prior)
    panel = attention.simulate(solution, 40_000, periods=25, seed=0)
    assert np.isfinite(utility[panel["state"], panel["option"]]).all()
    options = panel["option"].to_numpy().reshape(-1, 25)
    for cells, expected in [
        (options[:, 0], solution.first_default),
        (4 * options[:, -2] + options[:, -1], solution.pairs.ravel()),
    ]:
        seen, possible = np.bincount(cells, minlength=len(expected)), expected > 1e-7
        assert not seen[~possible].any()
        shares = expected[possible] / expected[possible].sum()
        assert stats.chisquare(seen[possible], 40_000 * shares).pvalue > 0.001


def test_people_can_be_sent_along_given_paths():
    solution = attention.solve(*random_problem(3)[:2])
    panel = attention.simulate(solution, 3, periods=2, states=[[0, 1], [5, 2]])
    assert panel["state"].tolist() == [0, 1, 5, 2, 0, 1]
    with pytest.raises(InputError, match="from 0 to 5"):
        attention.simulate(solution, 3, periods=2, states=[[0, 6]])


def spreads(values):
    """Two plans in each state, whose costs have the given standard deviation."""
    region, year = np.indices(np.shape(values)).reshape(2, -1)
    states = pd.DataFrame({"state": range(len(year)), "region": region, "year": year})
    return pd.concat([states.assign(mean=sign * np.ravel(values)) for sign in (-1, 1)])


def test_dividing_keeps_the_chances_of_bins_and_copying_favours_the_crowded():
    # From the low bin, three moves stay and one leaves. It has five states, and the other one.
    table = spreads([[1, 1, 1], [1, 1, 9]]).sample(frac=1, random_state=0)
    divided = attention.binned_kernel(table, bins=[5])
    np.testing.assert_allclose(divided[0], [0.15] * 5 + [0.25])
    np.testing.assert_allclose(divided[5], np.eye(6)[5])
    copied = attention.binned_kernel(table, bins=[5], rule="copy")
    np.testing.assert_allclose(copied[0], np.array([3] * 5 + [1]) / 16)


def test_a_table_that_gives_no_kernel_is_refused():
    with pytest.raises(InputError, match="two consecutive"):
        attention.binned_kernel(spreads([[1], [2]]))
    with pytest.raises(InputError, match="one region in one year"):
        attention.binned_kernel(spreads([[1, 2], [2, 3]]).assign(state=0))


def test_the_utility_matrix_follows_sorted_labels():
    table = pd.DataFrame(
        {"state": ["b", "a", "a", "b"], "option": ["out", "z", "out", "y"], "x": [np.nan, 1, 9, 2]}
    )
    found = attention.utility_matrix(table, {"constant": 1, "x": 10}, outside="out")
    np.testing.assert_array_equal(found, [[0, -np.inf, 11], [0, 21, -np.inf]])


def test_interior_shares_give_utilities_exactly():
    rng = np.random.default_rng(0)
    utility = 5 * np.tile(np.eye(3), (2, 1)) + rng.normal(0, 0.5, (6, 3))
    utility[4, 2] = -np.inf
    utility -= utility[:, :1]
    kernel = random_problem(0, persistence=0.4)[1]
    solution = attention.solve(utility, kernel, discount=0.8, cost=2.0)
    assert (solution.default > 0).all()
    found = attention.invert(solution.choice, solution.default, kernel, discount=0.8)
    np.testing.assert_allclose(found, utility / 2, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_with_zero_shares_what_is_recovered_is_exact_and_the_rest_is_nan(seed):
    utility, kernel, _ = random_problem(seed, 8, 6, missing=0)
    utility[:, 5] -= 10
    outside = int(attention.solve(utility, kernel).shares.argmax())
    utility -= utility[:, [outside]]
    solution = attention.solve(utility, kernel)
    seen = solution.shares[:, None] > 1e-7
    found = attention.invert(solution.choice * seen, solution.default * seen, kernel, 0.9, outside)
    np.testing.assert_array_equal(np.isfinite(found).all(axis=0), seen[:, 0])
    np.testing.assert_allclose(found[:, seen[:, 0]], utility[:, seen[:, 0]], atol=1e-6)
    assert np.isnan(found[:, 5]).all()

"""Periods that a person misses in the middle of her history."""

import itertools

import numpy as np
import pandas as pd
import pytest

from helpers import InputError, hidden
from tests.hidden.conftest import ordered_laws, quietly
from tests.hidden.test_likelihood import path_chances


def with_gaps(panel, share, seed=0):
    return panel[np.random.default_rng(seed).random(len(panel)) > share]


def test_missed_periods_are_summed_over():
    panel = with_gaps(hidden.simulate(ordered_laws(0), 120, periods=5, seed=0), 0.25)
    fit = quietly(panel, "ml", start="random", gaps="sum", max_steps=3)

    total = 0.0
    for person, seen in panel.groupby("person"):
        periods = range(seen["period"].min(), seen["period"].max() + 1)
        rows = seen.set_index("period").reindex(periods)[["state", "choice"]].to_numpy(float)
        is_missed = np.isnan(rows)
        chances = 0.0
        for filling in itertools.product((0, 1), repeat=is_missed.sum()):
            filled = rows.copy()
            filled[is_missed] = filling
            paths, of_filling = path_chances(fit.laws, *filled.T.astype(int))
            chances = chances + of_filling
        total += np.log(chances.sum())
        expected = (chances @ paths / chances.sum())[~is_missed[:, 0]]
        np.testing.assert_allclose(fit.posterior.loc[person].iloc[:, 1], expected, atol=1e-10)
    assert fit.log_likelihood == pytest.approx(total, rel=1e-12)


def test_summing_recovers_the_first_periods_law_where_splitting_does_not():
    # Nearly everybody starts in hidden state 0, so a spell that starts later starts otherwise.
    laws = ordered_laws(1)
    laws = hidden.Laws(laws.ccp, laws.state_law, laws.hidden_law, [[0.47, 0.03], [0.47, 0.03]])
    panel = hidden.simulate(laws, 8000, periods=7, seed=0)
    is_first = panel["period"] == panel["period"].min()
    panel = pd.concat([panel[is_first], with_gaps(panel[~is_first], 0.3)])

    summed = hidden.estimate(panel, "ml", gaps="sum")
    split = hidden.estimate(panel, "ml")
    np.testing.assert_allclose(summed.ccp, laws.ccp, atol=0.04)
    assert np.abs(summed.laws.initial - laws.initial).max() < 0.025
    assert np.abs(split.laws.initial - laws.initial).max() > 0.05


def test_without_gaps_the_two_treatments_agree(sample):
    summed = hidden.estimate(sample, "ml", gaps="sum")
    assert summed.log_likelihood == hidden.estimate(sample, "ml").log_likelihood


def test_the_eigendecomposition_cannot_sum_over_gaps(sample):
    with pytest.raises(InputError, match="method='ml'"):
        hidden.estimate(sample, gaps="sum")

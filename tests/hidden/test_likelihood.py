"""Maximum likelihood, against sums over every hidden path and a general optimiser."""

import itertools

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import softmax

from helpers import ConvergenceWarning, EstimationWarning, hidden
from tests.hidden.conftest import distance, ordered_laws, quietly


def path_chances(laws, m, y):
    paths = np.array(list(itertools.product(range(laws.ccp.shape[1]), repeat=len(m))))
    before, after = paths[:, :-1], paths[:, 1:]
    return paths, (
        laws.initial[m[0], paths[:, 0]]
        * laws.ccp[m, paths, y].prod(axis=1)
        * laws.state_law[m[:-1], y[:-1], before, m[1:]].prod(axis=1)
        * laws.hidden_law[m[:-1], m[1:], before, after].prod(axis=1)
    )


def test_likelihood_and_posterior_are_sums_over_paths_in_an_unbalanced_panel():
    panel = hidden.simulate(ordered_laws(0, 2, 3, 3), 600, periods=5, seed=0)
    panel = panel[panel["period"] <= 1 + panel["person"] % 5].sample(frac=1, random_state=0)
    fit = quietly(panel, "ml", start="random")
    posterior, total = fit.posterior, 0.0
    assert posterior.index.tolist() == list(zip(panel["person"], panel["period"], strict=True))
    for person, rows in panel.sort_values("period").groupby("person"):
        paths, chances = path_chances(fit.laws, rows["state"].values, rows["choice"].values)
        total += np.log(chances.sum())
        if person < 20:
            expected = np.einsum("p,ptx->tx", chances / chances.sum(), np.eye(3)[paths])
            np.testing.assert_allclose(posterior.loc[person].sort_index(), expected, atol=1e-10)
    assert fit.log_likelihood == pytest.approx(total, rel=1e-12)


def test_a_general_optimiser_finds_the_same_maximum():
    laws = ordered_laws(1, 1)
    panel = hidden.simulate(laws, 3000, periods=4, seed=0)
    histories, counts = np.unique(panel["choice"].values.reshape(-1, 4), axis=0, return_counts=True)

    def unpack(logits):
        rows = softmax(np.c_[np.zeros(5), logits], axis=1)
        return hidden.Laws([rows[:2]], laws.state_law, [[rows[2:4]]], rows[4:])

    def loss(logits):
        trial = unpack(logits)
        return -counts @ np.log([path_chances(trial, 0 * y, y)[1].sum() for y in histories])

    best = optimize.minimize(loss, [-1, 1, -1, 1, 0], method="BFGS", jac="3-point")
    fit = hidden.estimate(panel, "ml")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert distance(fit, unpack(best.x)) < 1e-5


def test_labels_do_not_depend_on_the_start(sample, truth):
    # The likelihood is the same if the hidden states change names in one observed state only.
    ccp, moves, lasting = truth.ccp.copy(), truth.state_law.copy(), truth.hidden_law.copy()
    ccp[1], moves[1], lasting[1] = ccp[1, ::-1], moves[1, :, ::-1], lasting[1, :, ::-1]
    lasting[:, 1] = lasting[:, 1, :, ::-1]
    fit = hidden.estimate(sample, "ml")
    for start in [hidden.Laws(ccp, moves, lasting), "random"]:
        assert distance(hidden.estimate(sample, "ml", start=start), fit) < 1e-4


def test_histories_of_thousands_of_periods_do_not_underflow():
    laws = ordered_laws(0)
    fit = hidden.estimate(hidden.simulate(laws, 10, periods=3000, seed=0), "ml")
    assert fit.converged and np.isfinite(fit.log_likelihood)
    np.testing.assert_allclose(fit.ccp, laws.ccp, atol=0.03)


def test_stopping_early_is_reported(sample):
    with pytest.warns(ConvergenceWarning, match="still rising after 2 steps"):
        fit = hidden.estimate(sample, "ml", max_steps=2)
    assert not fit.converged and "Converged: NO" in repr(fit)


def test_a_hidden_state_that_the_data_do_not_need_is_named():
    coin = hidden.Laws([[[0.3, 0.7]] * 2], np.ones((1, 2, 2, 1)), [[np.eye(2)]])
    with pytest.warns(EstimationWarning) as caught:
        hidden.estimate(hidden.frequencies(coin), "ml", "weight", start=coin)
    assert "do not support 2 hidden states" in str(caught[0].message)
    assert "hidden state 0 chooses just like" in str(caught[1].message)


def test_threads_do_not_change_the_bootstrap(sample):
    threads, summaries = numba.get_num_threads(), []
    try:
        for count in (1, threads):
            numba.set_num_threads(count)
            summaries.append(quietly(sample, "ml", bootstrap=6, starts=2, seed=5).summary())
    finally:
        numba.set_num_threads(threads)
    pd.testing.assert_frame_equal(*summaries, check_exact=True)

"""The dynamic programme, the simulator and the Hotz–Miller step."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from helpers import ConvergenceWarning, InputError, display, hidden
from tests.hidden.conftest import ordered_laws, quietly


def test_the_test_model_gives_the_papers_twenty_true_probabilities(truth):
    ours = {
        "Table 1": truth.ccp[..., 0],
        "Table 2": truth.state_law[..., 0].swapaxes(0, 1),
        "Table 3": truth.hidden_law[..., 0].swapaxes(0, 1),
    }
    for table, values in ours.items():
        printed = display.published("hu_shum_tan_xiao_2015", table)["true"]
        np.testing.assert_allclose(values.ravel(), printed, atol=1e-4)


def random_model(seed, discount):
    laws = ordered_laws(seed, 3, 2, 3)
    utility = np.random.default_rng(seed).normal(size=laws.ccp.shape)
    return hidden.Model(utility, laws.state_law, laws.hidden_law, discount)


@pytest.mark.parametrize("discount", [0, 0.5, 0.95])
def test_policy_iteration_agrees_with_value_iteration(discount):
    model = random_model(0, discount)
    values = np.zeros((3, 2))
    for _ in range(700):
        future = np.einsum("myxn,mnxz,nz->mxy", model.state_law, model.hidden_law, values)
        values = logsumexp(model.utility + discount * future, axis=-1)
    solution = hidden.solve(model)
    assert solution.converged
    np.testing.assert_allclose(solution.values, values, atol=1e-9)
    expected = np.exp(model.utility + discount * future - values[..., None])
    np.testing.assert_allclose(solution.laws.ccp, expected, atol=1e-9)


def test_a_solver_that_stops_short_says_so():
    with pytest.warns(ConvergenceWarning, match="max_steps"):
        assert not hidden.solve(random_model(0, 0.95), max_steps=1).converged


def test_frequencies_are_sums_over_every_hidden_path():
    laws = ordered_laws(1, 2, 2, 3)
    for _, history in list(hidden.frequencies(laws).groupby("person"))[::7]:
        m, y = history["state"].to_numpy(), history["choice"].to_numpy()
        chance = sum(
            laws.initial[m[0], x[0]]
            * laws.ccp[m, x, y].prod()
            * laws.state_law[m[:-1], y[:-1], x[:-1], m[1:]].prod()
            * laws.hidden_law[m[:-1], m[1:], x[:-1], x[1:]].prod()
            for x in map(list, itertools.product(range(2), repeat=3))
        )
        assert history["weight"].iloc[0] == pytest.approx(chance, rel=1e-12)


def test_simulated_histories_have_those_frequencies(truth):
    def cells(panel):
        return (2 * panel["state"] + panel["choice"]).to_numpy().reshape(-1, 3) @ [16, 4, 1]

    population = hidden.frequencies(truth)
    expected = np.bincount(cells(population), population["weight"][::3])
    seen = np.bincount(cells(hidden.simulate(truth, 200_000, seed=3)))
    assert stats.chisquare(seen, 200_000 * expected).pvalue > 0.001


def test_the_stationary_distribution_reproduces_itself(truth):
    panel = hidden.frequencies(truth.stationary(), periods=4)
    margins = panel.pivot_table("weight", "period", ["state", "choice"], aggfunc="sum")
    np.testing.assert_allclose(margins, np.tile(margins.iloc[0], (4, 1)), atol=1e-12)


def test_exact_frequencies_lead_back_to_the_papers_utility(truth):
    m, x, y = np.indices((2, 2, 2))
    fit = hidden.estimate(hidden.frequencies(truth), weight="weight")
    found = hidden.utilities(fit, {"y": y, "m": m, "xy": (x - 0.5) * y})
    np.testing.assert_allclose(found.params, [0.1, -0.8, 5], atol=1e-8)


def test_utilities_are_recovered_with_three_choices():
    rng, motion = np.random.default_rng(0), ordered_laws(2, 3, 2, 3)
    features = {name: rng.normal(size=(3, 2, 3)) for name in "abc"}
    utility = features["a"] - 2 * features["b"] + 0.3 * features["c"]
    laws = hidden.solve(hidden.Model(utility, motion.state_law, motion.hidden_law, 0.8)).laws
    np.testing.assert_allclose(hidden.utilities(laws, features, 0.8).params, [1, -2, 0.3])


def test_utilities_carry_the_bootstrap_of_the_laws(truth):
    _, x, y = np.indices((2, 2, 2))
    fit = quietly(hidden.simulate(truth, 100_000, seed=0), "ml", bootstrap=10)
    found = hidden.utilities(fit, {"y": y, "xy": (x - 0.5) * y})
    assert len(found.draws) == 10
    assert abs(found.params["xy"] - 5) < 4 * found.std_errors["xy"] < 1


def test_a_feature_that_moves_no_choice_is_named(truth):
    with pytest.raises(InputError, match=r"'constant'.*not identified"):
        hidden.utilities(truth, {"y": np.indices((2, 2, 2))[2], "constant": np.ones((2, 2, 2))})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ccp": np.full((2, 2, 2), 0.6)}, r"ccp\[0, 0\] adds to 1.2"),
        ({"ccp": np.full((2, 2), 0.5)}, r"axes \[m, x, y\]"),
        ({"state_law": np.full((2, 2, 2, 2), np.nan)}, "not finite"),
        ({"initial": [[1.5, -0.5], [0, 0]]}, "negative"),
    ],
)
def test_laws_that_are_not_probabilities_are_refused(truth, change, message):
    with pytest.raises(InputError, match=message):
        hidden.Laws(**vars(truth) | change)

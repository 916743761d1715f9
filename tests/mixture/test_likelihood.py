"""The kernel against plain NumPy, and its derivatives against finite differences."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from helpers import mixture
from helpers.mixture import Model, Type
from helpers.mixture.draws import normal_draws
from helpers.mixture.inputs import read_specification
from tests.mixture.conftest import likelihood_of, mistakes_of, offers, plain_joint

CASES = {
    "conditional logit": ([Type(["a", "b", "c"])], [], True),
    "mixed logit": ([Type("a", ["b", "c"])], [], True),
    "tied, mean-zero and random choosers": (
        [Type(random=[("a", "b")]), Type("c", "a", "b"), Type(), Type(mean_zero=["a", "c"])],
        ["age", "ill"],
        True,
    ),
    "lognormal and correlated": (
        [
            Type(random="a", positive="b", negative="c", correlated=["c", "a", "b"]),
            Type("a", mean_zero="b", negative="c", correlated=["b", "c"]),
        ],
        ["ill"],
        True,
    ),
    "latent classes": ([Type(["a", "b"])] * 3, ["age", "ill"], False),
    "mistakes": ([Type("a", mistake=[]), Type("b", "a", mistake=["ill", "age"])], ["ill"], True),
}


def drawn(case, draws=13, **sizes):
    types, gate, ordered = CASES[case]
    names = read_specification(types, gate, ordered).names
    params = pd.Series(np.random.default_rng(1).normal(0, 0.8, len(names)), names)
    params[params.index.str.endswith("age")] *= 0.01
    params[params.index.str.contains("corr")] *= 0.3
    cuts = params.index.str.startswith("cut")
    params[cuts] = np.sort(params[cuts])
    model = Model(types, params, gate, ordered)
    table = mixture.simulate(offers(**{"people": 25} | sizes), model).assign(
        shift=lambda t: t["c"] ** 2
    )
    return table, model, *likelihood_of(table, model, draws, "shift")


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("draws", [1, 13, 16])
def test_the_likelihood_and_posterior_match_plain_numpy(case, draws):
    table, model, likelihood, values = drawn(case, draws)
    joint = plain_joint(table, model, likelihood.draws.normals, "shift", mistakes_of(likelihood))
    found = likelihood(values)
    assert found.log_likelihood == pytest.approx(logsumexp(joint, axis=1).sum(), rel=1e-12)
    np.testing.assert_allclose(found.posterior, softmax(joint, axis=1), atol=1e-12)


@pytest.mark.parametrize("fourth", [None, "inert", "arbitrary"])
def test_the_papers_models_match_plain_numpy(enrollees, fourth):
    specification, table = mixture.paper_specification(fourth), enrollees.query("person <= 30")
    params = dict.fromkeys(read_specification(**specification, ordered=True).names, 0.3)
    params |= dict(mixture.paper_model().params) | ({"cut.3": 2.0} if fourth else {})
    model = Model(params=params, **specification)
    likelihood, values = likelihood_of(table, model, 20)
    expected = logsumexp(plain_joint(table, model, likelihood.draws.normals), axis=1).sum()
    assert likelihood(values).log_likelihood == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_gradient_and_hessian_match_finite_differences(case):
    *_, likelihood, values = drawn(case)
    found, steps = likelihood(values), 1e-6 * np.eye(len(values))
    up, down = ([likelihood(values + s * step, False) for step in steps] for s in (1, -1))
    for order, exact in enumerate([found.gradient, found.hessian]):
        slopes = [(a[order] - b[order]) / 2e-6 for a, b in zip(up, down, strict=True)]
        np.testing.assert_allclose(exact, slopes, rtol=2e-6, atol=2e-6)


@pytest.mark.parametrize(("scale", "periods"), [(1, 1500), (3000, 3)])
def test_long_panels_and_huge_utilities_do_not_overflow(scale, periods):
    table, model, likelihood, values = drawn("mixed logit", people=2, periods=periods, ragged=False)
    scaled = Model(model.types, -scale * model.params)
    expected = plain_joint(table, scaled, likelihood.draws.normals, "shift").sum()
    assert expected < -1500
    assert likelihood(-scale * values).log_likelihood == pytest.approx(expected, rel=1e-12)


def test_threads_change_nothing():
    *_, likelihood, values = drawn("mistakes", people=400)
    several, most = likelihood(values), numba.get_num_threads()
    numba.set_num_threads(1)
    one = likelihood(values)
    numba.set_num_threads(most)
    assert all(np.array_equal(a, b) for a, b in zip(one, several, strict=True))


@pytest.mark.parametrize("sequence", ["sobol", "halton", "random"])
def test_draws_are_independent_normals_and_the_even_ones_cover_better(sequence):
    z = normal_draws(1100, 11, 64, sequence, 0).astype(float)
    flat = z.transpose(1, 0, 2).reshape(11, -1)
    assert np.abs(np.cov(flat) - np.eye(11)).max() < 0.02
    assert min(stats.kstest(row, "norm").pvalue for row in flat) > 1e-3
    # The mean of 64 independent draws has a standard deviation of 1/8.
    assert (z.mean(axis=2).std() < 0.75 / 8) == (sequence != "random")


def test_mistakes_are_independent_normals():
    omega = mistakes_of(drawn("mistakes", 16, people=100)[2])[:, ::2]
    assert stats.kstest(omega.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(np.c_[omega[1:], omega[:-1]].T) - np.eye(16)).max() < 0.1

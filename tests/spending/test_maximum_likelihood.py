"""`estimate` with ``method="ml"``."""

import pickle
import warnings
from dataclasses import replace

import nbformat
import numba
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from helpers import ConvergenceWarning, EstimationWarning, InputError, benefit, display, spending
from helpers.spending.parameters import SearchSpace
from tests.conftest import ROOT
from tests.spending.conftest import PLANS
from tests.spending.test_likelihood import likelihood_of

ONE = spending.Patient(4.0, 1.0, 0.6, rates=(0.4, 0.4))
OTHER = spending.Patient(3.0, 1.5, 0.3, rates=(0.2, 0.2))
TWO = spending.Population([ONE, OTHER], [[0, 0, 0], [-1, 1.5, 0]])
FLAT = {rate: benefit.Contract([], [rate]) for rate in (0.1, 0.8)}
CHAIN = ["rate", "rate_gap", "stay_low", "stay_high"]


def sample(truth, contracts, size, seed=0):
    people = spending.enrollees(size, list(contracts), seed)
    return spending.simulate(people, contracts, truth, seed=seed).claims, people, contracts


def fit_ml(*arguments, **options):
    return spending.estimate(*arguments, method="ml", progress=False, **options)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        return fit_ml(*arguments, **options)


def largest_error(fit, truth):
    """In standard errors."""
    return ((fit.params - truth.params(0.96)) / fit.std_errors).abs().max()


@pytest.fixture(scope="module")
def two_types():
    return sample(TWO, PLANS, 3000)


@pytest.fixture(scope="module")
def fit(two_types):
    start = spending.Population([replace(ONE, mu=5.0, p=0.2), replace(OTHER, mu=2.0, sigma=1.0)])
    return fit_ml(
        *two_types, start, 0.7, ["mu", "sigma", "p", "rate", "constant", "risk", "discount"]
    )


def test_under_flat_coinsurance_the_estimate_has_a_closed_form():
    claims, people, contracts = sample(ONE, FLAT, 3000)
    fit = fit_ml(claims, people, contracts, OTHER)

    logs = np.log(claims["amount"])
    weeks = (53 - people["first_week"]).groupby(people["plan"]).sum()
    cheap, dear = claims["person"].map(people["plan"]).value_counts().sort_index() / weeks
    slope = (cheap - dear) / (0.8 - 0.1)
    rate = cheap + 0.1 * slope
    expected = [logs.mean(), logs.std(ddof=0), slope / rate, rate]
    assert (np.abs(fit.params - expected) < 0.05 * fit.std_errors).all()
    efficient = logs.std() / np.sqrt(len(logs) * np.array([1, 2]))
    np.testing.assert_allclose(fit.std_errors[["mu.1", "sigma.1"]], efficient, rtol=0.05)


def test_two_types_are_recovered_from_a_poor_start(fit):
    assert fit.converged and fit.starts["at_best"].sum() >= 2
    assert largest_error(fit, TWO) < 3.5
    assert "maximum likelihood" in repr(fit)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_the_reported_model_has_the_reported_likelihood_and_no_optimiser_betters_it(fit, two_types):
    free = list(fit.params.index)
    likelihood, params = likelihood_of(*two_types, fit.population, fit.discount, free)
    assert likelihood(params).log_likelihood == pytest.approx(fit.log_likelihood, abs=0.01)

    root = np.linalg.cholesky(fit.covariance)

    def loss(move):
        found = likelihood(params + root @ move)
        return fit.log_likelihood - found.log_likelihood, -found.gradient @ root

    assert optimize.minimize(loss, np.zeros(len(params)), jac=True, tol=1e-3).fun > -0.01


def test_the_posterior_is_calibrated():
    close = spending.Population([ONE, replace(ONE, mu=3.7)])
    people = spending.enrollees(8000, list(FLAT)).sample(frac=1, random_state=0)
    year = spending.simulate(people, FLAT, close)
    fit = fit_ml(year.claims, people, FLAT, close, free=["mu", "constant"])

    assert fit.posterior.index.tolist() == people["person"].tolist()
    is_second = year.people.set_index("person")["type"] == 2
    fifths = pd.qcut(fit.posterior[2], 5, labels=False)
    by_fifth = pd.DataFrame({"said": fit.posterior[2], "were": is_second}).groupby(fifths).mean()
    np.testing.assert_allclose(by_fifth["said"], by_fifth["were"], atol=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_types_keep_the_order_of_the_start(two_types, seed):
    forwards = quietly(*two_types, spending.Population([ONE, OTHER]), seed=seed)
    backwards = quietly(*two_types, spending.Population([OTHER, ONE]), seed=seed)
    assert forwards.params["mu.1"] == pytest.approx(4.0, abs=0.05)
    assert backwards.params["mu.2"] == pytest.approx(forwards.params["mu.1"], abs=0.002)


def test_identical_starting_types_are_pulled_apart(two_types):
    found = quietly(*two_types, spending.Population([ONE, ONE]))
    np.testing.assert_allclose(sorted(found.params[["mu.1", "mu.2"]]), [3, 4], atol=0.05)


def test_long_spells_of_illness_are_recovered_from_a_start_with_none():
    truth = spending.Population([replace(ONE, rates=(0.2, 0.7), stay=(0.9, 0.8))])
    fit = fit_ml(*sample(truth, PLANS, 2000), ONE, free=CHAIN)
    assert not fit.weak and largest_error(fit, truth) < 3.5


@pytest.mark.parametrize("seed", range(8))
def test_a_health_chain_that_is_not_there_is_named_whole(seed):
    fit = quietly(*sample(ONE, FLAT, 1500, seed), ONE, free=["mu", *CHAIN])
    assert set(fit.weak) == {"rate_gap.1", "stay_low", "stay_high"}


@pytest.mark.parametrize("seed", range(8))
def test_every_member_of_a_confounded_group_is_named(seed):
    # One price shows only rate × (1 - p × price), and a flat contract hides patience.
    data = sample(ONE, {0.8: FLAT[0.8]}, 1500, seed)
    with pytest.warns(EstimationWarning, match="pin down p.1, rate.1, discount poorly"):
        fit = fit_ml(*data, ONE, free=["mu", "p", "rate", "discount"])
    assert fit.std_errors.isna().tolist() == [False, True, True, True]


def test_too_few_types_are_reported(two_types):
    with pytest.warns(EstimationWarning, match="the model is wrong"):
        fit_ml(*two_types, ONE)


@pytest.mark.parametrize("seed", range(3))
def test_a_type_too_many_is_reported(seed):
    start = spending.Population([ONE, OTHER])
    assert quietly(*sample(ONE, PLANS, 2000, seed), start, seed=seed).problems


def test_running_out_of_evaluations_is_reported(two_types):
    with pytest.warns(EstimationWarning) as caught:
        fit = fit_ml(*two_types, spending.Population([OTHER, OTHER]), max_evaluations=3)
    assert caught[0].category is ConvergenceWarning
    assert not fit.converged and len(fit.trace) == 3


def test_neither_threads_nor_the_order_of_rows_change_the_estimate(two_types):
    claims, people, contracts = two_types
    usual = fit_ml(claims, people, contracts, TWO)
    threads = numba.get_num_threads()
    try:
        numba.set_num_threads(1)
        shuffled = fit_ml(claims[::-1], people.sample(frac=1, random_state=0), contracts, TWO)
    finally:
        numba.set_num_threads(threads)
    np.testing.assert_allclose(shuffled.params, usual.params, rtol=1e-9)
    pd.testing.assert_frame_equal(shuffled.posterior.sort_index(), usual.posterior)


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (ONE, {"method": "mle"}, "'moments'.*'ml'"),
        (ONE, {"starts": 3}, "method='ml'"),
        (ONE, {"method": "ml", "starts": 0}, "starts"),
        (replace(ONE, sigma=0), {"method": "ml"}, "sigma"),
        (replace(ONE, max_price=500), {"method": "ml"}, "max_price"),
    ],
)
def test_what_a_method_cannot_take_is_refused(start, options, message):
    with pytest.raises(InputError, match=message):
        spending.estimate(*sample(ONE, FLAT, 100), start, **options)


@pytest.mark.parametrize("rate", [0, 1])
def test_a_start_at_an_impossible_rate_is_left(rate):
    fit = fit_ml(*sample(ONE, PLANS, 600), replace(ONE, rates=(rate, rate)))
    assert largest_error(fit, spending.Population([ONE])) < 3.5


def test_a_sample_too_small_to_test_the_fit_says_so():
    with pytest.warns(EstimationWarning, match="too few people to test"):
        fit_ml(*sample(ONE, FLAT, 45), ONE, free="mu")


def test_the_recorded_likelihood_of_five_types_is_that_of_its_estimate():
    made = {"seed": 0, "types": 5}
    exec(nbformat.read(ROOT / "book/sweeps/spending_ml.ipynb", 4).cells[2].source, made)
    recorded = display.recorded("spending_ml_five_types").query("seed == 0")
    values = recorded.pivot(index="row", columns="column", values="value")
    space = SearchSpace(made["truth"], values["estimate"].dropna().to_dict(), CHAIN[2:])
    data = made["claims"], made["people"], made["contracts"]
    likelihood, params = likelihood_of(*data, *space.model(space.start_point()))
    expected = values["search"]["log-likelihood"]
    assert likelihood(params).log_likelihood == pytest.approx(expected, abs=0.5)

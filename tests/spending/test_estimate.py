"""Simulated minimum distance."""

import pickle
import warnings
from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import pytest

from helpers import ConvergenceWarning, EstimationWarning, InputError, benefit, display, spending
from helpers.numerics.draws import stream
from helpers.spending import moments, search
from helpers.spending.criterion import make_criterion
from helpers.spending.inputs import check_claims, check_people
from helpers.spending.parameters import SearchSpace, make_space
from helpers.spending.years import sort_claims, sum_claims
from tests.conftest import ROOT
from tests.spending.conftest import PAPER, PLANS

TRUTH = spending.Patient(4.0, 1.0, 0.6, rates=(0.4, 0.4))
START = spending.Patient(3.3, 1.5, 0.3, rates=(0.25, 0.25))
FLAT = {rate: benefit.Contract([], [rate]) for rate in (0.1, 0.8)}


def sample(seed, size=2000, contracts=FLAT):
    people = spending.enrollees(size, list(contracts), seed)
    return spending.simulate(people, contracts, TRUTH, seed=seed).claims, people


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        return spending.estimate(*arguments, **options)


def criterion_of(claims, people, contracts, seed=0):
    checked = check_people(people, contracts, PAPER, {name: name for name in people})
    data = sum_claims(check_claims(claims, checked, {name: name for name in claims}))
    return make_criterion(checked, data, 1, stream(seed, "estimate"))


@pytest.mark.parametrize("warm_up", [True, False])
def test_one_type_is_recovered_from_a_poor_start(warm_up):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    fit = spending.estimate(*sample(0, 3000, PLANS), PLANS, START, warm_up=warm_up)
    assert fit.converged and not fit.weak and "CMA-ES" in set(fit.trace["stage"])
    assert (np.abs(fit.params - [4.0, 1.0, 0.6, 0.4]) < 3.5 * fit.std_errors).all()
    assert fit.criterion_value == pytest.approx(fit.expected_criterion, rel=0.5)
    assert fit.population.types[0].mu == fit.params["mu.1"]
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize("simulations", [1, 3])
def test_standard_errors_are_near_the_closed_form_for_a_normal_sample(simulations):
    # Under flat coinsurance the filled prices are a plain lognormal sample.
    claims, people = sample(1, 6000)
    fit = spending.estimate(
        claims, people, FLAT, TRUTH, free=["mu", "sigma"], simulations=simulations
    )
    efficient = np.sqrt((1 + 1 / simulations) / len(claims) * np.array([1, 0.5]))
    np.testing.assert_allclose(fit.std_errors, efficient, rtol=0.15)


@pytest.fixture(scope="module")
def two_types():
    """A fit in which risk scores matter, and which cannot find the discount factor."""
    truth = spending.Population([TRUTH, replace(TRUTH, mu=2.5)], [[0, 0, 0], [-1, 1.5, 0]])
    people = spending.enrollees(4000, list(FLAT))
    claims = spending.simulate(people, FLAT, truth).claims
    return quietly(claims, people, FLAT, truth, free=["mu.1", "constant", "risk", "discount"])


def test_the_covariance_is_labelled_like_the_estimates_and_gives_their_errors(two_types):
    covariance = two_types.covariance
    assert list(covariance.index) == list(covariance.columns) == list(two_types.params.index)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), two_types.std_errors, rtol=1e-12)
    np.testing.assert_allclose(covariance, covariance.T, atol=1e-12)
    # Risk scores are positive, so a higher slope goes with a lower intercept.
    assert covariance.loc["constant.2", "risk.2"] < 0


def test_an_estimate_survives_pickling(two_types):
    copy = pickle.loads(pickle.dumps(two_types))
    pd.testing.assert_frame_equal(copy.summary(), two_types.summary())
    pd.testing.assert_frame_equal(copy.covariance, two_types.covariance)
    assert repr(copy) == repr(two_types)
    assert copy.criterion_value == two_types.criterion


def test_only_reliable_logit_coefficients_are_tested_against_zero(two_types):
    assert list(two_types._tests().index) == ["constant.2", "risk.2"]
    assert "p_value" in repr(two_types)
    assert list(two_types.summary()) == ["estimate", "std_error", "lower_95", "upper_95"]

    claims, people = sample(0)
    start = spending.Population([TRUTH, START])
    unfinished = quietly(claims, people, FLAT, start, free="constant", max_evaluations=3)
    assert "p_value" not in repr(unfinished)


def test_a_parameter_that_moves_nothing_is_named_as_weak():
    with pytest.warns(EstimationWarning, match="pin down stay_low, discount poorly"):
        fit = spending.estimate(*sample(2), FLAT, TRUTH, free=["mu", "stay_low", "discount"])
    assert fit.std_errors["mu.1"] < 0.02 < fit.std_errors["discount"]


@pytest.mark.parametrize("seed", range(5))
def test_rate_and_p_cannot_be_told_apart_at_a_single_price(seed):
    one = {0.8: FLAT[0.8]}
    fit = quietly(*sample(seed, contracts=one), one, TRUTH, free=["mu", "p", "rate"])
    warned_of = {name for name in fit.params.index if name in " ".join(fit.problems)}
    assert warned_of == {"p.1", "rate.1"}
    assert set(fit.weak) == {"p.1", "rate.1"}


def test_a_model_that_cannot_fit_says_so():
    with pytest.warns(EstimationWarning, match="far above"):
        spending.estimate(*sample(0), FLAT, START, free="mu")


def test_running_out_of_evaluations_is_reported():
    with pytest.warns(EstimationWarning) as caught:
        fit = spending.estimate(*sample(0), FLAT, START, max_evaluations=12)
    assert caught[0].category is ConvergenceWarning
    assert not fit.converged and len(fit.trace) == 12 and "Converged: NO" in repr(fit)


def test_row_order_names_and_split_claims_change_nothing():
    claims, people = sample(0)
    parts = [claims.assign(amount=claims["amount"] * share) for share in (0.5, 0.5, 0.0)]
    messy = pd.concat(parts).sample(frac=1, random_state=0).set_axis(["id", "wk", "cost"], axis=1)
    listed = people.rename(columns={"person": "id"}).sample(frac=1, random_state=0)
    options = {"free": ["mu", "p"], "max_evaluations": 40}
    fit = quietly(messy, listed, FLAT, START, person="id", week="wk", amount="cost", **options)
    pd.testing.assert_frame_equal(
        fit.summary(), quietly(claims, people, FLAT, START, **options).summary(), rtol=1e-6
    )


def test_named_moments_are_what_their_names_say(people, year):
    observed = pd.Series(criterion_of(year.claims, people, PLANS).observed, moments.NAMES)
    found, by_week = year.people, year.claims.groupby("person")["week"]
    assert observed["claims", 0.0] == pytest.approx((found["claims"] == 0).mean())
    near_500 = np.interp(found["spending"], [200, 500, 900], [0, 1, 0])
    assert observed["spending", 500.0] == pytest.approx(near_500.mean())
    kink = found["plan"].map({"standard": 2510, "generous": 2510, "thin": 2100})
    at_kink = np.interp(found["spending"] - kink, [-150, 0, 150], [0, 1, 0])
    late = by_week.agg(lambda weeks: (weeks > 48).sum() - len(weeks) * 4 / 52)
    expected = (at_kink * late.reindex(found["person"], fill_value=0)).mean()
    assert observed["December claims by kink", 0.0] == pytest.approx(expected)
    aged = np.interp(found["claims"], [6, 11, 17], [0, 1, 0]) * found["age65"]
    assert observed["claims × age65", 11.0] == pytest.approx(aged.mean())


def test_claims_are_summed_as_pandas_sums_them():
    rng = np.random.default_rng(0)
    claims = pd.DataFrame(
        {
            "person": rng.integers(1, 30, 1000),
            "week": rng.integers(1, 53, 1000),
            "amount": rng.choice([0.0, 0.5, 20.0, 300.0], 1000),
        }
    )
    person, week, amount = (claims[name].to_numpy(copy=True) for name in claims)
    found = sum_claims(sort_claims(np.ones(30, int), person, week.astype(np.int8), amount))

    weekly = claims.groupby(["person", "week"], as_index=False).sum().query("amount > 0")
    weekly = weekly.assign(
        spending=weekly["amount"],
        log_sum=np.log(weekly["amount"]),
        log_squares=np.log(weekly["amount"]) ** 2,
        weeks=2 ** (weekly["week"] - 1),
    )
    expected = weekly.groupby("person").sum().reindex(range(30), fill_value=0)
    np.testing.assert_array_equal(found.weeks, expected["weeks"])
    for name in ["spending", "log_sum", "log_squares"]:
        np.testing.assert_allclose(getattr(found, name), expected[name])


def test_the_delta_method_follows_a_coordinate_that_is_reflected():
    space = make_space(PAPER, 0.9, ["p.1", "sigma.1", "discount"])
    for point in np.random.default_rng(0).normal(0, 5, (20, 3)):
        slopes = (space.params(point + 1e-6) - space.params(point - 1e-6)) / 2e-6
        np.testing.assert_allclose(space.derivatives(point), slopes, rtol=1e-4)


def test_the_search_scale_leads_back_to_the_same_model():
    space = make_space(PAPER, 0.9, "all")
    population, discount = space.model(space.start_point())
    assert len(space.free) == 40
    pd.testing.assert_series_equal(population.params(discount), PAPER.params(0.9))
    for point in np.random.default_rng(0).normal(0, 30, (50, 40)):
        assert 0 <= space.model(point)[1] <= 1


def test_the_search_finds_the_bottom_of_a_rough_curved_valley():
    def residuals(x):
        return np.append([400 * (x[1] - x[0] ** 2), 40 * (1 - x[0])], np.sin(1e3 * x))

    track = search.Tracker(residuals, 10_000, lambda least: None, np.array([-1.0, 1.5]))
    assert search.minimise(track, True, np.random.default_rng(0))
    np.testing.assert_allclose(track.best_point, 1, atol=0.06)


@pytest.mark.parametrize(
    ("sweep", "run", "held_at"),
    [
        ("spending_recovery", "seed == 0", "truth"),
        ("spending_searches", "seed == 0 and warm_up", "guess"),
    ],
)
def test_a_recorded_sweeps_criterion_is_that_of_its_estimate(sweep, run, held_at):
    cells = nbformat.read(ROOT / f"book/sweeps/{sweep}.ipynb", 4).cells
    made = {}
    exec("\n".join(cell.source for cell in cells[1:3]), made)
    recorded = display.recorded(sweep).query(run)
    values = recorded.pivot(index="row", columns="column", values="value")
    start = made[held_at]
    params = start.params(discount=0.8).to_dict() | values["estimate"].dropna().to_dict()
    space = SearchSpace(start, params, ["stay_low", "stay_high"])
    criterion = criterion_of(made["claims"], made["people"], made["contracts"], made["seed"])
    residuals = criterion.residuals(*space.model(space.start_point()))
    assert residuals @ residuals == pytest.approx(values["search"]["criterion"], rel=1e-3)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda c: c.assign(amount=-c["amount"]), {}, "'amount'.*not negative.*person 0"),
        (lambda c: c.assign(week=c["week"] + 1), {}, "'week'.*from 1 to 52, but has 53"),
        (lambda c: c.assign(week=c["week"] - 1), {}, "'week'.*but has 0"),
        (lambda c: c.assign(week=c["week"].clip(upper=9) + 0.5), {}, "whole numbers"),
        (lambda c: c.assign(week=1), {}, "before the person's first week"),
        (lambda c: c.assign(person=c["person"] + 10), {}, "not in the table of people"),
        (lambda c: c.assign(amount="$12"), {}, "finite numbers"),
        (lambda c: c.assign(amount=0), {}, "all zero"),
        (lambda c: c.drop(columns="week"), {}, "no column 'week'"),
        (lambda c: c, {"free": ["mu.2"]}, "'mu.2'"),
        (lambda c: c, {"free": []}, "no parameter"),
        (lambda c: c, {"simulations": 0}, "simulations"),
    ],
)
def test_bad_claims_are_refused(spoil, options, message):
    claims, people = sample(0)
    with pytest.raises(InputError, match=message):
        spending.estimate(spoil(claims), people, FLAT, START, **options)


def test_hopeless_requests_are_refused():
    claims, people = sample(0, 30)
    with pytest.raises(InputError, match=r"(?s)'risk' is absent or never varies.*usable moments"):
        spending.estimate(claims, people.assign(risk=1), FLAT, PAPER, free="all")

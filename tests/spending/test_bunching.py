import pickle

import numpy as np
import pandas as pd
import pytest

from helpers import EstimationWarning, InputError, benefit, spending
from tests.spending.conftest import PAPER, STANDARD

LINEAR = benefit.Contract([], [0.25])


def planted(seed, extra):
    """A flat density of 20 people a dollar, with some more just under 2,510."""
    rng = np.random.default_rng(seed)
    return np.append(rng.uniform(0, 5000, 100_000), rng.uniform(2400, 2520, extra))


def test_a_planted_mass_is_found():
    found = spending.excess_mass(planted(0, 2000), 2510)
    assert (np.abs(found.params - [2000 / 8000, 2000]) < 3 * found.std_errors).all()
    assert found.std_errors["excess_mass"] < 0.02


def test_an_exact_histogram_gives_the_exact_answer():
    middles = np.arange(-190, 200, 20)
    counts = 1000 + middles + middles**2 // 100 - 50 * (np.abs(middles) < 40)
    found = spending.excess_mass(np.repeat(275 + middles, counts), 275, 40, 200, degree=2)
    assert found.params["excess_people"] == pytest.approx(-200)
    assert found.params["excess_mass"] == pytest.approx(-200 / 4020)


def test_bootstrap_errors_match_the_spread_over_samples():
    fits = [spending.excess_mass(planted(seed, 0), 2510, bootstrap=0) for seed in range(150)]
    spread = np.std([fit.params["excess_mass"] for fit in fits])
    error = spending.excess_mass(planted(0, 0), 2510).std_errors["excess_mass"]
    assert error == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("bootstrap", [0, 1, 200])
def test_the_covariance_gives_the_errors_and_survives_pickling(bootstrap):
    fit = spending.excess_mass(planted(0, 2000), 2510, bootstrap=bootstrap)
    assert list(fit.covariance.index) == list(fit.covariance.columns) == list(fit.params.index)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance)), fit.std_errors)
    assert ("p_value" in repr(fit)) == (bootstrap > 1)

    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.summary(), fit.summary())
    pd.testing.assert_frame_equal(copy.covariance, fit.covariance)
    assert repr(copy) == repr(fit)


def score(contract, patients):
    totals = spending.simulate(spending.enrollees(200_000), contract, patients).people["spending"]
    found = spending.excess_mass(totals, 2510)
    return found.params["excess_mass"] / found.std_errors["excess_mass"]


def test_the_model_bunches_at_a_kink_and_not_under_a_linear_contract():
    smooth = spending.Population(PAPER.types[:3] + PAPER.types[4:], PAPER.logits[[0, 1, 2, 4]])
    assert abs(score(LINEAR, smooth)) < 3
    assert score(STANDARD, smooth) > 8


def test_a_type_whose_spending_piles_up_by_itself_is_mistaken_for_bunching():
    # At 25%, type 4 spends about $2,520 a year, give or take $300.
    assert score(LINEAR, PAPER) > 4


def test_each_person_may_have_her_own_kink():
    amounts = planted(0, 2000)
    shift = 300 * (np.arange(len(amounts)) % 2)
    moved = spending.excess_mass(amounts + shift, 2510 + shift)
    np.testing.assert_allclose(moved.params, spending.excess_mass(amounts, 2510).params)


def test_people_who_spend_nothing_do_not_enter_the_curve():
    amounts = planted(0, 0)
    options = {"kink": 280, "window": 40, "reach": 500}
    padded = spending.excess_mass(np.append(amounts, np.zeros(50_000)), **options)
    np.testing.assert_allclose(padded.params, spending.excess_mass(amounts, **options).params)


def test_a_thin_sample_gets_a_warning():
    with pytest.warns(EstimationWarning, match="predicts only"):
        fit = spending.excess_mass(planted(0, 0)[:200], 2510, degree=1)
    assert "p_value" not in repr(fit)


@pytest.mark.parametrize(
    ("amounts", "options", "message"),
    [
        ([100, -5], {}, "entry 1 is -5"),
        ([100, np.nan], {}, "entry 1 is nan"),
        ([], {}, "predicts nobody"),
        ([100, 200], {}, "predicts nobody"),
        ([2500], {"window": 3000}, "bins to spare"),
        ([2500], {"bin_width": 0}, "bin_width"),
        (np.arange(5000), {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused(amounts, options, message):
    with pytest.raises(InputError, match=message):
        spending.excess_mass(amounts, 2510, **options)


def smooth(seed, size=200_000):
    return np.random.default_rng(seed).lognormal(np.log(2500), 0.7, size)


def z_score(fit):
    return fit.params["excess_mass"] / fit.std_errors["excess_mass"]


@pytest.mark.parametrize(
    "extract",
    [
        lambda x: x[np.abs(x - 2510) < 800],
        lambda x: x[np.abs(x - 2510) < 500],
        lambda x: x[x < 3000],
        lambda x: x[x > 2000],
        lambda x: np.clip(x, 1900, 3000),
    ],
)
def test_the_ends_of_a_sample_are_not_taken_for_bunching(extract):
    scores = [z_score(spending.excess_mass(extract(smooth(seed)), 2510)) for seed in range(10)]
    assert abs(np.mean(scores)) < 1 and np.max(np.abs(scores)) < 3.5


def heaped(seed, shares):
    """Smooth totals, of which a share is rounded to each of some round numbers."""
    totals = smooth(seed)
    chances = [*shares.values(), 1 - sum(shares.values())]
    base = np.random.default_rng([seed, 1]).choice([*shares, 0.01], len(totals), p=chances)
    return np.round(totals / base) * base


@pytest.mark.parametrize("shares", [{500: 0.05}, {100: 0.1, 500: 0.1}, {50: 0.2, 250: 0.1}])
def test_heaps_at_round_numbers_are_not_taken_for_bunching(shares):
    fits = [spending.excess_mass(heaped(seed, shares), 2510) for seed in range(10)]
    assert abs(np.mean([z_score(fit) for fit in fits])) < 1
    assert max(shares) in fits[0].round_numbers


def test_heaps_that_are_ignored_look_like_bunching_and_get_a_warning():
    with pytest.warns(EstimationWarning, match="misses the bins outside"):
        fit = spending.excess_mass(heaped(0, {500: 0.2}), 2510, round_numbers=[])
    assert z_score(fit) > 3


def test_bunching_is_told_from_a_heap_in_the_same_window():
    totals = np.append(heaped(0, {500: 0.1}), np.full(3000, 2510))
    fit = spending.excess_mass(totals, 2510, round_numbers=500)
    assert abs(fit.params["excess_people"] - 3000) < 3 * fit.std_errors["excess_people"]


def test_b_is_the_excess_over_the_height_of_the_curve():
    # One person at every dollar is 20 to a bin, and the extra 100 would fill five bins.
    fit = spending.excess_mass(np.append(np.arange(5000), np.full(100, 2510)), 2510)
    np.testing.assert_allclose(fit.normalised()["estimate"][["b", "width"]], [5, 100])


@pytest.mark.parametrize("elasticity", [0.05, 0.15])
def test_a_static_model_gives_back_its_elasticity(elasticity):
    # Demand is need × price^-elasticity. Log need is uniform, so the curve goes on past the kink.
    need = np.exp(np.random.default_rng(0).uniform(6, 9, 1_000_000))
    totals = np.clip(2510, need * 0.75**-elasticity, need * 0.5**-elasticity)
    found = spending.excess_mass(totals, 2510, window=20).elasticity(0.5, 0.75).iloc[0]
    assert found["estimate"] == pytest.approx(elasticity, rel=0.04)
    assert 0 < found["std_error"] < 0.01


def test_the_integration_constraint_is_the_fixed_point_that_chetty_and_others_iterate_to():
    totals = planted(0, 5000)
    totals = totals[np.abs(totals - 2510) < 1010]
    with pytest.warns(EstimationWarning, match="ends abruptly"):
        fit = spending.excess_mass(totals, 2510, integration_constraint=True)

    middles, counts, window = fit.bins.index, fit.bins["observed"], fit.bins["window"]
    is_above = (middles > 0) & ~window
    excess = 0.0
    for _ in range(100):
        raised = counts * (1 + is_above * excess / np.sum(totals >= 2710))
        curve = np.polynomial.Polynomial.fit(middles[~window], raised[~window], 3)
        excess = (counts - curve(middles.to_numpy()))[window].sum()
    assert fit.params["excess_people"] == pytest.approx(excess)
    # The curve holds everybody, but for the excess people given to those beyond the last bin.
    given_beyond = excess * np.sum(totals >= 3510) / np.sum(totals >= 2710)
    assert fit.bins["predicted"].sum() + given_beyond == pytest.approx(counts.sum())


@pytest.mark.parametrize(("base", "kink", "reach"), [(1000, 3000, 800), (5000, 5000, 1000)])
def test_a_heap_at_the_kink_with_none_like_it_in_reach_gets_a_warning(base, kink, reach):
    with pytest.warns(EstimationWarning, match="none like it outside"):
        spending.excess_mass(heaped(0, {base: 0.05}), kink, reach=reach)


def test_a_whole_sample_gets_no_warning_from_the_integration_constraint():
    totals = np.append(smooth(0), np.full(3000, 2510))
    whole = spending.excess_mass(totals, 2510, integration_constraint=True)
    top_coded = spending.excess_mass(totals.clip(0, 4000), 2510, integration_constraint=True)
    pd.testing.assert_series_equal(top_coded.params, whole.params)

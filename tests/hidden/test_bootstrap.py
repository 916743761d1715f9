"""Standard errors and covariances, against the spread of estimates over many samples."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers import EstimationWarning, InputError, hidden
from tests.hidden.conftest import ordered_laws, quietly

# Under `ordered_laws(0)` these are 0.992 and 0.008, and are clipped in two samples of five.
NEAR_BOUNDARY = ["P(x'=0 | m=1, m'=1, x=0)", "P(x'=1 | m=1, m'=1, x=0)"]


def errors_and_spread(laws, people):
    """One sample's bootstrap standard errors, and the standard deviations over 80 samples."""
    panels = [hidden.simulate(laws, people, periods=5, seed=seed) for seed in range(80)]
    spread = pd.DataFrame([quietly(panel).params for panel in panels]).std()
    return quietly(panels[0], bootstrap=150).std_errors, spread


def with_persistence(probability):
    """`ordered_laws(0)`, with another value for the first of `NEAR_BOUNDARY`."""
    laws = ordered_laws(0)
    hidden_law = laws.hidden_law.copy()
    hidden_law[1, 1, 0] = [probability, 1 - probability]
    return replace(laws, hidden_law=hidden_law)


def test_bootstrap_errors_match_the_spread_except_for_a_probability_near_the_boundary():
    errors, spread = errors_and_spread(ordered_laws(0), people=3000)
    matches = (errors / spread - 1).abs() <= 0.35
    assert len(matches) == 40
    assert matches.index[~matches].tolist() == NEAR_BOUNDARY


def test_all_errors_match_the_spread_when_no_probability_is_near_the_boundary():
    # With this many people, every true probability is some three standard errors from 0 and 1.
    errors, spread = errors_and_spread(with_persistence(0.85), people=30_000)
    np.testing.assert_allclose(errors, spread, rtol=0.35)


def test_probabilities_that_are_often_clipped_are_named():
    panel = hidden.simulate(with_persistence(1.0), 30_000, periods=5, seed=1)
    with pytest.warns(EstimationWarning) as caught:
        fit = hidden.estimate(panel, bootstrap=30)
    assert str(caught[-1].message) == fit.problems[-1]
    assert "over a quarter of the bootstrap samples" in fit.problems[-1]
    assert [name for name in fit.params.index if name in fit.problems[-1]] == NEAR_BOUNDARY


def test_a_printed_likelihood_estimate_names_probabilities_that_are_often_on_the_boundary():
    panel = hidden.simulate(ordered_laws(0), 3000, periods=5, seed=0)
    with pytest.warns(EstimationWarning, match="over a quarter"):
        printed = repr(hidden.estimate(panel, "ml", bootstrap=8))
    (note,) = [line for line in printed.splitlines() if line.startswith("Unreliable errors")]
    assert all(name in note for name in NEAR_BOUNDARY)
    assert "P(y=" not in note


@pytest.mark.parametrize("method", ["spectral", "ml"])
def test_probabilities_that_are_zero_or_one_by_construction_are_not_named(method):
    # State 1 is absorbing, and the only hidden state must follow itself.
    laws = ordered_laws(0, hidden_states=1)
    state_law = laws.state_law.copy()
    state_law[1] = [0, 1]
    panel = hidden.simulate(replace(laws, state_law=state_law), 3000, seed=0)
    fit = quietly(panel, method, hidden_states=1, bootstrap=5)
    assert "over a quarter" not in repr(fit)
    assert "Unreliable" not in repr(fit)


def test_the_bootstrap_resamples_people_and_not_runs(sample):
    # The same history again, after a gap, doubles the runs and adds no information.
    doubled = pd.concat([sample, sample.assign(period=sample["period"] + 10)])
    once, twice = (quietly(panel, bootstrap=20, seed=4).std_errors for panel in (sample, doubled))
    pd.testing.assert_series_equal(once, twice, atol=1e-8)


def laws_and_utilities(panel, method="ml", **options):
    """An estimate of the laws, and the coefficients of utility that follow from it."""
    _, x, y = np.indices((2, 2, 2))
    fit = quietly(panel, method, **options)
    return fit, hidden.utilities(fit, {"y": y, "xy": (x - 0.5) * y})


@pytest.fixture(scope="module")
def large_sample(truth):
    return hidden.simulate(truth, 30_000, periods=4, seed=0)


@pytest.mark.parametrize("bootstrap", [0, 1, 6])
def test_the_covariance_is_labelled_like_params_and_agrees_with_the_errors(large_sample, bootstrap):
    for result in laws_and_utilities(large_sample, bootstrap=bootstrap):
        covariance = result.covariance
        assert covariance.index.equals(result.params.index)
        assert covariance.columns.equals(result.params.index)
        np.testing.assert_allclose(np.sqrt(np.diag(covariance)), result.std_errors)
        assert (covariance.isna().to_numpy() == (bootstrap < 2)).all()


def test_the_covariance_gives_the_error_of_a_difference(large_sample):
    fit = quietly(large_sample, bootstrap=6)
    assert fit.bootstrap_laws is fit.draws
    differences = [laws.ccp[0, 1, 1] - laws.ccp[0, 0, 1] for laws in fit.bootstrap_laws]
    contrast = pd.Series({"P(y=1 | m=0, x=1)": 1, "P(y=1 | m=0, x=0)": -1})
    variance = contrast @ fit.covariance.loc[contrast.index, contrast.index] @ contrast
    assert variance == pytest.approx(np.var(differences, ddof=1))


@pytest.mark.parametrize("method", ["spectral", "ml"])
def test_results_survive_pickling(large_sample, method):
    fit, utility = laws_and_utilities(large_sample, method, bootstrap=3)
    fit_copy, utility_copy = pickle.loads(pickle.dumps((fit, utility)))
    for original, copy in [(fit, fit_copy), (utility, utility_copy)]:
        pd.testing.assert_frame_equal(copy.summary(), original.summary())
        pd.testing.assert_frame_equal(copy.covariance, original.covariance)
        assert repr(copy) == repr(original)
    pd.testing.assert_frame_equal(fit_copy.posterior, fit.posterior)
    assert fit_copy.log_likelihood == fit.log_likelihood


def test_only_coefficients_of_utility_with_sound_errors_print_p_values(large_sample):
    fit, utility = laws_and_utilities(large_sample, bootstrap=3)
    _, without_bootstrap = laws_and_utilities(large_sample)
    doubtful = replace(utility, problems=("The standard errors are too small.",))
    assert "p_value" in repr(utility)
    assert "p_value" not in utility.summary()
    for result in (fit, without_bootstrap, doubtful):
        assert "p_value" not in repr(result)


PLAIN = hidden.Laws(
    [[[0.85, 0.15], [0.15, 0.85]]], np.ones((1, 2, 2, 1)), [[[[0.92, 0.08], [0.08, 0.92]]]]
)


@pytest.mark.parametrize("people", [1, 4])
def test_a_few_long_sequences_get_the_errors_of_fresh_sequences(people):
    fresh = hidden.simulate(PLAIN, 100 * people, 2000 // people)
    panels = [panel for _, panel in fresh.groupby(fresh["person"] // people)]
    spread = np.std([hidden.estimate(panel, "ml").params for panel in panels], axis=0)
    fit = hidden.estimate(panels[0], "ml", bootstrap=200)
    is_law = ~fit.params.index.str.contains("initial")
    np.testing.assert_allclose(fit.std_errors[is_law], spread[is_law], rtol=0.3, atol=1e-9)
    assert "simulated from the estimate" in repr(fit)


def counted(panel):
    """A table that lists each history of choices once, with its number of people."""
    wide = panel.pivot(index="person", columns="period", values="choice")
    table = wide.value_counts().reset_index().rename_axis("person").reset_index()
    return table.melt(["person", "count"], var_name="period", value_name="choice").astype(int)


@pytest.mark.parametrize("method", ["spectral", "ml"])
@pytest.mark.parametrize("declared", [None, True])
def test_counts_give_the_errors_of_the_people_they_count(method, declared):
    panel = hidden.simulate(PLAIN, 5000, periods=5)
    by_person = hidden.estimate(panel, method, bootstrap=300)
    options = {"state": None, "bootstrap": 300, "weights_are_counts": declared}
    by_count = hidden.estimate(counted(panel), method, "count", **options)
    np.testing.assert_allclose(by_count.params, by_person.params, atol=1e-5)
    np.testing.assert_allclose(by_count.std_errors, by_person.std_errors, rtol=0.2, atol=1e-9)
    assert "5,000 people" in repr(by_count)


def test_a_table_of_shares_cannot_give_errors():
    table = counted(hidden.simulate(PLAIN, 5000, periods=5))
    table["count"] /= 5000
    with pytest.warns(EstimationWarning) as caught:
        hidden.estimate(table, "ml", "count", state=None, bootstrap=5)
    assert "size of the sample is unknown" in str(caught[0].message)
    with pytest.raises(InputError, match="whole numbers"):
        hidden.estimate(table, "ml", "count", state=None, weights_are_counts=True)


def test_counts_are_recognised_in_a_panel_with_gaps():
    panel = hidden.simulate(PLAIN, 5000, periods=5)
    is_missed = (panel["person"] < 100) & (panel["period"] == 3)
    table = counted(panel.assign(choice=panel["choice"].mask(is_missed, -1)))
    fit = hidden.estimate(table.query("choice >= 0"), "ml", "count", state=None)
    assert "5,000 people" in repr(fit)

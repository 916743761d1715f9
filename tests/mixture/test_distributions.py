"""Lognormal and correlated coefficients, from a model's parameters to willingness to pay."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import EstimationWarning, InputError, mixture
from helpers.mixture import Model, Type
from helpers.mixture.correlations import from_reported, reported_jacobian, to_reported
from helpers.mixture.model import unpack
from helpers.mixture.simulate import person_coefficients
from tests.mixture.conftest import offers

KIND = Type(random="b", positive="c", negative="a", correlated=["a", "b", "c"])
MEANS = {"a": 0.2, "b": 0.5, "c": -0.5}
SDS = {"sd.a": 0.6, "sd.b": 1.0, "sd.c": 0.7}
CORRELATIONS = {"corr.a.b": 0.5, "corr.a.c": -0.3, "corr.b.c": 0.2}
MODEL = Model([KIND], MEANS | SDS | CORRELATIONS)


def plain_coefficients(params, size):
    """Draws of a, b and c, by NumPy's own multivariate normal."""
    above = np.zeros((3, 3))
    above[np.triu_indices(3, 1)] = params[list(CORRELATIONS)]
    correlations = np.eye(3) + above + above.T
    covariance = correlations * np.outer(params[list(SDS)], params[list(SDS)])
    rng = np.random.default_rng(0)
    a, b, c = rng.multivariate_normal(params[list(MEANS)], covariance, size, method="cholesky").T
    return -np.exp(a), b, np.exp(c)


@pytest.fixture(scope="module")
def table():
    return mixture.simulate(offers(1200, 8, 4, ragged=False), MODEL)


@pytest.fixture(scope="module")
def fit(table):
    return mixture.estimate(table, KIND)


def test_simulated_coefficients_have_the_stated_distribution():
    specification, params = unpack(MODEL)
    z = np.random.default_rng(0).normal(size=(200_000, 3))
    b, c, a = person_coefficients(specification, params, np.zeros(len(z), int), z)[:, :3].T
    normals = pd.DataFrame({"a": np.log(-a), "b": b, "c": np.log(c)})
    found = [*normals.mean(), *normals.std(), *normals.corr().to_numpy()[np.triu_indices(3, 1)]]
    np.testing.assert_allclose(found, list((MEANS | SDS | CORRELATIONS).values()), atol=0.01)


def test_loadings_and_reported_values_convert_both_ways():
    specification, params = unpack(MODEL)
    np.testing.assert_allclose(to_reported(specification, params), MODEL.params)
    steps = 1e-6 * np.eye(len(params))
    changes = [
        to_reported(specification, params + step) - to_reported(specification, params - step)
        for step in steps
    ]
    expected = np.transpose(changes) / 2e-6
    np.testing.assert_allclose(reported_jacobian(specification, params), expected, atol=1e-8)

    perfect = MODEL.params.copy()
    perfect[list(CORRELATIONS)] = [1, -0.3, -0.3]
    loadings = from_reported(specification, perfect.to_numpy())
    np.testing.assert_allclose(to_reported(specification, loadings), perfect)


def test_the_truth_is_recovered(fit):
    gap = fit.params - MODEL.params
    assert stats.chi2.sf(gap @ np.linalg.solve(fit.covariance, gap), len(gap)) > 0.005
    assert fit.std_errors.max() < 0.15 and not fit.problems
    assert fit._tests().index.tolist() == ["b", *CORRELATIONS]
    assert "Lognormal: c, a" in repr(fit)


def test_the_order_of_correlated_and_the_units_change_nothing(table, fit):
    other = mixture.estimate(table.eval("a = 1000 * a"), replace(KIND, correlated=["c", "b", "a"]))
    names = {"corr.b.a": "corr.a.b", "corr.c.a": "corr.a.c", "corr.c.b": "corr.b.c"}
    summary = other.summary().rename(names).loc[fit.params.index]
    summary.loc["a", "estimate"] += np.log(1000)
    assert ((summary["estimate"] - fit.params).abs() < 0.5 * fit.std_errors).all()
    np.testing.assert_allclose(summary["std_error"], fit.std_errors, rtol=0.1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:xlogit")
def test_a_lognormal_agrees_with_xlogit():
    xlogit = pytest.importorskip("xlogit")
    model = Model([Type("b", positive="a")], {"b": 1, "a": 0.2, "sd.a": 0.6})
    table = mixture.simulate(offers(300, 4, 3, ragged=False), model)
    fit = mixture.estimate(table, model.types)
    peer = xlogit.MixedLogit()
    peer.fit(
        table[["b", "a"]],
        table["chosen"],
        ["b", "a"],
        alts=table["option"],
        ids=table["person"] * 4 + table["period"],
        panels=table["person"],
        randvars={"a": "ln"},
        n_draws=1000,
        verbose=0,
    )
    expected = [*peer.coeff_[:2], abs(peer.coeff_[2])]
    assert ((fit.params - expected).abs() < 0.15 * fit.std_errors).all()
    assert fit.log_likelihood == pytest.approx(peer.loglikelihood, abs=0.2)


def test_willingness_to_pay_is_the_mean_of_each_persons_ratio(fit):
    def simulated(params):
        a, b, c = plain_coefficients(params, 400_000)
        return np.array([np.mean(-b / a), np.mean(-c / a)])

    found = fit.willingness_to_pay("a")
    np.testing.assert_allclose(found["estimate"], simulated(fit.params), atol=0.01)
    steps = 1e-5 * np.eye(len(fit.params))
    slopes = np.array([simulated(fit.params + step) - simulated(fit.params) for step in steps])
    variances = np.diag(slopes.T @ fit.covariance.to_numpy() @ slopes) / 1e-10
    np.testing.assert_allclose(found["std_error"], np.sqrt(variances), rtol=0.03)


def test_willingness_to_pay_warns_of_a_loose_lognormal_and_of_overlapping_terms(table, fit):
    with pytest.warns(EstimationWarning, match="'a' is measured too loosely"):
        replace(fit, covariance=400 * fit.covariance).willingness_to_pay("a")
    overlapping = mixture.estimate(table, Type([("a", "b"), "b"]))
    with pytest.warns(EstimationWarning) as caught:
        overlapping.willingness_to_pay("a")
    assert any("'b' is in more than one term" in str(warning.message) for warning in caught)


def test_welfare_is_in_units_of_the_mean_lognormal_coefficient(table):
    people = mixture.population(table.query("person < 20"), MODEL, price="a", copies=1)
    assert people.money == pytest.approx(stats.lognorm(0.6, scale=np.exp(0.2)).mean())
    outcomes = people.gains()
    assert (table["chosen"].to_numpy()[outcomes["before"]] == 1).all()


def test_a_perfect_correlation_gives_a_warning():
    kind = Type(random=["a", "b"], correlated=["a", "b"])
    model = Model([kind], {"a": 1, "b": 1, "sd.a": 1, "sd.b": 1, "corr.a.b": 1})
    with pytest.warns(EstimationWarning, match="'sd.b' has any variation of its own"):
        fit = mixture.estimate(mixture.simulate(offers(400, 6), model), kind)
    assert 0.9 < fit.params["corr.a.b"] <= fit.summary().loc["corr.a.b", "upper_95"] <= 1


def test_types_may_share_correlated_coefficients(table):
    kind = Type("c", ["a", "b"], correlated=["a", "b"])
    fit = mixture.estimate(table.query("person < 400"), [kind] * 2, shared=["a", "b"], starts=1)
    assert fit.params.index.tolist()[1:6] == ["a", "b", "sd.a", "sd.b", "corr.a.b"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: Type("a", "b", correlated=["a", "b"]), "correlated has 'a', which the type"),
        (lambda t: Type(random=["a", "b"], correlated=["a", "a"]), "has 'a' twice"),
        (lambda t: Type(random="a", negative="a"), "is random already"),
        (lambda t: Type(random={"a": "ln"}), "in positive or negative"),
        (lambda t: Type("a", constants="no"), "constants must be True or False"),
        (lambda t: Model([KIND], dict(MODEL.params) | {"corr.a.b": 1.2}), "impossible together"),
        (lambda t: mixture.estimate(t, KIND, start=dict.fromkeys(CORRELATIONS, -0.9)), "start gi"),
        (lambda t: mixture.estimate(t, [KIND, Type("a")], shared="a"), "in all its types"),
        (lambda t: mixture.estimate(t, [KIND, KIND], shared="b"), "share all of that list"),
    ],
)
def test_wrong_calls_are_refused(table, call, message):
    with pytest.raises(InputError, match=message):
        call(table)

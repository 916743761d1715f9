"""The estimator against published values and known truths, and what it says when it fails."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from helpers import ConvergenceWarning, EstimationWarning, InputError, market, mixture
from helpers.mixture import Model, Type
from helpers.mixture.draws import PlainDraws
from helpers.mixture.labels import sort_types
from helpers.mixture.model import unpack
from helpers.mixture.search import maximise
from tests.mixture.conftest import likelihood_of, offers

SUPPLIER = ["pf", "cl", "loc", "wk", "tod", "seas"]
MIXED = Model([Type("a", "b")], {"a": -1.0, "b": 0.5, "sd.b": 1.2})


@pytest.fixture(scope="module")
def table():
    return mixture.simulate(offers(400), MIXED)


def test_conditional_logit_on_electricity(electricity):
    fit = mixture.estimate(electricity, [Type(SUPPLIER)])
    assert fit.log_likelihood == pytest.approx(-4958.649119, abs=1e-6)
    estimates = [-0.625228, -0.108299, 1.442243, 0.995504, -5.462759, -5.840031]
    errors = [0.023222, 0.008244, 0.050557, 0.044780, 0.183713, 0.186678]
    np.testing.assert_allclose([fit.params, fit.std_errors], [estimates, errors], atol=1e-6)
    assert fit.bic - fit.aic == pytest.approx(6 * (np.log(4308) - 2))


def test_mixed_logit_on_electricity_with_the_references_draws(electricity):
    """xlogit's draws are the plain Halton sequence, after its first hundred points."""
    means, sds = (
        [-0.997, -0.220, 2.290, 1.694, -9.675, -9.696],
        [0.221, 0.412, 1.784, 1.230, 2.276, 1.486],
    )
    names = [*SUPPLIER, *(f"sd.{name}" for name in SUPPLIER)]
    model = Model([Type(random=SUPPLIER)], dict(zip(names, means + sds, strict=True)))
    points = stats.qmc.Halton(6, scramble=False).fast_forward(100).random(361 * 600)
    normals = stats.norm.ppf(points).reshape(361, 600, 6).transpose(0, 2, 1)
    likelihood, values = likelihood_of(electricity, model, 600)
    draws = PlainDraws(np.ascontiguousarray(normals, np.float32))
    optimum = maximise(replace(likelihood, draws=draws), np.eye(12), 0.8 * values, 50)
    assert optimum.evaluation.log_likelihood == pytest.approx(-3888.47, abs=0.006)
    np.testing.assert_allclose(optimum.params, values, atol=2e-3)

    with pytest.warns(EstimationWarning, match="600 draws are too few"):
        fit = mixture.estimate(electricity, model.types, draws=600)
    assert fit.log_likelihood == pytest.approx(-3888.47, abs=10)
    assert ((fit.params - values).abs() < 2 * fit.std_errors).all()


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(("classes", "best"), [(2, -4526.829029), (3, -4298.027528)])
def test_latent_classes_on_electricity(electricity, classes, best, ordered):
    fit = mixture.estimate(electricity, [Type(SUPPLIER)] * classes, starts=10, ordered=ordered)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-5)
    assert fit.log_likelihood == pytest.approx(fit.starts["log_likelihood"].max())
    assert fit.params.filter(like="pf").is_monotonic_increasing


def test_clustered_errors_sum_scores_by_person_in_an_unbalanced_panel(table):
    fit, x = mixture.estimate(table, [Type(["a", "b"])]), table[["a", "b"]]
    chances = (x @ fit.params).groupby([table["person"], table["period"]]).transform(softmax)
    scores = x.mul(table["chosen"] - chances, axis=0).groupby(table["person"]).sum()
    expected = fit.covariance @ (scores.T @ scores) @ fit.covariance * 400 / 399
    np.testing.assert_allclose(fit.clustered_covariance, expected, rtol=1e-8)
    assert fit.clustered_errors["b"] > 1.15 * fit.std_errors["b"]
    assert fit.summary(clustered=True)["std_error"].equals(fit.clustered_errors.rename("std_error"))
    np.testing.assert_allclose(fit.predict(table.drop(columns="chosen")), chances, atol=1e-12)


RECOVERED = {
    "gate": Model(
        [Type(random=[("a", "b")]), Type(["a", "c"], mean_zero="b")],
        {"type1.a+b": -1.5, "type1.sd.a+b": 0.5, "type2.a": -0.5, "type2.c": 1, "type2.sd.b": 0.8}
        | {"gate.age": 0.1, "gate.ill": -1.0, "cut.1": 7.0},
        ["age", "ill"],
    ),
    "classes": Model(
        [Type("a"), Type("a"), Type("b")],
        {"type1.a": -2, "type2.a": 1, "type3.b": 2, "gate.type2.constant": 0.5}
        | {"gate.type2.ill": -1, "gate.type3.constant": 0, "gate.type3.ill": 1},
        ["ill"],
        ordered=False,
    ),
    "mistake": Model(
        [Type(["a", "b"], mistake=["ill"])],
        {"a": 2, "b": -1.5, "mistake.constant": -0.3, "mistake.ill": 0.8},
    ),
}


@pytest.mark.filterwarnings("ignore:128 draws are too few")
@pytest.mark.parametrize("case", RECOVERED)
def test_the_truth_is_recovered(case):
    model = RECOVERED[case]
    table = mixture.simulate(offers(2500, 3), model)
    fit = mixture.estimate(table, model.types, model.gate, draws=128, ordered=model.ordered)
    likelihood, truth = likelihood_of(table, model, 128)
    ratio = 2 * (fit.log_likelihood - likelihood(truth, with_hessian=False).log_likelihood)
    assert 0.005 < stats.chi2.sf(ratio, len(truth)) < 1
    assert fit.converged and fit.std_errors.max() < 1.2


@pytest.mark.parametrize(("gate", "ordered"), [([], True), (["ill"], True), (["ill"], False)])
def test_relabelling_like_types_leaves_the_likelihood_alone(table, gate, ordered):
    params = {"type1.a": 2.0, "type2.a": -1.0, "type3.a": 0.5}
    if ordered:
        params |= {"cut.1": -1.0, "cut.2": 0.3} | {f"gate.{name}": 0.7 for name in gate}
    else:
        names = [f"gate.type{s}.{name}" for s in (2, 3) for name in ("constant", "ill")]
        params |= dict(zip(names, [0.3, -1.0, -0.5, 0.8], strict=True))
    model = Model([Type("a")] * 3, params, gate, ordered)
    likelihood, values = likelihood_of(table, model, 1)
    tidy = sort_types(unpack(model)[0], values)
    assert tidy[:3].tolist() == ([0.5, -1, 2] if gate and ordered else [-1, 0.5, 2])
    assert likelihood(tidy).log_likelihood == pytest.approx(likelihood(values).log_likelihood)


def test_a_negative_spread_is_reported_as_positive_with_its_covariance(table):
    fits = [mixture.estimate(table, MIXED.types, draws=512, start={"sd.b": s}) for s in (1, -1)]
    np.testing.assert_allclose(fits[0].params, fits[1].params, atol=5e-3)
    np.testing.assert_allclose(fits[0].covariance, fits[1].covariance, atol=5e-5)


def test_order_names_and_units_change_nothing(table):
    fit = mixture.estimate(table, MIXED.types, draws=40)
    messy = table.sample(frac=1, random_state=0).assign(
        b=lambda t: 1e6 * t["b"],
        id=lambda t: (7 * t.pop("person")).astype(str),
        chosen=lambda t: t["chosen"].map({0: "No", 1: "yes"}),
    )
    before = messy.copy()
    again = mixture.estimate(messy, MIXED.types, draws=40, person="id")
    np.testing.assert_allclose(again.summary().mul([1, 1e6, 1e6], axis=0), fit.summary(), 1e-7)
    np.testing.assert_allclose(again.predict(messy).sort_index(), fit.predict(table), 1e-6)
    pd.testing.assert_frame_equal(messy, before)


def test_an_estimate_has_a_labelled_covariance_and_survives_pickling(table):
    fit = mixture.estimate(table, MIXED.types, draws=16)
    assert fit.covariance.index.equals(fit.params.index)
    assert fit.covariance.columns.equals(fit.params.index)
    np.testing.assert_allclose(np.diag(fit.covariance), fit.std_errors**2)
    assert fit.draws_per_person == fit.draws == 16

    restored = pickle.loads(pickle.dumps(fit))
    assert repr(restored) == repr(fit)
    pd.testing.assert_frame_equal(restored.summary(clustered=True), fit.summary(clustered=True))
    pd.testing.assert_series_equal(restored.predict(table), fit.predict(table))


@pytest.mark.filterwarnings("ignore::helpers.EstimationWarning")
@pytest.mark.filterwarnings("ignore::helpers.ConvergenceWarning")
@pytest.mark.parametrize(("ordered", "slope"), [(True, "gate.age"), (False, "gate.type2.age")])
def test_only_means_and_slopes_are_tested_against_zero(table, ordered, slope):
    types = [Type(random="a", mean_zero="c"), Type("b", mistake=["ill"])]
    fit = mixture.estimate(table, types, "age", draws=8, ordered=ordered, max_steps=1)
    assert fit._tests().index.tolist() == ["type1.a", "type2.b", "type2.mistake.ill", slope]


def test_z_and_p_values_are_printed_but_are_not_in_the_summary(table):
    fit = mixture.estimate(table, MIXED.types, draws=16)
    np.testing.assert_allclose(fit._tests()["z"], (fit.params / fit.std_errors)[["a", "b"]])
    assert repr(fit).splitlines()[0].split()[-2:] == ["z", "p_value"]
    assert fit.summary().columns.tolist() == ["estimate", "std_error", "lower_95", "upper_95"]


def test_running_out_of_steps_is_reported(table):
    with pytest.warns(ConvergenceWarning) as caught:
        fit = mixture.estimate(table, MIXED.types, start={"a": 6.0}, max_steps=1)
    assert "short of a maximum" in str(caught[0].message)
    assert not fit.converged and "Converged: NO" in repr(fit)


def test_a_perfect_predictor_is_named_and_the_other_errors_survive(table):
    tell = table.assign(tell=table["chosen"] * (table["person"] < 5))
    with pytest.warns(ConvergenceWarning, match="singular in 'tell', so"):
        fit = mixture.estimate(tell, [Type(["a", "tell"])])
    rest = mixture.estimate(table.query("person >= 5"), [Type("a")])
    assert np.isnan(fit.std_errors["tell"]) and not fit.converged
    assert fit.std_errors["a"] == pytest.approx(rest.std_errors["a"], rel=1e-4)


def test_a_vanishing_type_is_named():
    table = mixture.simulate(offers(200, 12, ragged=False), Model([Type("a")], {"a": 3.0}))
    with pytest.warns(EstimationWarning) as caught:
        mixture.estimate(table, [Type("a"), Type(name="darts")])
    assert any("'darts' has all but vanished" in str(warning.message) for warning in caught)


def at(table, person=3, period=1):
    return (table["person"] == person) & (table["period"] == period)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda t: t.assign(chosen=t["chosen"] * ~at(t)),
            "'chosen' marks no option at person 3, period 1",
        ),
        (
            lambda t: t.assign(chosen=t["chosen"] | at(t)),
            "more than one option at person 3, period 1",
        ),
        (lambda t: pd.concat([t, t[at(t)].head(1)]), "'option' repeats at person 3, period 1"),
        (lambda t: t.assign(a=t["a"].mask(at(t))), "'a' is missing at person 3, period 1"),
        (lambda t: t.assign(age=t["age"].mask(at(t))), "'age' is missing at person 3, period 1"),
        (lambda t: t.assign(a=t["a"].mask(at(t), np.inf)), "'a' must hold finite numbers"),
        (lambda t: t.assign(chosen=2 * t["chosen"]), "'chosen' must hold 0/1"),
        (lambda t: t.assign(b=t["age"]), "'b' never varies within a choice"),
        (lambda t: t.assign(b=1e6 * t["a"] + t["age"]), "'b' is collinear within choices with 'a'"),
        (lambda t: t.assign(age=70.1), "'age' has the same average for everybody"),
        (lambda t: t.drop(columns="b"), "no column 'b'"),
    ],
)
def test_bad_tables_are_refused_by_name(table, spoil, message):
    with pytest.raises(InputError, match=message):
        mixture.estimate(spoil(table), [Type(["a", "b"]), Type("a")], gate="age")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: Type("a", "a"), "names 'a' twice"),
        (lambda t: Type([3]), "must list column names"),
        (lambda t: mixture.estimate(t, ["a"]), "list of mixture.Type"),
        (lambda t: mixture.estimate(t, [Type()]), "No type has an attribute"),
        (lambda t: mixture.estimate(t, [Type("a")], ["age"]), "several types"),
        (lambda t: mixture.estimate(t, [Type("a")], start={"z": 1}), "start has 'z'"),
        (lambda t: mixture.estimate(t, [Type("a")], draws=0), "draws must be"),
        (lambda t: Model([Type("a", "b")], {"a": 1}), "lacks 'b', 'sd.b'"),
    ],
)
def test_bad_arguments_are_refused(table, call, message):
    with pytest.raises(InputError, match=message):
        call(table)


@pytest.mark.filterwarnings("ignore:24 draws are too few", "ignore:Column 'offset' suggests")
def test_without_a_start_the_papers_types_take_their_own_roles(monkeypatch):
    """From pooled logits alone, this sample ends 18 points lower, with an inert type 1."""
    truth = mixture.paper_model()
    choices = mixture.simulate(market.enrollees(4000, 1), truth, 1)
    sampled = mixture.sample_options(choices, 10, keep="last_plan", seed=1)
    options = mixture.paper_specification() | {"draws": 24, "seed": 1, "offset": "offset"}
    monkeypatch.setattr("helpers.mixture.starts._LATENT_CLASS_PEOPLE", 3000)
    fit = mixture.estimate(sampled, **options, starts=1)
    told = mixture.estimate(sampled, **options, start=truth.params)
    assert fit.log_likelihood > told.log_likelihood - 6
    assert fit.params["type1.last_brand"] < fit.params["type3.last_brand"]

"""Adapted draws against quadrature, and what an estimate says about the error of its draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from helpers import ConvergenceWarning, EstimationWarning, mixture
from helpers.mixture import Model, Type
from helpers.mixture.inputs import column_names, read_panel
from helpers.mixture.likelihood import build_likelihood
from helpers.mixture.model import unpack
from tests.mixture.conftest import likelihood_of, offers, plain_log_chances, plain_shares, traits_of

TWO_RANDOM = {"a": -1, "b": 0.5, "sd.a": 1.5, "sd.b": 1}
MODELS = {
    "normal": Model([Type("c", ["a", "b"])], TWO_RANDOM | {"c": 0.5}),
    "lognormal and correlated": Model(
        [Type(random="b", negative="a", correlated=["a", "b"])],
        TWO_RANDOM | {"sd.a": 0.7, "corr.a.b": -0.6},
    ),
    "two types": Model(
        [Type(random=["a", "b"]), Type("a")],
        {f"type1.{name}": value for name, value in TWO_RANDOM.items()}
        | {"type2.a": 1, "gate.ill": 1, "cut.1": 0.5},
        ["ill"],
    ),
}
SWISS = Type("cost", ["time", "constant.TRAIN", "constant.CAR"], "constant.SM")


def normal_grid(points):
    """The trapezoid rule for a standard normal, whose error falls faster than any power."""
    nodes = np.linspace(-6, 6, points)
    return nodes, softmax(-(nodes**2) / 2)


def by_quadrature(table, model):
    """Each person's log-likelihood, her posterior mean of z, and each row's posterior chance."""
    nodes, weights = normal_grid(61)
    z = np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    log_prior = np.log(np.outer(weights, weights)).ravel()
    log_likelihoods = []
    means = []
    chances = []
    for _, rows in table.groupby("person"):
        log_shares = np.log(plain_shares(model, traits_of(rows)))
        types = range(len(model.types))
        log_chances = np.hstack([plain_log_chances(rows, model, s, z) for s in types])
        log_joint = log_chances[rows["chosen"] == 1].sum(axis=0)
        log_joint += np.add.outer(log_shares, log_prior).ravel()
        log_likelihoods.append(logsumexp(log_joint))
        means.append(np.tile(z, len(types)) @ softmax(log_joint))
        chances.append(np.exp(log_chances) @ softmax(log_joint))
    return np.array(log_likelihoods), np.array(means), np.concatenate(chances)


def adapted(table, model, count, seed=0):
    specification, params = unpack(model)
    panel = read_panel(table, column_names({}))
    return build_likelihood(specification, panel, None, "sobol", seed, adapted_count=count), params


def all_random(people, periods, options, terms, sd=1.0, seed=0):
    """A mixed logit in which every mean is 1."""
    names = [f"x{k}" for k in range(terms)]
    person, period, option = np.indices((people, periods, options)).reshape(3, -1)
    x = np.random.default_rng(seed).normal(size=(len(person), terms))
    table = pd.DataFrame(x, columns=names).assign(person=person, period=period, option=option)
    params = dict.fromkeys(names, 1.0) | {f"sd.{name}": sd for name in names}
    model = Model([Type(random=names)], params)
    return mixture.simulate(table, model, seed), model


@pytest.mark.parametrize("case", MODELS)
def test_the_likelihood_and_its_gradient_match_quadrature(case):
    model = MODELS[case]
    table = mixture.simulate(offers(12, 8, 4), model)
    log_likelihoods, _, chances = by_quadrature(table, model)
    likelihood, params = adapted(table, model, 16_384)
    found = likelihood(params)
    assert found.log_likelihood == pytest.approx(log_likelihoods.sum(), abs=2e-3)
    np.testing.assert_allclose(mixture.predict(table, model, informed=True), chances, atol=0.03)

    # The first mean has the same value among the reported parameters and among the loadings.
    moved = [model.params + np.eye(len(params))[0] * step for step in (1e-4, -1e-4)]
    up, down = (by_quadrature(table, Model(model.types, p, model.gate))[0].sum() for p in moved)
    assert found.gradient[0] == pytest.approx((up - down) / 2e-4, abs=0.01)


def test_posterior_means_match_quadrature():
    table = mixture.simulate(offers(150, 8, 4), MODELS["normal"])
    fit = mixture.estimate(table, MODELS["normal"].types)
    _, z, _ = by_quadrature(table.query("person < 20"), fit.model)
    expected = fit.params[["a", "b"]].to_numpy() + fit.params[["sd.a", "sd.b"]].to_numpy() * z
    np.testing.assert_allclose(fit.posterior_means[["a", "b"]][:20], expected, atol=0.05)
    np.testing.assert_allclose(fit.posterior_means["c"], fit.params["c"])


def test_posterior_means_average_over_types_and_go_to_tied_columns():
    model = Model([Type([("a", "b")]), Type("a")], {"type1.a+b": -1, "type2.a": 2, "cut.1": 0})
    fit = mixture.estimate(mixture.simulate(offers(200), model), model.types, starts=1)
    on_both = fit.posterior["type1"] * fit.params["type1.a+b"]
    on_a = fit.posterior["type2"] * fit.params["type2.a"]
    np.testing.assert_allclose(fit.posterior_means, np.c_[on_both + on_a, on_both])


@pytest.mark.parametrize("case", ["normal", "two types"])
def test_the_measured_noise_is_the_spread_across_seeds(case):
    table = mixture.simulate(offers(300, 6), MODELS[case])
    runs = []
    for seed in range(60):
        likelihood, params = adapted(table, MODELS[case], 64, seed)
        runs.append(likelihood(params, with_hessian=False))
    spread = np.std([run.gradient for run in runs], axis=0, ddof=1)
    measured = np.sqrt(np.mean([np.diag(run.noise) for run in runs], axis=0))
    np.testing.assert_allclose(measured, spread, rtol=0.3)


def test_the_correction_removes_most_of_the_bias():
    table, model = all_random(1500, 4, 10, 12)
    exact, params = adapted(table, model, 2048)
    runs = [adapted(table, model, 64, seed)[0](params, False) for seed in range(1, 21)]
    # The bias lies mostly along one direction: it scales all the parameters alike.
    left = np.mean([run.gradient.sum() for run in runs]) - exact(params, False).gradient.sum()
    removed = np.mean([run.correction.sum() for run in runs])
    assert abs(left) < 0.5 * abs(removed)


def test_a_large_sample_is_right_by_default_and_warns_with_plain_draws():
    table, model = all_random(10_000, 4, 10, 8)
    fit = mixture.estimate(table, model.types)
    gap = fit.params - model.params
    assert stats.chi2.sf(gap @ np.linalg.solve(fit.covariance, gap), len(gap)) > 0.005
    assert fit.adapted and fit.simulation_errors.max() < 0.3 and not fit.problems

    with pytest.warns(EstimationWarning, match="50 draws are too few.*Leave out draws="):
        plain = mixture.estimate(table, model.types, draws=50)
    moved = ((plain.params - fit.params) / plain.std_errors).abs()
    assert moved.min() > 3 and not plain.adapted
    np.testing.assert_allclose(plain.simulation_errors, moved, rtol=0.6)


def test_draws_that_cannot_be_made_enough_give_a_warning(monkeypatch):
    monkeypatch.setattr("helpers.mixture.accuracy._MOST_WORK", 0)
    table, model = all_random(200, 30, 4, 4, sd=2.0)
    with pytest.warns(EstimationWarning, match="64 draws are too few.*would take too long"):
        mixture.estimate(table.assign(w=100), model.types, weight="w", weights_are_counts=True)


def swissmetro_by_quadrature(table, params):
    """Only the differences from the metro's error component matter, which leaves three normals."""
    nodes, weights = normal_grid(49)
    sds = params[["sd.constant.TRAIN", "sd.constant.CAR"]].to_numpy()
    root = np.linalg.cholesky(np.diag(sds**2) + params["sd.constant.SM"] ** 2)
    components = root @ np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    components += params[["constant.TRAIN", "constant.CAR"]].to_numpy()[:, None]
    # exp(utility) is a factor that depends on the first normal, times one for the other two.
    by_mode = np.vstack([np.exp(components), np.ones(len(nodes) ** 2)])

    def by_choice(column):
        wide = table.pivot(index=["person", "period"], columns="option", values=column)
        return wide[["TRAIN", "CAR", "SM"]].to_numpy(float).reshape(-1, 9, 3)

    time_coefficients = params["time"] + params["sd.time"] * nodes[:, None]
    pair_weights = np.outer(weights, weights).ravel()
    total = 0
    columns = [by_choice(name) for name in ("time", "cost", "open", "chosen")]
    for time, cost, is_open, chosen in zip(*columns, strict=True):
        utilities = time[:, None] * time_coefficients + params["cost"] * cost[:, None]
        by_time = softmax(np.where(is_open[:, None], utilities, -np.inf), axis=2)
        numerators = np.outer(
            (by_time * chosen[:, None]).sum(axis=2).prod(axis=0), (chosen @ by_mode).prod(axis=0)
        )
        total += np.log(weights @ (numerators / (by_time @ by_mode).prod(axis=0)) @ pair_weights)
    return total


def test_swissmetro_by_default(swissmetro):
    """Biogeme's report has 5,000 plain draws, which leave it 4.5 points below the maximum."""
    fit = mixture.estimate(swissmetro, SWISS, available="open")
    exact = swissmetro_by_quadrature(swissmetro, fit.params)
    assert fit.log_likelihood == pytest.approx(exact, abs=0.2)
    assert -3574.94 < exact < -3574.94 + 5
    biogeme = pd.Series({"cost": -3.58, "time": -6.05, "sd.time": 3.55})
    assert ((fit.params - biogeme) / fit.std_errors).abs().max() < 1.5
    at_biogemes = swissmetro_by_quadrature(swissmetro, biogeme.combine_first(fit.params))
    assert at_biogemes < exact - 0.5


@pytest.mark.filterwarnings("ignore:.*draws are too few")
@pytest.mark.parametrize("draws", [None, 16])
@pytest.mark.parametrize("sd", [0.0, 1.0])
def test_reported_values_give_the_reported_likelihood_and_a_restart_stays_put(draws, sd):
    table, model = all_random(400, 5, 4, 4, sd)
    negative = {"sd.x0": -0.5, "sd.x3": -0.5}
    fit = mixture.estimate(table, model.types, draws=draws, start=negative)
    if draws is None:
        likelihood, params = adapted(table, fit.model, fit.draws_per_person)
    else:
        likelihood, params = likelihood_of(table, fit.model, draws)
    assert (fit.params.filter(like="sd.") >= 0).all() and fit.converged
    assert likelihood(params).log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)

    again = mixture.estimate(table, model.types, draws=draws, start=fit.params)
    # Adapted draws stop within a small part of their own simulation error.
    allowed = 0.1 if draws is None else 2e-3
    assert ((again.params - fit.params).abs() < allowed * fit.std_errors).all()


@pytest.mark.parametrize("sd", [0.0, 0.15, 0.3])
def test_the_interval_of_a_small_standard_deviation_covers(sd):
    covers = []
    for seed in range(100):
        table, model = all_random(300, 5, 3, 1, sd, seed)
        fit = mixture.estimate(table, model.types, progress=False)
        intervals = [fit.summary(clustered).loc["sd.x0"] for clustered in (False, True)]
        covers.append([row["lower_95"] <= sd <= row["upper_95"] for row in intervals])
    assert np.min(np.mean(covers, axis=0)) >= 0.91


@pytest.mark.filterwarnings("ignore:.*draws are too few")
@pytest.mark.parametrize("draws", [None, 200])
def test_standard_deviations_that_are_not_separately_identified_are_named(draws):
    kind = Type("a", "b", ["constant.0", "constant.1"])
    params = {"a": 1, "b": 1, "sd.b": 1, "sd.constant.0": 1.4, "sd.constant.1": 1.4}
    table = mixture.simulate(offers(500, 6, 2, ragged=False), Model([kind], params))
    with pytest.warns(ConvergenceWarning, match="in 'sd.constant.0', 'sd.constant.1', which are"):
        fit = mixture.estimate(table, kind, draws=draws)
    assert fit.std_errors.isna().tolist() == [False, False, False, True, True]
    assert (fit.params.filter(like="constant") ** 2).sum() == pytest.approx(2 * 1.4**2, abs=1.5)


def test_a_third_option_for_the_last_few_people_identifies_them():
    kind = Type("a", mean_zero=["constant.0", "constant.1"])
    model = Model([kind], {"a": 1, "sd.constant.0": 1.4, "sd.constant.1": 1.4})
    menus = offers(500, 6, 3, ragged=False).query("option < 2 or person >= 400")
    assert mixture.estimate(mixture.simulate(menus, model), kind).converged


@pytest.mark.parametrize("draws", [None, 200])
def test_perfect_prediction_is_named_when_a_coefficient_is_random(draws):
    model = Model([Type("b", "a")], {"b": 1, "a": 1, "sd.a": 1})
    table = mixture.simulate(offers(400), model)
    table["tell"] = table["chosen"] * (table["person"] < 5)
    with pytest.warns(ConvergenceWarning, match="singular in 'tell', so"):
        fit = mixture.estimate(table, Type(["b", "tell"], "a"), draws=draws)
    assert fit.clustered_errors.isna().tolist() == [False, True, False, False]

    # Here no single dummy is at fault: it is the base option that nobody takes.
    menus = pd.concat([table, table.query("option == 1").assign(option=-1, chosen=0)])
    with pytest.warns(ConvergenceWarning, match="singular in 'constant.0', 'constant.1'"):
        mixture.estimate(menus, Type("b", "a", constants=True), draws=draws)


def test_large_counts_give_the_maximum_to_within_their_own_standard_errors():
    table, model = all_random(200, 4, 3, 1)
    options = {"types": model.types, "weight": "w", "weights_are_counts": True}
    fit = mixture.estimate(table.assign(w=10_000), **options)
    likelihood, params = adapted(table, fit.model, 16_384, seed=1)
    step = 10_000 * fit.covariance.to_numpy() @ likelihood(params).gradient
    assert (np.abs(step) < 0.3 * fit.std_errors).all()


def test_a_huge_table_in_single_precision_gives_the_same_fit(monkeypatch):
    table = mixture.simulate(offers(200), MODELS["normal"]).astype(dict.fromkeys("abc", "float32"))
    expected = mixture.estimate(table, MODELS["normal"].types)
    monkeypatch.setattr("helpers.mixture.inputs._MOST_NUMBERS_IN_DOUBLE", 0)
    assert likelihood_of(table, MODELS["normal"], 1)[0].data.x.dtype == np.float32
    assert likelihood_of(table.astype({"a": float}), MODELS["normal"], 1)[0].data.x.dtype == float
    fit = mixture.estimate(table, MODELS["normal"].types)
    np.testing.assert_allclose(fit.summary(), expected.summary(), rtol=1e-5)

"""The errors' posterior against accept–reject, and welfare against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from helpers import InputError, mixture
from helpers.mixture import Model, Type
from tests.mixture.conftest import (
    likelihood_of,
    mistakes_of,
    offers,
    plain_log_chances,
    plain_shares,
    traits_of,
)

TWO = Model(
    [Type(random="a"), Type(["a", "b"], mistake=[])],
    {"type1.a": -1.5, "type1.sd.a": 0.8, "type2.a": -0.3, "type2.b": 1.0}
    | {"type2.mistake.constant": -0.5, "cut.1": -0.4},
)
PLAIN = Model(
    [Type("a"), Type(["a", "b"])], {"type1.a": -2, "type2.a": -0.5, "type2.b": 1, "cut.1": 0}
)


@pytest.fixture(scope="module")
def rejection():
    """One person's two choices among three options, and the errors of look-alikes who make them."""
    table, rng, size = offers(1, 2, 3, ragged=False), np.random.default_rng(0), 600_000
    table["chosen"] = [0, 1, 0, 0, 0, 1]
    first = rng.random((size, 1)) < stats.logistic.cdf(-0.4)
    rational = rng.normal(-1.5, 0.8, (size, 1)) * table["a"].to_numpy()
    confused = table.eval("b - 0.3 * a").to_numpy() + np.exp(-0.5) * rng.normal(size=(size, 6))
    errors = rng.gumbel(size=(size, 6))
    picks = (np.where(first, rational, confused) + errors).reshape(-1, 2, 3).argmax(axis=2)
    accepted = (picks == [1, 2]).all(axis=1)
    return table, errors[accepted], picks, first[accepted].mean()


def test_mean_errors_and_chances_match_accept_reject(rejection):
    table, kept, picks, _ = rejection
    found = mixture.expected_errors(table, TWO, draws=40_000)
    assert (np.abs(found - kept.mean(axis=0)) < 3.5 * stats.sem(kept)).all()
    shares = [(picks[:, t] == j).mean() for t in range(2) for j in range(3)]
    np.testing.assert_allclose(mixture.predict(table, TWO, draws=40_000), shares, atol=0.003)


def test_drawn_errors_and_types_match_accept_reject(rejection):
    table, kept, _, rational = rejection
    crowd = table.drop(columns="person").merge(pd.Series(range(6000), name="person"), how="cross")
    people = mixture.population(crowd, TWO, price="a", copies=1, draws=400)
    drawn = people.errors.to_numpy().reshape(6, -1).T
    for mix in [*np.eye(6), [1, -1, 0, 0, 0, 0], [0, 1, 0, 0, 0, 1]]:
        assert stats.ks_2samp(drawn @ mix, kept @ mix).pvalue > 0.002
    gains = people.gains()
    assert (gains["type"] == 1).mean() == pytest.approx(rational, abs=0.02)
    assert crowd["chosen"].iloc[gains["before"]].all()


def test_informed_chances_weigh_types_by_bayes_rule():
    table = mixture.simulate(offers(5), PLAIN)
    choice = [table["person"], table["period"]]
    own = pd.concat(
        [table.eval(u).groupby(choice).transform(softmax) for u in ("-2 * a", "b - a / 2")], axis=1
    )
    weights = own.pow(table["chosen"], axis=0).groupby(table["person"]).transform("prod")
    expected = (weights * own).sum(axis=1) / weights.sum(axis=1)
    np.testing.assert_allclose(mixture.predict(table, PLAIN, informed=True), expected, 1e-10)


def test_chances_and_mean_errors_match_plain_numpy():
    table = mixture.simulate(offers(3, ragged=False), TWO)
    likelihood, _ = likelihood_of(table, TWO, 13)
    omega = mistakes_of(likelihood)
    chances = mixture.predict(table, TWO, informed=True, draws=13)
    errors = mixture.expected_errors(table, TWO, draws=13)
    for z, (_, rows) in zip(likelihood.draws.normals, table.groupby("person"), strict=True):
        log_p = np.hstack([plain_log_chances(rows, TWO, s, z, mistakes=omega) for s in (0, 1)])
        p = np.exp(log_p)
        is_chosen = rows["chosen"].to_numpy() == 1
        weights = np.repeat(plain_shares(TWO, traits_of(rows)), 13) * p[is_chosen].prod(axis=0)
        weights /= weights.sum()
        by_case = np.euler_gamma + np.where(is_chosen[:, None], -log_p, p * log_p / (1 - p))
        np.testing.assert_allclose(chances[rows.index], p @ weights, atol=1e-10)
        np.testing.assert_allclose(errors[rows.index], by_case @ weights, atol=1e-10)


def test_projection_is_least_squares():
    table = offers(30)
    design = pd.get_dummies(
        table[["option", "period", "a", "b"]], columns=["option", "period"], dtype=float
    )
    expected = design @ np.linalg.lstsq(design, table["c"])[0]
    found = mixture.project(
        table["c"], table.eval("b = 1e6 * b"), ["option", "period"], ["a", "b", "period"]
    )
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_gains_match_their_closed_forms():
    table = mixture.simulate(offers(6000, 1, 5, ragged=False), PLAIN)
    people = mixture.population(table, PLAIN, price="a", copies=8)
    hedonic, own = (table.eval(u).to_numpy().reshape(-1, 5) for u in ("-2 * a", "b - a / 2"))
    chances = softmax(own, axis=1)
    full = logsumexp(hedonic, axis=1) - np.sum(chances * (hedonic - np.log(chances)), axis=1)
    noisy = np.sum((softmax(hedonic, axis=1) - chances) * hedonic, axis=1)
    calm = hedonic.max(axis=1) - hedonic[np.arange(6000), own.argmax(axis=1)]
    for expected, reading in [
        (full, {}),
        (calm, {"taste": "none"}),
        (noisy, {"taste": "none", "noisy": True}),
    ]:
        gains = people.gains(rational=True, **reading).groupby("type")["gain"].mean()
        assert gains[1] == 0
        assert gains[2] == pytest.approx(expected.mean() / 2, abs=0.03)
    lost = logsumexp(hedonic[:, 2:], axis=1) - logsumexp(hedonic, axis=1)
    trimmed = people.gains(remove=[0, 1]).query("type == 1")["gain"]
    assert trimmed.max() == 0 and trimmed.mean() == pytest.approx(lost.mean() / 2, abs=0.02)


def test_histories_follow_the_simulated_choices(enrollees):
    """With fixed coefficients, a gain can be recomputed from the two paths of choices."""
    terms = [("premium", "oop"), "last_plan", "last_brand", "missed_savings"]
    tastes = {"premium+oop": -0.8, "last_plan": 0.5, "last_brand": 0.5, "missed_savings": 0.05}
    params = {f"type1.{name}": value for name, value in tastes.items()}
    model = Model([Type(terms), Type("premium")], params | {"type2.premium": -1, "cut.1": 0})
    table = enrollees.sample(frac=1, random_state=0)
    people = mixture.population(table, model, copies=1)
    gains, levels, missed = people.gains("none", rational=True), {}, {}
    for path in ("before", "after"):
        taken = mixture.add_history(
            table.assign(chosen=np.isin(np.arange(len(table)), gains[path]))
        )
        utility = taken.eval(
            "0.5 * (last_plan + last_brand) + 0.05 * missed_savings - 0.8 * (premium + oop)"
        )
        levels[path] = utility.to_numpy()[gains[path]]
        missed[path] = taken["missed_savings"].to_numpy()[gains[path]]
    best = utility.groupby([table["person"], table["period"]]).max()
    np.testing.assert_allclose(levels["after"], best)
    np.testing.assert_allclose(
        gains["gain"], (levels["after"] - levels["before"]) / 0.8, atol=1e-10
    )
    fewer = people.gains("none", rational=True, switching_costs=["last_plan", "last_brand"])
    np.testing.assert_allclose(
        gains["gain"] - fewer["gain"], 0.05 * (missed["after"] - missed["before"]) / 0.8, atol=1e-10
    )


def test_the_papers_model_keeps_the_observed_choices_and_never_loses_at_first(enrollees):
    people = mixture.population(enrollees, mixture.paper_model(), copies=2, draws=32)
    assert enrollees["chosen"].iloc[people.gains()["before"]].all()
    assert (people.gains()["gain"] == 0).all()
    brands = mixture.project(people.errors.mean(axis=1), enrollees)
    for taste in ("full", "none", brands):
        gains = people.gains(taste, rational=True)
        assert gains.query("first")["gain"].min() == 0 > gains["gain"].min()
    with pytest.raises(InputError, match="No option is left at person"):
        people.gains(remove=enrollees["option"].unique())
    with pytest.raises(InputError, match="remove has 99"):
        people.gains(remove=[99])

"""Histories, sampled options, dominance, and the simulated enrollees."""

import numpy as np
import pandas as pd
import pytest

from helpers import EstimationWarning, InputError, display, market, mixture
from helpers.mixture import Model, Type
from tests.mixture.conftest import offers

LAGGED = ["last_plan", "last_brand", "missed_savings"]
PATH = pd.DataFrame(
    [
        ("ann", 9, "p", "x", 50, 0, 0, 0, 0),
        ("ann", 9, "q", "y", 80, 1, 0, 0, 0),
        ("ann", 10, "p", "x", 60, 1, 0, 0, 0),
        ("ann", 10, "q", "y", 70, 0, 1, 1, 37.5),
        ("ann", 10, "r", "y", 40, 0, 0, 1, 0),
        ("ann", 12, "s", "x", 90, 1, 0, 1, 0),
        ("bob", 12, "s", "x", 90, 1, 0, 0, 0),
    ],
    columns=["person", "period", "option", "brand", "total", "chosen", *LAGGED],
)


@pytest.mark.parametrize("kind", [int, float, str, "category"])
def test_a_history_worked_by_hand(kind):
    table = PATH.sample(frac=1, random_state=1).astype({"period": kind})
    pd.testing.assert_frame_equal(mixture.add_history(table.drop(columns=LAGGED), "total"), table)


def test_periods_with_no_order_are_refused():
    with pytest.raises(InputError, match="order of time"):
        mixture.add_history(PATH.assign(period="wave " + PATH["period"].astype(str)), "total")


def test_simulated_choices_have_the_models_chances_given_their_history():
    model = Model(
        [Type(["premium", *LAGGED])], {"premium": -1} | dict(zip(LAGGED, [1, 2, 0.05], strict=True))
    )
    table = mixture.simulate(market.enrollees(2000), model)
    pd.testing.assert_frame_equal(mixture.add_history(table), table)
    fit = mixture.estimate(table, model.types)
    assert ((fit.params - model.params).abs() < 3 * fit.std_errors).all()


def test_the_offset_undoes_the_bias_of_keeping_last_years_plan():
    model = Model([Type(["a", "last_plan"])], {"a": 1.0, "last_plan": 4.0})
    table = mixture.simulate(offers(3000, 3, 51, ragged=False), model)
    sampled = mixture.sample_options(table, 10, keep="last_plan")
    assert (sampled.groupby(["person", "period"]).size() == 10).all()
    assert sampled[["chosen", "last_plan"]].sum().equals(table[["chosen", "last_plan"]].sum())
    np.testing.assert_allclose(sampled["offset"], sampled["last_plan"] * np.log(9 / 50))
    fit = mixture.estimate(sampled, model.types, offset="offset")
    assert ((fit.params - model.params).abs() < 3 * fit.std_errors).all()
    with pytest.warns(EstimationWarning, match="'offset' that was not used"):
        assert mixture.estimate(sampled, model.types).params["last_plan"] < 2.5


def test_sampled_options_give_a_warning_once_coefficients_vary():
    model = Model([Type(random="a")], {"a": 1.0, "sd.a": 1.0})
    sampled = mixture.sample_options(mixture.simulate(offers(300, 4, 12), model), 4)
    with pytest.warns(EstimationWarning, match="suggests sampled options"):
        fit = mixture.estimate(sampled, model.types, offset="offset")
    assert "whole menus" in fit.problems[0]
    renamed = sampled.rename(columns={"offset": "known_part"})
    assert mixture.estimate(renamed, model.types, offset="known_part").problems == ()


def test_several_kept_options_and_small_sets_are_corrected_too():
    table = offers(4000, 2, 12).assign(flag=lambda t: (t["option"] < 3).astype(int))
    model = Model([Type(["a", "flag"])], {"a": 1.0, "flag": 1.0})
    sampled = mixture.sample_options(mixture.simulate(table, model), 6, keep="flag")
    fit = mixture.estimate(sampled, model.types, offset="offset")
    assert ((fit.params - model.params).abs() < 3 * fit.std_errors).all()
    with pytest.raises(InputError, match="Raise size"):
        mixture.sample_options(mixture.simulate(table, model), 3, keep="flag")


@pytest.mark.parametrize("within", [None, "c"])
def test_dominance_matches_all_pairs(within):
    table = offers(20, 2, 9).round().sample(frac=1, random_state=0)
    keys = ["person", "period"] if within is None else ["person", "period", within]
    pairs = table.reset_index().merge(table, on=keys)
    beaten = pairs.eval("a_y <= a_x and b_y >= b_x and (a_y < a_x or b_y > b_x)")
    expected = beaten.groupby(pairs["index"]).sum()[table.index]
    assert mixture.dominated(table, "a", "b", within).tolist() == expected.tolist()


def test_the_enrollees_are_calibrated_to_tables_1_and_3():
    table = mixture.simulate(market.enrollees(20_000, seed=1), mixture.paper_model(), seed=1)
    chosen, paper = table.query("chosen == 1"), "keane_ketcham_kuminoff_neal_2019"
    means, people = chosen.groupby("period").mean().T, display.published(paper, "Table 1")
    plans = display.published(paper, "Table 3")
    assert table.groupby("period")["option"].nunique().tolist() == plans.iloc[0].tolist()
    for ours, theirs, tolerance in [
        (means.loc["age"], people.loc["age"], 0.015),
        (100 * means.loc["dementia"], people.loc["dementia (%)"], 0.15),
        (chosen.groupby("period").size() * 525_112 / 20_000, people.loc["people"], 0.03),
        (100 * means.loc["premium"], plans.loc["premium ($)"], 0.02),
        (100 * means.loc["oop"], plans.loc["out-of-pocket cost ($)"], 0.03),
    ]:
        np.testing.assert_allclose(ours, theirs, tolerance)
    shares = chosen.groupby("person")["type"].first().value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(shares, [0.098, 0.114, 0.787], atol=0.012)


def test_the_model_has_the_published_coefficients():
    quoted = display.published("keane_ketcham_kuminoff_neal_2019", "Table 6")["estimate"]
    assert len(quoted) == 10
    assert mixture.paper_model().params[quoted.index].tolist() == quoted.tolist()

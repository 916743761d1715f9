import numpy as np
import pandas as pd
import pytest

from helpers import InputError, switching


def changed(plans, column, value):
    """The panel with one cell of market 2 in 2007 replaced."""
    plans = plans.astype({column: object})
    plans.loc[plans.query("market == 2 and year == 2007").index[0], column] = value
    return plans


HERE = "market 2, year 2007"
BAD_TABLES = {
    "zero share": (lambda p: changed(p, "share", 0.0), f"'share' is zero or negative at {HERE}"),
    "negative share": (lambda p: changed(p, "share", -0.1), f"zero or negative at {HERE}"),
    "full market": (lambda p: changed(p, "share", 0.99), f"one or more in {HERE}"),
    "no outside option": (
        lambda p: p.assign(
            share=p["share"] / p.groupby(["market", "year"])["share"].transform("sum")
        ),
        "one or more in market 1, year 2006",
    ),
    "repeat": (lambda p: pd.concat([p, p.query("market == 2 and year == 2007")[:1]]), HERE),
    "one year": (lambda p: p.query("year == 2006"), "single year for market 1, year 2006"),
    "one short market": (
        lambda p: p.query("market != 3 or year == 2008"),
        "single year for market 3",
    ),
    "skipped year": (lambda p: p.query("market != 2 or year != 2007"), "skipped in market 2"),
    "half year": (lambda p: changed(p, "year", 2007.5), "'year' must hold whole numbers"),
    "missing premium": (lambda p: changed(p, "premium", np.nan), f"'premium' is missing at {HERE}"),
    "missing attribute": (lambda p: changed(p, "lis", None), f"'lis' is missing at {HERE}"),
    "missing id": (lambda p: changed(p, "plan", None), f"'plan' is missing at {HERE}"),
    "missing eligibles": (lambda p: changed(p, "eligibles", None), "'eligibles' is missing"),
    "infinite": (lambda p: changed(p, "premium", np.inf), f"'premium' must hold finite.*{HERE}"),
    "text": (lambda p: changed(p, "deductible", "$250"), r"'deductible' must hold.*\$250"),
    "two populations": (lambda p: changed(p, "eligibles", 5.0), f"'eligibles'.*{HERE}"),
    "lost heir": (lambda p: changed(p, "successor", "nobody"), f"'successor'.*'nobody'.*{HERE}"),
    "no column": (lambda p: p.drop(columns="share"), "no column 'share'"),
    "no rows": (lambda p: p[:0], "no rows"),
    "not a table": (lambda p: p.to_numpy(), "DataFrame"),
    "one market": (lambda p: p.query("market == 2"), "only market 2"),
    "new ids each year": (
        lambda p: p.assign(plan=range(len(p)), successor=np.nan),
        "one id in every year",
    ),
    "collinear": (
        lambda p: p.assign(lis=3 * p["deductible"] - 1),
        "'lis' is collinear.*'deductible'",
    ),
    "constant": (lambda p: p.assign(lis=1), "'lis' is collinear with 'constant'"),
    "all zero": (lambda p: p.assign(lis=0), "'lis' is always zero"),
}


@pytest.mark.parametrize(("spoil", "message"), BAD_TABLES.values(), ids=BAD_TABLES)
def test_a_bad_table_is_refused_with_the_place(small, spoil, message):
    with pytest.raises(InputError, match=message):
        switching.estimate(spoil(small), ["deductible", "lis"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 1}, "discount"),
        ({"survival": 95.3}, "survival"),
        ({"switching_cost": -1}, "switching_cost"),
        ({"moments": "serial"}, "'independent', 'correlated'"),
        ({"search": [3, 2]}, "increasing"),
        ({"grid": (2, 16)}, "grid"),
        ({"attributes": ["premium"]}, "always in the model"),
        ({"attributes": ["lis", "lis"]}, "'lis' is listed twice"),
        ({"instrumented": {"lis": "enhanced"}}, "not among the attributes"),
        ({"instruments": ["deductible"]}, "cannot be an excluded instrument"),
        ({"instruments": ["cost"]}, "no column 'cost'"),
        ({"fixed_effects": ["state"]}, "no column 'state'"),
        ({"eligibles": "people"}, "no column 'people'"),
        ({"attributes": ["market"], "fixed_effects": ["market"]}, "'market' is collinear.*effects"),
        ({"attributes": [], "moments": "attributes"}, "3 parameters need 3 instruments"),
    ],
)
def test_a_bad_argument_is_refused(small, options, message):
    with pytest.raises(InputError, match=message):
        switching.estimate(small, **options)


def test_errors_use_the_users_column_names_and_list_every_problem(small):
    plans = changed(changed(small, "premium", np.nan), "share", "?").rename(columns={"share": "s"})
    with pytest.raises(InputError, match=r"(?s)2 problems.*'s' must hold.*'premium' is missing"):
        switching.estimate(plans, share="s")


def test_a_misspelt_keyword_is_not_taken_for_a_column(small):
    with pytest.raises(TypeError, match="'discont'"):
        switching.estimate(small, discont=0.5)


def test_other_dtypes_and_numeric_ids_give_the_same_flows(small):
    expected = switching.invert(small, 4.0).plans["flow"].to_numpy()
    numbers = {plan: number for number, plan in enumerate(small["plan"].unique())}
    variants = [
        small.convert_dtypes(),
        small.astype(dict.fromkeys(["market", "plan", "successor", "year"], "category")),
        small.astype({"year": float, "market": str}).set_axis([0] * len(small)),
        small.assign(plan=small["plan"].map(numbers), successor=small["successor"].map(numbers)),
        small.assign(successor=small["successor"].where(small["successor"] != small["plan"], "")),
    ]
    for plans in variants:
        np.testing.assert_allclose(switching.invert(plans, 4.0).plans["flow"], expected, atol=1e-8)

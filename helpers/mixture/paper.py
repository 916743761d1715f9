"""The specification of Keane, Ketcham, Kuminoff and Neal (2019), and values to simulate it with."""

from typing import Any

from helpers.mixture.history import LAGGED
from helpers.mixture.specification import Model, Type
from helpers.tables.checks import check_choice

_RELEVANT = ("p90", "quality", "top_drugs")
_FINANCIAL = ("cost_share", "deductible", "gap_cover")

# The means and standard deviation that the paper's text quotes from its Table 6.
_PUBLISHED = {
    "type1.premium+oop": -0.818,
    "type1.sd.premium+oop": 0.497,
    "type1.p90": -0.115,
    "type1.last_plan": 1.288,
    "type1.last_brand": 2.60,
    "type2.premium": -1.646,
    "type2.oop": -0.213,
    "type3.cost_share": 0.986,
    "type3.last_plan": 2.849,
    "type3.last_brand": 6.223,
}
# The rest are ours, as (mean, sd) by type, with None for a published one. They have the signs and
# the order that the text describes, and were set to suit its Table 3.
_OURS: dict[str, tuple[tuple[float | None, ...], ...]] = {
    "premium+oop": ((None, None), (), ()),
    "premium": ((), (None, 0.5), (-0.45, 0.25)),
    "oop": ((), (None, 0.15), (-0.1, 0.1)),
    "p90": ((None, 0.1), (0.0, 0.1), (-0.04, 0.05)),
    "quality": ((2.0, 1.5), (4.0, 2.0), (1.5, 1.5)),
    "top_drugs": ((0.03, 0.05), (0.08, 0.05), (0.2, 0.1)),
    "cost_share": ((), (), (None, 1.5)),
    "deductible": ((), (), (-0.62, 0.3)),
    "gap_cover": ((), (), (-0.6, 1.0)),
    "last_plan": ((None, 1.0), (0.0, 1.0), (None, 1.0)),
    "last_brand": ((None, 1.0), (4.0, 1.0), (None, 1.5)),
    "missed_savings": ((0.12, 0.05), (0.08, 0.04), (0.04, 0.03)),
}
# The cuts give the published shares, 9.8%, 11.4% and 78.7%, among `market.enrollees`.
_GATE = {"gate.age": 0.01, "gate.dementia": 0.5, "gate.depression": 0.25}
_CUTS = {"cut.1": -1.41, "cut.2": -0.50}


def paper_specification(fourth: str | None = None) -> dict[str, Any]:
    """The `types` and `gate` of section 4.2, for ``estimate(choices, **paper_specification())``.

    Type 1 ties the premium to out-of-pocket cost, and types 1 and 2 ignore the cost share, the
    deductible and gap cover. A `fourth` type looks only at last year's plan (``"inert"``), or has
    all three kinds of inertia and other weights with a mean of zero (``"arbitrary"``).
    """
    check_choice("fourth", fourth, (None, "inert", "arbitrary"))
    everything = ("premium", "oop", *_RELEVANT, *_FINANCIAL)
    types = [
        Type(random=[("premium", "oop"), *_RELEVANT, *LAGGED]),
        Type(random=["premium", "oop", *_RELEVANT, *LAGGED]),
        Type(random=[*everything, *LAGGED]),
    ]
    if fourth == "inert":
        types.append(Type(random=["last_plan"]))
    if fourth == "arbitrary":
        types.append(Type(random=LAGGED, mean_zero=everything))
    return {"types": types, "gate": ["age", "dementia", "depression"]}


def paper_model() -> Model:
    """The three types, with the ten coefficients that the paper's text gives and ours for the rest.

    It suits the units of `market.enrollees`. docs/mixture.md lists which are published.
    """
    ours = {
        f"type{number}.{prefix}{term}": value
        for term, by_type in _OURS.items()
        for number, pair in enumerate(by_type, 1)
        for prefix, value in zip(("", "sd."), pair, strict=False)
        if value is not None
    }
    return Model(params=_PUBLISHED | ours | _GATE | _CUTS, **paper_specification())

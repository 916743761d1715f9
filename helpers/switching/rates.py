"""How many people switch, and the cost that a known switching rate implies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from helpers.errors import InputError
from helpers.switching.fixed_point import SURVIVAL, Settings
from helpers.switching.invert import relative_values
from helpers.switching.panel import Panel, build_panel
from helpers.switching.shares import choice_probabilities
from helpers.switching.solution import Solution
from helpers.tables import checks

_MEASURES = ("leave", "to_outside", "to_another_plan", "leave_among_eligibles")
_HIGHEST_COST = 25.0


def switching_rates(solution: Solution) -> pd.DataFrame:
    """The model's switching rates in each year after the first, and in ``"all"`` of them.

    Markets are weighted by their eligibles. Every column but one is a share of the surviving
    enrollees whose plan, or its successor, is still on offer:

    ``leave``
        Those who leave that plan, either ``to_outside`` or ``to_another_plan``.
    ``leave_among_eligibles``
        The same people, as a share of everybody eligible.
    ``net_falls``
        The sum of the falls in plans' shares: the least switching that any model needs.
    """
    values = [point.values for point in solution._points]
    return _rates(solution._panel, solution._settings, solution._shares, values)


def implied_cost(
    plans: pd.DataFrame,
    rate: float,
    measure: str = "leave",
    in_year: int | None = None,
    *,
    survival: float = SURVIVAL,
    **columns: str | None,
) -> float:
    """The switching cost at which the model reproduces both the shares and a switching rate.

    This needs only the first step of the inversion, so neither beliefs nor a discount factor.

    Parameters
    ----------
    rate
        The known rate, between 0 and 1.
    measure
        Which column of `switching_rates` it is.
    in_year
        The year whose choices it describes; by default all years together.
    plans, survival, **columns
        As in `invert`.

    References
    ----------
    Miller and Yeo (2012), the end of section 3.2.
    """
    checks.check_number("rate", rate, 0, 1, "()")
    checks.check_choice("measure", measure, _MEASURES)
    panel = build_panel(plans, survival, columns, numeric=["share"])
    later_years = sorted({int(year) for market in panel.markets for year in market.years[1:]})
    checks.check_choice("in_year", in_year, [None, *later_years])
    shares = [market.all_shares(panel.table["share"].to_numpy()) for market in panel.markets]

    def rate_at(cost: float) -> float:
        settings = Settings(cost)
        values = [
            relative_values(m, s, settings) for m, s in zip(panel.markets, shares, strict=True)
        ]
        return _rates(panel, settings, shares, values)[measure][
            "all" if in_year is None else in_year
        ]

    most, least = rate_at(0.0), rate_at(_HIGHEST_COST)
    if not least <= rate <= most:
        raise InputError(
            f"No switching cost gives {measure!r} a rate of {rate:.1%} with these shares: it runs "
            f"from {most:.1%} with no cost to {least:.1%} with a prohibitive one. Check that the "
            "rate counts the same people as the measure."
        )
    return float(brentq(lambda cost: rate_at(cost) - rate, 0.0, _HIGHEST_COST, xtol=1e-9))


def _rates(
    panel: Panel, settings: Settings, shares: Sequence[np.ndarray], values: Sequence[np.ndarray]
) -> pd.DataFrame:
    people: dict[int | str, np.ndarray] = {}
    for market, share, value in zip(panel.markets, shares, values, strict=True):
        defaults, population = market.defaults(share), panel.population(market)
        for t in range(1, len(market.years)):
            year = market.span(t)
            enrolled = defaults[year][1:]
            choices = choice_probabilities(value[year], settings.leaving_costs(len(enrolled) + 1))
            masses = [
                1.0,
                enrolled.sum(),
                enrolled @ (1 - np.diag(choices)[1:]),
                enrolled @ choices[1:, 0],
                np.maximum(enrolled - share[year][1:], 0).sum(),
            ]
            key = int(market.years[t])
            people[key] = people.get(key, 0.0) + population[t] * np.array(masses)
    people = {year: people[year] for year in sorted(people)} | {
        "all": np.sum([*people.values()], 0)
    }
    eligible, enrolled, leaving, to_outside, falls = np.array([*people.values()]).T
    rates = {
        "leave": leaving / enrolled,
        "to_outside": to_outside / enrolled,
        "to_another_plan": (leaving - to_outside) / enrolled,
        "leave_among_eligibles": leaving / eligible,
        "net_falls": falls / enrolled,
    }
    return pd.DataFrame(rates, pd.Index(list(people), name="year"))

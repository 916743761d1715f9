"""Attributes that depend on a person's last choice, from data or along a simulated path."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.mixture.panel import Panel, column_names, read_panel, require_time_order
from helpers.numerics.jit import kernel
from helpers.tables import checks

LAGGED = ("last_plan", "last_brand", "missed_savings")
COST = ("premium", "oop")


class Menus(NamedTuple):
    """What a history is built from, by sorted row. `lagged` says which of `LAGGED` can be built."""

    choices: np.ndarray
    rows: np.ndarray
    option: np.ndarray
    brand: np.ndarray
    cost: np.ndarray
    lagged: tuple[bool, bool, bool]


def read_menus(panel: Panel, brand: str | None, cost: str | Sequence[str] | None) -> Menus:
    require_time_order(panel)
    brands = panel.option if brand is None else panel.codes(brand)
    costs, names = np.ones(len(brands)), checks.as_names(cost)
    if names:
        costs = panel.numbers([names])[0]
        if len(bad := np.flatnonzero(costs < 0)):
            raise InputError(
                f"The cost {'+'.join(names)!r} is negative at {checks.locate(panel.keys_at(bad))}. "
                "Missed savings are a share of it, so it must not be."
            )
    lagged = True, brand is not None, bool(names)
    return Menus(panel.choices, panel.rows, panel.option, brands, costs, lagged)


def menus_for(
    panel: Panel, used: Sequence[str], names: Mapping[str, str], cost: str | Sequence[str]
) -> Menus:
    """For a model with the `used` columns, which may need no brand, cost or history at all."""
    if not set(used) & set(LAGGED):
        flat = panel.option, panel.option, np.ones(len(panel.option))
        return Menus(panel.choices, panel.rows, *flat, (False, False, False))
    brand = names["brand"] if "last_brand" in used else None
    return read_menus(panel, brand, cost if "missed_savings" in used else None)


def add_history(
    choices: pd.DataFrame,
    cost: str | Sequence[str] | None = COST,
    brand: str | None = "brand",
    **columns: str,
) -> pd.DataFrame:
    """A copy of `choices` with ``last_plan``, ``last_brand`` and ``missed_savings``.

    The first two flag the option and the brand of a person's previous choice, however long ago it
    was. The brand counts even if the plan has gone. ``missed_savings`` is ``last_plan`` times the
    percent of its `cost`, a sum of columns, that the cheapest option would then have saved. All are
    zero in her first period. Pass None for `cost` or `brand` to leave that column out.

    Use it before `sample_options`, which may drop the cheapest option.
    """
    panel = read_panel(
        choices, column_names(columns), True, checks.as_names(cost), checks.as_names(brand)
    )
    return choices.assign(**lagged_columns(panel, read_menus(panel, brand, cost), panel.chosen))


def lagged_columns(panel: Panel, menus: Menus, chosen: np.ndarray) -> dict[str, np.ndarray]:
    cheapest, paid = np.minimum.reduceat(menus.cost, menus.rows[:-1]), menus.cost[chosen]
    missed = 100 * (paid - cheapest) / np.where(paid > 0, paid, 1)

    def last(by_choice: np.ndarray) -> np.ndarray:
        lagged = np.roll(by_choice, 1)
        lagged[menus.choices[:-1]] = -1
        return panel.by_row(lagged)

    plan = (menus.option == last(menus.option[chosen])).astype(np.int64)
    brand = (menus.brand == last(menus.brand[chosen])).astype(np.int64)
    built = zip(LAGGED, (plan, brand, np.where(plan, last(missed), 0)), menus.lagged, strict=True)
    return {name: panel.unsorted(values) for name, values, known in built if known}


@kernel
def follow(
    menus: Menus, on_sale: np.ndarray, utility: np.ndarray, inertia: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each choice's best row among the options `on_sale`, and that row's `LAGGED` attributes.

    `utility` leaves those attributes out, and ``inertia[person]`` has their coefficients.
    """
    chosen, lagged = np.empty(len(menus.rows) - 1, np.int64), np.empty((len(menus.rows) - 1, 3))
    for i in range(len(inertia)):
        plan, brand, missed = -1, -1, 0.0
        for t in range(menus.choices[i], menus.choices[i + 1]):
            best, highest, cheapest = menus.rows[t], -np.inf, np.inf
            for_plan, for_brand = inertia[i, 0] + inertia[i, 2] * missed, inertia[i, 1]
            for row in range(menus.rows[t], menus.rows[t + 1]):
                if on_sale[menus.option[row]]:
                    value = utility[row] + for_plan * (menus.option[row] == plan)
                    value += for_brand * (menus.brand[row] == brand)
                    cheapest = min(cheapest, menus.cost[row])
                    if value > highest:
                        best, highest = row, value
            stays, paid = menus.option[best] == plan, menus.cost[best]
            chosen[t], lagged[t, 0], lagged[t, 2] = best, stays, stays * missed
            lagged[t, 1] = menus.brand[best] == brand
            plan, brand = menus.option[best], menus.brand[best]
            missed = 100 * (paid - cheapest) / paid if paid > 0 else 0.0
    return chosen, lagged

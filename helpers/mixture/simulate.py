"""Draw people's types and coefficients, and let them choose."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from helpers.mixture.gate import gate
from helpers.mixture.history import COST, LAGGED, follow, lagged_columns, menus_for
from helpers.mixture.panel import Panel, column_names, read_panel
from helpers.mixture.specification import Model, Specification, unpack
from helpers.numerics.draws import stream


def simulate(
    offers: pd.DataFrame,
    model: Model,
    seed: int | None = 0,
    cost: str | Sequence[str] = COST,
    **columns: str,
) -> pd.DataFrame:
    """A copy of `offers` with ``chosen``, and each person's true ``type``, counted from 1.

    `offers` has a row for each person, period and option. If the model uses the columns of
    `add_history`, they are built from the simulated choices, with the same `cost` and ``brand``.
    """
    specification, values = unpack(model)
    names = column_names(columns, "brand")
    panel, rng = read_panel(offers, names, observed=False), stream(seed, "mixture")
    static, traits = static_columns(specification), panel.traits(specification.traits)
    menus = menus_for(panel, [name for term in specification.terms for name in term], names, cost)
    shares = np.exp(gate(specification, values, traits).log_shares)
    kinds = pick(shares, rng.random(len(traits)))
    random = max(block.random for block in specification.blocks)
    tastes = coefficients(specification, values, kinds, rng.standard_normal((len(kinds), random)))

    utility = static_utility(panel, panel.numbers([[name] for name in static]), tastes)
    utility += rng.gumbel(size=len(utility))
    if any(block.errs for block in specification.blocks):
        sizes = np.array([block.mistake_sizes(values, traits) for block in specification.blocks])
        own = panel.by_row(panel.by_choice(sizes[kinds, np.arange(len(kinds))]))
        utility += own * rng.standard_normal(len(utility))
    chosen, _ = follow(menus, np.ones(len(panel.options), bool), utility, inertia(tastes))
    flags = np.zeros(len(utility), np.int64)
    flags[chosen] = 1
    truth = {names["chosen"]: flags, "type": panel.by_row(panel.by_choice(kinds + 1))}
    added = {name: panel.unsorted(column) for name, column in truth.items()}
    return offers.assign(**lagged_columns(panel, menus, chosen), **added)


def static_columns(specification: Specification) -> list[str]:
    used = (name for term in specification.terms for name in term)
    return [name for name in dict.fromkeys(used) if name not in LAGGED]


def pick(chances: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """A column for each row of `chances`."""
    return (chances.cumsum(axis=1)[:, :-1] <= uniforms[:, None]).sum(axis=1)


def coefficients(
    specification: Specification, values: np.ndarray, kinds: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Each person's coefficient on each of the `static_columns`, and then on those of `LAGGED`."""
    columns = [*static_columns(specification), *LAGGED]
    ties = np.array([[term.count(name) for name in columns] for term in specification.terms])
    tastes = np.zeros((len(kinds), len(columns)))
    for s, block in enumerate(specification.blocks):
        own = np.tile(block.mean(values), (np.sum(kinds == s), 1))
        spread = values[block.sds] * normals[kinds == s, : block.random]
        own[:, len(block.terms) - block.random :] += spread
        tastes[kinds == s] = own @ ties[block.terms]
    return tastes


def static_utility(panel: Panel, x: np.ndarray, tastes: np.ndarray) -> np.ndarray:
    """By sorted row, for the first of `tastes`: as many as ``x[column, row]`` has columns."""
    lengths, utility = np.diff(panel.rows[panel.choices]), np.zeros(x.shape[1])
    for column, taste in zip(x, tastes.T, strict=False):
        utility += column * np.repeat(taste, lengths)
    return utility


def inertia(tastes: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(tastes[..., -len(LAGGED) :])

"""Market shares for a table of plan offers, under the model that the estimator assumes."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import pandas as pd

from helpers.switching.fixed_point import SURVIVAL
from helpers.switching.panel import build_panel
from helpers.switching.solve import solve

COEFFICIENTS: Mapping[str, float] = MappingProxyType(
    {"constant": 0.8, "premium": -0.04, "deductible": -0.025, "enhanced": 0.2, "lis": 1.0}
)


def simulate(
    offers: pd.DataFrame,
    switching_cost: float = 6.0,
    coefficients: Mapping[str, float] = COEFFICIENTS,
    **options: Any,
) -> pd.DataFrame:
    """Add ``flow``, ``share`` and, given ``eligibles``, ``enrollment`` to a table of offers.

    The population is a continuum, so shares carry no sampling noise. All the randomness is in
    the offers: draw them with `helpers.market.simulate`.

    Parameters
    ----------
    offers
        Columns ``market``, ``year``, ``plan`` and those that `coefficients` names. A column
        ``quality`` is added to flow utility as it stands.
    coefficients
        Utils for each unit of a column, and a ``constant``. The defaults, `COEFFICIENTS`, are
        round numbers of the paper's order of magnitude.
    **options
        Passed to `solve`: ``discount``, ``survival`` and so on.
    """
    panel = build_panel(offers, SURVIVAL, {}, numeric=[])
    weights = {"quality": 1.0, **coefficients} if "quality" in offers else dict(coefficients)
    flow = pd.Series(float(weights.pop("constant", 0.0)), panel.table.index)
    for name, weight in weights.items():
        flow += weight * panel.numbers(name)
    plans = offers.assign(flow=flow.sort_index().to_numpy())
    plans["share"] = solve(plans, switching_cost, **options).plans["share"].to_numpy()
    if "eligibles" in plans:
        plans["enrollment"] = plans["share"] * plans["eligibles"]
    return plans

"""From flow utilities to values and market shares."""

import numpy as np
import pandas as pd

from helpers.numerics.jit import map_threads
from helpers.switching import fixed_point as loop
from helpers.switching.panel import Market, build_panel
from helpers.switching.shares import predict_shares
from helpers.switching.solution import Solution, warn_if_failed


def solve(
    plans: pd.DataFrame,
    switching_cost: float,
    *,
    discount: float = loop.DISCOUNT,
    survival: float = loop.SURVIVAL,
    outside_pays: bool = False,
    exits_in_beliefs: bool = True,
    grid: tuple[int, int] = loop.GRID,
    tolerance: float = loop.TOLERANCE,
    max_steps: int = loop.MAX_STEPS,
    flow: str = "flow",
    **columns: str | None,
) -> Solution:
    """Find the values and shares that follow from each plan's flow utility.

    Beliefs are the AR(1)s fitted to the solution itself, as in `invert`, which undoes this
    function and describes the other arguments.

    Parameters
    ----------
    plans
        Columns ``market``, ``year``, ``plan`` and ``flow``; ``eligibles`` and ``successor`` if
        there.

    References
    ----------
    Miller and Yeo (2012), equations (4)–(8), (13) and (14).
    """
    settings = loop.Settings(
        switching_cost, discount, outside_pays, exits_in_beliefs, grid, tolerance, max_steps
    )
    panel = build_panel(plans, survival, columns, numeric=[])
    flows = panel.numbers(flow)

    def solve_market(market: Market) -> loop.FixedPoint:
        return loop.fixed_point(market, settings, inverting=False, given=market.spread(flows))

    points = map_threads(solve_market, panel.markets)
    shares = [_shares(m, p.values, settings) for m, p in zip(panel.markets, points, strict=True)]
    return warn_if_failed(Solution(panel, settings, tuple(points), tuple(shares)))


def _shares(market: Market, values: np.ndarray, settings: loop.Settings) -> np.ndarray:
    shares = np.zeros(len(values))
    for t in range(len(market.years)):
        year = market.span(t)
        shares[year] = predict_shares(
            values[year], settings.locked(market, shares)[year], settings.cost
        )
    return shares

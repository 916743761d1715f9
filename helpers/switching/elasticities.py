"""Price elasticities, now and in later years, under three accounts of what people infer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from helpers.switching.fixed_point import FixedPoint, Settings
from helpers.switching.panel import Market
from helpers.switching.shares import choice_probabilities
from helpers.switching.solution import Solution
from helpers.tables.checks import check_choice, check_number

_CHANNELS = (1, 2, 3)


def elasticities(solution: Solution, premium_coefficient: float) -> pd.DataFrame:
    """Own and cross elasticities of shares in each plan's premium, at every lag.

    The premium rises in one year only. The AR(1)s stay as they are, and so do values in later
    years, which feel the rise through the defaults that people carry into them.

    Returns
    -------
    DataFrame
        A row for each ``market``, ``year`` and ``plan`` whose premium rises, each ``lag`` in
        years, and each number of ``channels``: 1 if people take the rise to be temporary (the
        paper's Dyn-1), 2 if they also revise their view of that plan (Dyn-2), 3 if they revise
        every option's prospects (Dyn-3). ``own`` is the plan's elasticity, negative as a rule,
        and NaN once its id is gone. ``cross`` is the mean over its ``rivals``, of which
        ``negative_rivals`` lose share.

    References
    ----------
    Miller and Yeo (2012), section 5.3.
    """
    check_number("premium_coefficient", premium_coefficient)
    panel = solution._panel
    premiums = panel.numbers("premium")
    ids = pd.factorize(panel.table["plan"])[0]
    blocks = []
    for market, point, shares in solution._each_market():
        for t in range(len(market.years)):
            rows = market.rows[market.span(t)][1:]
            heirs = np.arange(market.starts[t] + 1, market.starts[t + 1])
            responses = _responses(market, point, shares, solution._settings, t)
            for lag, response in enumerate(responses):
                later = market.span(t + lag)
                matrices = response * premium_coefficient * premiums[rows]
                is_rival = np.arange(later.start + 1, later.stop)[:, None] != heirs
                is_own = ~is_rival & (ids[market.rows[later][1:], None] == ids[rows])
                for channels, matrix in zip(_CHANNELS, matrices, strict=True):
                    own = np.where(is_own.any(axis=0), (matrix * is_own).sum(axis=0), np.nan)
                    rivals = is_rival.sum(axis=0)
                    cross = (matrix * is_rival).sum(axis=0) / np.where(rivals, rivals, np.nan)
                    negative = ((matrix < 0) & is_rival).sum(axis=0)
                    block = np.broadcast_arrays(rows, channels, lag, own, cross, rivals, negative)
                    blocks.append(np.column_stack(block))
                heirs = market.heirs[heirs]
    counts = ["row", "channels", "lag", "rivals", "negative_rivals"]
    table = pd.DataFrame(np.concatenate(blocks), columns=[*counts[:3], "own", "cross", *counts[3:]])
    table = table.astype(dict.fromkeys(counts, int)).sort_values(counts[:3], ignore_index=True)
    keys = panel.table[["market", "year", "plan"]].iloc[table.pop("row")].reset_index(drop=True)
    return keys.join(table)


def elasticity_matrix(
    solution: Solution,
    premium_coefficient: float,
    market: object,
    year: int,
    channels: int = 3,
    lag: int = 0,
) -> pd.DataFrame:
    """The elasticity of each share (row) `lag` years later in each premium (column) of `year`.

    `elasticities` explains `channels`, and summarises these matrices for the whole panel.
    """
    check_number("premium_coefficient", premium_coefficient)
    check_choice("channels", channels, _CHANNELS)
    found, point, shares = solution._one_market(market)
    years = found.years.tolist()
    check_choice("year", year, years)
    t = years.index(year)
    check_choice("lag", lag, range(len(years) - t))
    response = list(_responses(found, point, shares, solution._settings, t))[lag][channels - 1]
    raised, affected = found.rows[found.span(t)][1:], found.rows[found.span(t + lag)][1:]
    ids = solution._panel.table["plan"].to_numpy()
    return pd.DataFrame(
        response * premium_coefficient * solution._panel.numbers("premium")[raised],
        pd.Index(ids[affected], name="share of"),
        pd.Index(ids[raised], name="premium of"),
    )


def _responses(
    market: Market, point: FixedPoint, shares: np.ndarray, settings: Settings, t: int
) -> Iterator[np.ndarray]:
    """For year t and each one after: d log share / d flow in t, by channel, plan and plan."""

    def choices(s: int) -> np.ndarray:
        values = point.values[market.span(s)]
        return choice_probabilities(values, settings.leaving_costs(len(values)))

    year = market.span(t)
    now, defaults = choices(t), market.defaults(shares)[year]
    share_by_value = np.diag(shares[year]) - now.T @ (defaults[:, None] * now)
    change = share_by_value @ _value_by_flow(point, year, settings.discount)
    for s in range(t, len(market.years)):
        if s > t:
            change = choices(s).T @ market.inheritance(s) @ change
        yield (change / shares[market.span(s), None])[:, 1:, 1:]


def _value_by_flow(point: FixedPoint, year: slice, discount: float) -> np.ndarray:
    """dv/df for each number of channels, from differentiating equations (5) and (6)."""
    values, others = point.values[year], point.others[year]
    temporary = np.eye(len(values))
    own_prospects = np.diag(1 + discount * point.flow_slope[year])
    others_by_value = np.exp(np.where(temporary == 1, -np.inf, values - others[:, None]))
    feedback = discount * point.others_slope[year, None] * others_by_value
    all_prospects = np.linalg.solve(temporary - feedback, own_prospects)
    return np.stack([temporary, own_prospects, all_prospects])

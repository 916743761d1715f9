"""What each plan would cost each group of people: the mean, spread and tail of their payments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from helpers.benefit import Contract
from helpers.errors import InputError
from helpers.tables import checks, frames


def costs(
    contracts: Mapping[Any, Contract] | pd.Series,
    people: pd.DataFrame,
    cap: float | Mapping[Any, float] | None = None,
    *,
    group: str = "group",
    spending: str = "spending",
) -> pd.DataFrame:
    """Apply every contract to every person's drug spending, and sum up by group.

    Spending is taken as given, so there is no moral hazard. Each group's people are its whole
    distribution: the standard deviation divides by their number, and the 90th percentile is one of
    them. Time follows the number of people plus the number of plans, and not their product.

    Parameters
    ----------
    contracts
        A contract for each plan.
    people
        A row for each person, with her ``group`` and her total ``spending`` in a year.
    cap
        The most that anybody pays: one amount, or one for each group.

    Returns
    -------
    DataFrame
        ``plan``, ``group``, and the out-of-pocket cost's ``mean``, ``sd`` and ``p90``.
    """
    table = frames.select_columns(people, {"group": group, "spending": spending})
    rows = pd.DataFrame({"row": people.index})
    amounts, problems = frames.to_numbers(table["spending"], spending, rows)
    problems += frames.out_of_range(amounts, spending, rows, 0, np.inf)
    for role, name in {"group": group, "spending": spending}.items():
        problems += frames.missing_values(table[role], name, rows)
    checks.refuse(problems)
    plans = dict(contracts.items())
    if not plans or not all(isinstance(contract, Contract) for contract in plans.values()):
        raise InputError("contracts must map each plan to a benefit.Contract, and not be empty.")
    starts, rates = _padded(list(plans.values()))

    parts = []
    for name, members in pd.Series(amounts).groupby(table["group"], observed=True):
        limit: Any = cap
        if isinstance(cap, Mapping | pd.Series):
            caps = pd.Series(dict(cap.items()), dtype=object)
            limit = [*caps, None][frames.look_up(caps.index, [name])[0]]
        if cap is not None:
            checks.check_number(f"The cap for group {name!r}", limit, 0)
        summary = _summarise(starts, rates, np.sort(members), np.inf if limit is None else limit)
        parts.append(pd.DataFrame({"plan": list(plans), "group": name, **summary}))
    return pd.concat(parts, ignore_index=True)


def _padded(contracts: list[Contract]) -> tuple[np.ndarray, np.ndarray]:
    """Each stretch's start and rate, with empty stretches in front to make equal rows."""
    most = max(len(contract.rates) for contract in contracts)
    starts, rates = np.zeros((2, len(contracts), most))
    for row, contract in enumerate(contracts):
        rates[row, -len(contract.rates) :] = contract.rates
        starts[row, most - len(contract.thresholds) :] = contract.thresholds
    return starts, rates


def _summarise(
    starts: np.ndarray, rates: np.ndarray, x: np.ndarray, cap: float
) -> dict[str, np.ndarray]:
    """Cost is linear within a stretch, so running sums of sorted spending give its moments."""
    widths = np.diff(starts, append=np.maximum(starts[:, -1:], x[-1]) + 1)
    paid = np.cumsum(rates * widths, axis=1) - rates * widths
    with np.errstate(divide="ignore", invalid="ignore"):
        until_cap = np.where(paid >= cap, 0, (cap - paid) / rates)
    ends = starts + np.minimum(widths, until_cap)
    low, high = np.searchsorted(x, starts), np.searchsorted(x, ends)
    sums = [np.append(0, np.cumsum((x - x.mean()) ** power)) for power in range(3)]
    count, first, second = (total[high] - total[low] for total in sums)
    at_cap, level = len(x) - count.sum(axis=1), 0.0 if np.isinf(cap) else cap

    at_mean = paid + rates * (x.mean() - starts)
    mean = ((at_mean * count + rates * first).sum(axis=1) + level * at_cap) / len(x)
    gap = at_mean - mean[:, None]
    squares = (gap**2 * count + 2 * gap * rates * first + rates**2 * second).sum(axis=1)
    variance = (squares + (level - mean) ** 2 * at_cap) / len(x)
    tail = np.quantile(x, 0.9, method="inverted_cdf")
    p90 = np.minimum((rates * np.clip(tail - starts, 0, widths)).sum(axis=1), cap)
    return {"mean": mean, "sd": np.sqrt(np.maximum(variance, 0)), "p90": p90}

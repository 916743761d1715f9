"""Instruments that are built from the panel itself."""

import numpy as np
import pandas as pd

from helpers.switching.panel import KEYS


def price_elsewhere(table: pd.DataFrame) -> np.ndarray:
    """The mean premium of the same product in the other markets that year.

    A row is matched by contract, else by plan id, else by insurer. One with no match at all, a
    purely local plan, gets the mean of every plan in the other markets.
    """
    price = pd.Series(np.nan, table.index)
    for match in (["contract"], ["plan"], ["insurer"], []):
        if set(match) <= set(table):
            everywhere = table.groupby(["year", *match], observed=True)["premium"]
            here = table.groupby(["year", *match, "market"], observed=True)["premium"]
            count = everywhere.transform("count") - here.transform("count")
            total = everywhere.transform("sum") - here.transform("sum")
            price = price.fillna(total / count.where(count > 0))
    return price.to_numpy(dtype=float)


def same_plan(table: pd.DataFrame, years_later: int) -> np.ndarray:
    """The position of the row for the same plan some years later, or -1."""
    later = table[KEYS].assign(year=table["year"] + years_later)
    return pd.MultiIndex.from_frame(table[KEYS]).get_indexer(pd.MultiIndex.from_frame(later))

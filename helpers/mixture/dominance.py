"""The revealed-preference test of section 3.5, which needs no model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.mixture.panel import column_names, read_panel
from helpers.numerics.jit import kernel
from helpers.tables import checks


def dominated(
    choices: pd.DataFrame,
    bad: str | Sequence[str],
    good: str | Sequence[str] = (),
    within: str | None = None,
    **columns: str,
) -> pd.Series:
    """For each row, the number of options in the same choice that dominate it.

    One dominates if it is no higher in any `bad` attribute, no lower in any `good` one, and not
    equal in all. With `within`, such as ``"brand"``, it must also share that column's value.
    """
    lower, higher = checks.as_names(bad), checks.as_names(good)
    if not lower + higher:
        raise InputError("Name at least one attribute in bad or good.")
    panel = read_panel(choices, column_names(columns), observed=False)
    x = panel.numbers([[name] for name in lower + higher])
    x[len(lower) :] *= -1
    groups = np.zeros(len(choices), np.int64) if within is None else panel.codes(within)
    return panel.series(_count(x, groups, panel.rows), "dominated")


@kernel
def _count(x: np.ndarray, groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(groups), np.int64)
    for t in range(len(rows) - 1):
        for row in range(rows[t], rows[t + 1]):
            for rival in range(rows[t], rows[t + 1]):
                no_worse, better = groups[rival] == groups[row], False
                for k in range(len(x)):
                    no_worse &= x[k, rival] <= x[k, row]
                    better |= x[k, rival] < x[k, row]
                counts[row] += no_worse & better
    return counts

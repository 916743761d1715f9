"""Find the options that another beats on every attribute: a test of choices that needs no model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from helpers.mixture.inputs import column_names, read_codes, read_criteria, read_numbers, read_panel
from helpers.numerics.jit import kernel


def dominated(
    choices: pd.DataFrame,
    bad: str | Sequence[str],
    good: str | Sequence[str] = (),
    within: str | None = None,
    **columns: str | None,
) -> pd.Series:
    """For each row, the number of options in the same choice that dominate it.

    An option dominates another if it is no worse in any attribute, and better in at least one.

    Parameters
    ----------
    choices
        A row for each option available to each person in each period.
    bad
        The attributes in which lower is better, such as cost.
    good
        The attributes in which higher is better, such as quality.
    within
        A column, such as ``"brand"``. Only options that share its value are compared.
    **columns
        Other names for the columns ``person``, ``period`` and ``option``.
        ``available`` names a column that is 0 for an option that could not be chosen.

    Returns
    -------
    Series
        The count, called ``dominated``, on the index of `choices`.

    Examples
    --------
    >>> import pandas as pd
    >>> from helpers import mixture
    >>> menu = pd.DataFrame({"person": 1, "period": 1, "option": ["a", "b", "c"]})
    >>> menu = menu.assign(price=[1, 2, 3], stars=[3, 5, 4])
    >>> mixture.dominated(menu, bad="price").tolist()
    [0, 1, 2]
    >>> mixture.dominated(menu, bad="price", good="stars").tolist()
    [0, 0, 1]

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), sections 3.5 and 5.5.
    """
    bad_names, good_names = read_criteria(bad, good)
    panel = read_panel(choices, column_names(columns), observed=False)
    x = read_numbers(panel, bad_names + good_names)
    # Negate the good attributes, so that lower is better in all.
    x[len(bad_names) :] *= -1
    groups = np.zeros(len(panel.option), int) if within is None else read_codes(panel, within)
    return panel.series(_count_dominating(x, groups, panel.row_starts), "dominated")


@kernel
def _count_dominating(x: np.ndarray, groups: np.ndarray, row_starts: np.ndarray) -> np.ndarray:
    """For each row of ``x[attribute, row]``, count the rivals in its menu and group that beat it.

    `test_dominance_matches_all_pairs` in tests/mixture/test_data.py does the same with pandas.
    """
    counts = np.zeros(len(groups), np.int64)
    for t in range(len(row_starts) - 1):
        for row in range(row_starts[t], row_starts[t + 1]):
            for rival in range(row_starts[t], row_starts[t + 1]):
                same_group = groups[rival] == groups[row]
                never_worse = True
                ever_better = False
                for k in range(len(x)):
                    never_worse &= x[k, rival] <= x[k, row]
                    ever_better |= x[k, rival] < x[k, row]
                dominates = same_group & never_worse & ever_better
                counts[row] += 1 if dominates else 0
    return counts

"""From a table of plans to the solver's arrays: utilities, and the kernel of section 4.3."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.tables import checks, frames

CONSTANT = "constant"
_MOST_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Attributes:
    """``values[option, state, term]``, and `missing`: -inf where an option is not on sale."""

    values: np.ndarray
    missing: np.ndarray
    states: pd.Index
    options: pd.Index
    has_outside: bool


def read_attributes(
    offers: pd.DataFrame, terms: Sequence[str], outside: Hashable | None, state: str, option: str
) -> Attributes:
    """States and options are taken in sorted order. The `outside` option's terms are all zero."""
    columns = {f"term {k}": term for k, term in enumerate(terms) if term != CONSTANT}
    names = {"state": state, "option": option}
    table, problems = frames.read_columns(offers, names | columns, list(names), may_lack=columns)
    keys = table[list(names)]
    if (repeated := keys.duplicated()).any():
        problems.append(
            f"There is a second row for {checks.locate(keys[repeated])}. Keep one row for each "
            "state and option; with several groups of people, select one."
        )
    (row, states), (column, options) = frames.rank(keys["state"]), frames.rank(keys["option"])
    if len(states) * len(options) * max(len(options), len(terms)) > _MOST_CELLS:
        raise InputError(
            f"Column {option!r} has {len(options):,} options, in {len(states):,} states, and the "
            "model has a chance for every pair of them in each. Give a product one id everywhere, "
            "and merge small ones into the outside option."
        )
    place = -1 if outside is None else frames.look_up(options, [outside])[0]
    if outside is not None and place < 0:
        problems.append(
            f"Column {option!r} has no outside option {outside!r}. Name yours with outside=, or "
            "pass outside=None if there is none."
        )
    inside = (column != place) & (column >= 0) & (row >= 0)
    values = np.zeros((len(options), len(states), len(terms)))
    for k, term in enumerate(terms):
        numbers = np.ones(inside.sum())
        if term != CONSTANT:
            given = table[f"term {k}"][inside]
            numbers, unreadable = frames.to_numbers(given, term, keys[inside])
            problems += unreadable + frames.missing_values(given, term, keys[inside])
        values[column[inside], row[inside], k] = numbers
    checks.refuse(problems)
    missing = np.full(values.shape[:2], -np.inf)
    missing[column, row] = 0.0
    return Attributes(values, missing, states, options, outside is not None)


def utility_matrix(
    offers: pd.DataFrame,
    coefficients: Mapping[str, float] | pd.Series,
    outside: Hashable | None = 0,
    *,
    state: str = "state",
    option: str = "option",
) -> np.ndarray:
    """Equation (20) as ``[state, option]``, both in sorted order, with -inf where there is no row.

    `coefficients` maps columns of `offers`, and ``"constant"``, to numbers. The `outside` option
    has a utility of zero.
    """
    terms = dict(coefficients.items())
    found = read_attributes(offers, [str(term) for term in terms], outside, state, option)
    weights = checks.as_numbers("coefficients", list(terms.values()))
    return (found.values @ weights + found.missing).T


def binned_kernel(
    offers: pd.DataFrame,
    column: str = "mean",
    bins: int | Sequence[float] = 12,
    rule: str = "divide",
    *,
    state: str = "state",
    region: str = "region",
    year: str = "year",
) -> np.ndarray:
    """Estimate ``transition[state, next state]`` when each state is seen only once.

    States are binned by the standard deviation of `column` across their plans. Moves between bins
    are counted within regions, from each year to the next. A bin never seen to be left lasts.

    Parameters
    ----------
    bins
        A number of bins with equally many states, or the cuts between bins.
    rule
        ``"divide"`` shares the chance of a bin among its states, and so keeps the estimated chances
        of bins. ``"copy"`` is the paper's: each state gets its bin's whole chance, and rows are
        then rescaled, which favours crowded bins.
    """
    checks.check_choice("rule", rule, ("divide", "copy"))
    names = {"state": state, "region": region, "year": year, "value": column}
    table, problems = frames.read_columns(
        offers, names, ["state", "region", "year"], ["value"], ["year"]
    )
    checks.refuse(problems)
    places = table[["state", "region", "year"]].drop_duplicates()
    places = places.iloc[np.argsort(frames.rank(places["state"])[0], kind="stable")]
    if (bad := places.duplicated("state") | places.duplicated(["region", "year"])).any():
        raise InputError(
            f"A state must be one region in one year, but see {checks.locate(places[bad])}. "
            "Number each region-year once."
        )
    spread = table["value"].groupby(frames.rank(table["state"])[0]).std(ddof=0).to_numpy()
    if isinstance(bins, int | np.integer):
        checks.check_count("bins", bins)
        cuts = np.quantile(spread, np.arange(1, bins) / bins)
    else:
        cuts = np.sort(checks.as_numbers("bins", bins).ravel())
    _, where, sizes = np.unique(
        np.searchsorted(cuts, spread), return_inverse=True, return_counts=True
    )
    places["bin"] = where
    moves = places.merge(places.assign(year=places["year"] - 1), on=["region", "year"])
    if moves.empty:
        raise InputError(f"No region is seen in two consecutive values of {year!r}. Add years.")
    counts = np.zeros((len(sizes), len(sizes)))
    np.add.at(counts, (moves["bin_x"], moves["bin_y"]), 1)
    counts += np.diag(counts.sum(axis=1) == 0)
    weights = (counts / sizes if rule == "divide" else counts)[:, where]
    return (weights / weights.sum(axis=1, keepdims=True))[where]

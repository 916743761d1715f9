"""From a table of plans to the solver's arrays: utilities, and the kernel of section 4.3."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.tables import checks

CONSTANT = "constant"


@dataclass(frozen=True, eq=False)
class Attributes:
    """``values[option, state, term]``, and `missing`: -inf where an option is not on sale."""

    values: np.ndarray
    missing: np.ndarray
    states: pd.Index
    options: pd.Index


def read_attributes(
    offers: pd.DataFrame, terms: Sequence[str], outside: Hashable | None, state: str, option: str
) -> Attributes:
    """States and options are taken in sorted order. The `outside` option's terms are all zero."""
    columns = {f"term {k}": term for k, term in enumerate(terms) if term != CONSTANT}
    table = checks.select_columns(offers, {"state": state, "option": option, **columns})
    keys = table[["state", "option"]]
    problems = checks.missing_values(keys["state"], state, keys)
    checks.refuse(problems + checks.missing_values(keys["option"], option, keys))
    if (repeated := keys.duplicated()).any():
        raise InputError(
            f"There is a second row for {checks.locate(keys[repeated])}. Keep one row for each "
            "state and option; with several groups of people, select one."
        )
    row, states = pd.factorize(table["state"], sort=True)
    column, options = pd.factorize(table["option"], sort=True)
    if outside is not None and outside not in options:
        raise InputError(
            f"Column {option!r} has no outside option {outside!r}. Name yours with outside=, or "
            "pass outside=None if there is none."
        )
    inside = column != (-1 if outside is None else options.get_loc(outside))
    values = np.zeros((len(options), len(states), len(terms)))
    for k, term in enumerate(terms):
        numbers = np.ones(inside.sum())
        if term != CONSTANT:
            given = table[f"term {k}"][inside]
            numbers, unreadable = checks.to_numbers(given, term, keys[inside])
            problems += unreadable + checks.missing_values(given, term, keys[inside])
        values[column[inside], row[inside], k] = numbers
    checks.refuse(problems)
    missing = np.full(values.shape[:2], -np.inf)
    missing[column, row] = 0.0
    return Attributes(values, missing, pd.Index(states), pd.Index(options))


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
    table = checks.select_columns(offers, names)
    keys, problems = table[["state"]], []
    for role, name in names.items():
        problems += checks.missing_values(table[role], name, keys)
    for role in ("year", "value"):
        table[role], unreadable = checks.to_numbers(table[role], names[role], keys)
        problems += unreadable
    checks.refuse(problems)
    places = table[["state", "region", "year"]].drop_duplicates().sort_values("state")
    if (bad := places.duplicated("state") | places.duplicated(["region", "year"])).any():
        raise InputError(
            f"A state must be one region in one year, but see {checks.locate(places[bad])}. "
            "Number each region-year once."
        )
    spread = table.groupby("state", observed=True)["value"].std(ddof=0).to_numpy()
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

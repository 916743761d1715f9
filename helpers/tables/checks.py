"""Checks that gather every problem with an input before raising one error."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import InputError

EXAMPLES = 3
_FLAGS = dict.fromkeys(["0", "0.0", "false", "no"], 0) | dict.fromkeys(
    ["1", "1.0", "true", "yes"], 1
)


def refuse(problems: Sequence[str]) -> None:
    """Raise one `InputError` that lists the problems, if there are any."""
    if len(problems) == 1:
        raise InputError(problems[0])
    if problems:
        raise InputError(f"{len(problems)} problems:\n" + "\n".join(f"- {p}" for p in problems))


def listing(items: Iterable[object], most: int = EXAMPLES, separator: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest


def locate(rows: pd.DataFrame) -> str:
    """Name rows by their keys, as in "market 3, year 2007; market 5, year 2006 and 2 more"."""
    shown = rows.head(EXAMPLES).astype(object).to_dict("records")
    places = "; ".join(", ".join(f"{key} {value}" for key, value in row.items()) for row in shown)
    return places + (f" and {len(rows) - EXAMPLES} more" if len(rows) > EXAMPLES else "")


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """A list of column names, from one name, several or none."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def find_columns(table: pd.DataFrame, names: Iterable[str]) -> list[int]:
    """The position of each named column. An exact match comes first, then any letter case."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame, but got {type(table).__name__}.")
    positions, problems = [], []
    for name in names:
        found = matches(table, name)
        positions += found
        if not found:
            problems.append(
                f"There is no column {name!r}. Add it or correct the name; "
                f"the table has {listing(table.columns, most=20)}."
            )
        elif len(found) > 1:
            problems.append(f"{len(found)} columns are called {name!r}. Keep one.")
    if len(table) == 0:
        problems.append("The table has no rows. Check the filter that made it.")
    refuse(list(dict.fromkeys(problems)))
    return positions


def matches(table: pd.DataFrame, name: str) -> list[int]:
    """The positions of the columns that `name` could mean."""
    folded = str(name).casefold()
    exact = [k for k, label in enumerate(table.columns) if label == name]
    return exact or [k for k, label in enumerate(table) if str(label).casefold() == folded]


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """One column, indexed by position."""
    return table.iloc[:, find_columns(table, [name])[0]].reset_index(drop=True)


def select_columns(table: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """Copy the columns that `columns` maps each role to, under the roles' names."""
    places = zip(columns, find_columns(table, columns.values()), strict=True)
    return pd.DataFrame({role: table.iloc[:, k].array for role, k in places})


def rank(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes for labels in rising order, and the labels. Text that is all numbers sorts as them."""
    codes, uniques = pd.factorize(values, sort=True)
    labels = pd.Index(uniques)
    if isinstance(labels, pd.CategoricalIndex):
        is_ordered, labels = labels.dtype.ordered, labels.astype(labels.dtype.categories.dtype)
        if is_ordered:
            return codes, labels
    elif pd.api.types.is_numeric_dtype(labels):
        return codes, labels
    order = np.argsort(pd.factorize(labels, sort=True)[0])
    if labels.inferred_type in ("string", "mixed-integer"):
        numbers = pd.to_numeric(pd.Series(labels[order]), errors="coerce")
        if numbers.notna().all():
            order = order[np.argsort(numbers.to_numpy(), kind="stable")]
    return np.argsort(order)[codes], labels[order]


def missing_values(values: pd.Series, name: str, keys: pd.DataFrame) -> list[str]:
    """The problem, if `values` has gaps."""
    missing = values.isna().to_numpy()
    if not missing.any():
        return []
    return [f"Column {name!r} is missing at {locate(keys[missing])}. Fill it in or drop the rows."]


def to_numbers(values: pd.Series, name: str, keys: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Convert a column to floats, with the problem if some entry is not a finite number."""
    plain = values if pd.api.types.is_numeric_dtype(values) else values.astype(object)
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    unreadable = ~np.isfinite(numbers) & values.notna().to_numpy()
    if not unreadable.any():
        return numbers, []
    return numbers, [
        f"Column {name!r} must hold finite numbers, but has '{values[unreadable].iloc[0]}' at "
        f"{locate(keys[unreadable])}. Convert it to numbers, or to 0/1 columns if it is a category."
    ]


def to_flags(values: pd.Series, name: str, keys: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Convert a column of 0/1, true/false or yes/no to booleans, with the problems if it is not."""
    codes, labels = pd.factorize(values)
    meanings = [_FLAGS.get(str(label).strip().casefold(), -1) for label in labels]
    flags = np.array([*meanings, 0], np.int8)[codes]
    problems = missing_values(values, name, keys)
    if (bad := flags < 0).any():
        problems.append(
            f"Column {name!r} must hold 0/1, true/false or yes/no, but has "
            f"'{values[bad].iloc[0]}' at {locate(keys[bad])}. Recode it."
        )
    return flags > 0, problems


def fractions(numbers: np.ndarray, name: str, keys: pd.DataFrame) -> list[str]:
    """The problem, if a column of years or periods is not whole numbers."""
    fractional = numbers != np.round(numbers)
    if not fractional.any():
        return []
    return [f"Column {name!r} must hold whole numbers, but has {locate(keys[fractional])}."]


def out_of_range(
    numbers: np.ndarray, name: str, keys: pd.DataFrame, low: float, high: float, whole: bool = False
) -> list[str]:
    """The problem, if a column leaves an interval. Missing entries are another check's business."""
    bad = _outside(numbers, low, high, whole)
    if not bad.any():
        return []
    return [
        f"Column {name!r} must hold {_allowed(low, high, whole)}, but has {numbers[bad][0]:g} at "
        f"{locate(keys[bad])}. Correct or drop those rows."
    ]


def as_numbers(
    name: str,
    values: ArrayLike,
    low: float = -math.inf,
    high: float = math.inf,
    whole: bool = False,
    size: int | None = None,
) -> np.ndarray:
    """An argument as finite floats in an interval. A single one is repeated to `size`."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from None
    if (bad := ~np.isfinite(numbers) | _outside(numbers, low, high, whole)).any():
        position = int(np.flatnonzero(bad)[0])
        raise InputError(
            f"{name} must hold {_allowed(low, high, whole)}, but entry {position} is "
            f"{numbers.flat[position]}. Correct or drop it."
        )
    if size is None:
        return numbers
    if numbers.shape not in [(), (size,)]:
        raise InputError(f"{name} must be one number or {size:,}, but has shape {numbers.shape}.")
    return np.full(size, numbers)


def _outside(numbers: np.ndarray, low: float, high: float, whole: bool) -> np.ndarray:
    bad = (numbers < low) | (numbers > high)
    return bad | (numbers > np.floor(numbers)) if whole else bad


def _allowed(low: float, high: float, whole: bool) -> str:
    kind = "whole numbers" if whole else "finite numbers"
    if math.isfinite(high):
        return f"{kind} from {low:g} to {high:g}"
    if low == 0:
        return f"{kind} that are not negative"
    return f"{kind} of at least {low:g}" if math.isfinite(low) else kind


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> None:
    """Require a finite number in an interval; `ends` gives its brackets, such as "[)"."""
    if isinstance(value, Real) and math.isfinite(number := float(value)):
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be a finite number in {interval}, but is {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Require a whole number that is at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Require one of a few values."""
    if value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {allowed}, but is {value!r}.")

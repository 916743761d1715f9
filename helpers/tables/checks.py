"""Checks on arguments, and the one error that lists every problem with an input."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import InputError

EXAMPLES = 3


def refuse(problems: Sequence[str]) -> None:
    """Raise one `InputError` that lists the problems, if there are any."""
    if problems:
        raise InputError(*dict.fromkeys(problems))


@contextmanager
def gathering(problems: list[str]) -> Iterator[None]:
    """Add what an `InputError` in the block says to `problems`, and go on."""
    try:
        yield
    except InputError as error:
        problems += error.args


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
    if (bad := ~np.isfinite(numbers) | outside(numbers, low, high, whole)).any():
        position = int(np.flatnonzero(bad)[0])
        raise InputError(
            f"{name} must hold {allowed_range(low, high, whole)}, but entry {position} is "
            f"{numbers.flat[position]}. Correct or drop it."
        )
    if size is None:
        return numbers
    if numbers.shape not in [(), (size,)]:
        raise InputError(f"{name} must be one number or {size:,}, but has shape {numbers.shape}.")
    return np.full(size, numbers)


def outside(numbers: np.ndarray, low: float, high: float, whole: bool) -> np.ndarray:
    bad = (numbers < low) | (numbers > high)
    return bad | (numbers > np.floor(numbers)) if whole else bad


def allowed_range(low: float, high: float, whole: bool) -> str:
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

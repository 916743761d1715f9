"""Checks on arguments, and the one error that lists every problem with an input.

A *problem* is a message for the user that says what is wrong, where, and what to do. In each check,
`name` is what the message calls the argument.
"""

import inspect
import math
import os
import traceback
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import InputError

# A message shows so many bad rows or items, and counts the rest.
EXAMPLES = 3


def refuse(problems: Sequence[str]) -> None:
    """Raise one `InputError` that lists the problems, if there are any."""
    if problems:
        without_repeats = dict.fromkeys(problems)
        raise InputError(*without_repeats)


@contextmanager
def gathering(problems: list[str]) -> Iterator[None]:
    """Add what an `InputError` in the block says to `problems`, and go on."""
    try:
        yield
    except InputError as error:
        problems += error.args


def listing(items: Iterable[object], most: int = EXAMPLES, separator: str = ", ") -> str:
    """The first few items and a count of the rest, as in "a, b, c and 2 more"."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest


def locate(rows: pd.DataFrame) -> str:
    """Name rows by their keys, as in "market 3, year 2007; market 5, year 2006 and 2 more"."""
    # As objects, whole numbers stay whole beside a column of floats.
    shown = rows.head(EXAMPLES).astype(object).to_dict("records")
    places = []
    for row in shown:
        places.append(", ".join(f"{key} {value}" for key, value in row.items()))
    rest = f" and {len(rows) - EXAMPLES} more" if len(rows) > EXAMPLES else ""
    return "; ".join(places) + rest


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """A list of column names, from one name, several or none."""
    if names is None:
        return []
    if isinstance(names, str):
        return [names]
    listed = list(names) if isinstance(names, Iterable) else None
    if listed is None or not all(isinstance(name, Hashable) for name in listed):
        raise InputError(f"Expected a column's name or a list of names, but got {names!r}.")
    return listed


def as_numbers(
    name: str,
    values: ArrayLike,
    low: float = -math.inf,
    high: float = math.inf,
    whole: bool = False,
    size: int | None = None,
) -> np.ndarray:
    """An argument as an array of finite floats in [low, high], which may have to be `whole`.

    If `size` is given, there must be so many numbers, or a single one, which is then repeated.
    """
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from None
    bad = ~np.isfinite(numbers) | outside(numbers, low, high, whole)
    if bad.any():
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
    """Flag the numbers outside [low, high], and fractions if they must be `whole`. NaN passes."""
    bad = (numbers < low) | (numbers > high)
    if whole:
        bad = bad | (numbers > np.floor(numbers))
    return bad


def allowed_range(low: float, high: float, whole: bool) -> str:
    """The numbers that `outside` lets pass, in words, as in "whole numbers from 1 to 52"."""
    kind = "whole numbers" if whole else "finite numbers"
    if math.isfinite(high):
        return f"{kind} from {low:g} to {high:g}"
    if low == 0:
        return f"{kind} that are not negative"
    if math.isfinite(low):
        return f"{kind} of at least {low:g}"
    return kind


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> None:
    """Require a finite number in an interval; `ends` gives its brackets, such as "[)"."""
    if isinstance(value, Real) and math.isfinite(value):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be a finite number in {interval}, but is {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Require a whole number that is at least `least`. True counts as 1."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Require a truth value, and warn of one that may surprise: the text "no" counts as True."""
    try:
        truth = bool(value)
    except (TypeError, ValueError):
        kind = type(value).__name__
        raise InputError(f"{name} must be True or False, but has the type {kind}.") from None
    if not isinstance(value, Integral | np.bool_ | None):
        message = f"{name} should be True or False, but is {value!r}. It is read as {truth}."
        warnings.warn(message, stacklevel=_level_of_users_code())


def check_strict_flag(name: str, value: object) -> None:
    """Require True or False, or the integers that stand for them."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, but is {value!r}.")


def _level_of_users_code() -> int:
    """The `stacklevel` at which our caller's warning points to the first line outside `helpers`."""
    package = str(Path(__file__).parents[1]) + os.sep
    level = 0
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if not frame.f_code.co_filename.startswith(package):
            break
        level += 1
    return level


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Require one of a few values."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) or value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {allowed}, but is {value!r}.")

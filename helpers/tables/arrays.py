"""Checks on arrays that a user gives to a solver."""

import numpy as np
from numpy.typing import ArrayLike

from helpers.errors import InputError

_ROUNDING = 1e-6


def as_array(
    name: str,
    values: ArrayLike,
    axes: str,
    shape: tuple[int, ...] | None = None,
    minus_infinity: bool = False,
) -> np.ndarray:
    """A copy of `values` as floats with the named axes: finite, or `minus_infinity` if allowed."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, [{axes}]: {error}") from None
    if array.ndim != axes.count(",") + 1 or array.shape != (shape or array.shape) or not array.size:
        expected = f", of shape {shape}" if shape else ""
        raise InputError(f"{name} must have axes [{axes}]{expected}, but has shape {array.shape}.")
    if (bad := ~np.isfinite(array) & ~(minus_infinity & (array == -np.inf))).any():
        remedy = "a number, or -inf if it is unavailable" if minus_infinity else "a number"
        place = np.argwhere(bad)[0].tolist()
        raise InputError(f"{name}{place} is not finite. Give every entry {remedy}.")
    return array


def probabilities(
    name: str,
    values: ArrayLike,
    axes: str,
    shape: tuple[int, ...] | None = None,
    may_be_empty: np.ndarray | bool = False,
    axis: int | None = -1,
) -> np.ndarray:
    """`as_array`, for entries that are not negative and add to one along `axis`."""
    array = as_array(name, values, axes, shape)
    if (array < 0).any():
        raise InputError(f"{name}{np.argwhere(array < 0)[0].tolist()} is a negative probability.")
    totals = array.sum(axis=axis)
    if np.any(wrong := (np.abs(totals - 1) > _ROUNDING) & ~(may_be_empty & (totals == 0))):
        place = np.argwhere(wrong)[0].tolist()
        raise InputError(
            f"{name}{place or ''} adds to {totals[tuple(place)]:.6g}, not to one. Check that its "
            f"axes are in the order [{axes}]."
        )
    return array

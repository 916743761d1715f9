"""Proposition 4.1: from choice probabilities back to utility, with no functional form."""

import numpy as np
from numpy.typing import ArrayLike

from helpers.errors import InputError
from helpers.tables.arrays import as_array, probabilities
from helpers.tables.checks import check_count, check_number


def invert(
    choice: ArrayLike,
    default: ArrayLike,
    transition: ArrayLike,
    discount: float = 0.9,
    outside: int = 0,
) -> np.ndarray:
    """Recover ``utility[state, option]``, in units of the cost, from equations (42)–(45).

    Every positive probability gives one difference, log(s / q) = v(ω, j) - V(ω, i). Utilities that
    a chain of such differences links to the `outside` option, whose own is zero, are exact. Others
    are NaN, except that an option which is considered and yet never chosen in a state is -inf.

    Parameters
    ----------
    choice, default
        s by ``[state, previous, option]`` and q by ``[previous, option]``. Leave a row of zeros
        where nobody is observed.
    """
    check_number("discount", discount, 0, 1, "[)")
    s = as_array("choice", choice, "state, previous, option")
    states, _, options = s.shape
    s = probabilities("choice", s, "state, previous, option", (states, options, options), True)
    q = probabilities("default", default, "previous, option", (options, options), True)
    kernel = probabilities("transition", transition, "state, next state", (states, states))
    check_count("outside", outside, 0)
    if outside >= options:
        raise InputError(f"outside must be the position of one of the {options} options.")

    linked = (s > 0) & (q > 0)
    gaps = np.log(np.where(linked, s, 1.0)) - np.log(np.where(linked, q, 1.0))
    # Both relative to v(ω, outside).
    v, V = np.full((2, states, options), np.nan)
    v[:, outside], known = 0.0, -1
    while known < (known := int(np.isfinite(v).sum() + np.isfinite(V).sum())):
        V = _mean(v[:, None, :] - gaps, linked, axis=2)
        v = np.where(np.isnan(v), _mean(V[:, :, None] + gaps, linked, axis=1), v)

    # Taking (45) for the outside option from (45) for j leaves only these differences, and so
    # there is no need to solve (43).
    advantage = V - V[:, [outside]]
    advantage[:, outside] = 0.0
    future = kernel @ np.nan_to_num(advantage)
    future[((kernel > 0) @ np.isnan(advantage)) & (discount > 0)] = np.nan
    shunned = ((q > 0) & (s == 0) & s.any(axis=2, keepdims=True)).any(axis=1) & ~linked.any(axis=1)
    return np.where(shunned, -np.inf, v - discount * future)


def _mean(values: np.ndarray, linked: np.ndarray, axis: int) -> np.ndarray:
    used = linked & np.isfinite(values)
    count = used.sum(axis=axis)
    return np.where(used, values, 0.0).sum(axis=axis) / np.where(count > 0, count, np.nan)

"""Values that lie far from all the others in their column, such as a price of 9999.

Such a *far* value is usually a code. If it means "not on sale", and its coefficient is fixed and
has the right sign, the option gets no chance and does no harm. But a normally distributed
coefficient makes some people love that option. And if the code means "missing", the option is
sometimes chosen, which forces the coefficient to zero. Both need a warning.

`specification.py` defines terms, traits and layouts.
"""

from typing import NamedTuple

import numpy as np

from helpers.mixture.kernels import ChoiceData
from helpers.mixture.likelihood import Likelihood
from helpers.mixture.specification import Specification, term_name

# A value is far if it is this many times further from the centre than every usual value is.
_FAR = 20
# At most this share of the values can be far.
_LARGEST_FAR_SHARE = 0.25
# An option has no chance if its utility is this much below that of the chosen one.
_HOPELESS_GAP = 15


class Bounds(NamedTuple):
    """For each column, the values beyond which it is far."""

    lowest: np.ndarray
    highest: np.ndarray

    def is_far(self, x: np.ndarray) -> np.ndarray:
        """Flag the far values in ``x[column, row]``."""
        return (x < self.lowest[:, None]) | (x > self.highest[:, None])

    def flag_rows(self, x: np.ndarray) -> np.ndarray:
        """Flag the rows of ``x[column, row]`` that have a far value."""
        # One column at a time, since the table may be huge.
        has_far_value = np.zeros(x.shape[1], bool)
        for values, lowest, highest in zip(x, self.lowest, self.highest, strict=True):
            has_far_value |= (values < lowest) | (values > highest)
        return has_far_value


def find_bounds(x: np.ndarray) -> Bounds:
    """The bounds of each column of ``x[column, row]``.

    For attributes, pass only the chosen rows: a code for "not on sale" may fill most of the others.
    """
    lowest = np.empty(len(x))
    highest = np.empty(len(x))
    for k, values in enumerate(x):
        centre, radius = _usual_range(values)
        lowest[k] = centre - _FAR * radius
        highest[k] = centre + _FAR * radius
    return Bounds(lowest, highest)


def _usual_range(values: np.ndarray) -> tuple[float, float]:
    """The centre of the values, and the largest distance from it of any usual value.

    Moving out from the centre, the usual values end where the distance jumps by a factor of `_FAR`.
    A column with one value has an infinite range.
    """
    # In single precision, values that differ only by rounding become one.
    distinct, counts = np.unique(values.astype(np.float32), return_counts=True)
    if len(distinct) == 1:
        return 0.0, np.inf
    centre = float(distinct[(len(distinct) - 1) // 2])
    distances = np.abs(distinct.astype(float) - centre)
    outwards = np.argsort(distances)
    distances = distances[outwards]
    share_beyond = 1 - np.cumsum(counts[outwards]) / len(values)

    jumps_next = np.append(distances[1:] > _FAR * distances[:-1], True)
    is_end = jumps_next & (distances > 0) & (share_beyond <= _LARGEST_FAR_SHARE)
    return centre, float(distances[is_end][0])


def doubts_about_codes(likelihood: Likelihood, params: np.ndarray, bounds: Bounds) -> list[str]:
    """A warning for each term or trait with a far value that may affect the estimates.

    `bounds` are those of the terms.
    """
    specification = likelihood.specification
    data = likelihood.data
    doubts = []

    far_rows = np.flatnonzero(bounds.flag_rows(data.x))
    is_harmless = _are_hopeless(specification, params, data, bounds, far_rows)
    x = data.x[:, far_rows[~is_harmless]]
    for term, values, is_far in zip(specification.terms, x, bounds.is_far(x), strict=True):
        if is_far.any():
            doubts.append(
                f"Column {term_name(term)!r} is far from its usual values in {is_far.sum():,} of "
                f"the rows, with values such as {values[is_far][0]:g}, and they may decide the "
                "estimates. If that is a code for an option that is not on sale, mark such rows "
                "with available=. If it is a code for a missing value, fill it in."
            )

    traits = likelihood.traits.T
    far_traits = find_bounds(traits).is_far(traits)
    for name, values, is_far in zip(specification.traits, traits, far_traits, strict=True):
        if is_far.any():
            doubts.append(
                f"Column {name!r} is far from its usual values for {is_far.sum():,} of the people, "
                f"with averages such as {values[is_far][0]:g}, and they may decide the estimates. "
                "If that comes from a code for a missing value, fill it in or drop those people."
            )
    return doubts


def _are_hopeless(
    specification: Specification,
    params: np.ndarray,
    data: ChoiceData,
    bounds: Bounds,
    rows: np.ndarray,
) -> np.ndarray:
    """Flag those of `rows` that no person of any type would choose."""
    choice_of_row = np.searchsorted(data.row_starts, rows, side="right") - 1
    differences = data.x[:, rows] - data.x[:, data.chosen[choice_of_row]]
    is_far = bounds.is_far(data.x[:, rows])
    are_hopeless = np.ones(len(rows), bool)
    for layout in specification.layouts:
        utility = layout.median_coefficients(params) @ differences[layout.terms]
        random_terms = layout.terms[layout.fixed_count :]
        are_hopeless &= utility < -_HOPELESS_GAP
        are_hopeless &= ~is_far[random_terms].any(axis=0)
    return are_hopeless

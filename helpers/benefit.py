"""The insurance contract: from total drug spending in a year to what the enrollee pays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from helpers.errors import InputError
from helpers.tables.checks import as_numbers, refuse

__all__ = ["Contract", "standard"]

# Deductible, initial coverage limit and out-of-pocket threshold, in dollars of the year.
# docs/data.md gives the sources.
_STANDARD: dict[int, tuple[float, float | None, float]] = {
    2006: (250, 2250, 3600),
    2007: (265, 2400, 3850),
    2008: (275, 2510, 4050),
    2009: (295, 2700, 4350),
    2010: (310, 2830, 4550),
    2025: (590, None, 2000),
    2026: (615, None, 2100),
}
_COINSURANCE = 0.25
_CATASTROPHIC_RATE = 0.05


@dataclass(frozen=True)
class Contract:
    """A piecewise-linear schedule of out-of-pocket cost.

    Parameters
    ----------
    thresholds
        Levels of total annual spending, in dollars and increasing, at which the rate changes.
    rates
        The enrollee's share of each further dollar: one rate below the first threshold, and one
        above each threshold.
    """

    thresholds: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        thresholds = as_numbers("thresholds", self.thresholds, 0).ravel()
        rates = as_numbers("rates", self.rates, 0).ravel()
        problems = []
        if np.any(np.diff(thresholds) <= 0):
            problems.append(f"thresholds must increase, but are {thresholds.tolist()}. Sort them.")
        if np.any(rates > 1):
            problems.append(f"rates must lie in [0, 1], but are {rates.tolist()}. 25% is 0.25.")
        if len(rates) != len(thresholds) + 1:
            problems.append(
                f"{len(thresholds)} thresholds need {len(thresholds) + 1} rates, one for each "
                f"stretch of spending, but there are {len(rates)}."
            )
        refuse(problems)
        object.__setattr__(self, "thresholds", tuple(thresholds.tolist()))
        object.__setattr__(self, "rates", tuple(rates.tolist()))

    def out_of_pocket(self, total: ArrayLike) -> np.ndarray:
        """What the enrollee pays in a year with `total` dollars of drug spending."""
        spending = as_numbers("total", total, 0)
        starts = np.array([0.0, *self.thresholds])
        rates = np.array(self.rates)
        paid_at_start = np.concatenate([[0.0], np.cumsum(rates[:-1] * np.diff(starts))])
        stretch = np.searchsorted(self.thresholds, spending, side="right")
        return paid_at_start[stretch] + rates[stretch] * (spending - starts[stretch])

    def marginal_rate(self, total: ArrayLike) -> np.ndarray:
        """The enrollee's share of the next dollar, after `total` dollars of spending."""
        stretch = np.searchsorted(self.thresholds, as_numbers("total", total, 0), side="right")
        return np.array(self.rates)[stretch]


def standard(year: int) -> Contract:
    """The standard Part D benefit of 2006–2010, 2025 or 2026, in dollars of that year."""
    if year not in _STANDARD:
        reason = (
            "the coverage gap treated a drug by whether it was branded or generic, "
            "so no single schedule describes that year"
            if year in range(2011, 2025)
            else "the package has no schedule for that year"
        )
        raise InputError(
            f"No standard benefit for {year!r}: {reason}. Choose one of {list(_STANDARD)}, "
            "or write your own Contract."
        )
    deductible, limit, threshold = _STANDARD[year]
    if limit is None:
        cap_reached = deductible + (threshold - deductible) / _COINSURANCE
        return Contract([deductible, cap_reached], [1, _COINSURANCE, 0])
    paid_at_limit = deductible + _COINSURANCE * (limit - deductible)
    gap_ends = limit + threshold - paid_at_limit
    return Contract([deductible, limit, gap_ends], [1, _COINSURANCE, 1, _CATASTROPHIC_RATE])

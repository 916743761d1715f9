"""Heaps at round numbers, which a histogram's curve would otherwise take for bunching.

People who report or choose an amount often round it. A *base* is a number, such as 100, at whose
multiples they heap. Following Kleven and Waseem (2013), each base gives the curve one more
regressor, so that a heap inside the window is predicted from those outside it.
"""

from collections.abc import Sequence

import numpy as np

_BASES = (10_000, 5000, 1000, 500, 250, 100, 50, 25, 10, 5)
# Multiples are heaped if their count is at least twice that of the amounts next to them, plus five
# standard deviations, plus ten.
_HEAPED_RATIO = 2
_HEAPED_DEVIATIONS = 5
_FEWEST_IN_HEAPS = 10
# Amounts are compared in these units, so that floating-point error does not hide a round number.
_CENTS_PER_DOLLAR = 100


def find_bases(totals: np.ndarray, bin_width: float) -> list[float]:
    """The bases at whose multiples these totals heap, in rising order.

    Heaps that fall alike in every bin do no harm, so a base that divides `bin_width` is left out.
    """
    cents = np.round(totals * _CENTS_PER_DOLLAR).astype(np.int64)
    # If all totals are whole dollars, the amounts next to 100 are 99 and 101.
    unit = max(int(np.gcd.reduce(cents)), 1)

    def is_multiple(amounts: np.ndarray, base: int) -> np.ndarray:
        """Whether each amount is a multiple of this base, and of no larger one."""
        flags = amounts % (base * _CENTS_PER_DOLLAR) == 0
        for larger in _BASES[: _BASES.index(base)]:
            flags &= amounts % (larger * _CENTS_PER_DOLLAR) != 0
        return np.asarray(flags)

    bases = []
    for base in reversed(_BASES):
        at_multiples = is_multiple(cents, base).sum()
        beside = (is_multiple(cents - unit, base).sum() + is_multiple(cents + unit, base).sum()) / 2
        by_chance = _HEAPED_RATIO * beside + _HEAPED_DEVIATIONS * np.sqrt(beside)
        if at_multiples >= by_chance + _FEWEST_IN_HEAPS and bin_width % base != 0:
            bases.append(float(base))
    return bases


def multiples_in_bins(bases: Sequence[float], kinks: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """``[bin, base]``: the number of multiples in each bin, averaged over the people's `kinks`.

    `edges` are distances from the kink. A bin holds its lower edge, and not its upper one.
    """
    distinct, people = np.unique(kinks, return_counts=True)
    counts = np.empty((len(edges) - 1, len(bases)))
    for column, base in enumerate(bases):
        below_edges = [people @ np.ceil((distinct + edge) / base) for edge in edges]
        counts[:, column] = np.diff(below_edges) / people.sum()
    return counts

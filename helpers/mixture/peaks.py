"""Search the likelihood of several types until its highest peak has been found several times.

A *peak* is a local maximum. Latent classes have one for each plausible way of dividing the people,
and the start decides on which a search ends. No method is sure to find the highest. To find one
peak twice proves little, since a low peak may be the easiest to reach.

So the searches go on until they have stopped turning up new peaks. If n searches have found w
peaks, the expected number of peaks is w (n - 1) / (n - w - 2), and we stop when that rounds to w.
The rule is from Boender and Rinnooy Kan (1987), "Bayesian Stopping Rules for Multistart Global
Optimization Methods", Mathematical Programming 37, 59–80. We also ask that three searches reach the
highest peak, and we make at least 20 searches and at most 150.

If the types have random coefficients, a search takes far longer, and its height is noisy. We then
ask only that two searches reach the highest peak, make at least 3 and at most 12, and try other
orders only of a peak that is the highest so far.

Random starts often miss peaks that differ only in the order of the types. The order matters if an
ordered gate ranks the types, or if they are not *alike*, which means that they list different
terms. A search can then find the right groups of people in the wrong order, and no small step swaps
two groups. So each new peak is also tried with its groups in other orders.

`specification.py` defines types, terms, the gate and its cuts.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, islice, permutations
from typing import NamedTuple

import numpy as np

from helpers.mixture.labels import are_alike, are_reversible
from helpers.mixture.scaling import Scaling
from helpers.mixture.search import Optimum, continued, height_of
from helpers.mixture.specification import Specification
from helpers.mixture.starts import reordered_start

# With more types than this, there are too many orders to try all, so pairs of types are swapped.
_MOST_TYPES_FOR_ALL_ORDERS = 4

# Climbs from a start to a peak. It is told the height to beat, and may give up if it cannot.
Search = Callable[[np.ndarray, float], Optimum]


class Rule(NamedTuple):
    """How long to go on searching.

    Attributes
    ----------
    same_peak
        Two searches have found the same peak if their log-likelihoods are this close.
    times_to_find
        The best peak is *confirmed* once this many searches have ended on it.
    fewest_searches, most_searches
        Whatever else is found, the number of searches lies between these.
    is_thorough
        Whether to go on until new peaks stop turning up, and to reorder even the low ones.
    """

    same_peak: float
    times_to_find: int
    fewest_searches: int
    most_searches: int
    is_thorough: bool


_FOR_LATENT_CLASSES = Rule(
    same_peak=0.01, times_to_find=3, fewest_searches=20, most_searches=150, is_thorough=True
)
_FOR_SIMULATED_TYPES = Rule(
    same_peak=1.0, times_to_find=2, fewest_searches=3, most_searches=12, is_thorough=False
)


def rule_for(specification: Specification) -> Rule:
    return _FOR_SIMULATED_TYPES if specification.is_simulated else _FOR_LATENT_CLASSES


def search_until_confirmed(
    specification: Specification,
    scaling: Scaling,
    starts: Iterable[np.ndarray],
    search: Search,
) -> list[Optimum]:
    """Where each start led. `starts` is endless."""
    rule = rule_for(specification)
    # For each peak so far: its height, and the best that came of reordering it.
    reordered: dict[float, Optimum] = {}
    optima: list[Optimum] = []
    for start in islice(starts, rule.most_searches):
        peak = search(start, -np.inf)
        known = [height for height in reordered if abs(height - height_of(peak)) < rule.same_peak]
        is_highest = height_of(peak) > max(reordered, default=-np.inf)
        if known:
            best_order = reordered[known[0]]
        elif not (is_highest or rule.is_thorough):
            best_order = peak
        else:
            best_order = _best_order(specification, scaling, peak, search)
            reordered[height_of(peak)] = best_order
            reordered[height_of(best_order)] = best_order
        if height_of(best_order) > height_of(peak) + rule.same_peak:
            peak = continued(peak, best_order)
        optima.append(peak)
        if _times_found(optima, rule) >= rule.times_to_find and _are_enough(optima, rule):
            break
    return optima


def doubts_about_peak(specification: Specification, shortfalls: np.ndarray) -> list[str]:
    """A warning if too few searches reached the highest peak, given how far each fell short."""
    rule = rule_for(specification)
    times = np.count_nonzero(shortfalls < rule.same_peak)
    if times >= rule.times_to_find:
        return []
    return [
        f"Only {times} of {len(shortfalls)} searches reached the highest peak of the likelihood, "
        "so a higher one may have been missed. Compare other seeds, or fit fewer types."
    ]


def highest_peaks(
    specification: Specification, optima: Iterable[Optimum], within: float
) -> list[Optimum]:
    """One optimum for each peak that is `within` so many points of the highest, highest first."""
    same_peak = rule_for(specification).same_peak
    peaks: list[Optimum] = []
    for optimum in sorted(optima, key=height_of, reverse=True):
        if peaks and height_of(optimum) < height_of(peaks[0]) - within:
            break
        if not peaks or height_of(optimum) < height_of(peaks[-1]) - same_peak:
            peaks.append(optimum)
    return peaks


def _times_found(optima: Sequence[Optimum], rule: Rule) -> int:
    """The number of searches that ended on the highest peak."""
    highest = max(map(height_of, optima))
    return sum(height_of(optimum) > highest - rule.same_peak for optimum in optima)


def _are_enough(optima: Sequence[Optimum], rule: Rule) -> bool:
    """The stopping rule: whether fewer than half a peak is expected to be still unseen."""
    searches = len(optima)
    if not rule.is_thorough:
        return searches >= rule.fewest_searches
    gaps = np.diff(sorted(map(height_of, optima)))
    found = 1 + int(np.sum(gaps > rule.same_peak))
    if searches < max(rule.fewest_searches, found + 3):
        return False
    expected = found * (searches - 1) / (searches - found - 2)
    return expected < found + 0.5


def _best_order(
    specification: Specification,
    scaling: Scaling,
    peak: Optimum,
    search: Search,
) -> Optimum:
    """Search from each reordering of a peak, and again from any that leads higher."""
    orders = _other_orders(specification)
    while True:
        starts = [reordered_start(specification, scaling, peak, order) for order in orders]
        rivals = [search(start, height_of(peak)) for start in starts]
        best = max(rivals, key=height_of, default=peak)
        if height_of(best) < height_of(peak) + rule_for(specification).same_peak:
            return peak
        peak = best


def _other_orders(specification: Specification) -> list[tuple[int, ...]]:
    """The orders that make a different model. Type s takes the people of old type ``order[s]``."""
    types = specification.types
    # Alike types have the same label: the position of the first of them.
    labels = [next(s for s, other in enumerate(types) if are_alike(kind, other)) for kind in types]

    def canonical(order: tuple[int, ...]) -> tuple[object, ...]:
        """A key that is the same for all orders that give the same model."""
        if not specification.gate_ranks_types:
            # All that matters is which kind of type each group of people gets.
            return tuple(sorted(zip(order, labels, strict=True)))
        if are_reversible(types):
            # Negating the gate's slopes and cuts reverses the order, and changes nothing else.
            return min(order, order[::-1])
        return order

    present = tuple(range(len(types)))
    by_key = {canonical(present): present}
    for order in _candidate_orders(len(types)):
        by_key.setdefault(canonical(order), order)
    return [order for order in by_key.values() if order != present]


def _candidate_orders(type_count: int) -> Iterator[tuple[int, ...]]:
    if type_count <= _MOST_TYPES_FOR_ALL_ORDERS:
        yield from permutations(range(type_count))
        return
    for first, second in combinations(range(type_count), 2):
        order = list(range(type_count))
        order[first] = second
        order[second] = first
        yield tuple(order)

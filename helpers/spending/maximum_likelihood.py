"""Find the highest peak of the exact likelihood, and put the estimate together.

The search has three phases.

1. *Explore.* Climb from the user's start and from others (starts.py), on some of the people. The
   health chain is held where it starts, since it would otherwise imitate a missing type.
2. *Finish.* Climb from the best of those, on everybody and with every free parameter.
3. *Refine.* Check that a finer grid would not move the estimate, and take one if it would.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers.spending.ascent import Climber, Peak
from helpers.spending.claim_chances import RATE, RATE_GAP, STAY_HIGH, STAY_LOW
from helpers.spending.information import Precision, precision_at
from helpers.spending.likelihood import Layout, Likelihood
from helpers.spending.parameters import in_families
from helpers.spending.starts import divide_people_alike, in_order_of_start, sketched_start

_PEOPLE_TO_EXPLORE = 10_000
# By default, several types are searched for until a second search finds the best one's types.
_FEWEST_SEARCHES = 3
_MOST_SEARCHES = 10
# With no gap or no persistence the chain's gradient vanishes, so it starts at least this far away.
_LEAST_SHARE_OF_WIDEST_GAP = 0.2
_LEAST_PERSISTENCE = 0.2
# At a rate of zero every claim has the same floor for its chance, and the likelihood is flat.
_LEAST_RATE_AT_START = 1e-3
# The grid is doubled, up to a limit, while that would move an estimate by so many standard errors.
_HARMLESS_MOVE = 0.2
_FINEST = 4


class Maximum(NamedTuple):
    """The highest peak, and what was learnt on the way to it.

    Attributes
    ----------
    peak, precision
        The estimate and its covariance.
    rows
        The row of the table of people for each row of the peak's posterior.
    searches
        `Estimate.starts`.
    doubts
        Warnings about other peaks, and about the grid.
    """

    peak: Peak
    precision: Precision
    rows: np.ndarray
    searches: pd.DataFrame
    doubts: list[str]


def find_maximum(
    likelihood: Likelihood, climber: Climber, starts: int | None, rng: np.random.Generator
) -> Maximum:
    """Run the three phases. `starts` is the estimator's own argument."""
    layout = likelihood.layout
    params = layout.params(layout.start)
    is_rate = in_families(layout.names, "rate")
    params[is_rate] = np.clip(params[is_rate], _LEAST_RATE_AT_START, 1 - _LEAST_RATE_AT_START)
    is_chain = in_families(layout.names, "rate_gap", "stay_low", "stay_high")

    peaks = []
    if not is_chain.all():
        some = replace(_subsample(likelihood, rng), layout=layout.holding(is_chain, params))
        peaks = _explore(some, climber, starts, rng)
        params[~is_chain] = max(peaks, key=lambda peak: peak.height).params

    params = _with_spells(layout, in_order_of_start(layout, params))
    peak = climber.climb(likelihood, params, "Everybody")
    peak, precision, doubts = _refine(likelihood, climber, peak)

    searches = _table_of_searches(peaks)
    if starts is None and len(peaks) > 1 and searches["at_best"].sum() < 2:
        doubts.append(
            f"Only one of {len(peaks)} searches found the types that fit best, so a higher peak "
            "of the likelihood may have been missed. Raise starts, or fit fewer types."
        )
    return Maximum(peak, precision, likelihood.rows, searches, doubts)


def _subsample(likelihood: Likelihood, rng: np.random.Generator) -> Likelihood:
    people = likelihood.people
    if len(people) <= 2 * _PEOPLE_TO_EXPLORE:
        return likelihood
    # People are drawn by the rank of their ids, so that the order of the table does not matter.
    ranks = rng.choice(len(people), _PEOPLE_TO_EXPLORE, replace=False)
    return likelihood.on(np.argsort(people.rank)[ranks])


def _explore(
    likelihood: Likelihood, climber: Climber, starts: int | None, rng: np.random.Generator
) -> list[Peak]:
    """The peak that each search reached. The first search begins at the user's start."""
    layout = likelihood.layout
    if starts is None and len(layout.start) == 1:
        starts = 1
    peaks = [climber.climb(likelihood, layout.params(layout.start), "Search 1")]
    while len(peaks) < (starts or _MOST_SEARCHES) and not climber.is_exhausted:
        if starts is None and len(peaks) >= _FEWEST_SEARCHES and sum(_are_at_best(peaks)) >= 2:
            break
        start = sketched_start(likelihood, rng)
        peaks.append(climber.climb(likelihood, start, f"Search {len(peaks) + 1}"))
    return peaks


def _are_at_best(peaks: list[Peak]) -> list[bool]:
    """Whether each search found the same types as the one that ended highest."""
    best = max(peaks, key=lambda peak: peak.height).evaluation.posterior
    return [divide_people_alike(peak.evaluation.posterior, best) for peak in peaks]


def _with_spells(layout: Layout, params: np.ndarray) -> np.ndarray:
    """Move the health chain's free parameters away from where spells of illness would not show."""
    table = layout.table(params)
    room = 2 * np.minimum(table[:, RATE], 1 - table[:, RATE])
    table[:, RATE_GAP] = np.maximum(table[:, RATE_GAP], _LEAST_SHARE_OF_WIDEST_GAP * room)
    stays = [STAY_LOW, STAY_HIGH]
    # A chain's *persistence* is the correlation of one week's state with the next week's.
    persistence = table[0, stays].sum() - 1
    if abs(persistence) < _LEAST_PERSISTENCE:
        table[:, stays] += (_LEAST_PERSISTENCE - persistence) / 2
    return layout.params(table)


def _refine(
    likelihood: Likelihood, climber: Climber, peak: Peak
) -> tuple[Peak, Precision, list[str]]:
    """Double the grid and the prices until that would make no difference."""
    while True:
        precision = precision_at(peak, likelihood, climber.space)
        if not peak.converged:
            return peak, precision, []
        finer = likelihood.on(likelihood.rows, 2 * likelihood.refine).near(peak.params)
        change = finer(peak.params).gradient - peak.evaluation.gradient
        moves = np.abs(precision.inverse @ change) / np.sqrt(np.diag(precision.inverse))
        largest = moves[~precision.is_weak].max(initial=0)
        if largest < _HARMLESS_MOVE:
            return peak, precision, []
        if likelihood.refine >= _FINEST:
            doubt = (
                f"Even the finest grid for the value function may have moved an estimate by "
                f"{largest:.1f} standard errors, and the intervals do not allow for that."
            )
            return peak, precision, [doubt]
        likelihood = finer
        peak = climber.climb(likelihood, peak.params, "Finer grid")


def _table_of_searches(peaks: list[Peak]) -> pd.DataFrame:
    columns = {
        "log_likelihood": [peak.height for peak in peaks],
        "converged": [peak.converged for peak in peaks],
        "at_best": _are_at_best(peaks) if peaks else [],
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(peaks) + 1, name="start"))

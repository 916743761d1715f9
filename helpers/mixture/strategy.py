"""Find the highest peak of the likelihood, and spend as little as possible on the way there.

A step costs in proportion to people × draws, and most steps need few of either. So a simulated
likelihood is maximised in three phases:

1. *Explore.* Search from each start, on some thousands of people unless the user gave a start. If
   the draws are adapted, use few of them.
2. *Widen.* Carry the peaks that could still be the highest to ever more of the people.
3. *Refine.* Raise the number of adapted draws until `accuracy.py` is content.

A likelihood that is exact needs only the first phase, and has it on all the people.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from helpers.mixture import accuracy, peaks
from helpers.mixture.correlations import check_correlations, from_reported, to_reported
from helpers.mixture.covariance import Inverse, invert_hessian
from helpers.mixture.inputs import read_params
from helpers.mixture.labels import sort_types
from helpers.mixture.likelihood import Likelihood
from helpers.mixture.sample import Sample
from helpers.mixture.scaling import Scaling
from helpers.mixture.search import EXACT, Optimum, Tolerance, continued, height_of, maximise
from helpers.mixture.starts import latent_class_start, starting_points
from helpers.mixture.subsamples import stages
from helpers.numerics.draws import stream

# Close enough to tell one peak from another.
_ROUGH = Tolerance(to_stop=0.05)
# Close enough to judge the draws. A start that is at the maximum already then stays there.
_WITHIN_NOISE = Tolerance(to_stop=0.02, within_noise=True)
# A gain of 0.0002 is a distance of 0.02 standard errors, which is far less than the draws' error.
_ADAPTED = Tolerance(to_stop=2e-4, to_converge=5e-3)
# Where steps are costly, 0.1 standard errors will do.
_ADAPTED_IF_COSTLY = Tolerance(to_stop=5e-3, to_converge=2e-2)
# Plain draws need no more than a thousandth of a standard error.
_PLAIN = Tolerance(to_stop=5e-7, to_converge=1e-5)

# If the model is right, a peak that trails by more than this on a subsample has at most about one
# chance in a thousand of being the highest.
_STILL_POSSIBLE = 5.0
_MOST_PEAKS_TO_WIDEN = 3
# A search from another order of simulated types is dropped if it still trails after so many steps.
_STEPS_TO_SHOW_PROMISE = 10
# The first start of a mixture of mixed logits is the best of this many fits of latent classes.
_FITS_FOR_FIRST_START = 6

GivenStart = Mapping[str, float] | pd.Series | None


@dataclass(frozen=True, eq=False)
class Searcher:
    """What all the searches of one estimate share.

    `confounded` flags the parameters that are known not to be identified.
    """

    scaling: Scaling
    confounded: np.ndarray
    sample: Sample
    max_steps: int
    sequence: str
    seed: int | None
    bar: tqdm

    def climb(
        self, likelihood: Likelihood, start: np.ndarray | Optimum, tolerance: Tolerance, title: str
    ) -> Optimum:
        """Search from `start`, and show each step on the progress bar."""

        def report(log_likelihood: float) -> None:
            text = f"log-likelihood {log_likelihood * self.sample.mean_weight:,.2f}"
            self.bar.set_postfix_str(text, refresh=False)
            self.bar.update()

        self.bar.set_description_str(title, refresh=False)
        if likelihood.specification.is_simulated:
            # Counts shrink the standard errors, so the search must come closer.
            tolerance = tolerance.divided_by(max(self.sample.mean_count, 1))
        return maximise(likelihood, self.scaling.matrix, start, self.max_steps, tolerance, report)

    def with_draws(self, likelihood: Likelihood, count: int) -> Likelihood:
        return accuracy.with_adapted_draws(likelihood, count, self.sequence, self.seed)


class Maximum(NamedTuple):
    """The likelihood with its final draws, its maximum, `Estimate.starts`, and any warnings."""

    likelihood: Likelihood
    best: Optimum
    searches: pd.DataFrame
    doubts: list[str]


def find_maximum(
    likelihood: Likelihood, searcher: Searcher, starts: int | None, given: GivenStart
) -> Maximum:
    """Run the three phases. `starts` and `given` are the estimator's `starts` and `start`."""
    specification = likelihood.specification
    if likelihood.is_adapted:
        likelihood = searcher.with_draws(likelihood, accuracy.FEWEST_DRAWS)
    until_confirmed = starts is None and given is None and len(specification.types) > 1

    # A given start may be better than a subsample's maximum, so it is not put through one.
    use_subsamples = specification.is_simulated and given is None
    samples = stages(likelihood) if use_subsamples else [likelihood]
    last_tolerance = _PLAIN if specification.is_simulated else EXACT
    if likelihood.is_adapted:
        last_tolerance = _WITHIN_NOISE if given is not None and (starts or 1) == 1 else _ROUGH

    visited: list[Optimum] = []

    def explore(start: np.ndarray, to_beat: float = -np.inf) -> Optimum:
        title = f"Search {len(visited) + 1}"
        tolerance = last_tolerance if len(samples) == 1 else _ROUGH
        if specification.is_simulated and to_beat > -np.inf:
            brief = replace(searcher, max_steps=min(searcher.max_steps, _STEPS_TO_SHOW_PROMISE))
            optimum = brief.climb(samples[0], start, tolerance, title)
            if height_of(optimum) < to_beat - _STILL_POSSIBLE:
                return optimum
            visited.append(
                continued(optimum, searcher.climb(samples[0], optimum, tolerance, title))
            )
        else:
            visited.append(searcher.climb(samples[0], start, tolerance, title))
        return visited[-1]

    points = _starts(samples[0], searcher, given)
    if until_confirmed:
        optima = peaks.search_until_confirmed(specification, searcher.scaling, points, explore)
    else:
        optima = [explore(point) for point in islice(points, starts or 1)]

    if len(samples) > 1:
        best, shortfalls = _widen(samples, searcher, visited, optima)
    else:
        best = max(optima, key=height_of)
        shortfalls = np.array([height_of(best) - height_of(optimum) for optimum in optima])
    doubts = peaks.doubts_about_peak(specification, shortfalls) if until_confirmed else []
    best = _in_standard_order(likelihood, best)
    if likelihood.is_adapted:
        likelihood, best = _refine(likelihood, searcher, best)
    return Maximum(likelihood, best, _table_of_searches(optima, shortfalls, best, searcher), doubts)


def _starts(likelihood: Likelihood, searcher: Searcher, given: GivenStart) -> Iterator[np.ndarray]:
    """An endless series of independent starts. The first is the `given` one, if there is one."""
    specification = likelihood.specification
    scaling = searcher.scaling
    points = starting_points(likelihood, scaling, stream(searcher.seed, "starts"))
    rng = stream(searcher.seed, "scouts")
    if given is None:
        yield latent_class_start(likelihood, scaling, next(points), rng, _FITS_FOR_FIRST_START)
    else:
        defaults = to_reported(specification, next(points))
        reported = read_params("start", given, specification, defaults)
        check_correlations("start", specification, reported)
        yield from_reported(specification, reported)
    for point in points:
        yield latent_class_start(likelihood, scaling, point, rng, fits=1)


def _widen(
    samples: list[Likelihood], searcher: Searcher, visited: list[Optimum], optima: list[Optimum]
) -> tuple[Optimum, np.ndarray]:
    """Carry the highest of the peaks `visited` on the first sample through the later samples.

    Returns the winner, and how far each of `optima` trailed when its peak was last compared.
    """
    specification = samples[0].specification
    same_peak = peaks.rule_for(specification).same_peak
    heights = np.array([height_of(optimum) for optimum in optima])
    shortfalls = max(map(height_of, visited)) - heights
    # Each peak that is still in the race, and its height on the first sample.
    first_heights = {peak: height_of(peak) for peak in visited}

    for sample in samples[1:]:
        rivals = peaks.highest_peaks(specification, first_heights, within=_STILL_POSSIBLE)
        rivals = rivals[:_MOST_PEAKS_TO_WIDEN]
        if sample is samples[-1] and not sample.is_adapted:
            tolerance = _PLAIN
        elif sample.is_adapted and len(rivals) == 1:
            tolerance = _WITHIN_NOISE
        else:
            tolerance = _ROUGH

        widened = {}
        for peak in rivals:
            optimum = _carry_on(sample, searcher, peak, tolerance, f"{sample.people:,} people")
            widened[optimum] = first_heights[peak]
        first_heights = widened
        best = max(widened, key=height_of)
        for peak, first_height in widened.items():
            reached_it = np.abs(heights - first_height) < same_peak
            shortfalls[reached_it] = height_of(best) - height_of(peak)
    return best, shortfalls


def _refine(
    likelihood: Likelihood, searcher: Searcher, best: Optimum
) -> tuple[Likelihood, Optimum]:
    """Raise the number of adapted draws until they are enough, and finish the search with them."""

    def needs_more(optimum: Optimum) -> bool:
        inverse = _inverse(likelihood, searcher, optimum)
        is_strict = not inverse.unidentified.any() and optimum.converged
        is_suspect = not is_strict and not searcher.confounded.any()
        return accuracy.needs_more_draws(likelihood, optimum, inverse, is_suspect)

    while True:
        title = f"{likelihood.draws.count:,} draws"
        if not needs_more(best):
            tolerance = _ADAPTED_IF_COSTLY if accuracy.is_costly(likelihood) else _ADAPTED
            finish = searcher.climb(likelihood, best, tolerance, title)
            best = continued(best, finish)
            if finish.steps == searcher.max_steps or not needs_more(best):
                return likelihood, best
        likelihood = searcher.with_draws(likelihood, accuracy.GROWTH * likelihood.draws.count)
        title = f"{likelihood.draws.count:,} draws"
        best = _carry_on(likelihood, searcher, best, _WITHIN_NOISE, title)


def _carry_on(
    likelihood: Likelihood, searcher: Searcher, earlier: Optimum, tolerance: Tolerance, title: str
) -> Optimum:
    """Continue a search on a likelihood that has more people or more draws than its last one."""
    optimum = continued(earlier, searcher.climb(likelihood, earlier.params, tolerance, title))
    if tolerance.within_noise and _inverse(likelihood, searcher, optimum).unidentified.any():
        # A gradient of mere noise may also mean a saddle. Leave it now, while steps are cheaper.
        return continued(optimum, searcher.climb(likelihood, optimum, _ROUGH, title))
    return optimum


def _inverse(likelihood: Likelihood, searcher: Searcher, optimum: Optimum) -> Inverse:
    matrix = searcher.scaling.matrix
    specification = likelihood.specification
    return invert_hessian(specification, optimum, matrix, searcher.confounded, searcher.sample)


def _in_standard_order(likelihood: Likelihood, optimum: Optimum) -> Optimum:
    params = sort_types(likelihood.specification, optimum.params)
    if np.array_equal(params, optimum.params):
        return optimum
    return replace(optimum, params=params, evaluation=likelihood(params))


def _table_of_searches(
    optima: list[Optimum], shortfalls: np.ndarray, best: Optimum, searcher: Searcher
) -> pd.DataFrame:
    """A row for each start, whose log-likelihood is the final one less that start's shortfall."""
    log_likelihoods = height_of(best) - shortfalls
    ends = list(optima)
    if shortfalls.min() == 0:
        ends[shortfalls.argmin()] = best
    return pd.DataFrame(
        {
            "log_likelihood": log_likelihoods * searcher.sample.mean_weight,
            "steps": [optimum.steps for optimum in ends],
            "converged": [optimum.converged for optimum in ends],
        },
        index=pd.RangeIndex(1, len(optima) + 1, name="start"),
    )

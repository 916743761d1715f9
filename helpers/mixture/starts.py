"""Where searches begin. A mixture has several local maxima, and the start decides which is found.

Starts are built in standardised units, and returned in the units of the user's data. A `Scaling`
converts them: ``params = scaling.matrix @ standardised``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from helpers.mixture.likelihood import Likelihood
from helpers.mixture.scaling import Scaling
from helpers.mixture.search import Optimum, height_of, maximise
from helpers.mixture.specification import Specification, Type, TypeLayout, terms_of
from helpers.mixture.subsamples import subsample

_STARTING_SD = 0.5
_LOGIT_STEPS = 8
# A lognormal coefficient starts at no less than this standardised size.
_SMALLEST_LOGNORMAL = 0.05
# The size of the random disturbance to the first start of a mixture, and to every later start.
_FIRST_NOISE = 0.2
_LATER_NOISE = 0.8

# `latent_class_start` makes fits of this many steps, on at most this many people.
_LATENT_CLASS_STEPS = 12
_LATENT_CLASS_PEOPLE = 5000
# A reordered type starts with at least this share, so that it has people to learn from.
_SMALLEST_STARTING_SHARE = 0.01


def starting_points(
    likelihood: Likelihood, scaling: Scaling, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """An endless series of starts, scattered round `_central_start`."""
    layouts = likelihood.specification.layouts
    centre = _central_start(likelihood, scaling)
    # Types that start alike would stay alike, so even a mixture's first start is disturbed.
    noise = 0.0 if len(layouts) == 1 else _FIRST_NOISE
    while True:
        start = centre.copy()
        for layout in layouts:
            # A larger mean is disturbed by more, unless it is a log already.
            is_normal = layout.signs[: layout.mean_count] == 0
            sizes = noise * np.where(is_normal, 0.5 + 0.5 * np.abs(centre[layout.means]), 1)
            start[layout.means] += sizes * rng.standard_normal(layout.mean_count)
            start[layout.sds] *= np.exp(noise * rng.standard_normal(layout.random_count))
        yield scaling.matrix @ start
        noise = _LATER_NOISE


def _central_start(likelihood: Likelihood, scaling: Scaling) -> np.ndarray:
    """A standardised start: equally likely types, each with the means of a conditional logit."""
    specification = likelihood.specification
    centre = np.zeros(len(specification.names))
    logit_by_terms: dict[tuple[int, ...], np.ndarray] = {}
    for s, layout in enumerate(specification.layouts):
        centre[layout.sds] = _STARTING_SD
        if layout.mean_count == 0:
            continue
        terms = tuple(layout.terms_with_mean)
        if terms not in logit_by_terms:
            logit_by_terms[terms] = _conditional_logit(likelihood, scaling, s)
        means = means_for_coefficients(layout, logit_by_terms[terms], scaling)
        centre[layout.means] = np.linalg.solve(scaling.matrix[layout.means, layout.means], means)
    if specification.ordered:
        type_count = len(specification.types)
        centre[specification.cuts] = logit(np.arange(1, type_count) / type_count)
    return centre


def _conditional_logit(likelihood: Likelihood, scaling: Scaling, s: int) -> np.ndarray:
    """The coefficients from a short fit of type s's attributes, ignoring the types."""
    specification = likelihood.specification
    layout = specification.layouts[s]
    fixed = _means_only(specification)
    one_type = replace(fixed, types=fixed.types[s : s + 1], gate=(), ordered=True, shared=())
    pooled = replace(likelihood, specification=one_type)
    logit_scaling = np.diag(scaling.units[layout.terms_with_mean])
    return maximise(pooled, logit_scaling, np.zeros(layout.mean_count), _LOGIT_STEPS).params


def means_for_coefficients(
    layout: TypeLayout, coefficients: np.ndarray, scaling: Scaling
) -> np.ndarray:
    """The type's means for which these are the median coefficients, or as near as signs allow."""
    signs = layout.signs[: layout.mean_count]
    smallest = _SMALLEST_LOGNORMAL * scaling.units[layout.terms_with_mean]
    return np.where(signs == 0, coefficients, np.log(np.maximum(signs * coefficients, smallest)))


def reordered_start(
    specification: Specification, scaling: Scaling, peak: Optimum, order: Sequence[int]
) -> np.ndarray:
    """A start at which type s has the coefficients and the share that type ``order[s]`` had.

    A coefficient that the other type lacks is zero, as it was for its people. The gate's slopes are
    zero too, since they belonged to the old order, and so are the correlations.
    """
    start = np.zeros(len(peak.params))
    for layout, s in zip(specification.layouts, order, strict=True):
        source = specification.layouts[s]
        by_term = np.zeros(len(specification.terms))
        by_term[source.terms] = source.median_coefficients(peak.params)
        start[layout.means] = means_for_coefficients(
            layout, by_term[layout.terms_with_mean], scaling
        )
        start[layout.sds] = _borrowed_sds(layout, source, peak.params, scaling)

    shares = peak.evaluation.posterior.mean(axis=0)[list(order)]
    shares = np.maximum(shares, _SMALLEST_STARTING_SHARE)
    if specification.ordered:
        start[specification.cuts] = logit(np.cumsum(shares)[:-1] / shares.sum())
    else:
        start[specification.gate_constants] = np.log(shares[1:] / shares[0])
    return start


def _borrowed_sds(
    layout: TypeLayout, source: TypeLayout, params: np.ndarray, scaling: Scaling
) -> np.ndarray:
    """Starting standard deviations for a type: those of `source`, for terms that match its own."""

    def random_terms(of: TypeLayout) -> list[tuple[int, float]]:
        return list(zip(of.terms, of.signs, strict=True))[of.fixed_count :]

    source_sds = np.linalg.norm(source.loading_matrix(params), axis=1)
    known = dict(zip(random_terms(source), source_sds, strict=True))
    usual_sds = _STARTING_SD * np.diag(scaling.matrix)[layout.sds]
    pairs = zip(random_terms(layout), usual_sds, strict=True)
    # A standard deviation of zero has no slope to leave by, so it is not borrowed.
    return np.array([known.get(term) or usual for term, usual in pairs])


def latent_class_start(
    likelihood: Likelihood, scaling: Scaling, start: np.ndarray, rng: np.random.Generator, fits: int
) -> np.ndarray:
    """Replace the means and the gate in `start` by the best of so many `fits` of latent classes.

    Latent classes are types whose coefficients are all fixed. A type with random coefficients can
    widen its sds to explain people of another type, and the search then stays at that maximum.
    With fixed coefficients, a wrong division of people shows at once in the likelihood.

    `start` is returned as it is if there is only one type, or no random coefficient.
    """
    specification = likelihood.specification
    layouts = specification.layouts
    if len(layouts) == 1 or specification.most_random_terms == 0:
        return start

    some_people = subsample(likelihood, _LATENT_CLASS_PEOPLE)
    classes = replace(some_people, specification=_means_only(specification))
    units = [np.diag(scaling.units[layout.terms_with_mean]) for layout in layouts]
    in_gate = specification.gate_slice
    class_scaling = Scaling(block_diag(*units, scaling.matrix[in_gate, in_gate]), scaling.units)
    class_starts = islice(starting_points(classes, class_scaling, rng), fits)
    optima = [
        maximise(classes, class_scaling.matrix, each, _LATENT_CLASS_STEPS) for each in class_starts
    ]
    best = max(optima, key=height_of)

    improved = start.copy()
    for layout, class_layout in zip(layouts, classes.specification.layouts, strict=True):
        coefficients = best.params[class_layout.means]
        improved[layout.means] = means_for_coefficients(layout, coefficients, scaling)
    improved[in_gate] = best.params[classes.specification.gate_slice]
    return improved


def _means_only(specification: Specification) -> Specification:
    """The specification with only fixed coefficients, for use on the same data.

    Mistakes drop out, and so do terms whose mean is held at zero.
    """
    types = tuple(
        Type(fixed=terms_of(kind)[: layout.mean_count])
        for kind, layout in zip(specification.types, specification.layouts, strict=True)
    )
    return replace(specification, types=types, terms_in_data=tuple(specification.terms))

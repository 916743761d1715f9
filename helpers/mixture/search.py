"""Maximise the likelihood by Newton's method in a trust region.

Each step maximises the likelihood's quadratic approximation within a *radius* of the current point.
The radius grows if the approximation predicted the gain well, and shrinks if it did not (Nocedal
and Wright 2006, "Numerical Optimization", algorithm 4.1). SciPy has this method too, but it cannot
keep standard deviations positive, or allow for the noise of adapted draws.

The search moves a *point*, which differs from `params` in three ways. Its entries are standardised,
as `scaling.py` describes. It holds an ordered gate's cuts as the first cut and then the logs of the
gaps between cuts, so that no step can put them out of order. And it holds a parameter that types
share only once.

A normal coefficient has the same distribution whichever sign its standard deviation has. But a
finite set of draws is not quite symmetric, so the simulated likelihood does depend on the sign. A
standard deviation that turns negative is therefore reflected, and the search goes on from there.
If it keeps coming back, the maximum is on the boundary, and it is *held* at zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from helpers.mixture.likelihood import Evaluation, Likelihood
from helpers.mixture.specification import Specification

# A direction with less curvature than this is flat: its standardised standard error is over 100.
FLAT_CURVATURE = 1e-4
# The rounding error of a log-likelihood, as a share of it.
_RELATIVE_ROUNDING = 1e-14

_FIRST_RADIUS = 1.0
_LARGEST_RADIUS = 20.0
# What becomes of a step depends on its actual gain, as a share of the gain that was predicted.
_SHARE_TO_ACCEPT = 0.15
_SHARE_TO_KEEP_RADIUS = 0.25
_SHARE_TO_WIDEN_RADIUS = 0.75
# Two measures of a gain agree if they are within this many standard deviations of their noise.
_NOISE_TO_AGREE = 6
# A larger gain than this is measured by the plain difference, whose noise then hardly matters.
_LARGEST_GAIN_TO_INTEGRATE = 1.0
# Noise could explain a gradient whose mean square is less than this many times the noise's.
_NOISE_TO_EXPLAIN = 6

# How often a standard deviation is reflected before it is held at zero. One that other coefficients
# are correlated with has good reason to pass through zero, since that turns the correlations round.
_REFLECTIONS_IF_INDEPENDENT = 2
_REFLECTIONS_IF_CORRELATED = 6

# This keeps the gap between two cuts positive and finite.
_LOG_GAP_LIMIT = 25


class Tolerance(NamedTuple):
    """When a search is done. Gains are in points of log-likelihood.

    Attributes
    ----------
    to_stop
        It stops when the next step predicts a smaller gain than this.
    to_converge
        However it stopped, it has converged if Newton's step predicts a smaller gain than this.
        If this is None, it has converged unless it ran out of steps.
    within_noise
        Whether it also stops when the noise of adapted draws could explain the whole gradient.
    """

    to_stop: float
    to_converge: float | None = None
    within_noise: bool = False

    def divided_by(self, divisor: float) -> "Tolerance":
        to_converge = None if self.to_converge is None else self.to_converge / divisor
        return Tolerance(self.to_stop / divisor, to_converge, self.within_noise)


EXACT = Tolerance(to_stop=1e-12, to_converge=1e-5)


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended, in the user's units, and whether that is a local maximum."""

    params: np.ndarray
    evaluation: Evaluation
    steps: int
    converged: bool


def height_of(optimum: Optimum) -> float:
    return optimum.evaluation.log_likelihood


def continued(earlier: Optimum, later: Optimum) -> Optimum:
    """The `later` optimum, counting the steps of the search that it continued."""
    return replace(later, steps=earlier.steps + later.steps)


class _Trial(NamedTuple):
    """The likelihood at a point. Its derivatives, and the gradient's noise, are for the point."""

    point: np.ndarray
    params: np.ndarray
    evaluation: Evaluation
    gradient: np.ndarray
    hessian: np.ndarray
    noise: np.ndarray


class _Quadratic(NamedTuple):
    """The likelihood's quadratic approximation, along the eigenvectors of minus the Hessian."""

    directions: np.ndarray  # [entry of the point, direction]
    curvatures: np.ndarray  # in rising order
    slopes: np.ndarray


def maximise(
    likelihood: Likelihood,
    scaling: np.ndarray,
    start: np.ndarray | Optimum,
    max_steps: int,
    tolerance: Tolerance = EXACT,
    report: Callable[[float], object] | None = None,
) -> Optimum:
    """Search from some parameters, or go on from an `Optimum` of the same likelihood.

    `report` is given the log-likelihood after each step.
    """
    specification = likelihood.specification
    columns = _loading_columns(specification)
    reflections_left = {
        sd: _REFLECTIONS_IF_INDEPENDENT if len(column) == 1 else _REFLECTIONS_IF_CORRELATED
        for sd, column in columns.items()
    }

    def trial_at(point: np.ndarray) -> _Trial:
        return _evaluate_point(likelihood, scaling, point)

    if isinstance(start, Optimum):
        point = _to_point(specification, scaling, start.params)
        current = _evaluate_point(likelihood, scaling, point, start.evaluation)
    else:
        point = _to_point(specification, scaling, start)
        current = trial_at(_make_sds_positive(point, columns, dict(reflections_left)))

    radius = _FIRST_RADIUS
    if likelihood.is_adapted:
        radius = min(radius, _radius_near_saddle(current))
    steps = 0
    while True:
        quadratic = _approximate(current, _free_entries(current, columns, reflections_left))
        step, predicted = _best_step(quadratic, radius)
        converged = _is_done(current, quadratic, predicted, tolerance)
        if converged or steps == max_steps:
            break
        steps += 1
        trial = trial_at(current.point + step)
        share = _gain(current, trial) / predicted
        radius = _next_radius(radius, float(np.linalg.norm(step)), share)
        if share > _SHARE_TO_ACCEPT:
            point = _make_sds_positive(trial.point, columns, reflections_left)
            current = trial if np.array_equal(point, trial.point) else trial_at(point)
        if report is not None:
            report(current.evaluation.log_likelihood)

    if tolerance.to_converge is not None:
        converged = _is_maximum(quadratic, tolerance.to_converge)
    return Optimum(current.params, current.evaluation, steps, converged)


# Steps


def _radius_near_saddle(trial: _Trial) -> float:
    """A first radius that is not far too long, if the likelihood curves upwards somewhere.

    The usual cause is a standard deviation that sits near zero, between two shallow peaks. A step
    would then go to the edge of the radius, and each one that fails costs an evaluation.
    """
    _, curvatures, slopes = _approximate(trial, np.ones(len(trial.point), bool))
    if curvatures[0] > -FLAT_CURVATURE:
        return np.inf
    newton_length = np.linalg.norm(slopes / np.maximum(np.abs(curvatures), FLAT_CURVATURE))
    # This is the distance to the peaks of a quartic that are one point higher than the saddle.
    distance_to_peak = 2 / np.sqrt(-curvatures[0])
    return float(np.hypot(newton_length, distance_to_peak))


def _approximate(trial: _Trial, is_free: np.ndarray) -> _Quadratic:
    """The quadratic approximation in the entries of the point that are free to move."""
    curvatures, eigenvectors = np.linalg.eigh(-trial.hessian[np.ix_(is_free, is_free)])
    directions = np.zeros((len(is_free), len(curvatures)))
    directions[is_free] = eigenvectors
    return _Quadratic(directions, curvatures, trial.gradient @ directions)


def _best_step(quadratic: _Quadratic, radius: float) -> tuple[np.ndarray, float]:
    """The step within `radius` that maximises the quadratic, and the gain that it predicts.

    It is Newton's step after adding a *damping* to every curvature. The damping is the smallest
    that makes all curvatures positive and brings the step within the radius.
    """
    directions, curvatures, slopes = quadratic
    lowest = curvatures.min(initial=0)
    positive = curvatures - lowest + FLAT_CURVATURE / 10**4

    def excess_length(damping: float) -> float:
        return float(np.linalg.norm(slopes / (positive + damping))) - radius

    if excess_length(0) > 0:
        surely_enough = 2 * np.linalg.norm(slopes) / radius
        moves = slopes / (positive + brentq(excess_length, 0, surely_enough, disp=False))
    else:
        moves = slopes / positive
        if lowest < -FLAT_CURVATURE:
            # At a saddle there is no slope to follow, so leave along the upward curve.
            moves[0] = np.sqrt(radius**2 - moves[1:] @ moves[1:])
    return directions @ moves, float(slopes @ moves - curvatures @ moves**2 / 2)


def _gain(before: _Trial, after: _Trial) -> float:
    """The rise in the log-likelihood over a step.

    Adapted draws move with the parameters, and the gradient ignores that. So it differs from the
    slope of the simulated log-likelihood, by noise. To end where the *gradient* is zero, we measure
    the gain by integrating the gradient, whenever that agrees with the plain difference.
    """
    difference = after.evaluation.log_likelihood - before.evaluation.log_likelihood
    step = after.point - before.point
    integral = (before.gradient + after.gradient) @ step / 2
    noise = np.sqrt(max(step @ before.noise @ step, 0))
    agree = abs(integral - difference) < _NOISE_TO_AGREE * noise
    if agree and abs(integral) < _LARGEST_GAIN_TO_INTEGRATE:
        return float(integral)
    return difference


def _next_radius(radius: float, length: float, share_of_prediction: float) -> float:
    if share_of_prediction > _SHARE_TO_WIDEN_RADIUS:
        return min(max(radius, 2 * length), _LARGEST_RADIUS)
    if share_of_prediction > _SHARE_TO_KEEP_RADIUS:
        return radius
    # A share that is not a number ends here too.
    return length / 4


# Stopping


def _is_done(trial: _Trial, quadratic: _Quadratic, predicted: float, tolerance: Tolerance) -> bool:
    negligible = tolerance.to_stop + _RELATIVE_ROUNDING * abs(trial.evaluation.log_likelihood)
    if predicted < negligible or _is_maximum(quadratic, negligible):
        return True
    if not tolerance.within_noise:
        return False
    # Compare the slope in each direction with its noise. Pure noise gives a mean square of one.
    variances = np.sum(quadratic.directions * (trial.noise @ quadratic.directions), axis=0)
    return bool(np.mean(quadratic.slopes**2 / (variances + negligible)) < _NOISE_TO_EXPLAIN)


def _is_maximum(quadratic: _Quadratic, tolerance: float) -> bool:
    """Whether a Newton step would gain less than `tolerance`, and no direction curves upwards."""
    # The gain is g' (-H)⁻¹ g / 2. A floor on the curvature keeps it finite along a flat ridge.
    floored = np.maximum(quadratic.curvatures, FLAT_CURVATURE / 100)
    predicted_gain = np.sum(quadratic.slopes**2 / floored) / 2
    return bool(predicted_gain < tolerance and (quadratic.curvatures > -FLAT_CURVATURE).all())


# The signs of standard deviations


def _loading_columns(specification: Specification) -> dict[int, np.ndarray]:
    """For each standard deviation's entry in a point, the entries that change sign with it.

    They are the loadings on the same draw. An independent coefficient has only the one.
    """
    entry_of_param = specification.sharing.argmax(axis=1)
    by_sd = {}
    for layout in specification.layouts:
        entries = entry_of_param[layout.loadings]
        _, columns = layout.loading_places
        for k in range(layout.random_count):
            by_sd[int(entries[k])] = entries[columns == k]
    return by_sd


def _make_sds_positive(
    point: np.ndarray, columns: dict[int, np.ndarray], reflections_left: dict[int, int]
) -> np.ndarray:
    """Reflect each negative standard deviation, and count that; or else set it to zero."""
    point = point.copy()
    for sd, column in columns.items():
        if point[sd] >= 0:
            continue
        if reflections_left[sd] > 0:
            point[column] *= -1
            reflections_left[sd] -= 1
        else:
            point[sd] = 0
    return point


def _free_entries(
    trial: _Trial, columns: dict[int, np.ndarray], reflections_left: dict[int, int]
) -> np.ndarray:
    """Flag the entries that are not held at zero."""
    is_free = np.ones(len(trial.point), bool)
    for sd, column in columns.items():
        falls_from_zero = trial.point[sd] == 0 and trial.gradient[sd] <= 0
        # Zero is a saddle if the likelihood curves upwards there, and then its slope is only noise.
        may_rise_beyond = trial.hessian[sd, sd] > 0 or len(column) > 1
        is_free[sd] = not falls_from_zero or (may_rise_beyond and reflections_left[sd] > 0)
    return is_free


# Points and parameters


def _to_point(specification: Specification, scaling: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The point for `params`. If types disagree on a shared parameter, it takes their mean."""
    cuts = specification.cuts
    standardised = np.linalg.solve(scaling, params)
    standardised[_gap_positions(cuts)] = np.log(np.diff(standardised[cuts]))
    return standardised @ specification.sharing / specification.sharing.sum(axis=0)


def _gap_positions(cuts: slice) -> slice:
    """Where a point holds log gaps: in the place of every cut but the first."""
    return slice(min(cuts.start + 1, cuts.stop), cuts.stop)


def _evaluate_point(
    likelihood: Likelihood, scaling: np.ndarray, point: np.ndarray, known: Evaluation | None = None
) -> _Trial:
    """Turn a point into parameters, evaluate the likelihood unless it is `known`, and convert."""
    cuts = likelihood.specification.cuts
    gaps = _gap_positions(cuts)
    sharing = likelihood.specification.sharing
    standardised = sharing @ point
    gap_sizes = np.exp(np.clip(standardised[gaps], -_LOG_GAP_LIMIT, _LOG_GAP_LIMIT))
    standardised[gaps] = gap_sizes
    standardised[cuts] = np.cumsum(standardised[cuts])
    params = scaling @ standardised

    # ∂params / ∂point. Each cut is the first cut plus all the gaps below it.
    jacobian = np.eye(len(params))
    jacobian[cuts, cuts] = np.tri(cuts.stop - cuts.start)
    jacobian[:, gaps] *= gap_sizes
    jacobian = scaling @ jacobian

    evaluation = likelihood(params) if known is None else known
    gradient = evaluation.gradient @ jacobian
    hessian = jacobian.T @ evaluation.hessian @ jacobian
    # The exponential is its own derivative, so its curvature adds the gradient to the diagonal.
    hessian[gaps, gaps] += np.diag(gradient[gaps])
    noise = jacobian.T @ evaluation.noise @ jacobian
    # A shared parameter's derivatives are the sums of those in each of its places.
    return _Trial(
        point=point,
        params=params,
        evaluation=evaluation,
        gradient=gradient @ sharing,
        hessian=sharing.T @ hessian @ sharing,
        noise=sharing.T @ noise @ sharing,
    )

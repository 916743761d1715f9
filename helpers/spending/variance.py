"""The sampling variance of the estimate and of the criterion, when the Jacobian is simulated.

The usual sandwich formula treats the Jacobian as known. Ours is noisy, and its noise looks like
information: even a parameter with no effect on the expected moments would get a small standard
error. So we simulate the Jacobian twice, with independent draws, and count only the information on
which the two agree. The *criterion* is the sum of the squared residuals.

The criterion is also rough, so its lowest point is a dip that may lie a few standard errors from
where its trend is lowest. One Gauss–Newton step, with a Jacobian that owes nothing to that dip,
leads back. We call it the *correction*, and the variance is that of the corrected estimate.

The method is this package's own, and parts of it are heuristics. The section "Standard errors" of
docs/spending.md derives it, with the same numbered steps and symbols. For L residuals and K free
parameters, all in the search's coordinates, in which a change of one is large:

    Σ        L × L   the covariance of the residuals
    D        K × K   the steps of the finite differences, one in each column
    G₁, G₂   L × K   two independent measurements of G = J D, where J is the residuals' Jacobian
    H        K × K   the estimate of the information G'G; each eigenvector u is a *direction*
    h, ν     K       for each direction, its eigenvalue and the *noise level* of that eigenvalue
    R        K × K   the directions, each divided by √max(h, ν), so that R R' stands for (G'G)⁻¹
    W        L × K   (G₁ + G₂) R / 2: how the residuals r move along each direction
    M        K × K   the sandwich's meat: W' Σ W among resolved directions, and I elsewhere
    Q        L × K   the columns of W, made orthonormal

A direction is *resolved* if h > ν. The correction is -D R W' r, in the resolved directions. The
covariance of the estimate is (D R) M (D R)', and D R is the sandwich's *bread*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from helpers.numerics.differences import Residuals, slopes
from helpers.spending import search

# Each measurement of G is the mean of this many, with different draws.
_DRAWS_PER_MEASUREMENT = 2
# The correction may raise the criterion by this much for each residual. It is shortened until it
# does no more, or until its longest move is this short.
_MOST_RISE = 0.5
_SHORTEST_LIMIT = 0.01
# Added to each noise level, so that a parameter with no effect at all has a finite variance.
_SMALLEST_NOISE = 1e-6
# A parameter is weak if its standard error exceeds this, at which its 95% interval is about one
# unit of the search's scale long. It is also weak if unresolved directions give it over half of its
# variance.
WEAK_ERROR = 0.25
_WEAK_SHARE = 0.5
# A parameter whose estimate is this closely correlated with a weak one's is confounded with it.
CONFOUNDED_CORRELATION = 0.9


@dataclass(frozen=True, eq=False)
class SamplingVariance:
    """How the estimate varies over samples.

    Attributes
    ----------
    correction
        What to add to the lowest point that the search found.
    covariance
        Of the corrected estimate, in the search's coordinates.
    is_weak, is_confounded
        For each parameter: whether the moments pin it down poorly, and whether it is not weak
        itself but moves in step with one that is.
    basis
        Q.
    """

    correction: np.ndarray
    covariance: np.ndarray
    is_weak: np.ndarray
    is_confounded: np.ndarray
    basis: np.ndarray


class _Information(NamedTuple):
    """R, with the least informative direction first, and whether h > ν in each direction."""

    inverse_root: np.ndarray
    is_resolved: np.ndarray


def sampling_variance(
    residuals: Residuals,
    redraw: Callable[[], Residuals],
    point: np.ndarray,
    residual_covariance: np.ndarray,
) -> SamplingVariance:
    """Correct the `point` that minimises the squared `residuals`, and estimate its variance.

    Each call of `redraw` gives the same function with new simulation draws. `residual_covariance`
    is Σ.
    """
    # Step 1: choose D from a rough Jacobian, and measure G twice.
    rough_jacobian = slopes(residuals, point, search.coordinate_steps(len(point)))
    steps = search.principal_steps(rough_jacobian)
    first = _measure(redraw, point, steps)
    second = _measure(redraw, point, steps)

    # Steps 2 and 3: the information, and the directions in which it can be told from noise.
    information = _information(first, second)

    # Step 4: the correction, and the sandwich.
    responses = (first + second) / 2 @ information.inverse_root
    bread = steps @ information.inverse_root
    resolved = information.is_resolved
    correction = _correction(residuals, redraw(), point, bread[:, resolved], responses[:, resolved])
    meat = _meat(responses, residual_covariance, resolved)
    covariance = bread @ meat @ bread.T

    # Step 5: the grounds for doubting the estimate.
    is_weak, is_confounded = _unreliable_parameters(covariance, bread, resolved)
    basis, _ = np.linalg.qr(responses)
    return SamplingVariance(correction, covariance, is_weak, is_confounded, basis)


def _measure(redraw: Callable[[], Residuals], point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    jacobians = [slopes(redraw(), point, steps) for _ in range(_DRAWS_PER_MEASUREMENT)]
    return np.asarray(np.mean(jacobians, axis=0) @ steps)


def _information(first: np.ndarray, second: np.ndarray) -> _Information:
    """Steps 2 and 3: estimate G'G from G₁ and G₂, and find where it stands above its own noise."""
    # Step 2. The noise in G₁ is independent of that in G₂, so it adds nothing to the mean of G₁'G₂.
    cross_product = (first.T @ second + second.T @ first) / 2
    eigenvalues, directions = np.linalg.eigh(cross_product)

    # Step 3. G₁ - G₂ is pure noise. From it comes ν, which is about two standard deviations of h in
    # a direction that has no information.
    pure_noise = (first - second) @ directions
    residual_count = len(first)
    noise_levels = np.sum(pure_noise**2, axis=0) / np.sqrt(residual_count) + _SMALLEST_NOISE

    # An eigenvalue below its noise level may even be negative. The noise level takes its place.
    inverse_root = directions / np.sqrt(np.maximum(eigenvalues, noise_levels))
    return _Information(inverse_root, is_resolved=eigenvalues > noise_levels)


def _correction(
    residuals: Residuals,
    redrawn: Residuals,
    point: np.ndarray,
    bread: np.ndarray,
    responses: np.ndarray,
) -> np.ndarray:
    """-D R W' r, with a limit on its move along each principal axis of the variance.

    Only a poorly measured axis has a long move. The criterion's valley may curve away from that
    axis, so the limit is halved for as long as the step would climb out of the valley. Leaving a
    deep dip raises the criterion too, but only with the search's own draws, and not with new ones.
    """
    axes, _, _ = np.linalg.svd(bread, full_matrices=False)
    moves = -axes.T @ bread @ responses.T @ residuals(point)
    limit = search.LONGEST_DIFFERENCE
    while True:
        correction = np.asarray(axes @ np.clip(moves, -limit, limit))
        leaves_valley = _climbs(residuals, point, correction) and _climbs(
            redrawn, point, correction
        )
        if not leaves_valley or limit < _SHORTEST_LIMIT:
            return correction
        limit /= 2


def _climbs(residuals: Residuals, point: np.ndarray, step: np.ndarray) -> bool:
    before = residuals(point)
    after = residuals(point + step)
    return bool(after @ after - before @ before > _MOST_RISE * len(before))


def _meat(
    responses: np.ndarray, residual_covariance: np.ndarray, is_resolved: np.ndarray
) -> np.ndarray:
    """M: it is W' Σ W among the resolved directions, and the identity matrix elsewhere.

    An unresolved direction's column of W is mostly noise. So its entries are replaced by those that
    an efficient weight would give, for which Σ = I.
    """
    measured = responses.T @ residual_covariance @ responses
    both_resolved = np.outer(is_resolved, is_resolved)
    return np.where(both_resolved, measured, np.eye(len(is_resolved)))


def _unreliable_parameters(
    covariance: np.ndarray, bread: np.ndarray, is_resolved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Step 5: which parameters are weak, and which others are confounded with a weak one."""
    errors = np.sqrt(np.diag(covariance))
    # M is the identity in unresolved directions, so each adds the square of its entry in the bread.
    unresolved_variance = np.sum(bread[:, ~is_resolved] ** 2, axis=1)
    is_weak = (errors > WEAK_ERROR) | (unresolved_variance > _WEAK_SHARE * errors**2)

    are_correlated = np.abs(covariance) > CONFOUNDED_CORRELATION * np.outer(errors, errors)
    is_confounded = are_correlated[:, is_weak].any(axis=1) & ~is_weak
    return is_weak, is_confounded


def criterion_distribution(
    basis: np.ndarray, residual_covariance: np.ndarray
) -> tuple[float, float]:
    """Step 6: the mean and standard deviation of the minimised criterion, if the model is right.

    Fitting removes the part of the residuals that lies along Q. With B = (I - Q Q') Σ, the sum of
    squares of the rest has mean tr(B) and variance 2 tr(B²).
    """
    unfitted = residual_covariance - basis @ (basis.T @ residual_covariance)
    mean = np.trace(unfitted)
    trace_of_square = np.sum(unfitted * unfitted.T)
    return float(mean), float(np.sqrt(2 * trace_of_square))

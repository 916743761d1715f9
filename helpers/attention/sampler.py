"""Adaptive sequential Monte Carlo, as in section 4.5 of Montanari (2023)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

# Takes points, each with a memo from a nearby one. Gives their log densities and their own memos.
LogDensity = Callable[[np.ndarray, Sequence[Any]], tuple[np.ndarray, list[Any]]]

_POWER, _TARGET_ACCEPTANCE, _DIAGONAL_SHARE = 2.5, 0.3, 0.1


@dataclass(frozen=True)
class Cloud:
    """Weighted draws, each one's log density, and a row of diagnostics for each stage."""

    points: np.ndarray
    weights: np.ndarray
    densities: np.ndarray
    trace: pd.DataFrame


def sample(
    log_density: LogDensity,
    centre: np.ndarray,
    memo: Any,
    axes: np.ndarray,
    sizes: tuple[int, int, int],
    rng: np.random.Generator,
    advance: Callable[[], object] = lambda: None,
) -> Cloud:
    """Move a cloud from N(centre, axes axes') to the density, through tempered mixtures of them.

    `sizes` are the numbers of particles, of stages, and of Metropolis steps in a stage. The target
    at stage j is density^φ_j × normal^(1 - φ_j). The paper prints φ_j - φ_(j-1) for the first
    exponent, which would undo the tempering at every stage.
    """
    particles, stages, moves = sizes

    def log_start(points: np.ndarray) -> np.ndarray:
        return -0.5 * np.sum(np.linalg.solve(axes, (points - centre).T) ** 2, axis=0)

    points = centre + rng.standard_normal((particles, len(centre))) @ axes.T
    densities, memos = log_density(points, [memo] * particles)
    advance()
    schedule = np.linspace(0, 1, stages) ** _POWER
    log_weights, scale, trace = np.zeros(particles), 1.0, []
    for stage in range(1, stages):
        phi = schedule[stage]
        log_weights += (phi - schedule[stage - 1]) * (densities - log_start(points))
        weights = softmax(log_weights)
        effective = 1 / np.sum(weights**2)
        # Half the even weights are mixed in, so that one heavy particle cannot collapse the steps.
        blend = weights if effective > 4 * len(centre) else (weights + 1 / particles) / 2
        covariance = np.atleast_2d(np.cov(points.T, aweights=blend, ddof=0))
        if effective <= particles / 2:
            kept = rng.choice(particles, particles, p=weights)
            points, densities, memos = points[kept], densities[kept], [memos[k] for k in kept]
            log_weights = np.zeros(particles)

        variances, turn = np.linalg.eigh(covariance)
        roots = turn * np.sqrt(np.maximum(variances, 0)), np.sqrt(np.diag(covariance))
        acceptance = 0.0
        for _ in range(moves):
            noise, diagonal = rng.standard_normal(points.shape), rng.random((particles, 1))
            steps = np.where(diagonal < _DIAGONAL_SHARE, noise * roots[1], noise @ roots[0].T)
            trials = points + scale * steps
            found, fresh = log_density(trials, memos)
            gain = phi * (found - densities) + (1 - phi) * (log_start(trials) - log_start(points))
            accepted = gain > -rng.exponential(size=particles)
            points[accepted], densities[accepted] = trials[accepted], found[accepted]
            memos = [new if a else old for a, new, old in zip(accepted, fresh, memos, strict=True)]
            acceptance += accepted.mean() / moves
        trace.append((stage + 1, phi, effective, acceptance, scale))
        scale *= 0.95 + 0.10 * expit(16 * (acceptance - _TARGET_ACCEPTANCE))
        advance()
    columns = ["stage", "temperature", "effective_size", "acceptance", "scale"]
    return Cloud(
        points,
        softmax(log_weights),
        densities,
        pd.DataFrame(trace, columns=columns).set_index("stage"),
    )

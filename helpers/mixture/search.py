"""Climb the likelihood by Newton's method in a trust region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from helpers.mixture.likelihood import Likelihood, Value

# The search stops when a Newton step promises less than this gain in log-likelihood.
_PROMISE = 1e-9
# Standardised curvature below this means a standard error a hundred times the attribute's reach.
FLAT = 1e-4


@dataclass(frozen=True, eq=False)
class Summit:
    """Where a climb ended, in the user's units. `level` says that no step promises a gain."""

    values: np.ndarray
    value: Value
    steps: int
    level: bool


def climb(
    likelihood: Likelihood,
    units: np.ndarray,
    start: np.ndarray,
    max_steps: int,
    advance: Callable[[float], object] = lambda _: None,
) -> Summit:
    """The gaps between the gate's cuts are searched in logs, which keeps them in order."""
    cuts, people = likelihood.specification.cuts, len(likelihood.traits)
    gaps = slice(min(cuts.start + 1, cuts.stop), cuts.stop)
    seen: dict[bytes, tuple[np.ndarray, Value, np.ndarray, np.ndarray]] = {}

    def at(point: np.ndarray) -> tuple[np.ndarray, Value, np.ndarray, np.ndarray]:
        if point.tobytes() not in seen:
            standard, chain = point.copy(), np.eye(len(point))
            standard[gaps] = np.exp(np.clip(point[gaps], -25, 25))
            chain[cuts, cuts] = np.tril(np.ones_like(chain[cuts, cuts]))
            chain[:, gaps] *= standard[gaps]
            standard[cuts] = np.cumsum(standard[cuts])
            values, chain = units @ standard, units @ chain
            value = likelihood(values)
            slope, bend = value.gradient @ chain, chain.T @ value.hessian @ chain
            bend[gaps, gaps] += np.diag(slope[gaps])
            seen[point.tobytes()] = values, value, slope, bend
        return seen[point.tobytes()]

    def is_level(point: np.ndarray, promise: float) -> bool:
        _, _, slope, bend = at(point)
        curvatures, axes = np.linalg.eigh(-bend)
        promised = np.sum((slope @ axes) ** 2 / np.maximum(curvatures, FLAT / 100)) / 2
        return bool(promised < promise and curvatures[0] > -FLAT)

    def after_step(intermediate_result: OptimizeResult) -> None:
        point = intermediate_result.x
        for key in set(seen) - {point.tobytes()}:
            del seen[key]
        advance(at(point)[1].log_likelihood)
        if is_level(point, _PROMISE + 1e-14 * abs(at(point)[1].log_likelihood)):
            raise StopIteration

    origin = np.linalg.solve(units, start)
    origin[gaps] = np.log(np.diff(origin[cuts]))
    ended = minimize(
        lambda point: -at(point)[1].log_likelihood / people,
        origin,
        jac=lambda point: -at(point)[2] / people,
        hess=lambda point: -at(point)[3] / people,
        method="trust-exact",
        callback=after_step,
        options={"gtol": 1e-14, "maxiter": max_steps, "max_trust_radius": 20.0},
    )
    values, value, _, _ = at(ended.x)
    return Summit(values, value, int(ended.nit), is_level(ended.x, 1e-5))

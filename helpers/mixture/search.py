"""Climb the likelihood by Newton's method in a trust region, from one start or several."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import logit

from helpers.mixture.likelihood import Likelihood, Value
from helpers.mixture.specification import Specification, Type, terms_of

# The search stops when a Newton step promises less than this gain in log-likelihood.
_PROMISE = 1e-9
# Standardised curvature below this means a standard error a hundred times the attribute's reach.
FLAT = 1e-4
_FIRST_SD = 0.5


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


def starting_points(
    likelihood: Likelihood, units: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Each type starts near a conditional logit with its attributes; later starts stray further."""
    specification = likelihood.specification
    centre, logits = np.zeros(len(units)), dict[bytes, np.ndarray]()
    for kind, block in zip(specification.types, specification.blocks, strict=True):
        terms = block.terms[: block.means.stop - block.means.start]
        if len(terms) and terms.tobytes() not in logits:
            plain = Specification((Type(terms_of(kind)[: len(terms)]),), (), True)
            # The data keep their layout, so the logit must look for its terms where they are.
            plain.blocks[0] = replace(plain.blocks[0], terms=terms)
            own = units[block.means, block.means]
            found = climb(replace(likelihood, specification=plain), own, np.zeros(len(own)), 8)
            logits[terms.tobytes()] = np.linalg.solve(own, found.values)
        centre[block.means], centre[block.sds] = logits.get(terms.tobytes(), 0), _FIRST_SD
    count = len(specification.types)
    if specification.ordered:
        centre[specification.cuts] = logit(np.arange(1, count) / count)

    # Types that start alike would stay alike.
    stray = 0.0 if count == 1 else 0.2
    while True:
        point = centre.copy()
        for block in specification.blocks:
            means = point[block.means]
            means += stray * (0.5 + 0.5 * np.abs(means)) * rng.standard_normal(len(means))
            point[block.sds] *= np.exp(stray * rng.standard_normal(block.random))
        yield units @ point
        stray = 0.8

"""Minimise a sum of squares that is rough at small scales, and measure its slopes.

Residuals are in standard errors, so a change of one in the criterion is small. Parameters are on a
scale where a change of one is large.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from helpers.numerics.differences import Residuals, axis_steps, slopes

# A difference should move the residuals by this much, well above their roughness.
_SIGNAL = 10.0
_LONGEST_DIFFERENCE = 0.5
_LONGEST_STEP = 1.5
_MOST_ROUNDS = 40


class _OutOfEvaluations(Exception):
    pass


@dataclass
class Tracker:
    """Evaluates residuals up to a limit, and remembers the best point and every criterion."""

    residuals: Residuals
    limit: int
    report: Callable[[float], None]
    point: np.ndarray
    least: float = np.inf
    stage: str = ""
    criteria: list[float] = field(default_factory=list)
    stages: list[str] = field(default_factory=list)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        if len(self.criteria) >= self.limit:
            raise _OutOfEvaluations
        found = self.residuals(point)
        self.criteria.append(float(found @ found))
        self.stages.append(self.stage)
        if self.criteria[-1] < self.least:
            self.point, self.least = point, self.criteria[-1]
        self.report(self.least)
        return found


def principal_steps(jacobian: np.ndarray, signal: float = _SIGNAL) -> np.ndarray:
    return axis_steps(jacobian, signal, _LONGEST_DIFFERENCE)


def first_steps(size: int) -> np.ndarray:
    return 0.1 * np.eye(size)


def minimise(track: Tracker, warm_up: bool, rng: np.random.Generator) -> bool:
    """Search from the tracker's point. Returns False if the evaluations ran out.

    On a rough surface CMA-ES can come to rest part of the way along a shallow valley. So its answer
    is accepted only when Gauss–Newton steps, which look further afield, cannot better it.
    """
    steps = first_steps(len(track.point))
    try:
        if warm_up:
            jacobian = _gauss_newton(track, steps)
        _evolve(track, principal_steps(jacobian, 1.0) if warm_up else 3 * steps, rng)
        steps = principal_steps(jacobian if warm_up else slopes(track, track.point, steps))
        while True:
            before = track.least
            jacobian = _gauss_newton(track, steps)
            if before - track.least < _negligible(before):
                return True
            _evolve(track, principal_steps(jacobian, 1.0), rng)
            steps = principal_steps(jacobian)
    except _OutOfEvaluations:
        return False


def _gauss_newton(track: Tracker, steps: np.ndarray) -> np.ndarray:
    """Damped steps on wide differences, until they stall. Returns the last Jacobian."""
    track.stage = "Gauss–Newton"
    for _ in range(_MOST_ROUNDS):
        point = track.point
        here, before = track(point), track.least
        jacobian = slopes(track, point, steps)
        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        for damping in np.geomspace(1e-3, 1e3, 9) * max(before, 1):
            move = right.T @ (sizes / (sizes**2 + damping) * (left.T @ here))
            track(point - move / max(np.abs(move).max() / _LONGEST_STEP, 1))
        steps = principal_steps(jacobian, max(_SIGNAL, np.sqrt(track.least) / 2))
        if before - track.least < _negligible(before) / 2:
            break
    return jacobian


def _evolve(track: Tracker, steps: np.ndarray, rng: np.random.Generator) -> None:
    """CMA-ES from the best point, with the columns of `steps` as its first standard deviations.

    It stops when many generations bring no gain, since steps need not shrink on a rough surface.
    """
    # cma loads matplotlib, which no model needs until now.
    with warnings.catch_warnings(action="ignore"):
        import cma

    origin, size, track.stage = track.point, len(track.point), "CMA-ES"
    options = {"verbose": -9, "seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
    # It needs two dimensions; a spare one changes nothing.
    strategy = cma.CMAEvolutionStrategy(np.zeros(max(size, 2)), 1.0, options | {"CMA_mirrors": 0})
    least, waited = np.inf, 0
    while waited < 20 + 12 * size / strategy.popsize:
        trials = strategy.ask()
        criteria = [float(np.sum(track(origin + steps @ trial[:size]) ** 2)) for trial in trials]
        strategy.tell(trials, criteria)
        # The middle of a generation improves steadily, where its best is a matter of luck.
        middle = np.median(criteria)
        gained = middle < least - _negligible(middle)
        least, waited = (middle, 0) if gained else (least, waited + 1)


def _negligible(criterion: float) -> float:
    """The roughness of a sum of squares grows with its root."""
    return float(0.2 * np.sqrt(max(criterion, 25.0)))

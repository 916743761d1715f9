"""Minimise a sum of squares that is rough at small scales.

A simulated prescription is filled or it is not, so the criterion moves in small jumps, and has no
useful derivative. The paper therefore uses CMA-ES, which needs only the ranks of trial points
(online appendix, section B). We alternate it with Gauss–Newton steps, whose Jacobian comes from
differences that are wide enough to see past the jumps.

A *point* is a vector of coordinates in which a change of one is large (parameters.py). Residuals
are in standard errors, so a change of one in the criterion is small (criterion.py). A matrix of
`steps` has a move of the point in each column. A Jacobian is by [residual, coordinate].
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from helpers.numerics.differences import Residuals, axis_steps, slopes

# Finite differences. The first ones are along the coordinates. Later ones are sized to move the
# residuals by a distance well above their roughness, but are never longer than a limit.
_FIRST_DIFFERENCE = 0.1
_RESIDUAL_CHANGE = 10.0
LONGEST_DIFFERENCE = 0.5

# Gauss–Newton. Each round tries all these dampings, times the criterion.
_DAMPINGS = np.geomspace(1e-3, 1e3, 9)
_LONGEST_MOVE = 1.5
_MOST_ROUNDS = 40

# CMA-ES. With no Jacobian to go by, its first spread is this many times the first differences.
_WIDE_START = 3
# It stops after 20 generations with no gain, and as many more as make 12 evaluations a coordinate.
_PATIENCE_GENERATIONS = 20
_PATIENCE_EVALUATIONS = 12

# The jumps in a sum of squares grow with its root. A gain of under 0.2 times that root is taken
# for roughness, and so is any gain of under 0.2 √25 = 1.
_ROUGHNESS = 0.2
_ROUGHNESS_FLOOR = 25.0


class _OutOfEvaluations(Exception):
    """Raised by a `Tracker` to end the search from wherever it is."""


@dataclass
class Tracker:
    """A function of a point that returns its residuals, and keeps a record of the search.

    Attributes
    ----------
    residuals
        The function that it calls.
    max_evaluations
        The number of calls that it allows.
    report
        Called after each evaluation with the lowest criterion so far.
    best_point, best_criterion
        The best that it has seen. `best_point` is given at first, as the start of the search.
    stage
        The name of the method at work, which that method sets.
    criteria, stages
        The criterion and the stage at every evaluation.
    """

    residuals: Residuals
    max_evaluations: int
    report: Callable[[float], None]
    best_point: np.ndarray
    best_criterion: float = np.inf
    stage: str = ""
    criteria: list[float] = field(default_factory=list)
    stages: list[str] = field(default_factory=list)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        if len(self.criteria) >= self.max_evaluations:
            raise _OutOfEvaluations
        residuals = self.residuals(point)
        criterion = float(residuals @ residuals)
        self.criteria.append(criterion)
        self.stages.append(self.stage)
        if criterion < self.best_criterion:
            self.best_point = point
            self.best_criterion = criterion
        self.report(self.best_criterion)
        return residuals


def coordinate_steps(size: int) -> np.ndarray:
    """Steps for a first Jacobian, when nothing is known of the slopes."""
    return _FIRST_DIFFERENCE * np.eye(size)


def principal_steps(jacobian: np.ndarray, residual_change: float = _RESIDUAL_CHANGE) -> np.ndarray:
    """Steps along the eigenvectors of J'J, each of which moves the residuals by that distance."""
    return axis_steps(jacobian, residual_change, LONGEST_DIFFERENCE)


def minimise(tracker: Tracker, warm_up: bool, rng: np.random.Generator) -> bool:
    """Search from the tracker's best point. Returns False if the evaluations ran out.

    On a rough surface CMA-ES can come to rest part of the way along a shallow valley. So its answer
    is accepted only when Gauss–Newton steps, which look further afield, cannot better it.
    """
    first_steps = coordinate_steps(len(tracker.best_point))
    try:
        if warm_up:
            jacobian = _gauss_newton(tracker, first_steps)
            _cma_es(tracker, _standard_error_steps(jacobian), rng)
        else:
            _cma_es(tracker, _WIDE_START * first_steps, rng)
            jacobian = slopes(tracker, tracker.best_point, first_steps)

        while True:
            before = tracker.best_criterion
            jacobian = _gauss_newton(tracker, principal_steps(jacobian))
            gain = before - tracker.best_criterion
            if gain < _negligible_gain(before):
                return True
            _cma_es(tracker, _standard_error_steps(jacobian), rng)
    except _OutOfEvaluations:
        return False


def _standard_error_steps(jacobian: np.ndarray) -> np.ndarray:
    """Steps that move the residuals by one, and so are about one standard error long."""
    return principal_steps(jacobian, residual_change=1.0)


def _gauss_newton(tracker: Tracker, steps: np.ndarray) -> np.ndarray:
    """Take damped Gauss–Newton steps until they stall, and return the last Jacobian.

    `steps` are for the first round's differences. The tracker keeps whichever move does best.
    """
    tracker.stage = "Gauss–Newton"
    for _ in range(_MOST_ROUNDS):
        point = tracker.best_point
        residuals = tracker(point)
        before = tracker.best_criterion
        jacobian = slopes(tracker, point, steps)

        # The Levenberg–Marquardt move is (J'J + damping I)⁻¹ J' r. One SVD serves all dampings.
        left, singular_values, right = np.linalg.svd(jacobian, full_matrices=False)
        for damping in _DAMPINGS * max(before, 1):
            damped_inverse = singular_values / (singular_values**2 + damping)
            move = right.T @ (damped_inverse * (left.T @ residuals))
            shortening = max(np.abs(move).max() / _LONGEST_MOVE, 1)
            tracker(point - move / shortening)

        # Far from the minimum, the differences are widened to half the length of the residuals.
        residual_change = max(_RESIDUAL_CHANGE, np.sqrt(tracker.best_criterion) / 2)
        steps = principal_steps(jacobian, residual_change)
        gain = before - tracker.best_criterion
        if gain < _negligible_gain(before) / 2:
            break
    return jacobian


def _cma_es(tracker: Tracker, steps: np.ndarray, rng: np.random.Generator) -> None:
    """Run CMA-ES from the best point, with the columns of `steps` as its first standard deviations.

    It stops when many generations bring no gain, since its spread need not shrink on a rough
    surface.
    """
    # cma loads matplotlib, which is slow and which nothing else in a model needs.
    with warnings.catch_warnings(action="ignore"):
        import cma

    tracker.stage = "CMA-ES"
    centre = tracker.best_point
    size = len(centre)
    options = {
        "verbose": -9,
        # Draw from our generator, and do not seed NumPy's global one.
        "seed": np.nan,
        "randn": lambda *shape: rng.standard_normal(shape),
        # Draw every trial independently, with none the mirror image of another.
        "CMA_mirrors": 0,
    }
    # A trial is a vector of multiples of the steps. cma needs two dimensions, so with one parameter
    # there is a spare, which is ignored.
    strategy = cma.CMAEvolutionStrategy(np.zeros(max(size, 2)), 1.0, options)
    patience = _PATIENCE_GENERATIONS + _PATIENCE_EVALUATIONS * size / strategy.popsize

    best_median = np.inf
    generations_without_gain = 0
    while generations_without_gain < patience:
        trials = strategy.ask()
        criteria = []
        for trial in trials:
            residuals = tracker(centre + steps @ trial[:size])
            criteria.append(float(np.sum(residuals**2)))
        strategy.tell(trials, criteria)

        # The median of a generation improves steadily, where its best is a matter of luck.
        median = np.median(criteria)
        if median < best_median - _negligible_gain(median):
            best_median = median
            generations_without_gain = 0
        else:
            generations_without_gain += 1


def _negligible_gain(criterion: float) -> float:
    """The fall in the criterion that its roughness alone could explain."""
    return float(_ROUGHNESS * np.sqrt(max(criterion, _ROUGHNESS_FLOOR)))

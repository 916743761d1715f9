"""Climb from one start to a peak of the likelihood.

The search goes in *rounds*. A round changes coordinates so that the outer product of the scores
becomes the identity matrix, and then hands over to SciPy's SLSQP. Its first step is therefore that
of Berndt, Hall, Hall and Hausman (BHHH), which is Newton's if the model is right. Its later steps
correct the curvature from the gradients that they see (BFGS), which matters if the model is wrong.
SLSQP also keeps every parameter within its bounds.

Parameters that the data hardly identify lie on a long, curved and almost level ridge, along which a
search could creep for hundreds of steps. So it ends when the *other* parameters have come to rest.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

from helpers.spending.likelihood import Evaluation, Likelihood, narrowed, room_for_rates
from helpers.spending.parameters import SearchSpace
from helpers.spending.variance import WEAK_ERROR

# A round ends when a step gains less than this, which is a move of 0.05 standard errors.
_NEGLIGIBLE_GAIN = 1e-3
# A search ends when a round gains less than this, and moves no well-measured parameter by more than
# so many standard errors.
_SMALL_GAIN = 1.0
_SMALL_MOVE = 0.1
# It has stalled if the gradient calls for a move of so many standard errors, and yet nothing gains.
_LONG_MOVE = 3.0
# Far from the peak the curvature changes quickly, so after this large a gain a round is short.
_LARGE_GAIN = 10.0
_STEPS_IN_SHORT_ROUND = 3
_STEPS_IN_LONG_ROUND = 6
_MOST_ROUNDS = 100
# This is added to the information, in the units of parameters.py, so that a direction about which
# the data say nothing does not get an endless step.
_RIDGE = 4.0
# The information in any direction is taken to be at least this, so that it can be inverted.
_LEAST_INFORMATION = 1e-8
# The step, in standard errors, with which SLSQP differentiates the constraints.
_DIFFERENCE = 1e-3


class Peak(NamedTuple):
    """Where a search ended, and the likelihood there."""

    params: np.ndarray
    evaluation: Evaluation
    converged: bool

    @property
    def height(self) -> float:
        return self.evaluation.log_likelihood


class _Round(NamedTuple):
    """A round's best point, its gain, and the length in standard errors of its first move."""

    params: np.ndarray
    evaluation: Evaluation
    gain: float
    first_move: float


class _OutOfEvaluations(Exception):
    """Ends a round from inside SciPy."""


@dataclass
class Climber:
    """What the searches of one estimate share, and the log-likelihood at each evaluation."""

    space: SearchSpace
    max_evaluations: int
    bar: tqdm
    trace: list[tuple[float, str]] = field(default_factory=list)

    @property
    def is_exhausted(self) -> bool:
        return len(self.trace) >= self.max_evaluations

    def climb(self, likelihood: Likelihood, start: np.ndarray, stage: str) -> Peak:
        """Search from `start` until a round changes next to nothing."""
        space = replace(self.space, free=likelihood.layout.names)
        params = _feasible(likelihood, space, start)
        gain = np.inf
        for _ in range(_MOST_ROUNDS):
            steps = _STEPS_IN_SHORT_ROUND if gain > _LARGE_GAIN else _STEPS_IN_LONG_ROUND
            before = params
            params, evaluation, gain, first_move = self._round(
                likelihood.near(before), space, before, steps, stage
            )
            has_stalled = gain < _NEGLIGIBLE_GAIN and first_move > _LONG_MOVE
            if self.is_exhausted or has_stalled:
                break
            if gain < _SMALL_GAIN and _is_at_rest(before, params, evaluation, space):
                return Peak(params, evaluation, converged=True)
        return Peak(params, evaluation, converged=False)

    def _round(
        self, likelihood: Likelihood, space: SearchSpace, start: np.ndarray, steps: int, stage: str
    ) -> _Round:
        """Take so many steps of SLSQP."""
        at_start = self._evaluate(likelihood, start, stage)
        best_params = start
        best = at_start
        lengths_of_moves = []

        # A *move* of length one is about one standard error, in any direction.
        units = space.units(start)
        curvatures, directions = np.linalg.eigh(at_start.information * np.outer(units, units))
        per_move = units[:, None] * directions / np.sqrt(np.maximum(curvatures, 0) + _RIDGE)
        low, high = space.bounds()

        def loss_and_gradient(move: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best_params, best
            evaluation = at_start
            if move.any():
                if self.is_exhausted:
                    raise _OutOfEvaluations
                lengths_of_moves.append(float(np.linalg.norm(move)))
                params = _feasible(likelihood, space, start + per_move @ move)
                evaluation = self._evaluate(likelihood, params, stage)
                if evaluation.log_likelihood > best.log_likelihood:
                    best_params = params
                    best = evaluation
            loss = at_start.log_likelihood - evaluation.log_likelihood
            return loss, -evaluation.gradient @ per_move

        def room(move: np.ndarray) -> np.ndarray:
            """Numbers that must not be negative."""
            params = start + per_move @ move
            for_rates = room_for_rates(likelihood.layout, params)
            return np.concatenate([(params - low) / units, (high - params) / units, for_rates])

        with suppress(_OutOfEvaluations):
            minimize(
                loss_and_gradient,
                np.zeros(len(start)),
                method="SLSQP",
                jac=True,
                constraints={"type": "ineq", "fun": room},
                options={"maxiter": steps, "ftol": _NEGLIGIBLE_GAIN, "eps": _DIFFERENCE},
            )
        gain = best.log_likelihood - at_start.log_likelihood
        return _Round(best_params, best, gain, lengths_of_moves[0] if lengths_of_moves else 0.0)

    def _evaluate(self, likelihood: Likelihood, params: np.ndarray, stage: str) -> Evaluation:
        evaluation = likelihood(params)
        if not self.is_exhausted:
            self.trace.append((evaluation.log_likelihood, stage))
            self.bar.set_description_str(stage, refresh=False)
            self.bar.set_postfix_str(f"log-likelihood {evaluation.log_likelihood:,.1f}", False)
            self.bar.update()
        return evaluation


def scaled_covariance(evaluation: Evaluation, units: np.ndarray) -> np.ndarray:
    """The inverse of the information, with each parameter measured in its own unit."""
    curvatures, directions = np.linalg.eigh(evaluation.information * np.outer(units, units))
    return np.asarray((directions / np.maximum(curvatures, _LEAST_INFORMATION)) @ directions.T)


def _is_at_rest(
    before: np.ndarray, after: np.ndarray, evaluation: Evaluation, space: SearchSpace
) -> bool:
    units = space.units(after)
    errors = np.sqrt(np.diag(scaled_covariance(evaluation, units)))
    has_moved = np.abs(after - before) / units > _SMALL_MOVE * errors
    return not np.any(has_moved & (errors < WEAK_ERROR))


def _feasible(likelihood: Likelihood, space: SearchSpace, params: np.ndarray) -> np.ndarray:
    """Clip the parameters to their bounds, and narrow gaps to keep arrival rates in [0, 1]."""
    layout = likelihood.layout
    return layout.params(narrowed(layout.table(np.clip(params, *space.bounds()))))

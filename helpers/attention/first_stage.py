"""Find the best fit, and the shape of the criterion round it, before any sampling."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, minimize

from helpers.attention.criterion import Criterion
from helpers.attention.stationary import Guess
from helpers.numerics.differences import axis_steps, slopes

_SCANNED, _TRIED, _BATCHES, _SCAN_SD = 30, 4, 4, 5.0
_ROUNDS, _EVALUATIONS, _SLOPE_STEP = 6, 60, 0.01
# The first cloud is this many standard errors wide, but no more than the paper's in any direction.
_WIDTH, _WIDEST = 3.0, 10.0


@dataclass
class Best:
    """The best point so far, and its solution, from which every trial starts."""

    criterion: Criterion
    point: np.ndarray
    least: float = np.inf
    guess: Guess | None = None

    def residuals(self, point: np.ndarray, weighted: bool) -> np.ndarray:
        """Unweighted ones compare the roots of counts, and forgive a pair that is never seen."""
        moments = self.criterion.moments
        expected, solved = self.criterion.counts(point, self.guess)
        rough = (np.sqrt(moments.counts) - np.sqrt(expected)).ravel()
        found = moments.residuals(expected) if weighted else rough
        if (distance := float(np.sum(found**2))) < self.least:
            self.point, self.least, self.guess = point.copy(), distance, solved
        return found

    def descend(self) -> None:
        """Gauss–Newton on the unweighted residuals, which follows a narrow ridge quickly."""

        def rough(point: np.ndarray) -> np.ndarray:
            return self.residuals(point, weighted=False)

        steps = _SLOPE_STEP * np.eye(len(self.point))
        least_squares(
            rough,
            self.point,
            lambda point: slopes(rough, point, steps),
            x_scale="jac",
            ftol=1e-3,
            max_nfev=_EVALUATIONS // 2,
        )

    def simplex(self, steps: np.ndarray, weighted: bool) -> None:
        """Nelder–Mead, renewed, since a simplex collapses where a consideration set changes."""
        size = len(self.point)
        for _ in range(_ROUNDS):
            before = self.least
            corners = self.point + np.vstack([np.zeros(size), steps.T])
            minimize(
                lambda point: np.log1p(np.sum(self.residuals(point, weighted) ** 2)),
                self.point,
                method="Nelder-Mead",
                options={"initial_simplex": corners, "maxfev": _EVALUATIONS * size}
                | {"fatol": 0.01, "xatol": np.inf},
            )
            if self.least > 0.9 * before - 1:
                break


def first_stage(
    criterion: Criterion, start: np.ndarray | None, size: int, rng: np.random.Generator
) -> tuple[Best, np.ndarray]:
    """The best fit, and a matrix whose columns are the axes of a generous normal cloud round it.

    Far from the truth the criterion is flat: everybody takes one option, whatever the details. So
    without a `start`, the most promising of many random ones are tried, a few at a time, until the
    fit is as good as sampling error allows.
    """
    batches = [[Best(criterion, start)]] if start is not None else _scan(criterion, size, rng)
    found = []
    for batch in batches:
        for trial in batch:
            trial.descend()
            trial.simplex(np.eye(size), weighted=False)
            trial.descend()
        found.append(_polish(min(batch, key=lambda trial: trial.least)))
        if found[-1][0].least <= criterion.moments.plausible:
            break
    return min(found, key=lambda pair: pair[0].least)


def _scan(criterion: Criterion, size: int, rng: np.random.Generator) -> Iterator[list[Best]]:
    """Batches of random starts, best first. Of those on one plateau, only one is kept.

    If attributes are far from zero, nearly every start sends everybody or nobody to the outside
    option. So a second scan gives the average plan about the same utility as it.
    """
    average = criterion.attributes.values[criterion.attributes.missing == 0].mean(axis=0)
    for is_second in (False, True):
        origins = rng.normal(0, _SCAN_SD, (_SCANNED * size, size))
        if is_second and criterion.attributes.has_outside:
            origins[:, 0] += rng.normal(size=len(origins)) - origins @ average / average[0]
        trials = [Best(criterion, origin) for origin in origins]
        for trial in trials:
            trial.residuals(trial.point, weighted=False)
        by_level = {round(trial.least): trial for trial in trials}
        ranked = [by_level[level] for level in sorted(by_level)[: _TRIED * _BATCHES]]
        yield from (ranked[first : first + _TRIED] for first in range(0, len(ranked), _TRIED))


def _polish(best: Best) -> tuple[Best, np.ndarray]:
    best.least, steps = np.inf, 1e-3 * np.eye(len(best.point))
    best.residuals(best.point, weighted=True)
    for _ in range(2):
        for _ in range(2):
            jacobian = slopes(lambda point: best.residuals(point, True), best.point, steps)
            steps = axis_steps(jacobian, 1.0, _WIDEST / _WIDTH)
        best.simplex(_WIDTH * steps, weighted=True)
    return best, _WIDTH * steps


def is_flat(axes: np.ndarray) -> np.ndarray:
    """For each coefficient, whether the cloud's limit sets its width, and not the criterion."""
    return np.linalg.norm(axes, axis=1) > 0.9 * _WIDEST

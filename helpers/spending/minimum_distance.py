"""Simulated minimum distance: search for the criterion's minimum, and measure its variance.

criterion.py fixes the random draws and the weight, search.py searches in the coordinates of
parameters.py, and variance.py corrects for the criterion's roughness and computes standard errors.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from helpers.numerics.differences import Residuals
from helpers.spending import search
from helpers.spending.criterion import Criterion
from helpers.spending.parameters import SearchSpace
from helpers.spending.variance import SamplingVariance, sampling_variance


class Minimum(NamedTuple):
    """The estimate in the search's coordinates, its variance, and `Estimate.trace`.

    `derivatives` lead from the coordinates, where the variance was measured, to the parameters.
    """

    point: np.ndarray
    derivatives: np.ndarray
    variance: SamplingVariance
    converged: bool
    trace: pd.DataFrame


def find_minimum(
    criterion: Criterion,
    space: SearchSpace,
    warm_up: bool,
    max_evaluations: int,
    rng: np.random.Generator,
    bar: tqdm,
) -> Minimum:
    def report(best_criterion: float) -> None:
        bar.set_postfix_str(f"criterion {best_criterion:,.1f}", refresh=False)
        bar.update()

    def redraw() -> Residuals:
        return partial(_residuals_at, criterion.with_new_draws(rng), space)

    bar.set_description("Matching moments", refresh=False)
    residuals = partial(_residuals_at, criterion, space)
    tracker = search.Tracker(residuals, max_evaluations, report, space.start_point())
    converged = search.minimise(tracker, warm_up, rng)
    point = tracker.best_point

    bar.set_description("Standard errors", refresh=False)
    moment_covariance = criterion.moment_covariance(*space.model(point))
    residual_covariance = criterion.residual_covariance(moment_covariance)
    variance = sampling_variance(residuals, redraw, point, residual_covariance)
    derivatives = space.derivatives(point)
    if converged:
        point = point + variance.correction
    trace = pd.DataFrame({"criterion": tracker.criteria, "stage": tracker.stages})
    return Minimum(point, derivatives, variance, converged, trace)


def _residuals_at(criterion: Criterion, space: SearchSpace, point: np.ndarray) -> np.ndarray:
    population, discount = space.model(point)
    return criterion.residuals(population, discount)

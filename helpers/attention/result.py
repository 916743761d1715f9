"""What the rational-inattention estimator returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.attention.solution import Solution
from helpers.display.results import result_html, result_text


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Coefficients in units of the cost of attention, from their quasi-posterior.

    Attributes
    ----------
    draws, weights, distances
        The final particles, and the criterion at each.
    first_stage
        Where Nelder–Mead ended.
    trace
        By stage: the ``temperature``, the ``effective_size`` before resampling, the ``acceptance``
        rate and the ``scale`` of proposals.
    criterion, cells
        The least distance found, and the number of kinds of choice and pair that were observed. A
        correct model leaves a distance of about that number, or less.
    solution, options, states
        The model at `params`, and the labels along its axes.
    counts
        ``observed`` and ``expected`` numbers by ``previous`` option, which is missing for a first
        choice, and ``option``. Cells in which both are zero are left out.
    unsolved
        The share of trial parameters at which the solver stopped short; its last step was used.
    """

    draws: pd.DataFrame
    weights: np.ndarray
    distances: np.ndarray
    first_stage: pd.Series
    trace: pd.DataFrame
    criterion: float
    cells: int
    solution: Solution
    options: pd.Index
    states: pd.Index
    counts: pd.DataFrame
    people: int
    unsolved: float
    converged: bool
    problems: tuple[str, ...]

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.weights @ self.draws.to_numpy(), self.draws.columns, name="estimate")

    @property
    def std_errors(self) -> pd.Series:
        variances = self.weights @ ((self.draws - self.params) ** 2).to_numpy()
        return pd.Series(np.sqrt(variances), self.draws.columns, name="std_error")

    def summary(self) -> pd.DataFrame:
        """The mean, standard deviation and central 95% of the quasi-posterior."""
        lower, upper = np.quantile(
            self.draws, [0.025, 0.975], axis=0, weights=self.weights, method="inverted_cdf"
        )
        return pd.concat([self.params, self.std_errors], axis=1).assign(
            lower_95=lower, upper_95=upper
        )

    def _facts(self) -> dict[str, str]:
        return {
            "Method": f"quasi-Bayes, {len(self.draws):,} particles, {len(self.trace) + 1} stages",
            "Sample": f"{self.people:,} people, {self.cells} kinds of choice and pair",
            "Standard errors": "of the quasi-posterior, with moments clustered by person",
            "Criterion": f"{self.criterion:,.1f}",
        }

    __repr__ = result_text
    _repr_html_ = result_html

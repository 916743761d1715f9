"""What the switching-cost estimator returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.display.results import coefficient_table, result_html, result_text
from helpers.switching.solution import Solution

MONTHS = 12


@dataclass(frozen=True, repr=False)
class Estimate:
    """A GMM estimate of the switching cost and the coefficients of flow utility.

    Attributes
    ----------
    params
        ``switching_cost`` in utils, then the coefficients. ``premium`` is negative when people
        dislike paying.
    covariance
        Clustered by the column `cluster`. A cost that was held fixed has NaN in its row and column.
    converged
        Whether the search found a solution, and every market was inverted there.
    problems
        The text of each warning that the estimator gave.
    overidentification
        Hansen's ``statistic``, ``degrees_of_freedom`` and ``p_value``; None without spare moments
        or a second step.
    first_stage
        The clustered F statistic and partial R² of the excluded instruments, for each endogenous
        regressor.
    criterion
        The criterion of the ``first_step`` and any ``second_step``, at every cost tried.
    instruments
        Those used. One that repeats others, such as the lag of a constant attribute, is left out.
    solution
        Flow utilities, values and beliefs at the estimate.
    """

    params: pd.Series
    covariance: pd.DataFrame
    converged: bool
    problems: tuple[str, ...]
    method: str
    observations: int
    markets: int
    cluster: str
    clusters: int
    overidentification: pd.Series | None
    first_stage: pd.DataFrame
    criterion: pd.DataFrame
    instruments: tuple[str, ...]
    solution: Solution

    @property
    def std_errors(self) -> pd.Series:
        variances = pd.Series(np.diag(self.covariance), self.params.index, name="std_error")
        return variances.where(variances >= 0) ** 0.5

    @property
    def dollar_cost(self) -> pd.Series:
        """The ``estimate`` of 12·cost/α, for premiums by the month, and its ``std_error``.

        Both are NaN unless the premium's coefficient, -α, is negative.
        """
        pair = ["switching_cost", "premium"]
        cost, coefficient = self.params[pair]
        alpha = -coefficient if coefficient < 0 else np.nan
        gradient = MONTHS * np.array([1 / alpha, cost / alpha**2])
        covariance = self.covariance.loc[pair, pair].to_numpy()
        if len(self.criterion) == 1:
            covariance = np.diag([0.0, covariance[1, 1]])
        error = np.sqrt(gradient @ covariance @ gradient)
        return pd.Series({"estimate": MONTHS * cost / alpha, "std_error": error})

    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors and 95% intervals, from Student's t on clusters - 1."""
        return coefficient_table(self.params, self.std_errors, self.clusters - 1)

    def _facts(self) -> dict[str, str]:
        facts = {
            "Method": self.method,
            "Sample": f"{self.observations:,} plan-years in {self.markets} markets",
            "Standard errors": f"clustered by {self.cluster} ({self.clusters} clusters)",
            "First-stage F": ", ".join(
                f"{name} {value:,.1f}" for name, value in self.first_stage["f_statistic"].items()
            ),
        }
        if self.overidentification is not None:
            statistic, degrees, p_value = self.overidentification
            facts["Over-identification"] = (
                f"J = {statistic:.1f} on {degrees:.0f} degrees of freedom, p = {p_value:.2g}"
            )
        if bound := self.solution.beliefs.query("at_bound")["market"].nunique():
            facts["Beliefs"] = f"an AR(1) slope is at its bound in {bound} of the markets"
        return facts

    __repr__ = result_text
    _repr_html_ = result_html

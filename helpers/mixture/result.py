"""What the mixture estimator returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.display.results import coefficient_table, result_html, result_text
from helpers.mixture.posterior import predict
from helpers.mixture.specification import Model


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A fitted mixture.

    Attributes
    ----------
    model
        The types, the gate and `params`, for `simulate` and the welfare functions.
    covariance, clustered_covariance
        From the Hessian, and the sandwich that is clustered by person. Neither allows for the
        noise of the draws.
    posterior
        Equation (14): the chance of each type for each person, given her choices.
    starts
        Each search's ``log_likelihood``, its ``steps`` and whether it ``converged``.
    observations
        The number of choices, which is the sample size in `bic`.
    converged
        Whether the best search ended at a strict maximum. `problems` has each warning's text.
    """

    model: Model
    covariance: pd.DataFrame
    clustered_covariance: pd.DataFrame
    log_likelihood: float
    posterior: pd.DataFrame
    starts: pd.DataFrame
    observations: int
    draws: int
    sequence: str
    converged: bool
    problems: tuple[str, ...]
    _columns: dict[str, str]

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.model.params, name="estimate", copy=True)

    @property
    def std_errors(self) -> pd.Series:
        return _roots(self.covariance, "std_error")

    @property
    def clustered_errors(self) -> pd.Series:
        return _roots(self.clustered_covariance, "clustered_error")

    @property
    def shares(self) -> pd.Series:
        return self.posterior.mean().rename("share")

    @property
    def aic(self) -> float:
        return 2 * len(self.params) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(np.log(self.observations)) * len(self.params) - 2 * self.log_likelihood

    def summary(self, clustered: bool = False) -> pd.DataFrame:
        """Estimates with 95% intervals, from the Hessian's errors or the `clustered` ones."""
        return coefficient_table(
            self.params, self.clustered_errors if clustered else self.std_errors
        )

    def predict(
        self, choices: pd.DataFrame, informed: bool = False, seed: int | None = 0
    ) -> pd.Series:
        """`mixture.predict` at the estimate, for a table with the same column names."""
        return predict(choices, self.model, informed, max(self.draws, 200), seed, **self._columns)

    def _facts(self) -> dict[str, str]:
        simulated = f"simulated likelihood, {self.draws:,} {self.sequence.capitalize()} draws"
        facts = {
            "Method": f"maximum {simulated if self.draws > 1 else 'likelihood'}",
            "Sample": f"{len(self.posterior):,} people, {self.observations:,} choices",
            "Standard errors": "from the Hessian; summary(clustered=True) clusters by person",
            "Log-likelihood": f"{self.log_likelihood:,.2f}",
            "Information criteria": f"AIC {self.aic:,.1f}, BIC {self.bic:,.1f}",
        }
        if len(self.shares) > 1:
            facts["Shares"] = ", ".join(f"{name} {x:.1%}" for name, x in self.shares.items())
        if len(self.starts) > 1:
            agree = (self.starts["log_likelihood"] > self.log_likelihood - 0.01).sum()
            facts["Starts"] = f"{agree} of {len(self.starts)} reached the best"
        return facts

    __repr__ = result_text
    _repr_html_ = result_html


def _roots(covariance: pd.DataFrame, name: str) -> pd.Series:
    return pd.Series(np.sqrt(np.maximum(np.diag(covariance), 0)), covariance.index, name=name)

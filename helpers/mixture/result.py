"""What the mixture estimator returns, and how it is printed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.display.results import coefficient_table, result_html, result_text, tests_of_zero
from helpers.errors import warn_of
from helpers.mixture import inputs, ratios
from helpers.mixture.covariance import respect_boundaries
from helpers.mixture.model import Model, unpack
from helpers.mixture.peaks import rule_for
from helpers.mixture.prediction import DRAWS_TO_PREDICT, predict_panel
from helpers.mixture.sample import Sample
from helpers.tables import checks


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A fitted mixture.

    Printing it shows z and p values for the coefficients' means, and for the slopes on personal
    characteristics, and for correlations. A standard deviation has none, since zero is on its
    boundary. Nor has a cut, the mean of a lognormal's log, or the constant of a gate or of a
    mistake, for which zero is no hypothesis of interest.

    Attributes
    ----------
    model
        The types, the gate and `params`, for `simulate` and the welfare functions.
    covariance
        The inverse of minus the Hessian, labelled like `params`; or `clustered_covariance`, if the
        fit had sampling weights or clusters. It is NaN for a parameter that is not identified.
    clustered_covariance
        The same from the sandwich formula, clustered by person or by the fit's ``cluster``.
    log_likelihood
        Equation (13) at the maximum, with each person's term multiplied by any weight.
    posterior
        Equation (14): the chance of each type for each person, given her choices.
    posterior_means
        The mean of each person's coefficients, given her choices. It averages over her types, and
        has a column for each attribute.
    simulation_errors
        How far the draws are likely to have moved each estimate from the exact maximum, in its
        standard errors. It is zero if nothing is simulated.
    starts
        Each search's ``log_likelihood``, its ``steps`` and whether it ``converged``. If searches
        were compared on a subsample or with fewer draws, their shortfalls from the best are those
        of that comparison.
    observations
        The number of choices, which is the sample size in `bic`.
    draws
        The older name of `draws_per_person`.
    sequence
        The kind of draws.
    adapted
        Whether the draws were adapted to each person's choices, or were plain.
    converged
        Whether the best search ended at a strict maximum.
    problems
        The text of each warning.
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
    _columns: dict[str, str | None]
    _sample: Sample
    _levels: dict[str, list[str]]
    posterior_means: pd.DataFrame
    simulation_errors: pd.Series
    adapted: bool
    # A fit that an earlier release saved keeps the intervals that it was saved with.
    _symmetric_intervals: bool = False

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return pd.Series(self.model.params, name="estimate", copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors from `covariance`."""
        return _standard_errors(self.covariance, "std_error")

    @property
    def clustered_errors(self) -> pd.Series:
        """The standard errors from `clustered_covariance`."""
        return _standard_errors(self.clustered_covariance, "clustered_error")

    @property
    def draws_per_person(self) -> int:
        """The number of draws that simulate each person's likelihood; 1 if nothing is simulated."""
        return self.draws

    @property
    def shares(self) -> pd.Series:
        """Each type's share of the people: the mean of `posterior`, with any weights."""
        means = np.average(self.posterior, axis=0, weights=self._sample.weights)
        return pd.Series(means, self.posterior.columns, name="share")

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * len(self.params) - 2 * self._sample_log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts choices, not people. Lower is better."""
        return float(np.log(self.observations)) * len(self.params) - 2 * self._sample_log_likelihood

    @property
    def _sample_log_likelihood(self) -> float:
        """The log-likelihood with the weights scaled to sum to the number of people observed."""
        sample = self._sample
        return self.log_likelihood * float(sample.people_observed.sum() / sample.weights.sum())

    def summary(self, clustered: bool = False) -> pd.DataFrame:
        """The estimates with their standard errors and 95% intervals.

        Parameters
        ----------
        clustered
            Whether to use `clustered_errors` in place of `std_errors`.

        Returns
        -------
        DataFrame
            A row for each parameter, with ``estimate``, ``std_error``, ``lower_95`` and
            ``upper_95``. The interval of a standard deviation that is near zero reaches further
            down than 1.96 standard errors, and stops at zero.
        """
        checks.check_flag("clustered", clustered)
        errors = self.clustered_errors if clustered else self.std_errors
        table = coefficient_table(self.params, errors)
        if self._symmetric_intervals:
            return table
        specification, _ = unpack(self.model)
        return respect_boundaries(specification, table)

    def willingness_to_pay(self, price: str, clustered: bool = False) -> pd.DataFrame:
        """The rise in price that offsets one more unit of each attribute, with delta-method errors.

        It is minus the attribute's coefficient over the price's, averaged over people, in the units
        of the price. A warning says if the price's coefficient is not clearly negative. One also
        says if it is normal, since that average then does not exist.

        Parameters
        ----------
        price
            The column of prices.
        clustered
            Whether to use `clustered_covariance` in place of `covariance`.

        Returns
        -------
        DataFrame
            A row for each other attribute of each type that has the price, with the columns of
            `summary`.
        """
        checks.check_flag("clustered", clustered)
        covariance = self.clustered_covariance if clustered else self.covariance
        table, doubts = ratios.willingness_to_pay(self.model, covariance, price)
        warn_of([], doubts)
        return table

    def predict(
        self, choices: pd.DataFrame, informed: bool = False, seed: int | None = 0
    ) -> pd.Series:
        """`mixture.predict` at the estimate. After plain draws, it uses no fewer than the fit did.

        Parameters
        ----------
        choices
            A table with the same column names as the one that was fitted.
            It should hold whole menus: an `offset` that corrected the fit is not used here.
        informed
            Whether to infer each person's type and coefficients from her choices in the table.
        seed
            The seed for the draws.

        Returns
        -------
        Series
            The chance that each row is chosen, on the index of `choices`.
        """
        checks.check_flag("informed", informed)
        panel = inputs.read_panel(choices, inputs.column_names(self._columns), observed=informed)
        inputs.check_levels(panel, self._levels)
        draws = None if self.adapted else max(self.draws_per_person, DRAWS_TO_PREDICT)
        return predict_panel(panel, self.model, informed, draws, seed)

    def _tests(self) -> pd.DataFrame:
        """The z and p values that are printed beside the summary."""
        specification, _ = unpack(self.model)
        tested = np.zeros(len(specification.names), bool)
        for layout in specification.layouts:
            tested[layout.means] = layout.signs[: layout.mean_count] == 0
            tested[layout.correlations] = True
            tested[layout.mistake.start + 1 : layout.mistake.stop] = True
        tested[specification.gate_slice] = True
        tested[specification.gate_constants] = False
        return tests_of_zero(self.params[tested[specification.distinct]], self.std_errors)

    def _facts(self) -> dict[str, str]:
        """The lines that are printed beneath the summary."""
        specification, _ = unpack(self.model)
        if specification.is_simulated:
            kind = f"{'adapted' if self.adapted else 'plain'} {self.sequence.capitalize()}"
            method = f"maximum simulated likelihood, {self.draws_per_person:,} {kind} draws"
        else:
            method = "maximum likelihood"
        people = self._sample.people_observed.sum()
        facts = {
            "Method": method,
            "Sample": f"{people:,.0f} people, {self.observations:,} choices",
            "Standard errors": self._sample.describe_standard_errors(),
            "Log-likelihood": f"{self.log_likelihood:,.2f}",
            "Information criteria": f"AIC {self.aic:,.1f}, BIC {self.bic:,.1f}",
        }
        largest_error = self.simulation_errors.max()
        if largest_error > 0:
            facts["Simulation error"] = f"up to {largest_error:.2f} standard errors"
        lognormals = [
            specification.names[layout.means.start + k]
            for layout in specification.layouts
            for k in np.flatnonzero(layout.signs)
        ]
        if lognormals:
            listed = ", ".join(dict.fromkeys(lognormals))
            facts["Lognormal"] = f"{listed}; the mean and sd are those of the log of the size"
        if len(self.shares) > 1:
            shares = [f"{name} {share:.1%}" for name, share in self.shares.items()]
            facts["Shares"] = ", ".join(shares)
        if len(self.starts) > 1:
            shortfall = self.log_likelihood - self.starts["log_likelihood"]
            reached_best = shortfall < rule_for(specification).same_peak * self._sample.mean_weight
            facts["Starts"] = f"{reached_best.sum()} of {len(self.starts)} reached the best"
        return facts

    __repr__ = result_text
    _repr_html_ = result_html


def _standard_errors(covariance: pd.DataFrame, name: str) -> pd.Series:
    """The roots of the diagonal, which rounding can leave a little below zero."""
    variances = np.maximum(np.diag(covariance), 0)
    return pd.Series(np.sqrt(variances), covariance.index, name=name)

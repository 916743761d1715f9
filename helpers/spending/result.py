"""What the spending estimator returns."""

import math
from dataclasses import dataclass, field

import pandas as pd

from helpers.display.results import coefficient_table, result_html, result_text, tests_of_zero
from helpers.spending.patients import COVARIATES, Population


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """The free parameters, and the fitted model.

    Printing it shows z and p values for the logit coefficients alone. For the other parameters zero
    is a boundary, or in the case of ``mu`` depends on the currency. A logit coefficient has no z or
    p value if a warning has cast doubt on its standard error.

    Attributes
    ----------
    params, std_errors
        The free parameters and their standard errors, under the names of `Population.params`.
    population, discount
        The whole model at the estimate, to pass to `simulate`.
    criterion
        The same as `criterion_value`: the weighted distance between observed and simulated moments.
        Under ``"ml"`` it is not minimised, and serves as a test of the model.
    expected_criterion
        The value of the criterion that sampling error alone would leave.
    moments
        Each statistic in the criterion: ``observed``, ``simulated``, and the ``std_error`` of their
        difference.
    trace
        The ``criterion`` or the ``log_likelihood`` at each evaluation, and the search's ``stage``.
    weak
        The parameters that the data pin down poorly, and any that move in step with those. Their
        standard errors are unreliable. Under ``"ml"``, one that is not identified at all has none.
    people
        The number of people in the sample.
    converged
        False if the search ran out of evaluations, or stalled.
    problems
        The text of each warning that the estimator gave.
    covariance
        The covariance matrix of `params`, with its labels on both axes. Its diagonal is the square
        of `std_errors`.
    method
        ``"moments"`` or ``"ml"``.
    log_likelihood
        Its maximum under ``"ml"``, and otherwise NaN.
    posterior
        Under ``"ml"``: the chance of each type given a person's claims, with a row for each person.
    starts
        Under ``"ml"``: each search's ``log_likelihood``, whether it ``converged``, and whether it
        is ``at_best``, which means that it found the same types as the highest. Searches use at
        most 20,000 of the people, and hold the health chain fixed.
    """

    params: pd.Series
    std_errors: pd.Series
    population: Population
    discount: float
    criterion: float
    expected_criterion: float
    moments: pd.DataFrame
    trace: pd.DataFrame
    weak: tuple[str, ...]
    people: int
    converged: bool
    problems: tuple[str, ...]
    covariance: pd.DataFrame = field(default_factory=pd.DataFrame)
    # The parameters on whose standard errors some warning has cast doubt.
    _unreliable: tuple[str, ...] = ()
    method: str = "moments"
    log_likelihood: float = math.nan
    posterior: pd.DataFrame = field(default_factory=pd.DataFrame)
    starts: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def criterion_value(self) -> float:
        """The weighted distance between the observed and simulated moments, at the estimate."""
        return self.criterion

    def summary(self) -> pd.DataFrame:
        """The estimates, with standard errors and 95% intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each free parameter, with the columns ``estimate``, ``std_error``,
            ``lower_95`` and ``upper_95``.
        """
        return coefficient_table(self.params, self.std_errors)

    def _tests(self) -> pd.DataFrame:
        """Tests that each logit coefficient is zero, to print beside the summary."""
        tested = []
        for name in self.params.index:
            family = name.partition(".")[0]
            if family in COVARIATES and name not in self._unreliable:
                tested.append(name)
        return tests_of_zero(self.params.loc[tested], self.std_errors)

    def _facts(self) -> dict[str, str]:
        """The lines to print beneath the summary."""
        criterion = (
            f"{self.criterion_value:,.0f}; a correct model would leave about "
            f"{self.expected_criterion:,.0f}"
        )
        if self.method == "ml":
            return {
                "Method": f"maximum likelihood, {len(self.trace):,} evaluations",
                "Sample": f"{self.people:,} people",
                "Standard errors": "from the outer product of the scores",
                "Log-likelihood": f"{self.log_likelihood:,.2f}",
                f"Criterion for {len(self.moments)} moments": criterion,
            }
        return {
            "Method": f"simulated minimum distance, {len(self.trace):,} evaluations",
            "Sample": f"{self.people:,} people, {len(self.moments)} moments",
            "Standard errors": "sandwich, with simulation error",
            "Criterion": criterion,
        }

    __repr__ = result_text
    _repr_html_ = result_html

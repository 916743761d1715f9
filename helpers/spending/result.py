"""What the spending estimator returns."""

from dataclasses import dataclass

import pandas as pd

from helpers.display.results import coefficient_table, result_html, result_text
from helpers.spending.patients import Population


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """The free parameters, and the fitted model.

    Attributes
    ----------
    population, discount
        The whole model at the estimate, to pass to `simulate`.
    criterion, expected_criterion
        The weighted distance at the estimate, and what sampling error alone would leave.
    moments
        Each statistic that was matched: ``observed``, ``simulated``, and the ``std_error`` of their
        difference.
    trace
        The ``criterion`` at each evaluation, and the ``stage`` of the search.
    weak
        The parameters that the moments pin down poorly. Their standard errors are unreliable.
    converged
        False if the search ran out of evaluations.
    problems
        The text of each warning that the estimator gave.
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

    def summary(self) -> pd.DataFrame:
        """`params`, with standard errors and 95% intervals."""
        return coefficient_table(self.params, self.std_errors)

    def _facts(self) -> dict[str, str]:
        return {
            "Method": f"simulated minimum distance, {len(self.trace):,} evaluations",
            "Sample": f"{self.people:,} people, {len(self.moments)} moments",
            "Standard errors": "sandwich, with simulation error",
            "Criterion": f"{self.criterion:,.0f}; a correct model would leave about "
            f"{self.expected_criterion:,.0f}",
        }

    __repr__ = result_text
    _repr_html_ = result_html

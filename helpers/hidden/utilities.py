"""The Hotz–Miller step: from estimated laws back to the coefficients of utility.

Utility is a sum of known features, each times its coefficient. A feature is an array [m, x, y] over
the observed state, the hidden state and the choice. Equation numbers are those of Hu, Shum, Tan
and Xiao (2015).
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import entr

from helpers.display.results import bootstrap_table, result_html, result_text, tests_of_zero
from helpers.errors import ConvergenceWarning, EstimationWarning, InputError
from helpers.hidden import bootstrap
from helpers.hidden.inputs import read_features
from helpers.hidden.laws import Laws
from helpers.hidden.result import Estimate
from helpers.hidden.solve import expected_next_value, present_value
from helpers.numerics.regression import independent_columns
from helpers.tables.checks import check_number, listing

# A choice probability below this counts as zero.
_SMALLEST_CCP = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Utilities:
    """The coefficients of utility.

    Printing shows z and p values if the laws had a bootstrap and there are no `problems`. Either
    kind of problem makes the standard errors unreliable.

    Attributes
    ----------
    params
        The coefficient of each feature.
    draws
        The coefficients again, with a row for each usable bootstrap sample of the laws.
    converged
        False if the estimate of the laws did not converge.
    problems
        The text of each warning that `utilities` gave.
    """

    params: pd.Series
    draws: pd.DataFrame
    converged: bool
    problems: tuple[str, ...]

    @property
    def std_errors(self) -> pd.Series:
        """The standard deviation of `params` over the bootstrap; NaN without one."""
        return self.summary()["std_error"]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `params` over the bootstrap; NaN without one."""
        return bootstrap.covariance(self.draws)

    def summary(self) -> pd.DataFrame:
        """`params`, with bootstrap standard errors and 95% percentile intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each feature: ``estimate``, ``std_error``, ``lower_95`` and ``upper_95``. The
            last three are NaN without a bootstrap.
        """
        return bootstrap_table(self.params, list(self.draws.to_numpy()))

    def _tests(self) -> pd.DataFrame:
        """The z and p values that are printed beside the summary."""
        tested = self.params.iloc[:0] if self.problems else self.params
        return tests_of_zero(tested, self.std_errors)

    def _facts(self) -> dict[str, str]:
        """The lines that are printed beneath the summary."""
        errors = f"{len(self.draws)} bootstrap samples" if len(self.draws) else "none"
        return {"Method": "Hotz–Miller inversion", "Standard errors": errors}

    __repr__ = result_text
    _repr_html_ = result_html


def utilities(
    laws: Estimate | Laws, features: Mapping[str, ArrayLike], discount: float = 0.9
) -> Utilities:
    """Find the coefficients of a utility that is linear in known features.

    Given the laws, values are linear in the coefficients, equation (15), and so are the log odds
    of each choice, equation (14). The coefficients are the least-squares fit to those log odds.

    Parameters
    ----------
    laws
        An `Estimate`, whose bootstrap then gives standard errors, or `Laws`.
    features
        For each coefficient's name, an array ``[m, x, y]`` of what it multiplies.
    discount
        The discount factor, which is taken as known.

    Returns
    -------
    Utilities
        The coefficients, as ``params``, and their standard errors.

    Examples
    --------
    The true laws of the paper's test model lead back to its utility.

    >>> import numpy as np
    >>> from helpers import hidden
    >>> laws = hidden.solve(hidden.monte_carlo_model()).laws
    >>> m, x, y = np.indices((2, 2, 2))
    >>> features = {"y": y, "m": m, "(x - 1/2) y": (x - 0.5) * y}
    >>> hidden.utilities(laws, features).params.round(3).tolist()
    [0.1, -0.8, 5.0]

    References
    ----------
    Hotz and Miller (1993); Hu, Shum, Tan and Xiao (2015), equations (14) and (15).
    """
    check_number("discount", discount, 0, 1, "[)")
    if isinstance(laws, Estimate):
        point_estimate = laws.laws
        bootstrap_laws = laws.bootstrap_laws
        converged = laws.converged
    else:
        point_estimate = laws
        bootstrap_laws = ()
        converged = True
    feature_arrays = read_features(features, point_estimate)
    params = _coefficients(point_estimate, feature_arrays, discount)

    draws = []
    left_out = 0
    for sample_laws in bootstrap_laws:
        try:
            draws.append(_coefficients(sample_laws, feature_arrays, discount))
        except InputError:
            left_out += 1

    problems = []
    if left_out:
        problems.append(
            f"{left_out} of {len(bootstrap_laws)} bootstrap samples have infinite "
            "log odds or collinear features, and are left out. The standard errors are too small."
        )
        warnings.warn(problems[-1], EstimationWarning, stacklevel=2)
    if not converged:
        problems.append("The estimate of the laws did not converge, and these numbers rest on it.")
        warnings.warn(problems[-1], ConvergenceWarning, stacklevel=2)

    names = list(feature_arrays)
    return Utilities(
        params=pd.Series(params, names, name="estimate"),
        draws=pd.DataFrame(draws, columns=names, dtype=float),
        converged=converged,
        problems=tuple(problems),
    )


def _coefficients(laws: Laws, features: Mapping[str, np.ndarray], discount: float) -> np.ndarray:
    """Regress the log choice probabilities on the present values of the features.

    By equation (14), and up to a constant in each state (m, x),

        log P(y | m, x) = Σ coefficient × (feature + its future value) + the shocks' future value.
    """
    is_zero = laws.ccp < _SMALLEST_CCP
    if is_zero.any():
        raise InputError(
            f"ccp{np.argwhere(is_zero)[0].tolist()} is zero, so its log odds are infinite. A logit "
            "model gives every choice some chance: use more data, or fewer states."
        )

    feature_values = []
    for feature in features.values():
        expected_feature = (laws.ccp * feature).sum(axis=-1)
        feature_values.append(feature + _future_value(laws, expected_feature, discount))
    regressors = np.column_stack([_demeaned(value) for value in feature_values])

    norms = np.array([np.linalg.norm(value) for value in feature_values])
    is_identified, _ = independent_columns(regressors, norms)
    if not is_identified.all():
        names = list(features)
        unidentified = listing(repr(names[i]) for i in np.flatnonzero(~is_identified))
        raise InputError(
            f"Feature {unidentified} moves no choice probability, beyond what earlier features do, "
            "so its coefficient is not identified. Drop it."
        )

    # The expected shock of the chosen option is the sum over choices of entr(p) = -p log p.
    expected_shock = entr(laws.ccp).sum(axis=-1)
    outcome = _demeaned(np.log(laws.ccp) - _future_value(laws, expected_shock, discount))
    coefficients, *_ = np.linalg.lstsq(regressors, outcome)
    return coefficients


def _future_value(laws: Laws, reward: np.ndarray, discount: float) -> np.ndarray:
    """``[m, x, y]``: today's value of getting ``reward[m, x]`` in every period after this one."""
    return discount * expected_next_value(laws, present_value(laws, reward, discount))


def _demeaned(values: np.ndarray) -> np.ndarray:
    """``values[m, x, y]`` less their mean over choices, as a vector.

    This removes each state's constant, and unlike log odds it singles out no choice as the base.
    """
    return (values - values.mean(axis=-1, keepdims=True)).ravel()

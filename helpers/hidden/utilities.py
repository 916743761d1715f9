"""The Hotz–Miller step: from estimated laws back to the parameters of utility."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import entr

from helpers.display.results import bootstrap_table, result_html, result_text
from helpers.errors import ConvergenceWarning, EstimationWarning, InputError
from helpers.hidden.laws import Laws
from helpers.hidden.result import Estimate
from helpers.hidden.solve import expect, follow
from helpers.numerics.regression import independent_columns
from helpers.tables.arrays import as_array
from helpers.tables.checks import check_number, listing

_SMALLEST_CHANCE = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Utilities:
    """Coefficients of utility. `draws` has them for each usable bootstrap sample of the laws."""

    params: pd.Series
    draws: pd.DataFrame
    converged: bool
    problems: tuple[str, ...]

    @property
    def std_errors(self) -> pd.Series:
        return self.summary()["std_error"]

    def summary(self) -> pd.DataFrame:
        """`params`, with bootstrap standard errors and 95% percentile intervals."""
        return bootstrap_table(self.params, list(self.draws.to_numpy()))

    def _facts(self) -> dict[str, str]:
        errors = f"{len(self.draws)} bootstrap samples of people" if len(self.draws) else "none"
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
        Taken as known.
    """
    check_number("discount", discount, 0, 1, "[)")
    fit = laws if isinstance(laws, Estimate) else None
    point = laws.laws if isinstance(laws, Estimate) else laws
    if not features:
        raise InputError("features is empty. Name at least one term of utility.")
    terms = {
        name: as_array(f"features[{name!r}]", values, "m, x, y", point.ccp.shape)
        for name, values in features.items()
    }
    params = _fit(point, terms, discount)
    draws, problems = [], []
    for draw in fit.draws if fit else ():
        try:
            draws.append(_fit(draw, terms, discount))
        except InputError:
            continue
    if fit and len(draws) < len(fit.draws):
        problems.append(
            f"{len(fit.draws) - len(draws)} of {len(fit.draws)} bootstrap samples have infinite "
            "log odds or collinear features, and are left out. The standard errors are too small."
        )
        warnings.warn(problems[-1], EstimationWarning, stacklevel=2)
    if fit and not fit.converged:
        problems.append("The estimate of the laws did not converge, and these numbers rest on it.")
        warnings.warn(problems[-1], ConvergenceWarning, stacklevel=2)
    return Utilities(
        pd.Series(params, list(terms), name="estimate"),
        pd.DataFrame(draws, columns=list(terms), dtype=float),
        fit is None or fit.converged,
        tuple(problems),
    )


def _fit(laws: Laws, terms: Mapping[str, np.ndarray], discount: float) -> np.ndarray:
    if (never := laws.ccp < _SMALLEST_CHANCE).any():
        raise InputError(
            f"ccp{np.argwhere(never)[0].tolist()} is zero, so its log odds are infinite. A logit "
            "model gives every choice some chance: use more data, or fewer states."
        )

    def future(reward: np.ndarray) -> np.ndarray:
        return discount * expect(laws, follow(laws, reward.sum(axis=-1), discount))

    def contrasts(values: np.ndarray) -> np.ndarray:
        # Against the mean over choices, so that no choice is special.
        return (values - values.mean(axis=-1, keepdims=True)).ravel()

    values = [term + future(laws.ccp * term) for term in terms.values()]
    matrix = np.column_stack([contrasts(value) for value in values])
    kept, _ = independent_columns(matrix, np.array([np.linalg.norm(value) for value in values]))
    if not kept.all():
        lost = listing(repr(name) for name, found in zip(terms, kept, strict=True) if not found)
        raise InputError(
            f"Feature {lost} moves no choice probability, beyond what earlier features do, so its "
            "coefficient is not identified. Drop it."
        )
    return np.linalg.lstsq(matrix, contrasts(np.log(laws.ccp) - future(entr(laws.ccp))))[0]

"""What a model says about each row: its chance of being chosen, and its logit error.

Given a person's coefficients, both have closed forms. So the only simulation is the average over
types and draws, which `posterior.py` calls cases.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import warn_of
from helpers.mixture.categories import describe_unmatched_dummies
from helpers.mixture.inputs import column_names, read_panel, read_regressors, read_row_values
from helpers.mixture.likelihood import build_likelihood
from helpers.mixture.model import Model, unpack
from helpers.mixture.panel import Panel
from helpers.mixture.posterior import Batch, average_over_cases, map_batches
from helpers.numerics.regression import absorber
from helpers.tables import checks, frames

# Plain draws suit a prediction that is not informed, since it averages over the prior.
DRAWS_TO_PREDICT = 200
# Among regressors of length one, a smaller singular value means that they are collinear.
_SMALLEST_SINGULAR_VALUE = 1e-10


def predict(
    choices: pd.DataFrame,
    model: Model,
    informed: bool = False,
    draws: int | None = None,
    seed: int | None = 0,
    **columns: str | None,
) -> pd.Series:
    """The chance that each row is chosen, given its attributes, last year's choice among them.

    Parameters
    ----------
    choices
        A row for each option available to each person in each period.
    model
        The types, the gate and their parameters.
    informed
        Whether to infer each person's type and coefficients from all her choices in the table. By
        default nothing is known of her but her characteristics, and ``chosen`` is not needed.
    draws
        A number of plain draws of each person's coefficients. By default there are 200; or, if
        `informed`, 128 that are adapted to her choices.
    seed
        The seed for the draws.
    **columns
        Other names for the columns ``person``, ``period``, ``option`` and ``chosen``.
        ``available`` names a column that is 0 for an option that could not be chosen.

    Returns
    -------
    Series
        ``chance``, on the index of `choices`. It sums to one in each choice.

    Examples
    --------
    >>> import pandas as pd
    >>> from helpers import mixture
    >>> menu = pd.DataFrame({"person": 1, "period": 1, "option": ["a", "b"], "price": [1, 2]})
    >>> model = mixture.Model([mixture.Type(fixed="price")], {"price": -1})
    >>> mixture.predict(menu, model).round(3).tolist()
    [0.731, 0.269]

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019): equation (12) for a single choice, with the posterior
    of equation (14) if `informed`.
    """
    checks.check_flag("informed", informed)
    panel = read_panel(choices, column_names(columns), observed=informed)
    return predict_panel(panel, model, informed, draws, seed)


def predict_panel(
    panel: Panel, model: Model, informed: bool, draws: int | None, seed: int | None
) -> pd.Series:
    """`predict`, for a table that has been checked and sorted."""
    specification, params = unpack(model)
    warn_of([], describe_unmatched_dummies(panel, specification, fitting=False))
    if draws is None and not informed:
        draws = DRAWS_TO_PREDICT
    likelihood = build_likelihood(specification, panel, draws, "sobol", seed)
    chances = np.concatenate(map_batches(_mean_chances, likelihood, params, informed))
    return panel.series(chances, "chance")


def expected_errors(
    choices: pd.DataFrame,
    model: Model,
    draws: int | None = None,
    seed: int | None = 0,
    **columns: str | None,
) -> pd.Series:
    """The mean of each row's logit error, given the person's choices.

    With γ for Euler's constant and P for the row's chance, it is γ - log P for the chosen option
    and γ + P log P / (1 - P) for the others, averaged over the posterior of her coefficients.

    Parameters
    ----------
    choices
        A row for each option available to each person in each period, with one of them ``chosen``.
    model
        The types, the gate and their parameters.
    draws
        A number of plain draws of each person's coefficients. By default there are 128 that are
        adapted to her choices.
    seed
        The seed for the draws.
    **columns
        Other names for the columns ``person``, ``period``, ``option`` and ``chosen``.
        ``available`` names a column that is 0 for an option that could not be chosen.

    Returns
    -------
    Series
        ``error``, on the index of `choices`. It is missing for a row that is not available.

    Examples
    --------
    She chose the dearer option, so its error must have been large.

    >>> import pandas as pd
    >>> from helpers import mixture
    >>> menu = pd.DataFrame({"person": 1, "period": 1, "option": ["a", "b"], "price": [1, 2]})
    >>> model = mixture.Model([mixture.Type(fixed="price")], {"price": -1})
    >>> mixture.expected_errors(menu.assign(chosen=[0, 1]), model).round(2).tolist()
    [-0.27, 1.89]

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), section 2.3.1 and equation (A1), which simulates this
    mean by accept–reject.
    """
    panel = read_panel(choices, column_names(columns))
    specification, params = unpack(model)
    warn_of([], describe_unmatched_dummies(panel, specification, fitting=False))
    likelihood = build_likelihood(specification, panel, draws, "sobol", seed)
    errors = np.concatenate(map_batches(_mean_errors, likelihood, params, informed=True))
    return panel.series(errors, "error", if_unavailable=np.nan)


def _mean_chances(batch: Batch) -> np.ndarray:
    return average_over_cases(
        batch.log_chances, batch.weights, batch.person_of_row, for_errors=False
    )


def _mean_errors(batch: Batch) -> np.ndarray:
    """Apply the formula for an option that is not chosen to every row, then redo the chosen."""
    means = average_over_cases(
        batch.log_chances, batch.weights, batch.person_of_row, for_errors=True
    )
    weights = batch.weights[batch.person_of_row[batch.chosen]]
    means[batch.chosen] = -(weights * batch.log_chances[batch.chosen]).sum(axis=1)
    return means + np.euler_gamma


def project(
    errors: ArrayLike,
    choices: pd.DataFrame,
    factors: str | Sequence[str] = "brand",
    attributes: str | Sequence[str] = (),
) -> pd.Series:
    """The part of the errors that plans' brands or attributes explain, by least squares.

    The paper reads this part as a real taste, and the residual as an error of optimisation.

    Parameters
    ----------
    errors
        A number for each row of `choices`, such as `expected_errors` gives.
    choices
        The table that holds the regressors.
    factors
        Columns of labels, with a dummy for each label. Without any there is a constant.
    attributes
        Numeric columns, with a slope for each.

    Returns
    -------
    Series
        The fitted values, called ``taste``, on the index of `choices`.

    Examples
    --------
    >>> import pandas as pd
    >>> from helpers import mixture
    >>> plans = pd.DataFrame({"brand": ["x", "x", "y"]})
    >>> mixture.project([1.0, 2.0, 4.0], plans).round(3).tolist()
    [1.5, 1.5, 4.0]

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), equations (A2) and (A3), without latent attributes.
    """
    frames.find_columns(choices, [*checks.as_names(factors), *checks.as_names(attributes)])
    values = read_row_values("errors", errors, choices)
    factor_codes, regressors = read_regressors(choices, factors, attributes)
    if not factor_codes:
        # A factor with only one label is a constant.
        factor_codes = [np.zeros(len(values), np.intp)]
    regressors = [column / (np.linalg.norm(column) or 1) for column in regressors]

    # By Frisch–Waugh–Lovell, take the dummies out of every column, and regress what is left.
    demeaned = absorber(factor_codes)(np.column_stack([values, *regressors]))
    y = demeaned[:, 0]
    x = demeaned[:, 1:]
    vectors, singular_values, _ = np.linalg.svd(x, full_matrices=False)
    basis = vectors[:, singular_values > _SMALLEST_SINGULAR_VALUE]
    residuals = y - basis @ (basis.T @ y)
    return pd.Series(values - residuals, choices.index, name="taste")

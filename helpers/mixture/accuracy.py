"""The *simulation error*: how far the draws move an estimate from the exact maximum.

An error e in the gradient moves the maximum by about (-H)⁻¹ e. We report that move for each
parameter, as a multiple of its standard error. An error of 0.3 lowers the coverage of a 95%
interval to 94%, and an error of 1 lowers it to 83%.

Adapted draws measure their own error, as `likelihood.py` describes. It has two parts. Their noise
is independent across people, so it falls with the sample as fast as the standard error does. Their
bias does not fall, so it looms larger in a larger sample. The likelihood removes most of the bias,
and we count half of what it removed as a cautious guess at what is left.

Plain draws cannot measure their own error, since too few of them miss a person's posterior
altogether. So we compute the gradient at their estimate again, with adapted draws, and take that
for e. When the error is many standard errors, this gives only its rough size.
"""

from dataclasses import replace

import numpy as np

from helpers.mixture.covariance import Inverse
from helpers.mixture.draws import prepare_adapted_draws
from helpers.mixture.likelihood import Evaluation, Likelihood
from helpers.mixture.search import Optimum

# The number of adapted draws starts here, and is multiplied by `GROWTH` until they are enough.
FEWEST_DRAWS = 64
GROWTH = 4
_MOST_DRAWS = 16_384

# The *work* of one evaluation is its rows × draws, summed over types. While the next number of
# draws is cheap, we aim for a small error. After that we settle for a modest one, up to a limit.
_CHEAP_WORK = 5e8
_SMALL_ERROR = 0.1
_MOST_WORK = 1e11
_MODEST_ERROR = 0.25
# A mistake has a draw for every row, and its Hessian is differenced, which multiplies the work.
_WORK_OF_A_MISTAKE = 20

# A larger error than this gives a warning.
_HARMLESS_ERROR = 0.3
_SHARE_OF_BIAS_LEFT = 0.5
# A check of plain draws is trusted to within this many times its own error.
_NOISE_TO_DECIDE = 3


def with_adapted_draws(
    likelihood: Likelihood, count: int, sequence: str, seed: int | None
) -> Likelihood:
    terms = likelihood.specification.most_random_terms
    return replace(likelihood, draws=prepare_adapted_draws(terms, count, sequence, seed))


def needs_more_draws(
    likelihood: Likelihood, optimum: Optimum, inverse: Inverse, is_suspect: bool
) -> bool:
    """Whether to go on to the next number of adapted draws.

    An optimum `is_suspect` if it is not a strict maximum, which may be the fault of noise.
    """
    count = GROWTH * likelihood.draws.count
    work = GROWTH * _work(likelihood)
    if count > _MOST_DRAWS or work > _MOST_WORK:
        return False
    errors = _adapted_errors(optimum.evaluation, inverse)
    if work <= _CHEAP_WORK:
        return is_suspect or bool((errors > _SMALL_ERROR).any())
    return bool((errors > _MODEST_ERROR).any())


def is_costly(likelihood: Likelihood) -> bool:
    """Whether an evaluation takes so long that a search should save its steps."""
    return _work(likelihood) > GROWTH * _CHEAP_WORK


def _work(likelihood: Likelihood) -> int:
    specification = likelihood.specification
    simulated_types = sum(layout.is_simulated for layout in specification.layouts)
    work = likelihood.draws.count * simulated_types * int(likelihood.data.row_starts[-1])
    return work * _WORK_OF_A_MISTAKE if specification.has_mistake else work


def simulation_errors(
    likelihood: Likelihood, optimum: Optimum, inverse: Inverse, seed: int | None
) -> np.ndarray:
    """The error in each reported parameter. It is NaN for one that is not identified."""
    if likelihood.is_adapted:
        return _adapted_errors(optimum.evaluation, inverse)
    if likelihood.specification.is_simulated:
        return _plain_errors(likelihood, optimum, inverse, seed)
    return np.zeros(len(optimum.params))


def doubts_about_draws(likelihood: Likelihood, optimum: Optimum, errors: np.ndarray) -> list[str]:
    """A warning if the simulation error is not harmless."""
    if not (errors > _HARMLESS_ERROR).any():
        return []
    worst = np.nanargmax(errors)
    if likelihood.is_adapted and not optimum.converged:
        remedy = "The search did not converge, so mend that first."
    elif likelihood.is_adapted:
        remedy = (
            "More would take too long. Compare other seeds, or make fewer coefficients random: "
            "those that the data say least about are the hardest to simulate."
        )
    elif likelihood.specification.most_random_terms == 0:
        remedy = "Leave out draws=, and their number will be chosen for you."
    else:
        remedy = "Leave out draws=, and they will be adapted to each person's choices."
    return [
        f"{likelihood.draws.count:,} draws are too few: they may have moved "
        f"{likelihood.specification.names[worst]!r} by {errors[worst]:.1f} standard errors, and "
        f"the intervals do not allow for that. {remedy}"
    ]


def _adapted_errors(evaluation: Evaluation, inverse: Inverse) -> np.ndarray:
    """The root mean square of the move in each parameter, in standard errors."""
    variances = np.diag(inverse.response @ evaluation.noise @ inverse.response.T)
    biases = _SHARE_OF_BIAS_LEFT * inverse.response @ evaluation.correction
    return _in_standard_errors(np.sqrt(np.maximum(variances, 0) + biases**2), inverse)


def _plain_errors(
    likelihood: Likelihood, optimum: Optimum, inverse: Inverse, seed: int | None
) -> np.ndarray:
    """The Newton step from the plain estimate towards the adapted one, in standard errors.

    The adapted draws are made more numerous until their own noise cannot decide the warning, or
    until they outnumber the plain ones.
    """
    # Mistakes cannot be adapted, so they are only drawn afresh.
    fresh = likelihood.data._replace(mistake_key=~likelihood.data.mistake_key)
    count = FEWEST_DRAWS
    while True:
        check = with_adapted_draws(replace(likelihood, data=fresh), count, "sobol", seed)
        evaluation = check(optimum.params, with_hessian=False)
        errors = _in_standard_errors(np.abs(inverse.response @ evaluation.gradient), inverse)
        margins = _NOISE_TO_DECIDE * _adapted_errors(evaluation, inverse)
        surely_harmful = (errors - margins > _HARMLESS_ERROR).any()
        maybe_harmful = (errors + margins > _HARMLESS_ERROR).any()
        if surely_harmful or not maybe_harmful or count > likelihood.draws.count:
            return errors
        count *= GROWTH


def _in_standard_errors(moves: np.ndarray, inverse: Inverse) -> np.ndarray:
    variances = np.where(inverse.unidentified, np.nan, np.diag(inverse.covariance))
    return moves / np.sqrt(variances)

"""The covariance of a maximum-likelihood estimate, and the parameters that it cannot vouch for.

The covariance is the inverse of the *information*, Σ_i g_i g_i', where g_i is person i's score.
Sizes are judged in the units of parameters.py, in which a change of one is large. A parameter is
*weak* if its standard error is large, or if it moves in step with one whose standard error is.

The health chain needs a rule of its own. If a type's two states have the same arrival rate, it does
not matter how long they last. Near that point the likelihood is far from quadratic, and a search
can find a narrow peak in mere noise, with small standard errors. So the chain's parameters are
trusted only if spells of illness show clearly in the claims.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from helpers.spending.ascent import Peak, scaled_covariance
from helpers.spending.claim_chances import RATE_GAP
from helpers.spending.likelihood import Likelihood
from helpers.spending.parameters import SearchSpace, in_families
from helpers.spending.variance import CONFOUNDED_CORRELATION, WEAK_ERROR

# A parameter whose standard error exceeds this is not identified at all, and is given none.
_ENDLESS_ERROR = 20.0
# Spells show clearly if closing every gap between the two rates costs this much log-likelihood.
_LOSS_FROM_CLEAR_SPELLS = 25.0
# The information about a gap vanishes at zero, so one within so many standard errors of it is weak.
_GAP_NEAR_ZERO = 4.0


class Precision(NamedTuple):
    """The covariance, which is NaN for what is not identified, and a flag for each weak parameter.

    `inverse` is the same matrix with a huge variance in place of NaN.
    """

    covariance: np.ndarray
    inverse: np.ndarray
    is_weak: np.ndarray


def precision_at(peak: Peak, likelihood: Likelihood, space: SearchSpace) -> Precision:
    units = space.units(peak.params)
    scaled = scaled_covariance(peak.evaluation, units)
    errors = np.sqrt(np.diag(scaled))

    is_weak = errors > WEAK_ERROR
    is_weak |= _weak_in_health_chain(peak, likelihood, errors * units, is_weak)
    are_correlated = np.abs(scaled) > CONFOUNDED_CORRELATION * np.outer(errors, errors)
    is_weak |= are_correlated[:, is_weak].any(axis=1)

    inverse = scaled * np.outer(units, units)
    is_identified = errors < _ENDLESS_ERROR
    covariance = np.where(np.outer(is_identified, is_identified), inverse, np.nan)
    return Precision(covariance, inverse, is_weak)


def _weak_in_health_chain(
    peak: Peak, likelihood: Likelihood, std_errors: np.ndarray, has_large_error: np.ndarray
) -> np.ndarray:
    """Flag the gaps that are near zero, or the whole chain if the length of spells is in doubt."""
    layout = likelihood.layout
    is_gap = in_families(layout.names, "rate_gap")
    is_stay = in_families(layout.names, "stay_low", "stay_high")
    if is_stay.any() and (
        has_large_error[is_stay].any() or not _spells_are_clear(peak, likelihood)
    ):
        return is_gap | is_stay
    return is_gap & (peak.params < _GAP_NEAR_ZERO * std_errors)


def _spells_are_clear(peak: Peak, likelihood: Likelihood) -> bool:
    table = likelihood.layout.table(peak.params)
    table[:, RATE_GAP] = 0
    layout = replace(likelihood.layout, start=table)
    without_spells = replace(likelihood, layout=layout).near(peak.params)
    loss = peak.height - without_spells(layout.params(table)).log_likelihood
    return loss > _LOSS_FROM_CLEAR_SPELLS

"""Find coefficients that would run off to infinity, if a search had not stopped early.

If some attributes predict choices perfectly, the data are *separated*, and the likelihood rises for
ever along one direction. An exact search follows it until the Hessian is flat, which
`covariance.py` notices. A search of a simulated likelihood stops sooner, at what looks like a peak.

Such a direction gives itself away: the scores along it vary far less than the Hessian says they
should. We test each suspect by going further along it, to see whether the likelihood falls.
"""

import numpy as np

from helpers.mixture.likelihood import Likelihood
from helpers.mixture.search import FLAT_CURVATURE, Optimum

# A direction is suspect if the scores' variance along it is less than this share of the curvature.
_SMALLEST_VARIANCE_RATIO = 0.01
# At a true peak, going this many standard errors loses about 4.5 points of log-likelihood.
_STANDARD_ERRORS_TO_GO = 3
_SMALLEST_LOSS = 1.0
# A parameter is named if such directions account for this share of its variance.
_SHARE_TO_NAME = 0.5


def runaway_parameters(
    likelihood: Likelihood, optimum: Optimum, scaling: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Flag the entries of `params` that have no finite maximum, given ``scores[entry, person]``."""
    specification = likelihood.specification
    if not specification.is_simulated:
        return np.zeros(len(optimum.params), bool)

    # Loadings have small scores near zero for a good reason, and cuts must stay in order.
    may_move = ~(specification.is_sd | specification.is_correlation)
    may_move[specification.cuts] = False
    to_params = (scaling @ specification.sharing)[:, may_move[specification.distinct]]
    curvatures, axes = np.linalg.eigh(to_params.T @ -optimum.evaluation.hessian @ to_params)
    is_curved = curvatures > FLAT_CURVATURE
    # Each column is a step of one standard error.
    steps = to_params @ axes[:, is_curved] / np.sqrt(curvatures[is_curved])
    variances = np.sum(steps**2, axis=1)

    score_products = (scores * likelihood.weights) @ scores.T
    ratios, combinations = np.linalg.eigh(steps.T @ score_products @ steps)
    runaway_variances = np.zeros(len(variances))
    for step in (steps @ combinations[:, ratios < _SMALLEST_VARIANCE_RATIO]).T:
        ends = [optimum.params + sign * _STANDARD_ERRORS_TO_GO * step for sign in (1, -1)]
        highest = max(likelihood(end, with_hessian=False).log_likelihood for end in ends)
        if highest > optimum.evaluation.log_likelihood - _SMALLEST_LOSS:
            runaway_variances += step**2
    return may_move & (runaway_variances > _SHARE_TO_NAME * variances)

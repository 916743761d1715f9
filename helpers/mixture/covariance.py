"""The estimates' covariance, from the Hessian and by the sandwich formula.

Let H be the Hessian of the log-likelihood, g_i person i's score, and w_i her weight. Then::

    from the Hessian    V = (-H)⁻¹
    sandwich            C / (C - 1) × V (Σ_c G_c G_c') V,   where G_c = Σ_{i in c} w_i g_i

The sum in the middle is called the *meat*. It runs over C clusters, and unless a column says
otherwise, each person is a cluster. V is right only if people are independent and the weights are
counts. The sandwich needs neither, and does not depend on the units of sampling weights.

If weights are counts and there is no column of clusters, person i stands for w_i clusters. The meat
is then Σ_i w_i g_i g_i', and C is Σ_i w_i.

The delta method carries both matrices from the loadings to the standard deviations and correlations
that are reported (see `correlations.py`).

Near zero
---------
The likelihood depends on an independent coefficient's standard deviation σ only through σ². So at
σ = 0 everybody's score in σ vanishes, and the sandwich does too. Near zero, we let the sandwich be
no smaller than V.

It is also σ², and not σ, whose estimate is roughly normal there, with the standard error 2 σ se.
So the lower end of σ's interval is the root of that for σ², or zero. The usual upper end, σ plus
1.96 se, is never lower than the root of that for σ², and is kept.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers.mixture.correlations import reported_jacobian, to_reported
from helpers.mixture.kernels import cross_products
from helpers.mixture.sample import Sample
from helpers.mixture.search import FLAT_CURVATURE, Optimum
from helpers.mixture.specification import Specification

# A curvature below this share of the largest is only rounding.
_RELATIVE_ROUNDING = 1e-12
# A parameter is not identified if the directions in which the likelihood is flat account for more
# than this share of the length of its row of `directions`.
_LARGEST_FLAT_SHARE = 0.01
# A standard deviation is near zero if it is within this many standard errors of it.
_NEAR_ZERO = 5


class Inverse(NamedTuple):
    """What the Hessian says at an optimum. Matrices have a row and a column for each of `params`.

    Attributes
    ----------
    with_loadings
        `covariance`, for the loadings in place of the standard deviations and correlations.
    response
        The change in each reported parameter that a change in the gradient causes.
    covariance
        The reported parameters' covariance from the Hessian. Sampling weights have arbitrary units,
        so here the positive ones have a mean of one.
    unidentified
        Flags the reported parameters that move along a flat direction.
    """

    with_loadings: np.ndarray
    response: np.ndarray
    covariance: np.ndarray
    unidentified: np.ndarray


class Covariances(NamedTuple):
    """Two covariance matrices, which are NaN for each parameter that is not identified."""

    from_hessian: np.ndarray
    sandwich: np.ndarray


def invert_hessian(
    specification: Specification,
    optimum: Optimum,
    scaling: np.ndarray,
    known_unidentified: np.ndarray,
    sample: Sample,
) -> Inverse:
    """Invert -H where it curves, so that identified parameters keep their standard errors."""
    # This maps the distinct parameters, standardised as in `scaling.py`, to `params`.
    to_params = scaling @ specification.sharing
    information = to_params.T @ -optimum.evaluation.hessian @ to_params

    # At σ = 0 the exact likelihood is symmetric in σ, so its cross derivatives are only noise.
    at_zero = (specification.is_sd & (optimum.params == 0))[specification.distinct]
    own_curvatures = np.abs(information[at_zero, at_zero])
    information[at_zero] = 0
    information[:, at_zero] = 0
    information[at_zero, at_zero] = own_curvatures

    curvatures, eigenvectors = np.linalg.eigh(information)
    is_curved = curvatures > max(FLAT_CURVATURE, _RELATIVE_ROUNDING * curvatures[-1])
    directions = to_params @ eigenvectors
    curved = directions[:, is_curved]
    inverse = (curved / curvatures[is_curved]) @ curved.T

    jacobian = reported_jacobian(specification, optimum.params)
    moves = jacobian @ directions
    flat_lengths = np.linalg.norm(moves[:, ~is_curved], axis=1)
    is_flat = flat_lengths >= _LARGEST_FLAT_SHARE * np.linalg.norm(moves, axis=1)
    response = jacobian @ inverse
    return Inverse(
        with_loadings=inverse / sample.mean_count,
        response=response,
        covariance=response @ jacobian.T / sample.mean_count,
        unidentified=is_flat | known_unidentified,
    )


def covariances_at(
    specification: Specification,
    params: np.ndarray,
    inverse: Inverse,
    scores: np.ndarray,
    sample: Sample,
) -> Covariances:
    """Both matrices for the reported parameters, given ``scores[parameter, person]``."""
    from_hessian = inverse.covariance.copy()
    # The likelihood's weights have a mean of one, and `mean_weight` restores the user's.
    bread = inverse.response / sample.mean_weight
    sandwich = bread @ _meat(scores, sample) @ bread.T

    floor = np.diag(from_hessian)
    reported = to_reported(specification, params)
    near_zero = specification.is_sd & (reported < _NEAR_ZERO * np.sqrt(np.maximum(floor, 0)))
    sandwich += np.diag(near_zero * np.maximum(floor - np.diag(sandwich), 0))

    for matrix in (from_hessian, sandwich):
        matrix[inverse.unidentified] = np.nan
        matrix[:, inverse.unidentified] = np.nan
    return Covariances(from_hessian, sandwich)


def respect_boundaries(specification: Specification, summary: pd.DataFrame) -> pd.DataFrame:
    """Mend the intervals of standard deviations near zero, and keep correlations' within ±1."""
    is_sd = specification.is_sd[specification.distinct]
    estimate = summary["estimate"]
    half_width = estimate - summary["lower_95"]
    near_zero = is_sd & (estimate < _NEAR_ZERO * summary["std_error"])
    lowest_variance = estimate**2 - 2 * estimate * half_width
    mended = summary.copy()
    mended.loc[near_zero, "lower_95"] = np.sqrt(lowest_variance[near_zero].clip(lower=0))

    is_correlation = specification.is_correlation[specification.distinct]
    ends = ["lower_95", "upper_95"]
    mended.loc[is_correlation, ends] = mended.loc[is_correlation, ends].clip(-1, 1)
    return mended


def _meat(scores: np.ndarray, sample: Sample) -> np.ndarray:
    """C / (C - 1) × Σ_c G_c G_c', from ``scores[parameter, person]``."""
    weighted = scores * sample.weights
    if sample.cluster_of_person is not None:
        by_cluster = np.array([np.bincount(sample.cluster_of_person, row) for row in weighted])
        products = cross_products(by_cluster, by_cluster)
    elif sample.weights_are_counts:
        # A weight of w stands for w people, each of whom is a cluster with the score g.
        products = cross_products(weighted, scores)
    else:
        products = cross_products(weighted, weighted)
    clusters = sample.cluster_count
    correction = clusters / (clusters - 1) if clusters > 1 else np.nan
    return correction * products

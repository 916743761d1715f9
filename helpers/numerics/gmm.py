"""Weights and covariance matrices for GMM with clustered data.

`moments` has a row for each cluster, holding its sum of instrument × residual. `slopes` is the
derivative of `moments` in the parameters, of shape (clusters, moments, parameters).
"""

import numpy as np


def efficient_weight(moments: np.ndarray) -> np.ndarray | None:
    """The inverse of the moments' covariance; None where there are too few clusters for one."""
    clusters, count = moments.shape
    if clusters <= count or np.linalg.cond(moments) > 1e7:
        return None
    return np.linalg.inv(moments.T @ moments)


def sandwich(moments: np.ndarray, slopes: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The cluster-robust covariance of an estimate made with a given weight."""
    influence = moments @ _sensitivity(slopes, weight).T
    return influence.T @ influence


def two_step_covariance(
    first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """The covariance of a two-step estimate, allowing for the noise in its weight.

    `first` and `second` are (moments, slopes) at the two estimates; the first step used the
    identity as its weight. The usual formula treats the second weight as known, and is too small
    with few clusters. This is the correction of Windmeijer (2005).
    """
    (moments, slopes), (final_moments, final_slopes) = first, second
    weight = np.linalg.inv(moments.T @ moments)
    half = np.einsum("cik,cj->kij", slopes, moments)
    change_in_covariance = half + half.transpose(0, 2, 1)
    misfit = weight @ final_moments.sum(axis=0)
    # Column k: how the second estimate moves with the first estimate's parameter k.
    drift = _sensitivity(final_slopes, weight) @ (change_in_covariance @ misfit).T
    usual = sandwich(moments, final_slopes, weight)
    first_step = sandwich(moments, slopes, np.eye(len(weight)))
    return usual + drift @ usual + usual @ drift.T + drift @ first_step @ drift.T


def _sensitivity(slopes: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(G'WG)⁻¹G'W, by way of a scaled QR so that units do not matter; NaN if G is singular."""
    root = np.linalg.cholesky(weight).T
    jacobian = root @ slopes.sum(axis=0)
    scale = np.linalg.norm(jacobian, axis=0)
    if not np.all(scale > 0) or np.linalg.cond(jacobian / scale) > 1e8:
        return np.full(jacobian.T.shape, np.nan)
    q, r = np.linalg.qr(jacobian / scale)
    return np.linalg.solve(r, q.T @ root) / scale[:, None]

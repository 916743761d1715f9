"""Convert between the loadings that are searched over, and the parameters that are reported.

A type's random normals are mean + Λ z, where z is standard normal, so their covariance is Λ Λ'. The
search moves the entries of Λ, the *loadings*, because any values of them give a valid covariance.
Among correlated coefficients Λ is lower triangular: it is the covariance's Cholesky factor.

What is *reported* is each coefficient's standard deviation, which is the length of its row of Λ,
and each pair's correlation, which is the cosine of the angle between their rows. An independent
coefficient's one loading is its standard deviation, so nothing changes for it.
"""

import numpy as np

from helpers.errors import InputError
from helpers.mixture.specification import Specification, TypeLayout
from helpers.tables import checks

# Correlations that are impossible by less than this are taken to have been rounded.
_ROUNDING = 1e-6
# A pivot of Cholesky's method that is smaller than this is zero.
_SMALLEST_PIVOT = 1e-14
# A loading on the diagonal is not clearly positive if it is within this many standard errors of 0.
_NEAR_ZERO = 2


def to_reported(specification: Specification, params: np.ndarray) -> np.ndarray:
    """`params`, with standard deviations and correlations in the place of the loadings."""
    reported = params.copy()
    for layout in _correlated_layouts(specification):
        sds, unit_rows = _lengths_and_directions(layout, params)
        correlations = np.clip(unit_rows @ unit_rows.T, -1, 1)
        reported[layout.loadings] = correlations[layout.loading_places]
        reported[layout.sds] = sds
    return reported


def from_reported(specification: Specification, reported: np.ndarray) -> np.ndarray:
    """The inverse of `to_reported`."""
    params = reported.copy()
    for layout in _correlated_layouts(specification):
        among_correlated = np.ix_(layout.correlated, layout.correlated)
        unit_rows = np.eye(layout.random_count)
        unit_rows[among_correlated] = _cholesky(_correlation_matrix(layout, reported))
        loadings = reported[layout.sds, None] * unit_rows
        params[layout.loadings] = loadings[layout.loading_places]
    return params


def reported_jacobian(specification: Specification, params: np.ndarray) -> np.ndarray:
    """∂reported / ∂params. A correlation has a row of zeros if a standard deviation is zero."""
    jacobian = np.eye(len(params))
    for layout in _correlated_layouts(specification):
        sds, unit_rows = _lengths_and_directions(layout, params)
        rows, columns = layout.loading_places
        for position, (a, b) in enumerate(zip(rows, columns, strict=True), layout.sds.start):
            # The derivative with respect to every entry of Λ.
            derivative = np.zeros_like(unit_rows)
            if a == b:
                derivative[a] = unit_rows[a]
            elif sds[a] > 0 and sds[b] > 0:
                correlation = unit_rows[a] @ unit_rows[b]
                derivative[a] = (unit_rows[b] - correlation * unit_rows[a]) / sds[a]
                derivative[b] = (unit_rows[a] - correlation * unit_rows[b]) / sds[b]
            jacobian[position, layout.loadings] = derivative[rows, columns]
    return jacobian


def check_correlations(argument: str, specification: Specification, reported: np.ndarray) -> None:
    """Refuse correlations that no normal distribution has."""
    for layout in _correlated_layouts(specification):
        if np.linalg.eigvalsh(_correlation_matrix(layout, reported))[0] < -_ROUNDING:
            names = checks.listing(map(repr, specification.names[layout.correlations]), most=10)
            raise InputError(
                f"{argument} gives {names} values that are impossible together. Each must lie in "
                "[-1, 1], and their matrix must be positive semidefinite. Move them towards zero."
            )


def doubts_about_correlations(
    specification: Specification, params: np.ndarray, covariance: np.ndarray
) -> list[str]:
    """A warning for each type whose covariance may be singular, given that of `params`."""
    doubts = []
    for layout in _correlated_layouts(specification):
        diagonal = layout.sds.start + np.array(layout.correlated)
        std_errors = np.sqrt(np.maximum(np.diag(covariance)[diagonal], 0))
        unclear = diagonal[params[diagonal] <= _NEAR_ZERO * std_errors]
        if len(unclear) > 0:
            doubts.append(
                f"The data do not show that {specification.names[unclear[0]]!r} has any variation "
                "of its own, which the other correlated coefficients lack. The estimate is "
                "then near a boundary, where the standard errors of correlations are unreliable. "
                "Correlate fewer coefficients."
            )
    return list(dict.fromkeys(doubts))


def _correlated_layouts(specification: Specification) -> list[TypeLayout]:
    return [layout for layout in specification.layouts if len(layout.correlated) > 1]


def _lengths_and_directions(
    layout: TypeLayout, params: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The length of each row of Λ, and the row divided by it. A row of zeros gets its own axis."""
    loadings = layout.loading_matrix(params)
    lengths = np.linalg.norm(loadings, axis=1)
    directions = np.eye(len(loadings))
    is_positive = lengths > 0
    directions[is_positive] = loadings[is_positive] / lengths[is_positive, None]
    return lengths, directions


def _correlation_matrix(layout: TypeLayout, reported: np.ndarray) -> np.ndarray:
    """The correlations among a type's correlated terms, in the order in which it lists them."""
    matrix = np.eye(len(layout.correlated))
    earlier, later = np.triu_indices(len(matrix), 1)
    matrix[earlier, later] = reported[layout.correlations]
    matrix[later, earlier] = reported[layout.correlations]
    return matrix


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """Cholesky's factor. Unlike NumPy's, it allows for a correlation of 1."""
    factor = np.zeros_like(matrix)
    for k in range(len(matrix)):
        remainder = matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
        if remainder[0] > _SMALLEST_PIVOT:
            factor[k:, k] = remainder / np.sqrt(remainder[0])
    return factor

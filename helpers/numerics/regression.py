"""Least-squares chores: absorbing fixed effects, finding redundant columns, summing by cluster."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

# A column is redundant when less than this share of its length is new.
_RANK_TOLERANCE = 1e-8


def indicators(codes: np.ndarray) -> sparse.csr_array:
    """A sparse matrix with a row for each group, which sums the group's members."""
    _, groups = np.unique(codes, return_inverse=True)
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def absorber(factors: Sequence[np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """The function that leaves the residual from a regression on every factor's dummies.

    The factor with the most levels is removed by demeaning, so it may be as fine as one likes.
    """
    if not factors:
        return lambda values: values
    finest, *rest = sorted(map(indicators, factors), key=lambda sums: -sums.shape[0])
    means = sparse.diags_array(1 / finest.sum(axis=1)) @ finest

    def demean(values: np.ndarray) -> np.ndarray:
        return values - finest.T @ (means @ values)

    if not rest:
        return demean
    left, lengths, _ = linalg.svd(demean(sparse.vstack(rest).T.toarray()), full_matrices=False)
    basis = left[:, lengths > _RANK_TOLERANCE * np.sqrt(len(left))]
    return lambda values: demean(values) - basis @ (basis.T @ values)


def independent_columns(matrix: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flag the columns that add to those before them, and give an orthonormal basis of these.

    `lengths` are the columns' norms before anything was absorbed: what is new is judged against
    them, so that units do not matter.
    """
    basis = np.empty((len(matrix), 0))
    kept = np.zeros(matrix.shape[1], dtype=bool)
    for index, column in enumerate(matrix.T):
        # A second pass removes what rounding left of the first.
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > _RANK_TOLERANCE * lengths[index]:
            basis = np.column_stack([basis, column / length])
            kept[index] = True
    return kept, basis


def usual_unit(values: np.ndarray) -> float:
    """One if the values vary by about one, and otherwise the power of ten by which they do.

    A search with steps of a fixed size divides a regressor by this.
    """
    spread = float(np.std(values))
    return 1.0 if spread == 0 or 0.03 <= spread <= 10 else 10.0 ** round(np.log10(spread))

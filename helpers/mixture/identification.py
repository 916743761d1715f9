"""Find the parameters that no data on choices could tell apart.

A *term* is an attribute with one coefficient, and a *trait* is a personal characteristic.
"""

from collections.abc import Sequence

import numpy as np

from helpers.mixture.kernels import ChoiceData
from helpers.mixture.specification import Specification, term_name
from helpers.tables import checks

# Variation below this share of a column's size is only rounding.
_ROUNDING = 1e-13
# A column is collinear if regressing it on earlier ones leaves 1 - R² no greater than this.
_COLLINEAR = 1e-11
# The message then names each earlier column whose standardised coefficient is above this.
_INVOLVED = 1e-6
# Variances are checked for this many people at a time, until they prove to be identified.
_PEOPLE_AT_ONCE = 200


def check_variation(
    specification: Specification, x: np.ndarray, term_moments: np.ndarray, traits: np.ndarray
) -> None:
    """Refuse a term that is constant in every menu, and a trait that is the same for everybody.

    `x` is [term, row], and `term_moments` has the second moments of the terms within menus.
    """
    problems = []
    term_sizes = np.maximum(x.max(axis=1), -x.min(axis=1))
    term_spreads = np.sqrt(np.diag(term_moments))
    for k in np.flatnonzero(term_spreads <= _ROUNDING * term_sizes):
        problems.append(
            f"Column {term_name(specification.terms[k])!r} never varies within a choice, so it "
            "cannot affect one. Drop it, multiply it by something that varies, or use it in gate."
        )
    for k in np.flatnonzero(traits.std(axis=0) <= _ROUNDING * np.abs(traits.mean(axis=0))):
        problems.append(
            f"Column {specification.traits[k]!r} has the same average for everybody. Drop it."
        )
    checks.refuse(problems)


def check_collinearity(
    specification: Specification, term_moments: np.ndarray, trait_moments: np.ndarray
) -> None:
    """Refuse collinear terms in a type, and collinear traits in a mistake or in the gate."""
    term_names = [term_name(term) for term in specification.terms]

    def among_traits(positions: Sequence[int]) -> list[str]:
        return _find_collinear(trait_moments, positions, specification.traits, "across people")

    problems = []
    for layout in specification.layouts:
        terms = layout.terms_with_mean.tolist()
        problems += _find_collinear(term_moments, terms, term_names, "within choices")
        problems += among_traits(layout.mistake_traits)
    problems += among_traits(range(len(specification.gate)))
    checks.refuse(problems)


def _find_collinear(
    moments: np.ndarray, positions: Sequence[int], names: Sequence[str], where: str
) -> list[str]:
    """Regress each column in `positions` on the sound ones before it, and report perfect fits."""
    lengths = np.sqrt(np.diag(moments))
    correlations = moments / np.outer(lengths, lengths)
    independent: list[int] = []
    problems = []
    for k in positions:
        among_independent = correlations[np.ix_(independent, independent)]
        slopes = np.linalg.solve(among_independent, correlations[independent, k])
        r_squared = correlations[k, independent] @ slopes
        if 1 - r_squared > _COLLINEAR:
            independent.append(k)
            continue
        partners = [repr(names[m]) for m in np.compress(np.abs(slopes) > _INVOLVED, independent)]
        problems.append(
            f"Column {names[k]!r} is collinear {where} with {checks.listing(partners, most=8)}. "
            "Drop one of them."
        )
    return problems


def confounded_loadings(specification: Specification, data: ChoiceData) -> np.ndarray:
    """Flag the standard deviations and correlations whose effects on utility can cancel.

    Normal coefficients with the covariance Σ give a person's utilities the covariance X Σ X', where
    X has her attributes less those of her chosen options. Choices can reveal no more than that. So
    entries of Σ are confounded if some change in them, E, leaves X E X' at zero for everybody. An
    error component on each of two options is the usual case: only the variances' sum matters.

    A simulated likelihood hides this, since the noise of its draws looks like information.
    """
    sharing = specification.sharing
    people = len(data.choice_starts) - 1
    gram = np.zeros((len(sharing), len(sharing)))
    is_checked = np.zeros(len(sharing), bool)
    for first in range(0, people, _PEOPLE_AT_ONCE):
        for layout in specification.layouts:
            # A lognormal's skewness reveals more than its variance does, so it is not checked.
            is_normal = layout.signs[layout.fixed_count :] == 0
            rows, columns = layout.loading_places
            both_normal = is_normal[rows] & is_normal[columns]
            places = layout.sds.start + np.flatnonzero(both_normal)
            is_checked[places] = True
            moments = _moments_by_person(data, layout.terms[layout.fixed_count :], first)
            gram[np.ix_(places, places)] += _gram(moments, rows[both_normal], columns[both_normal])
        used = sharing[:, sharing.T @ is_checked > 0]
        is_confounded = used @ _in_null_space(used.T @ gram @ used) > 0
        if not is_confounded.any():
            break

    # A correlation is a covariance over two standard deviations, so it needs them too.
    for layout in specification.layouts:
        sd_is_confounded = is_confounded[layout.sds]
        rows, columns = layout.loading_places
        is_confounded[layout.loadings] |= sd_is_confounded[rows] | sd_is_confounded[columns]
    return is_confounded


def _moments_by_person(data: ChoiceData, terms: np.ndarray, first: int) -> np.ndarray:
    """M = X'X, as [person, term, term], for a batch of people."""
    choice_starts = data.choice_starts[first : first + _PEOPLE_AT_ONCE + 1]
    row_starts = data.row_starts[choice_starts[0] : choice_starts[-1] + 1]
    chosen_of_row = np.repeat(
        data.chosen[choice_starts[0] : choice_starts[-1]], np.diff(row_starts)
    )
    x = data.x[terms, row_starts[0] : row_starts[-1]] - data.x[np.ix_(terms, chosen_of_row)]
    by_person = np.split(x.astype(float), data.row_starts[choice_starts[1:-1]] - row_starts[0], 1)
    return np.array([own @ own.T for own in by_person])


def _gram(moments: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The inner products of the matrices X E X', summed over people, up to a constant.

    Each E is symmetric, with ones at a place (a, b) from `rows` and `columns`, and at (b, a). For
    two of them, the inner product is in proportion to M_ac M_bd + M_ad M_bc.
    """
    a = rows[:, None]
    b = columns[:, None]
    c = rows
    d = columns
    return np.sum(moments[:, a, c] * moments[:, b, d] + moments[:, a, d] * moments[:, b, c], axis=0)


def _in_null_space(gram: np.ndarray) -> np.ndarray:
    """Flag the vectors that take part in a linear dependence, given their inner products."""
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return np.linalg.norm(eigenvectors[:, eigenvalues < _COLLINEAR], axis=1) > _INVOLVED

"""The estimator of Hu, Shum, Tan and Xiao: equations (5)–(13), from counts to laws.

The paper divides each column of A and E by its total. That scaling cancels in A E⁻¹, so the
counts are used as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from helpers.errors import InputError
from helpers.hidden.laws import Laws, normalise

# Correlations, gaps and probabilities that are smaller than this are taken for rounding error.
ROUNDING = 1e-9
_REFINEMENTS = 50


@dataclass(frozen=True)
class Options:
    """`groups[k, y]` is 1 if choice y is in group k; without it the data choose combinations."""

    hidden_states: int
    groups: np.ndarray | None
    order: str
    states: Sequence[Any]


@dataclass(frozen=True)
class Decomposition:
    """The laws, a row of diagnostics for each transition, and the entries clipped in each law."""

    laws: Laws
    diagnostics: list[dict[str, Any]]
    clipped: dict[str, int]

    def flagged(self, flag: str) -> list[str]:
        """The transitions for which a diagnostic is true."""
        return [f"{d['state']!r} → {d['next_state']!r}" for d in self.diagnostics if d[flag]]


def decompose(
    counts: np.ndarray, moves: np.ndarray, openings: np.ndarray, options: Options
) -> Decomposition:
    """Estimate the laws from the arrays that `Panel` gives under these names."""
    states, choices, hidden = len(counts), counts.shape[-1], options.hidden_states
    for m in np.flatnonzero(counts.sum(axis=(1, 2, 3, 4)) == 0).tolist():
        raise InputError(
            f"State {options.states[m]!r} is never the middle of three consecutive periods, so "
            "nothing is known of choices in it. Merge it with another state, or drop its rows."
        )
    # mass[m, x, y, m'] is the joint frequency in the middle period.
    mass = np.zeros((states, hidden, choices, states))
    b = np.zeros((states, states, choices, hidden))
    diagnostics = []
    for m, m_next in np.argwhere(moves):
        place = {"state": options.states[m], "next_state": options.states[m_next]}
        b[m, m_next], mass[m, :, :, m_next], report = _one_transition(
            counts[m, m_next], options, place
        )
        diagnostics.append(place | report)

    ccp = normalise(mass.sum(axis=3), 1 / choices)
    # A choice that is never made in some (m, x) leaves its row unknown; it gets the state's mean.
    mean_moves = normalise(counts.sum(axis=(2, 3, 4)), 0.0)[:, None, None]
    mass[np.abs(mass) < ROUNDING**1.5 * counts.sum()] = 0
    state_law = normalise(mass.transpose(0, 2, 1, 3), mean_moves)
    # Equation (13), with the inverse of G replaced by least squares when choices outnumber x.
    unmix = np.linalg.pinv(ccp.transpose(0, 2, 1))
    hidden_law = np.einsum("nzy,mnyx->mnxz", unmix, b)
    initial = np.maximum(np.einsum("mxy,my->mx", unmix, openings), 0)

    raw = {"ccp": ccp, "state_law": state_law, "hidden_law": hidden_law}
    clipped = {name: int((np.abs(law - 0.5) > 0.5 + ROUNDING).sum()) for name, law in raw.items()}
    laws = Laws(
        normalise(ccp.clip(0, 1), 1 / choices),
        normalise(state_law.clip(0, 1), mean_moves),
        normalise(hidden_law.clip(0, 1), moves[:, :, None, None] / hidden),
        normalise(initial, 1 / hidden) * normalise(openings.sum(axis=1), 0.0)[:, None],
    )
    return Decomposition(laws, diagnostics, clipped)


def _one_transition(
    a: np.ndarray, options: Options, place: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """B, the joint frequency of [x, y] in the middle period, and diagnostics, for one (m, m')."""
    e = a.sum(axis=0)
    left, right, correlation = _regrouping(e, options)
    if correlation < ROUNDING:
        raise InputError(
            f"The transition from state {place['state']!r} to state {place['next_state']!r} "
            f"occurs, but its table of first against last choices is singular, so it cannot show "
            f"{options.hidden_states} hidden states (Assumption 5). Merge rare states or choices, "
            "lower hidden_states, or use method='ml' with start='random'."
        )
    square = left @ e @ right
    # Equation (11), for every middle choice at once.
    matrices = left @ a @ right @ np.linalg.inv(square)
    vectors, is_complex, gap = _common_eigenvectors(matrices)
    inverse = np.linalg.pinv(vectors)
    eigenvalues = np.einsum("ki,yij,jk->ky", inverse, matrices, vectors)
    b = normalise((e @ right @ np.linalg.solve(square, vectors)).T, 1 / len(e)).T
    # Equation (12): H = B⁻¹E. Its rows add to the frequency of each x, which is Claim (*).
    totals = np.linalg.pinv(left @ b) @ left @ e.sum(axis=1)

    means = {"eigenvectors": np.arange(len(e)) @ b, "eigenvalues": eigenvalues @ np.arange(len(e))}
    orders = {rule: np.argsort(mean, kind="stable") for rule, mean in means.items()}
    order = orders[options.order]
    report = {
        "runs": e.sum(),
        "condition": np.linalg.cond(normalise(square.T, 0.0) if right.min() >= 0 else square),
        "condition_a": np.linalg.cond((left @ a @ right)[a.any(axis=(1, 2))]).max(),
        "correlation": correlation,
        "eigenvalue_gap": gap,
        "complex": is_complex,
        "repeated": not is_complex and gap < ROUNDING**0.75,
        "order_gap": np.diff(means[options.order][order]).min(initial=np.inf),
        "dominance": bool(np.all(np.diff(b[:, order].cumsum(axis=0), axis=1) < ROUNDING)),
        "orders_differ": not np.array_equal(orders["eigenvectors"], orders["eigenvalues"]),
    }
    return b[:, order], (totals[:, None] * eigenvalues)[order], report


def _regrouping(e: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray, float]:
    """The matrices that make E square, and the weakest canonical correlation that it then has.

    That correlation, between first and last choices, is zero exactly when the matrix is singular.
    """
    hidden = options.hidden_states
    groups = np.eye(hidden) if options.groups is None and hidden == len(e) else options.groups
    table = e if groups is None else groups @ e @ groups.T
    rows, columns = (
        np.divide(1, np.sqrt(s), out=0 * s, where=s > 0) for s in (table.sum(1), table.sum(0))
    )
    u, correlations, vt = np.linalg.svd(rows[:, None] * table * columns)
    if groups is None:
        return u.T[:hidden] * rows, (vt[:hidden] * columns).T, correlations[hidden - 1]
    return groups, groups.T, correlations[-1]


def _common_eigenvectors(matrices: np.ndarray) -> tuple[np.ndarray, bool, float]:
    """Eigenvectors shared by all the matrices, whether they were complex, and the eigenvalue gap.

    Assumption 6 needs only that some mix of the matrices has distinct eigenvalues. The mix that
    separates them best gives a start, and least squares then brings in the others.
    """
    choices, hidden, _ = matrices.shape
    if hidden == 1:
        return np.ones((1, 1)), False, np.inf
    slopes = np.linspace(0, 1, choices) ** np.array([0.25, 0.5, 1, 2, 4])[:, None]
    mixes = np.vstack([np.eye(choices), slopes, 1 - slopes[:, ::-1]])
    values, vectors = np.linalg.eig(np.tensordot(mixes, matrices, axes=1))
    gaps = np.diff(np.sort(values.real), axis=1).min(axis=1)
    best = int(np.argmax(gaps - np.abs(values.imag).max(axis=1)))
    if np.abs(values[best].imag).max() > ROUNDING:
        # No real solution exists. A pair of eigenvectors p ± iq, scaled to add to one, is
        # replaced by p ± q, so that the draw can be kept and counted.
        scaled = vectors[best] / _safe(vectors[best].sum(axis=0))
        return scaled.real + scaled.imag, True, 0.0
    start = vectors[best].real
    refine = choices > 2 and gaps[best] > ROUNDING**0.75
    return (_diagonalise_jointly(matrices, start) if refine else start), False, float(gaps[best])


def _diagonalise_jointly(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Gauss–Newton steps on the off-diagonal entries, for as long as they shrink."""
    off_diagonal, best, least = 1 - np.eye(len(vectors)), vectors, np.inf
    for _ in range(_REFINEMENTS):
        rotated = np.linalg.pinv(vectors) @ matrices @ vectors
        if (misfit := np.sum((rotated * off_diagonal) ** 2)) >= least:
            break
        best, least = vectors, misfit
        values = np.diagonal(rotated, axis1=1, axis2=2)
        differences = values[:, :, None] - values[:, None, :]
        step = (differences * rotated).sum(axis=0) / _safe((differences**2).sum(axis=0))
        vectors = vectors - vectors @ step
        vectors = vectors / np.linalg.norm(vectors, axis=0)
    return best


def _safe(divisor: np.ndarray) -> np.ndarray:
    return np.where(np.abs(divisor) > ROUNDING**2, divisor, 1.0)

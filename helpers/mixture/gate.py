"""The chance of each type, given personal characteristics: equation (10), or a plain logit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_softmax

from helpers.mixture.specification import Specification


class Gate(NamedTuple):
    """`log_shares[person, type]` and their `slopes[person, type, parameter]`.

    `curvature` takes weights by person and type, and sums the second derivatives.
    """

    log_shares: np.ndarray
    slopes: np.ndarray
    curvature: Callable[[np.ndarray], np.ndarray]


def gate(specification: Specification, values: np.ndarray, traits: np.ndarray) -> Gate:
    own, used = values[specification.gate_slice], traits[:, : len(specification.gate)]
    if not len(own):
        people = len(traits)
        return Gate(np.zeros((people, 1)), np.zeros((people, 1, 0)), lambda _: np.zeros((0, 0)))
    return _ordered(own, used) if specification.ordered else _unordered(own, used)


def _ordered(values: np.ndarray, traits: np.ndarray) -> Gate:
    """F(b) - F(a) = F(b) F(-a) (1 - exp(a - b)), which keeps small shares accurate."""
    people, size = traits.shape
    cuts = values[size:]
    below = cuts - np.einsum("ik,k->i", traits, values[:size])[:, None]
    moves = np.empty((people, len(cuts), len(values)))
    moves[:, :, :size], moves[:, :, size:] = -traits[:, None], np.eye(len(cuts))
    gaps, widen = np.diff(cuts), np.diff(np.eye(len(values))[size:], axis=0)
    with np.errstate(over="ignore"):
        pull = 1 / np.expm1(gaps)

    log_shares = np.zeros((people, len(cuts) + 1))
    log_shares[:, :-1] += log_expit(below)
    log_shares[:, 1:] += log_expit(-below)
    log_shares[:, 1:-1] += np.log(-np.expm1(-gaps))
    under, over = expit(below), expit(-below)
    slopes = np.zeros((*log_shares.shape, len(values)))
    slopes[:, :-1] += over[:, :, None] * moves
    slopes[:, 1:] -= under[:, :, None] * moves
    slopes[:, 1:-1] += pull[:, None] * widen

    def curvature(weights: np.ndarray) -> np.ndarray:
        at_cuts = (weights[:, :-1] + weights[:, 1:]) * under * over
        between = weights[:, 1:-1].sum(axis=0) * pull * (1 + pull)
        return -_squares(at_cuts, moves) - widen.T @ (between[:, None] * widen)

    return Gate(log_shares, slopes, curvature)


def _unordered(values: np.ndarray, traits: np.ndarray) -> Gate:
    """The first type's index is zero."""
    design = np.column_stack([np.ones(len(traits)), traits])
    rows = np.vstack([np.zeros(design.shape[1]), values.reshape(-1, design.shape[1])])
    log_shares = log_softmax(np.einsum("ik,sk->is", design, rows), axis=1)
    shares = np.exp(log_shares)
    own = np.eye(len(rows))[:, 1:] - shares[:, None, 1:]
    slopes = (own[:, :, :, None] * design[:, None, None]).reshape(*shares.shape, -1)
    return Gate(log_shares, slopes, lambda _: -_squares(shares, slopes))


def _squares(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("isp,isq->pq", weights[:, :, None] * vectors, vectors)

"""The three laws into which equation (4) of Hu, Shum, Tan and Xiao factors the process.

Throughout the package, y is a choice, m an observed state and x a hidden state.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from helpers.errors import InputError
from helpers.tables.arrays import probabilities


@dataclass(frozen=True, eq=False)
class Laws:
    """How choices and states evolve. The last axis of each law adds to one.

    Attributes
    ----------
    ccp
        ``ccp[m, x, y]``: the conditional choice probabilities.
    state_law
        ``state_law[m, y, x, m_next]``.
    hidden_law
        ``hidden_law[m, m_next, x, x_next]``; it may be zero where m never moves to m_next.
    initial
        ``initial[m, x]``: the joint distribution in a history's first period; uniform by default.
    """

    ccp: np.ndarray
    state_law: np.ndarray
    hidden_law: np.ndarray
    initial: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        ccp = probabilities("ccp", self.ccp, "m, x, y")
        states, hidden, _ = ccp.shape
        state_law, hidden_law = checked_motion(self.state_law, self.hidden_law, ccp.shape)
        initial = np.full((states, hidden), 1 / (states * hidden))
        if np.size(self.initial):
            initial = probabilities("initial", self.initial, "m, x", initial.shape, axis=None)
        for name, law in zip(vars(self), (ccp, state_law, hidden_law, initial), strict=True):
            object.__setattr__(self, name, law)

    def transition(self) -> np.ndarray:
        """The chain of the two states, choices summed out: ``[m, x, m_next, x_next]``; see (16)."""
        return np.einsum("mxy,myxn,mnxz->mxnz", self.ccp, self.state_law, self.hidden_law)

    def stationary(self) -> "Laws":
        """The same laws, starting from the long-run distribution of the states."""
        size = self.initial.size
        system = np.vstack([self.transition().reshape(size, size).T - np.eye(size), np.ones(size)])
        long_run, _, rank, _ = np.linalg.lstsq(system, np.append(np.zeros(size), 1.0), rcond=1e-12)
        if rank < size:
            raise InputError(
                "These laws have several long-run distributions, because some states never lead "
                "to the others. Set `initial` yourself."
            )
        return replace(self, initial=np.maximum(long_run, 0).reshape(self.initial.shape))


def checked_motion(
    state_law: ArrayLike, hidden_law: ArrayLike, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The two laws of motion as arrays, checked against the `shape` of (m, x, y)."""
    m, x, y = shape
    moves = probabilities("state_law", state_law, "m, y, x, m_next", (m, y, x, m))
    never = (moves.sum(axis=1) == 0).transpose(0, 2, 1)
    return moves, probabilities(
        "hidden_law", hidden_law, "m, m_next, x, x_next", (m, m, x, x), never
    )


def normalise(mass: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
    """Divide by the sum over the last axis, and use `fallback` where that is zero."""
    totals = mass.sum(axis=-1, keepdims=True)
    return np.where(totals != 0, mass / np.where(totals != 0, totals, 1), fallback)

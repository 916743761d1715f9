"""Maximum likelihood for whole histories."""

from dataclasses import dataclass

import numpy as np

from helpers.hidden import kernels
from helpers.hidden.laws import Laws, normalise
from helpers.hidden.panel import Histories

TOLERANCE = 1e-9
_SMOOTHING = 0.05


@dataclass(frozen=True)
class Maximum:
    laws: Laws
    log_likelihood: float
    steps: int
    converged: bool


def maximise(start: Laws, histories: Histories, weights: np.ndarray, max_steps: int) -> Maximum:
    """Climb from `start`, and label the hidden states of the result by their mean choice."""
    model = _flatten(start)
    log_likelihood, steps, converged = kernels.maximise(
        model, start.ccp.shape, _spells(histories), weights, TOLERANCE, max_steps
    )
    parts = np.split(model, np.cumsum([law.size for law in _in_order(start)])[:-1])
    initial, ccp, state_law, hidden_law = (
        part.reshape(law.shape) for part, law in zip(parts, _in_order(start), strict=True)
    )
    return Maximum(
        _relabel(Laws(ccp, state_law, hidden_law, initial)), log_likelihood, steps, converged
    )


def evaluate(laws: Laws, histories: Histories, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The log-likelihood, and the posterior of the hidden state in each row of `histories`."""
    model = _flatten(laws)
    posterior = np.empty((len(histories.choice), laws.ccp.shape[1]))
    log_likelihood = kernels.forward_backward(
        model, laws.ccp.shape, _spells(histories), weights, posterior, np.empty_like(model)
    )
    return log_likelihood, posterior


def smoothed(laws: Laws, moves: np.ndarray) -> Laws:
    """Move a little towards uniform, since EM can never leave a probability of zero."""
    flat = _within(moves, *(np.ones_like(law) for law in _in_order(laws)))
    mixed = zip(_in_order(laws), _in_order(flat), strict=True)
    return _within(moves, *((1 - _SMOOTHING) * law + _SMOOTHING * even for law, even in mixed))


def random_laws(sizes: tuple[int, int, int], moves: np.ndarray, rng: np.random.Generator) -> Laws:
    """A start that leans towards lasting hidden states, as panels of people do."""
    m, x, y = sizes
    shapes = [(m, x), (m, x, y), (m, y, x, m), (m, m, x, x)]
    initial, ccp, state_law, hidden_law = (rng.exponential(size=shape) for shape in shapes)
    return _within(moves, initial + 1, ccp + 0.1, state_law + 1, hidden_law + x * np.eye(x))


def _within(
    moves: np.ndarray,
    initial: np.ndarray,
    ccp: np.ndarray,
    state_law: np.ndarray,
    hidden_law: np.ndarray,
) -> Laws:
    """Scale positive arrays into laws under which only the observed `moves` happen."""
    # A state that nobody is seen to leave is taken to last.
    moves = moves | np.diag(~moves.any(axis=1))
    return Laws(
        normalise(ccp, 0.0),
        normalise(state_law * moves[:, None, None], 0.0),
        normalise(hidden_law * moves[:, :, None, None], 0.0),
        initial / initial.sum(),
    )


def _relabel(laws: Laws) -> Laws:
    """The likelihood allows any labels, separately in each observed state. Sort by mean choice."""
    order = np.argsort(laws.ccp @ np.arange(laws.ccp.shape[-1]), axis=1, kind="stable")
    hidden_law = np.take_along_axis(laws.hidden_law, order[:, None, :, None], axis=2)
    return Laws(
        np.take_along_axis(laws.ccp, order[:, :, None], axis=1),
        np.take_along_axis(laws.state_law, order[:, None, :, None], axis=2),
        np.take_along_axis(hidden_law, order[None, :, None, :], axis=3),
        np.take_along_axis(laws.initial, order, axis=1),
    )


def _in_order(laws: Laws) -> tuple[np.ndarray, ...]:
    return laws.initial, laws.ccp, laws.state_law, laws.hidden_law


def _flatten(laws: Laws) -> np.ndarray:
    return np.concatenate([law.ravel() for law in _in_order(laws)])


def _spells(histories: Histories) -> kernels.Spells:
    return histories.choice, histories.state, histories.starts

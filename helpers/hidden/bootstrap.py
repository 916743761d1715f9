"""The bootstrap, its covariance matrix, and the probabilities for which it fails.

A person's runs of three periods overlap and share her hidden state, so they are not independent.
The bootstrap therefore draws whole people. A sample is stored as weights: each person's own weight
times the number of times that she is drawn. Where weights are counts, it draws those counted.

That fails if there are only a few people, however long they are followed: with one, every sample is
the same. Each sample is then a new panel of the same shape, simulated from the estimated laws. This
is the *parametric* bootstrap. Unlike the other, it takes the model to be right.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.hidden.laws import Laws, parameter_names, parameter_vector
from helpers.hidden.panel import MISSED, Histories, Panel
from helpers.numerics.jit import kernel, map_threads

# A probability this near to 0 or 1 is on the boundary. EM approaches it, but never quite arrives.
_BOUNDARY_TOLERANCE = 1e-6
# When a probability is on the boundary in more than this share of the samples, its standard error
# tends to be too small, and its interval too short. docs/hidden.md has the measurements.
_MOST_SHARE_ON_BOUNDARY = 0.25
# People are resampled only if their effective number, by Kish's rule, is at least this.
FEWEST_PEOPLE = 30


class Refit(NamedTuple):
    """The estimate from one bootstrap sample."""

    laws: Laws
    converged: bool


@dataclass(frozen=True)
class Bootstrap:
    """The `laws` from the samples, and how many samples were drawn and went wrong.

    A `singular` sample has no laws. The laws of an `unconverged` one are kept.
    """

    laws: tuple[Laws, ...]
    drawn: int
    singular: int
    unconverged: int
    is_parametric: bool


def resample(
    panel: Panel,
    laws: Laws,
    refit: Callable[[Panel, np.ndarray], Refit],
    seeds: Sequence[np.random.SeedSequence],
) -> Bootstrap:
    """For each seed, make a sample, and call `refit` with its panel and its people's weights."""
    is_parametric = bool(seeds) and _has_few_people(panel)

    def refit_one_sample(seed: np.random.SeedSequence) -> Refit | None:
        rng = np.random.default_rng(seed)
        try:
            if is_parametric:
                return refit(_simulate_like(panel, laws, rng), panel.weights)
            return refit(panel, _draw_people(panel, rng))
        except InputError:
            # The sample has too few runs in some state or transition to be decomposed.
            return None

    refits = [result for result in map_threads(refit_one_sample, seeds) if result is not None]
    return Bootstrap(
        laws=tuple(result.laws for result in refits),
        drawn=len(seeds),
        singular=len(seeds) - len(refits),
        unconverged=sum(not result.converged for result in refits),
        is_parametric=is_parametric,
    )


def _has_few_people(panel: Panel) -> bool:
    if panel.weights_are_counts or panel.lists_each_history_once:
        return False
    masses = np.bincount(panel.person) * panel.weights
    return bool(masses.sum() ** 2 / np.sum(masses**2) < FEWEST_PEOPLE)


def _draw_people(panel: Panel, rng: np.random.Generator) -> np.ndarray:
    """The weights of a sample of people, drawn with replacement."""
    if panel.weights_are_counts:
        total = panel.weights.sum()
        return rng.multinomial(round(total), panel.weights / total).astype(float)
    people = len(panel.weights)
    times_picked = np.bincount(rng.integers(people, size=people), minlength=people)
    return np.asarray(panel.weights * times_picked)


def _simulate_like(panel: Panel, laws: Laws, rng: np.random.Generator) -> Panel:
    """A panel with the same people, periods and gaps, whose choices and states follow `laws`."""
    histories = panel.histories
    uniforms = rng.random((len(histories.choice), 3))
    choice, state = _simulate_histories(
        laws.initial, laws.ccp, laws.state_law, laws.hidden_law, histories, uniforms
    )
    was_seen = histories.choice != MISSED
    return replace(panel, choice=choice[was_seen], state=state[was_seen])


@kernel
def _simulate_histories(
    initial: np.ndarray,
    ccp: np.ndarray,
    state_law: np.ndarray,
    hidden_law: np.ndarray,
    like: Histories,
    uniforms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """New choices and states for histories of these lengths. `simulate` is the plain twin.

    That one loops over periods in Python, which is too slow for a history of thousands.
    """
    choice = np.empty(len(uniforms), np.int64)
    state = np.empty(len(uniforms), np.int64)
    for history in range(len(like.starts) - 1):
        first = like.starts[history]
        m, x = divmod(_outcome(initial.ravel(), uniforms[first, 0]), initial.shape[1])
        for t in range(first, like.starts[history + 1]):
            if t > first:
                m_next = _outcome(state_law[m, choice[t - 1], x], uniforms[t, 0])
                x = _outcome(hidden_law[m, m_next, x], uniforms[t, 1])
                m = m_next
            state[t] = m
            choice[t] = _outcome(ccp[m, x], uniforms[t, 2])
    return choice, state


@kernel
def _outcome(probabilities: np.ndarray, uniform: float) -> int:
    """A draw from a distribution, by inverting its CDF."""
    cumulative = 0.0
    for outcome in range(len(probabilities) - 1):
        cumulative += probabilities[outcome]
        if uniform < cumulative:
            return outcome
    return len(probabilities) - 1


def covariance(draws: pd.DataFrame) -> pd.DataFrame:
    """The covariance of the columns, where each row is a sample; NaN with fewer than two rows."""
    if len(draws) < 2:
        return pd.DataFrame(np.nan, index=draws.columns, columns=draws.columns)
    return draws.cov()


def often_on_boundary(bootstrap_laws: Sequence[Laws], panel: Panel) -> list[str]:
    """The names of the estimated probabilities that are 0 or 1 in many bootstrap samples.

    Both estimators stop at the boundary, which hides part of their sampling error. How much is
    hidden depends on how far the truth is from the boundary, and the bootstrap can only put the
    estimate in the truth's place.
    """
    if not bootstrap_laws:
        return []
    draws = np.array([parameter_vector(laws) for laws in bootstrap_laws])
    on_boundary = np.minimum(draws, 1 - draws) < _BOUNDARY_TOLERANCE
    is_often = on_boundary.mean(axis=0) > _MOST_SHARE_ON_BOUNDARY

    example = bootstrap_laws[0]
    is_estimated = _is_estimated(example, panel.possible_moves)
    names = parameter_names(panel.states, example.ccp.shape[1], panel.choices)
    return [names[i] for i in np.flatnonzero(is_often & is_estimated)]


def _is_estimated(laws: Laws, moves: np.ndarray) -> np.ndarray:
    """For each entry of `parameter_vector`, false if it is 0 or 1 by construction.

    That is so for a move between observed states that never occurs, and for a distribution with
    only one possible outcome.
    """
    is_one_of_several_moves = moves & (moves.sum(axis=1, keepdims=True) > 1)
    has_several_hidden_states = laws.ccp.shape[1] > 1
    ccp = np.ones(laws.ccp.shape, dtype=bool)
    state_law = np.broadcast_to(is_one_of_several_moves[:, None, None, :], laws.state_law.shape)
    hidden_law = np.broadcast_to(moves[:, :, None, None], laws.hidden_law.shape)
    hidden_law = hidden_law & has_several_hidden_states
    return np.concatenate([ccp.ravel(), state_law.ravel(), hidden_law.ravel()])

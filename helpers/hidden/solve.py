"""The dynamic programme of Hu, Shum, Tan and Xiao, section 3.1."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import entr, expit, softmax

from helpers.errors import ConvergenceWarning
from helpers.hidden.laws import Laws, checked_motion
from helpers.tables.arrays import as_array
from helpers.tables.checks import check_count, check_number

_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Model:
    """A dynamic logit model: ``utility[m, x, y]``, the laws of motion of `Laws`, and a discount."""

    utility: np.ndarray
    state_law: np.ndarray
    hidden_law: np.ndarray
    discount: float = 0.9

    def __post_init__(self) -> None:
        check_number("discount", self.discount, 0, 1, "[)")
        utility = as_array("utility", self.utility, "m, x, y")
        motion = checked_motion(self.state_law, self.hidden_law, utility.shape)
        for name, array in zip(vars(self), (utility, *motion), strict=False):
            object.__setattr__(self, name, array)


@dataclass(frozen=True, eq=False)
class Solution:
    """The `laws` under optimal choice, and the value ``values[m, x]`` before shocks are seen."""

    laws: Laws
    values: np.ndarray
    converged: bool
    steps: int


def monte_carlo_model(
    alpha: Sequence[float] = (2, -0.9, 0.4, 2),
    gamma: Sequence[float] = (-0.9, 0.35, -0.6),
    lambda_: Sequence[float] = (0.1, -0.8, 5),
    discount: float = 0.9,
) -> Model:
    """The paper's test model, in which y, m and x are each 0 or 1.

    The paper does not print its parameters. The defaults were recovered from the true
    probabilities in its Tables 1–3, and reproduce all twenty to 0.0001.

    Parameters
    ----------
    alpha
        The log odds of x' = 1, as coefficients on x, m, m' and m·x.
    gamma
        The log odds of m' = 1, as coefficients on x, m and y.
    lambda_
        Utility, as coefficients on y, m and (x - 1/2)·y.
    """

    def index(name: str, weights: Sequence[float], *terms: np.ndarray) -> np.ndarray:
        return np.stack(terms, axis=-1) @ as_array(name, weights, "term", (len(terms),))

    def binary(log_odds: np.ndarray) -> np.ndarray:
        return np.stack([expit(-log_odds), expit(log_odds)], axis=-1)

    m, x, y = np.indices((2, 2, 2))
    utility = index("lambda_", lambda_, y, m, (x - 0.5) * y)
    m, y, x = np.indices((2, 2, 2))
    state_law = binary(index("gamma", gamma, x, m, y))
    m, m_next, x = np.indices((2, 2, 2))
    return Model(utility, state_law, binary(index("alpha", alpha, x, m, m_next, m * x)), discount)


def solve(model: Model, max_steps: int = 100) -> Solution:
    """Find the optimal choice probabilities by policy iteration on equations (14)–(16).

    Shocks are standard Gumbel, and values leave out Euler's constant.
    """
    check_count("max_steps", max_steps)
    laws = Laws(softmax(model.utility, axis=-1), model.state_law, model.hidden_law)
    steps, change = 0, np.inf
    while change > _TOLERANCE and steps < max_steps:
        values = follow(laws, (laws.ccp * model.utility + entr(laws.ccp)).sum(-1), model.discount)
        ccp = softmax(model.utility + model.discount * expect(laws, values), axis=-1)
        steps, change = steps + 1, np.abs(ccp - laws.ccp).max()
        laws = Laws(ccp, model.state_law, model.hidden_law)
    if change > _TOLERANCE:
        message = f"Choice probabilities still moved by {change:.1e}. Raise max_steps."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return Solution(laws, values, bool(change <= _TOLERANCE), steps)


def follow(laws: Laws, reward: np.ndarray, discount: float) -> np.ndarray:
    """Equation (15): the present value of ``reward[m, x]`` to someone who follows the laws."""
    chain = laws.transition().reshape(reward.size, reward.size)
    values = np.linalg.solve(np.eye(reward.size) - discount * chain, reward.ravel())
    return values.reshape(reward.shape)


def expect(laws: Laws, values: np.ndarray) -> np.ndarray:
    """Next period's expected ``values[m, x]``, given this period's [m, x, y]."""
    return np.einsum("myxn,mnxz,nz->mxy", laws.state_law, laws.hidden_law, values)

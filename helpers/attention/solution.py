"""The stationary solution, and what follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from helpers.attention.period import Period, World
from helpers.attention.stationary import Guess
from helpers.attention.world import choice_rule

# Options held by fewer than this are only passed through, on the way from a first choice.
_HELD = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """Stationary behaviour. An option outside a consideration set has a default of exactly zero.

    Attributes
    ----------
    first_default, default
        q: ``[option]`` in the first period, and ``[previous, next]`` afterwards.
    joint
        μ: ``[state, previous]``. Its column is zero for an option that nobody chooses; that row of
        `default` is for the beliefs of whoever is nearest to choosing it.
    values
        v: ``[state, option]``, in the units of utility.
    violation
        The largest gap in the conditions (13)–(19), with values in units of the cost.
    disagreement
        The largest difference in `pairs` or `first_default` among the starts that converged.
    """

    first_default: np.ndarray
    default: np.ndarray
    joint: np.ndarray
    values: np.ndarray
    cost: float
    violation: float
    converged: bool
    steps: int
    disagreement: float
    _world: World
    _guess: Guess
    _period: Period

    @cached_property
    def _rules(self) -> np.ndarray:
        return choice_rule(self._period, self._guess.q)

    @property
    def choice(self) -> np.ndarray:
        """s, as ``[state, previous, option]``. A row is zero where nothing considered is on sale.

        Nobody who follows the solution is ever in such a position.
        """
        return self._rules[:, :-1]

    @property
    def first_choice(self) -> np.ndarray:
        """s in the first period, as ``[state, option]``."""
        return self._rules[:, -1]

    @property
    def shares(self) -> np.ndarray:
        """The share of people who hold each option."""
        return self.joint.sum(axis=0)

    @property
    def pairs(self) -> np.ndarray:
        """The share of people who make each pair of choices, ``[previous, next]``."""
        return self.shares[:, None] * self.default

    @property
    def switching_rate(self) -> float:
        return float(max(1 - np.trace(self.pairs), 0.0))

    @property
    def virtual_costs(self) -> np.ndarray:
        """The switching cost that would give the same odds of staying, in utility, as ``[i, j]``.

        It is κ/2 · log[q(i|i) q(j|j) / (q(j|i) q(i|j))]. It is infinite if one of the two switches
        is never made, and NaN on the diagonal and where either option is never held or never kept.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = np.log(np.diag(self.default))[:, None] - np.log(self.default)
            costs = self.cost / 2 * (pull + pull.T)
        kept = (self.shares > _HELD) & (np.diag(self.default) > 0)
        return np.where(np.outer(kept, kept) & ~np.eye(len(kept), dtype=bool), costs, np.nan)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "NOT converged"
        return (
            f"Solution({(self.shares > _HELD).sum()} of {len(self.default)} options held, "
            f"{self.switching_rate:.1%} switch; {status}, violation {self.violation:.0e})"
        )

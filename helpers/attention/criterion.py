"""The distance between observed and predicted counts, at trial coefficients."""

from dataclasses import dataclass, field

import numpy as np

from helpers.attention.environment import Attributes
from helpers.attention.moments import Moments
from helpers.attention.period import World, new_period
from helpers.attention.stationary import Guess, expected_counts, iterate
from helpers.attention.world import first_guess
from helpers.numerics.jit import kernel

# Trial points that need more steps than this are nearly always far from the data.
_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Criterion:
    """`solved` gains an entry at each evaluation."""

    attributes: Attributes
    world: World
    moments: Moments
    stationary: bool
    solved: list[bool] = field(default_factory=list)

    def counts(self, coefficients: np.ndarray, near: Guess | None) -> tuple[np.ndarray, Guess]:
        """Expected counts, and the solution from which to start at a neighbouring point."""
        utility = _utility(self.attributes.values, self.attributes.missing, coefficients)
        world, people = self.world._replace(utility=utility), self.moments.people
        guess = first_guess(world) if near is None else Guess(*(part.copy() for part in near))
        period, mass = new_period(*utility.shape), np.empty(len(guess.q))
        # Far below sampling error, which falls with the root of the number of people.
        tolerance = min(0.003 / np.sqrt(people[0]), 1e-4)
        gap, _ = iterate(world, guess, period, mass, tolerance, _MOST_STEPS, False)
        self.solved.append(gap < tolerance)
        if self.stationary:
            return np.append(people[1:].sum() * mass[:-1], people[0])[:, None] * guess.q, guess
        return expected_counts(world, period, guess.q, mass, people), guess

    def distance(self, coefficients: np.ndarray, near: Guess | None) -> tuple[float, Guess]:
        expected, guess = self.counts(coefficients, near)
        return float(np.sum(self.moments.residuals(expected) ** 2)), guess


@kernel
def _utility(values: np.ndarray, missing: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    utility = missing.copy()
    for j in range(utility.shape[0]):
        for n in range(utility.shape[1]):
            for k in range(len(coefficients)):
                utility[j, n] += values[j, n, k] * coefficients[k]
    return utility

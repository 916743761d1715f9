"""The distance between observed and simulated moments, with the random draws held fixed.

The criterion is that of section B of the paper's online appendix,

    (m - m_s(φ))' Ω (m - m_s(φ)).

Here m is the mean over n people of the statistics in moments.py, and m_s(φ) is their mean over S
simulated years for each person, at the parameters φ. The weight Ω is nearly the inverse of the
covariance of m - m_s, and comes from the data alone.

We hold Ω as a root A, with Ω = A'A. The *residuals* A (m - m_s) are then roughly uncorrelated with
variances of about one, and the criterion is their sum of squares.
"""

from dataclasses import dataclass, replace

import numpy as np

from helpers.spending import cohort, moments
from helpers.spending.patients import Population, Preferences
from helpers.spending.people import People
from helpers.spending.years import Year

# Added to the correlation matrix. Soft bins add up to one, so it would otherwise be singular.
_RIDGE = 1e-4
# A statistic that fewer people than this contribute to has no reliable variance, and is left out.
_FEWEST_PEOPLE = 50
# So is one whose variance is under this share of its mean square: it is constant but for rounding.
_SMALLEST_VARIANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Criterion:
    """The data and the fixed draws, from which the residuals at any parameters are computed.

    Attributes
    ----------
    people, data
        The people, and their observed years.
    cells
        A cell for each plan. It holds each of its people S times, with different random keys.
    simulations
        S.
    plans
        The features of each plan that the statistics use.
    observed
        m, with an entry for each of `moments.NAMES`.
    whitener
        A, by [residual, statistic]. The column of a statistic that is left out is zero.
    """

    people: People
    data: Year
    cells: list[cohort.Cell]
    simulations: int
    plans: list[moments.PlanFeatures]
    observed: np.ndarray
    whitener: np.ndarray

    def simulated(self, population: Population, discount: float) -> np.ndarray:
        """The simulated moments, m_s."""

        def block_total(outcome: cohort.Outcome) -> np.ndarray:
            return _statistics(outcome.year, outcome.block, self.plans, by_person=False)[0]

        totals = cohort.simulate_cells(
            self.people, self.cells, population, Preferences(discount), block_total
        )
        return np.sum(totals, axis=0) / (self.simulations * len(self.people))

    def residuals(self, population: Population, discount: float) -> np.ndarray:
        """A (m - m_s), whose sum of squares is the criterion."""
        return self.whitener @ (self.observed - self.simulated(population, discount))

    def moment_covariance(self, population: Population, discount: float) -> np.ndarray:
        """V, the covariance of m - m_s if the model is right at these parameters.

        A person's observed and simulated years are then independent draws from one distribution,
        so their difference has twice the covariance of either. Her plan and risk score are the same
        in both, and variation that is due to those rightly drops out.
        """

        def sum_of_squares(outcome: cohort.Outcome) -> np.ndarray:
            block = outcome.block
            differences = _statistics(_years_of(block, self.data), block, self.plans)
            differences -= _statistics(outcome.year, block, self.plans)
            return differences.T @ differences

        by_block = cohort.simulate_cells(
            self.people, self.cells, population, Preferences(discount), sum_of_squares
        )
        of_one_year = sum(by_block) / (2 * self.simulations * len(self.people))
        # m is a mean of n years, and m_s of n S others.
        return np.asarray((1 + 1 / self.simulations) * of_one_year / len(self.people))

    def residual_covariance(self, moment_covariance: np.ndarray) -> np.ndarray:
        """A V A', the covariance of the residuals."""
        return np.asarray(self.whitener @ moment_covariance @ self.whitener.T)

    def with_new_draws(self, rng: np.random.Generator) -> "Criterion":
        """The same data and weight, with simulated years that are independent of these."""
        return replace(self, cells=_draw_cells(self.people, self.simulations, rng))


def make_criterion(
    people: People, data: Year, simulations: int, rng: np.random.Generator
) -> Criterion:
    """Fix the random draws, and compute the observed moments and their weight."""
    plans = [moments.plan_features(contract) for contract in people.contracts]
    cells = _draw_cells(people, simulations, rng)

    # Sum the observed statistics a block at a time, to keep the arrays small.
    width = len(moments.NAMES)
    total = np.zeros(width)
    squares = np.zeros((width, width))
    contributors = np.zeros(width)
    for cell in cells:
        # The blocks of the first simulation hold each person once.
        for block in cell[: len(cell) // simulations]:
            by_person = _statistics(_years_of(block, data), block, plans)
            total += by_person.sum(axis=0)
            squares += by_person.T @ by_person
            contributors += np.count_nonzero(by_person, axis=0)

    size = len(people)
    observed = total / size
    covariance = squares / size - np.outer(observed, observed)
    varies = np.diag(covariance) > _SMALLEST_VARIANCE * np.diag(squares) / size
    is_usable = varies & (contributors >= _FEWEST_PEOPLE)

    # That is the covariance for one person. For m - m_s it is (1 + 1/S) / n times as large.
    whitener = _inverse_root(covariance, is_usable) * np.sqrt(size / (1 + 1 / simulations))
    return Criterion(people, data, cells, simulations, plans, observed, whitener)


def _inverse_root(covariance: np.ndarray, is_usable: np.ndarray) -> np.ndarray:
    """A matrix A for which A'A inverts the covariance of the usable statistics, with a ridge."""
    std_devs = np.sqrt(np.diag(covariance)[is_usable])
    correlation = covariance[np.ix_(is_usable, is_usable)] / np.outer(std_devs, std_devs)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    root = np.zeros((is_usable.sum(), len(covariance)))
    root[:, is_usable] = (eigenvectors / np.sqrt(eigenvalues + _RIDGE)).T / std_devs
    return root


def _draw_cells(people: People, simulations: int, rng: np.random.Generator) -> list[cohort.Cell]:
    """A cell for each plan, with the blocks of each simulation in turn. They share its solution."""
    cells = cohort.make_cells(people, rng)
    for _ in range(simulations - 1):
        for cell, more_blocks in zip(cells, cohort.make_cells(people, rng), strict=True):
            cell.extend(more_blocks)
    return cells


def _years_of(block: cohort.Block, data: Year) -> Year:
    """The observed years of the people in a block."""
    return Year(*(column[block.rows] for column in data))


def _statistics(
    year: Year, block: cohort.Block, plans: list[moments.PlanFeatures], by_person: bool = True
) -> np.ndarray:
    return moments.statistics(year, block.risk, block.age65, plans[block.plan], by_person)

"""The distance between observed and simulated moments, with the random draws held fixed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from helpers.spending import cohort, moments
from helpers.spending.patients import Population, Preferences
from helpers.spending.people import People
from helpers.spending.weekly import Year

# Added to the correlation matrix. Soft bins add up to one, so it would otherwise be singular.
_RIDGE = 1e-4
# A statistic that fewer people than this contribute to has no reliable variance, and is left out.
_FEWEST_PEOPLE = 50


@dataclass(frozen=True, eq=False)
class Criterion:
    """`copies` are the people laid out once for each simulation, each time with other draws.

    `whitener` turns a difference in mean statistics into nearly independent standard errors. It is
    the root of the weight, and comes from the data alone.
    """

    people: People
    data: Year
    copies: list[list[cohort.Block]]
    simulations: int
    facts: list[tuple[float, float]]
    observed: np.ndarray
    whitener: np.ndarray

    def simulated(self, population: Population, discount: float) -> np.ndarray:
        def total(outcome: cohort.Outcome) -> np.ndarray:
            return _statistics(outcome.year, outcome.block, self.facts, by_person=False)[0]

        totals = cohort.run(self.people, self.copies, population, Preferences(discount), total)
        return np.sum(totals, axis=0) / (self.simulations * len(self.people.ids))

    def residuals(self, population: Population, discount: float) -> np.ndarray:
        return self.whitener @ (self.observed - self.simulated(population, discount))

    def covariance(self, population: Population, discount: float) -> np.ndarray:
        """Of observed less simulated moments, from the differences between a person's two years.

        Her plan and risk score are the same in both, so their variation rightly drops out.
        """

        def squares(outcome: cohort.Outcome) -> np.ndarray:
            real = _rows(self.data, outcome.block)
            gaps = _statistics(real, outcome.block, self.facts)
            gaps -= _statistics(outcome.year, outcome.block, self.facts)
            return gaps.T @ gaps

        total = sum(
            cohort.run(self.people, self.copies, population, Preferences(discount), squares)
        )
        one_year = total / (2 * self.simulations * len(self.people.ids))
        return np.asarray((1 + 1 / self.simulations) * one_year / len(self.people.ids))


def draw_copies(
    people: People, simulations: int, rng: np.random.Generator
) -> list[list[cohort.Block]]:
    layouts = [cohort.lay_out(people, rng) for _ in range(simulations)]
    return [[block for cell in cells for block in cell] for cells in zip(*layouts, strict=True)]


def make_criterion(
    people: People, data: Year, simulations: int, rng: np.random.Generator
) -> Criterion:
    facts = [moments.plan_facts(contract) for contract in people.contracts]
    copies, size = draw_copies(people, simulations, rng), len(people.ids)
    width = len(moments.NAMES)
    total, squares, users = np.zeros(width), np.zeros((width, width)), np.zeros(width)
    for block in _each_person_once(copies, simulations):
        rows = _statistics(_rows(data, block), block, facts)
        total += rows.sum(axis=0)
        squares += rows.T @ rows
        users += np.count_nonzero(rows, axis=0)
    mean = total / size
    covariance = squares / size - np.outer(mean, mean)
    kept = (users >= _FEWEST_PEOPLE) & (np.diag(covariance) > 1e-9 * np.diag(squares) / size)
    spread = np.sqrt(np.diag(covariance)[kept])
    variances, axes = np.linalg.eigh(covariance[np.ix_(kept, kept)] / np.outer(spread, spread))
    whitener = np.zeros((kept.sum(), width))
    whitener[:, kept] = (axes / np.sqrt(variances + _RIDGE)).T / spread
    whitener *= np.sqrt(size / (1 + 1 / simulations))
    return Criterion(people, data, copies, simulations, facts, mean, whitener)


def _each_person_once(
    copies: Iterable[list[cohort.Block]], simulations: int
) -> Iterator[cohort.Block]:
    for cell in copies:
        yield from cell[: len(cell) // simulations]


def _rows(year: Year, block: cohort.Block) -> Year:
    return Year(*(column[block.rows] for column in year))


def _statistics(
    year: Year, block: cohort.Block, facts: list[tuple[float, float]], by_person: bool = True
) -> np.ndarray:
    return moments.statistics(year, block.risk, block.age65, facts[block.plan], by_person)

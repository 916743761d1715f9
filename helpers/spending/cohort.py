"""People laid out in blocks for the simulator, with their fixed random keys."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from helpers.numerics.jit import map_threads
from helpers.spending import weekly
from helpers.spending.grid import price_nodes
from helpers.spending.patients import WEEKS, Population, Preferences
from helpers.spending.people import People
from helpers.spending.solve import remaining_cost

Result = TypeVar("Result")

# Small enough for a block's arrays to stay in the processor's cache. It is fixed, so that sums
# over blocks do not depend on the number of threads.
_BLOCK = 4096
_NO_DETAIL = weekly.Detail(np.empty((0, 0)), np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Block:
    """People who share a *cell*: a plan, and a price for next year. `rows` are their places."""

    plan: int
    next_price: float
    rows: np.ndarray
    keys: np.ndarray
    risk: np.ndarray
    age65: np.ndarray
    first_week: np.ndarray
    carried: np.ndarray
    types: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Outcome:
    block: Block
    types: np.ndarray
    year: weekly.Year
    detail: weekly.Detail


def lay_out(
    people: People,
    rng: np.random.Generator,
    next_price: np.ndarray | None = None,
    carried: np.ndarray | None = None,
    types: np.ndarray | None = None,
) -> list[list[Block]]:
    """The blocks of each cell. A person's key follows her id's rank, and not her row."""
    size = len(people.rank)
    keys = rng.integers(2**64, size=size, dtype=np.uint64)[people.rank]
    prices = np.ones(size) if next_price is None else next_price
    carried = np.zeros(size) if carried is None else carried
    order = np.lexsort([people.rank, prices, people.plan])
    changes = (np.diff(people.plan[order]) != 0) | (np.diff(prices[order]) != 0)
    columns = keys, people.risk, people.age65, people.first_week, carried

    def block(rows: np.ndarray) -> Block:
        cell = int(people.plan[rows[0]]), float(prices[rows[0]])
        key, risk, age65, first_week, start = (column[rows] for column in columns)
        known = None if types is None else types[rows]
        return Block(*cell, rows, key, risk, age65, first_week, start, known)

    return [
        [block(rows) for rows in np.array_split(cell, -(-len(cell) // _BLOCK))]
        for cell in np.split(order, np.flatnonzero(changes) + 1)
    ]


def run(
    people: People,
    cells: list[list[Block]],
    population: Population,
    preferences: Preferences,
    summarise: Callable[[Outcome], Result],
    detailed: bool = False,
) -> list[Result]:
    """Solve each cell for each type, simulate each block, and keep only its summary."""
    table = np.array(
        [
            [
                t.mu,
                t.sigma,
                t.p,
                np.log(t.max_price),
                *t.rates,
                1 - t.stay[0],
                t.stay[1],
                t.share_high,
            ]
            for t in population.types
        ]
    )
    delay_weights, count = preferences.delay_weights(), len(population.types)
    nodes = [price_nodes(patient, preferences) for patient in population.types]

    # Threads share out the cells, unless there are more blocks in one of them.
    many = len(cells) >= max(2, *map(len, cells))
    over_cells: Callable[..., Iterable[Any]] = map_threads if many else map
    within_cell: Callable[..., Iterable[Any]] = map if many else map_threads

    def run_cell(blocks: list[Block]) -> list[Result]:
        grid, next_price = people.grids[blocks[0].plan], blocks[0].next_price
        outlays = np.empty((count, WEEKS + 1, 2, len(grid.spending)))

        def solve(k: int) -> None:
            cost = remaining_cost(grid, population.types[k], nodes[k], preferences, next_price)
            outlays[k] = grid.paid + preferences.discount * cost

        def live(block: Block) -> Result:
            types = block.types
            if types is None:
                types = weekly.draw_types(population.logits, block.risk, block.age65, block.keys)
            detail = weekly.Detail(*np.zeros((2, WEEKS, len(types)))) if detailed else _NO_DETAIL
            who = block.keys, types, block.first_week, block.carried
            year = weekly.live(grid, outlays, table, delay_weights, next_price, who, detail)
            return summarise(Outcome(block, types, year, detail))

        list(within_cell(solve, range(count)))
        return list(within_cell(live, blocks))

    return [summary for summaries in over_cells(run_cell, cells) for summary in summaries]

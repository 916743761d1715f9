"""One evaluation of the spending criterion in vectorised NumPy.

It has the package's grid, nodes and random numbers, so the two agree to rounding error. Its draws
are made once and stored, and it too looks up values only for prescriptions that are in doubt.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from helpers.spending import moments
from helpers.spending.criterion import Criterion
from helpers.spending.grid import Grid, price_nodes
from helpers.spending.patients import WEEKS, Population, Preferences


@dataclass(frozen=True)
class Plan:
    """The people of one plan, with their draws by [week, person]."""

    grid: Grid
    facts: tuple[float, float]
    risk: np.ndarray
    age65: np.ndarray
    for_type: np.ndarray
    for_start: np.ndarray
    for_health: np.ndarray
    for_arrival: np.ndarray
    normal: np.ndarray
    for_need: np.ndarray


def store_draws(criterion: Criterion) -> list[Plan]:
    plans = []
    for cell, grid, facts in zip(
        criterion.copies, criterion.people.grids, criterion.facts, strict=True
    ):
        keys, risk, age65, first_week = (
            np.concatenate([getattr(block, name) for block in cell])
            for name in ("keys", "risk", "age65", "first_week")
        )
        z = keys + np.arange(1, 2 * WEEKS + 3, dtype=np.uint64)[:, None] * 0x9E3779B97F4A7C15
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB
        z ^= z >> 31
        for_type, for_start = (z[:2] % 2**32 + 0.5) / 2**32
        odd, even = z[2::2], z[3::2]
        enrolled = np.arange(1, WEEKS + 1)[:, None] >= first_week
        plans.append(
            Plan(
                *(grid, facts, risk, age65, for_type, for_start),
                for_health=((odd >> 33) + 1) / 2**31,
                for_arrival=np.where(enrolled, (odd % 2**31 + 1) / 2**31, 2.0),
                normal=ndtri(((even >> 24) + 0.5) / 2**40),
                for_need=(even % 2**24 + 0.5) / 2**24,
            )
        )
    return plans


def stencil(grid: Grid, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four points and the four weights of the cubic at each x."""
    stretch = np.searchsorted(grid.starts[1:-1], x, side="right")
    place = (np.minimum(x, grid.starts[-1]) - grid.starts[stretch]) * grid.steps_per_dollar[stretch]
    below = np.minimum(np.maximum(place.astype(int) - 1, 0), np.diff(grid.firsts)[stretch] - 3)
    a = place - below
    b, c, d = a - 1, a - 2, a - 3
    weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
    return grid.firsts[stretch] + below + np.arange(4)[:, None], weights


def solve(grid: Grid, population: Population, discount: float) -> np.ndarray:
    """The outlay by [weeks to come, state, type and point], with all types in one sparse matrix."""
    types, points = population.types, len(grid.spending)
    nodes = [price_nodes(patient, Preferences()) for patient in types]
    row = np.concatenate(
        [k * points + np.repeat(np.arange(points), len(n[0])) for k, n in enumerate(nodes)]
    )
    price, chance = (np.concatenate([np.tile(n[j], points) for n in nodes]) for j in (0, 1))
    kind, entry = row // points, np.arange(len(row))
    after = grid.spending[row % points] + price
    places, weights = stencil(grid, after)
    rise = sparse.csr_array(
        (
            (np.vstack([weights, -np.ones(len(row))]) / price).ravel(),
            (np.tile(entry, 5), np.vstack([places + kind * points, row]).ravel()),
        )
    )
    beyond = grid.last_rate * np.maximum(after - grid.starts[-1], 0) / price
    half_p, dollars = np.array([t.p / 2 for t in types])[kind], price * chance
    firsts = np.flatnonzero(np.diff(row, prepend=-1))
    rates = np.repeat([t.rates for t in types], points, axis=0).T
    stay = np.repeat([t.stay for t in types], points, axis=0).T
    paid, cost = np.tile(grid.paid, len(types)), np.zeros((2, len(types) * points))
    outlays = np.empty((WEEKS, *cost.shape))
    for t in range(WEEKS):
        outlays[t] = paid + discount * cost
        for state in range(2):
            c = np.clip(rise @ outlays[t, state] + beyond, grid.lowest_rate, grid.highest_rate)
            loss = np.add.reduceat(dollars * c * (1 - half_p * c), firsts)
            cost[state] = discount * cost[state] + rates[state] * loss
        cost = stay * cost + (1 - stay) * cost[::-1]
    return outlays


def simulate(plan: Plan, population: Population, discount: float) -> tuple[np.ndarray, ...]:
    grid, types = plan.grid, population.types
    outlays = solve(grid, population, discount).reshape(WEEKS, -1)
    shares = population.shares(plan.risk, plan.age65).cumsum(axis=1)
    kind = (plan.for_type[:, None] >= shares[:, :-1]).sum(axis=1)
    table = np.array([[t.mu, t.sigma, t.p, t.share_high] for t in types])
    mu, sigma, p, share_high = table[kind].T.copy()
    rates = np.array([t.rates for t in types]).ravel()
    to_high = np.array([[1 - t.stay[0], t.stay[1]] for t in types]).ravel()
    twice = 2 * kind
    place = twice + (plan.for_start < share_high)
    spending, log_sum, log_squares = np.zeros((3, len(kind)))
    weeks = np.zeros(len(kind), np.uint64)

    def outlay(week: int, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        places, weights = stencil(grid, x)
        inside = (outlays[WEEKS - 1 - week][places + rows] * weights).sum(axis=0)
        return inside + grid.last_rate * np.maximum(x - grid.starts[-1], 0)

    for week in range(WEEKS):
        high = plan.for_health[week] <= to_high[place]
        place = twice + high
        who = np.flatnonzero(plan.for_arrival[week] <= rates[place])
        log_price = mu[who] + sigma[who] * plan.normal[week, who]
        price, need = np.exp(log_price), plan.for_need[week, who] / p[who]
        filled = need >= grid.highest_rate
        doubt = np.flatnonzero(~filled)
        asked, x = price[doubt], spending[who[doubt]]
        rows = (high[who[doubt]] * len(types) + kind[who[doubt]]) * len(grid.spending)
        effective = (outlay(week, rows, x + asked) - outlay(week, rows, x)) / asked
        filled[doubt] = need[doubt] >= np.maximum(effective, grid.lowest_rate)
        who, log_price = who[filled], log_price[filled]
        spending[who] += price[filled]
        log_sum[who] += log_price
        log_squares[who] += log_price**2
        weeks[who] |= np.uint64(1 << week)
    return spending, log_sum, log_squares, weeks


def soft_totals(x: np.ndarray, knots: tuple[float, ...], *values: np.ndarray | float) -> np.ndarray:
    place = np.interp(x, knots, np.arange(len(knots)))
    below = np.minimum(place.astype(int), len(knots) - 2)
    totals = np.zeros((len(knots), len(values)))
    for column, value in enumerate(values):
        upper = (place - below) * value
        totals[:-1, column] += np.bincount(below, value - upper, len(knots) - 1)
        totals[1:, column] += np.bincount(below, upper, len(knots) - 1)
    return totals.ravel()


def statistics(plan: Plan, year: tuple[np.ndarray, ...]) -> np.ndarray:
    spending, log_sum, log_squares, weeks = year
    kink, price = plan.facts
    n = np.bitwise_count(weeks).astype(float)
    mean, squares = log_sum / np.maximum(n, 1), log_squares / np.maximum(n, 1)
    spread = np.sqrt(np.maximum(squares - mean**2, 0))
    winter, autumn, december = (
        np.bitwise_count(weeks & mask) - int(mask).bit_count() * n / WEEKS
        for mask in (moments.WINTER, moments.AUTUMN, moments.DECEMBER)
    )
    in_a_row = np.bitwise_count(weeks & (weeks >> 1)) - n * (n - 1) / WEEKS
    crossed = 1.0, plan.risk, plan.age65, price
    return np.concatenate(
        [
            soft_totals(spending, moments.SPENDING, 1.0),
            soft_totals(spending - kink, moments.FROM_KINK, 1.0, autumn, december),
            soft_totals(n, moments.CLAIMS, 1.0, winter, in_a_row, mean, squares, *crossed[1:]),
            soft_totals(mean, moments.MEAN_LOG, *(np.minimum(n, 4) * z for z in crossed)),
            soft_totals(spread, moments.SPREAD, *(np.clip(n - 2, 0, 4) * z for z in crossed)),
        ]
    )


def simulated(plans: list[Plan], population: Population, discount: float) -> np.ndarray:
    """The mean statistics, as `Criterion.simulated` gives them."""
    totals = [statistics(plan, simulate(plan, population, discount)) for plan in plans]
    return np.sum(totals, axis=0) / sum(len(plan.risk) for plan in plans)

"""The tables from which the likelihood reads the chance of a claim, with their derivatives.

kernels.py defines the symbols, and solves the model for the simulator. This file solves it again,
without the two extensions, and keeps two tables by [point, week, state]:

    K    the outlay, oop(x) - δ v, from which C = (K(x + θ) - K(x)) / θ
    Q    the chance of no claim, 1 - λ (1 - p E[C]), where the mean is over θ

A type has eight parameters, which `PARAMETERS` lists. Beside each number we carry its *slopes*: its
derivatives in those eight, which fit in one `Lanes` value. Each step of the recursion applies the
chain rule to them, so one pass gives all the derivatives. This is forward-mode differentiation.

Two things differ from the simulator's solver, because a likelihood asks more of them.

- Q changes quickly in the last few dollars before a threshold, since even a cheap prescription then
  crosses it. So the grid's points crowd together there.
- The prices θ over which we average stay fixed while μ and σ change, and only their chances move.
  A price that moved across a threshold would put a kink in the likelihood.

The plain twin is `plain_tables` in tests/spending/test_likelihood.py.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from helpers.benefit import Contract
from helpers.numerics.jit import kernel, lean_kernel
from helpers.numerics.lanes import WIDTH, Lanes, load, repeat, store
from helpers.spending.patients import WEEKS

PARAMETERS = ("mu", "sigma", "p", "rate", "rate_gap", "stay_low", "stay_high", "discount")
MU, SIGMA, P, RATE, RATE_GAP, STAY_LOW, STAY_HIGH, DISCOUNT = range(WIDTH)
# Row j holds the slopes of parameter j itself.
OWN_SLOPES = np.eye(WIDTH)
# A table is kept flat. The entry [point, week, state] is at point × this + 2 × week + state.
ENTRIES_PER_POINT = 2 * WEEKS

_STEPS_PER_STRETCH = 24
# Let d be the share of a stretch that is still ahead. Points are evenly spaced in √(d + this).
_CUSHION = 1 / 400
_ROOT_AT_START = math.sqrt(1 + _CUSHION)
_ROOT_AT_END = math.sqrt(_CUSHION)

# Prices are evenly spaced in log θ, out to so many standard deviations on each side.
_PRICES = 32
_STANDARD_DEVIATIONS = 4.5
# Beyond these prices, rounding would spoil the difference K(x + θ) - K(x).
SMALLEST_PRICE = 1e-6
_LARGEST_PRICE = 1e9


class GradedGrid(NamedTuple):
    """Levels of spending up to the contract's last threshold, which is the grid's *top*.

    A *stretch* is a range with one coinsurance rate. `starts` has the spending at which each
    begins, and then the top. Each is cut into `steps` steps, which shorten towards its end.
    `last_rate` is the coinsurance rate above the top.
    """

    spending: np.ndarray
    out_of_pocket: np.ndarray
    starts: np.ndarray
    steps: int
    last_rate: float


class Stencil(NamedTuple):
    """How to interpolate at one level of spending.

    It is a cubic through four points of one stretch, with the first point's index and the weight of
    each. `above_top` is what the patient pays for any dollars above the top.
    """

    first_point: int
    weights: tuple[float, float, float, float]
    above_top: float


class TypeModel(NamedTuple):
    """One type's parameters in the form that the kernels use. Slopes have a last axis of eight.

    Attributes
    ----------
    p, discount
        p and δ.
    rates, rate_slopes
        λ in each state of health.
    transition
        The chance of this week's state given last week's, by [last state, state].
    share_high, share_high_slopes
        The long-run chance of the high state.
    prices, chances, chance_slopes
        The values of θ over which we average, and the chance of each.
    """

    p: float
    discount: float
    rates: np.ndarray
    rate_slopes: np.ndarray
    transition: np.ndarray
    share_high: float
    share_high_slopes: np.ndarray
    prices: np.ndarray
    chances: np.ndarray
    chance_slopes: np.ndarray


class Tables(NamedTuple):
    """K and Q for one type in one plan. Weeks count from 0, and the state is that week's."""

    outlay: np.ndarray
    outlay_slopes: np.ndarray
    no_claim: np.ndarray
    no_claim_slopes: np.ndarray


def graded_grid(contract: Contract, refine: int) -> GradedGrid:
    """The grid for a contract, with `refine` times the usual number of steps."""
    # Flat coinsurance has no threshold, but the kernels need one stretch. Any will do.
    thresholds = [threshold for threshold in contract.thresholds if threshold > 0] or [1.0]
    starts = np.array([0.0, *thresholds])
    steps = refine * _STEPS_PER_STRETCH
    roots = np.linspace(_ROOT_AT_START, _ROOT_AT_END, steps + 1)[:-1]
    shares_passed = np.maximum(1 + _CUSHION - roots**2, 0)
    by_stretch = starts[:-1, None] + np.diff(starts)[:, None] * shares_passed
    spending = np.append(by_stretch, starts[-1])
    last_rate = float(contract.rates[-1])
    return GradedGrid(spending, contract.out_of_pocket(spending), starts, steps, last_rate)


def log_price_nodes(mu: float, sigma: float, refine: int) -> np.ndarray:
    """Values of log θ that suit a μ and a σ near these."""
    return mu + sigma * _STANDARD_DEVIATIONS * np.linspace(-1, 1, refine * _PRICES)


def price_distribution(
    log_prices: np.ndarray, mu: float, sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The prices, their chances, which follow the normal density, and the slopes of those."""
    z = (log_prices - mu) / sigma
    chances = softmax(-(z**2) / 2)
    slopes = np.zeros((len(z), WIDTH))
    slopes[:, MU] = chances * (z - chances @ z) / sigma
    slopes[:, SIGMA] = chances * (z**2 - chances @ z**2) / sigma
    return np.clip(np.exp(log_prices), SMALLEST_PRICE, _LARGEST_PRICE), chances, slopes


@lean_kernel
def stencil_at(grid: GradedGrid, x: float) -> Stencil:
    """The cubic that interpolates at spending x. An x above the grid is moved to its top."""
    top = grid.starts[-1]
    stretch = 0
    for later in range(1, len(grid.starts) - 1):
        stretch += 1 if x >= grid.starts[later] else 0
    end = grid.starts[stretch + 1]
    share_ahead = max(end - x, 0.0) / (end - grid.starts[stretch])

    # Where x lies and where its cubic begins, both in steps from the stretch's start.
    root = math.sqrt(share_ahead + _CUSHION)
    position = grid.steps * (_ROOT_AT_START - root) * (1 / (_ROOT_AT_START - _ROOT_AT_END))
    first = min(max(int(position) - 1, 0), grid.steps - 3)

    # Lagrange's weights, from the distances to the four points.
    d0 = position - first
    d1 = d0 - 1
    d2 = d0 - 2
    d3 = d0 - 3
    weights = (
        d1 * d2 * d3 * (-1 / 6),
        d0 * d2 * d3 * 0.5,
        d0 * d1 * d3 * -0.5,
        d0 * d1 * d2 * (1 / 6),
    )
    return Stencil(stretch * grid.steps + first, weights, grid.last_rate * max(x - top, 0.0))


@lean_kernel
def interpolate(table: np.ndarray, at: Stencil, entry: int) -> float:
    """A table's value at a level of spending. `entry` is 2 × week + state."""
    value = 0.0
    for j in range(4):
        value += at.weights[j] * table[np.uint64((at.first_point + j) * ENTRIES_PER_POINT + entry)]
    return value


@lean_kernel
def interpolate_slopes(slopes: np.ndarray, at: Stencil, entry: int) -> Lanes:
    """The same for a table's slopes."""
    value = repeat(0.0)
    for j in range(4):
        row = (at.first_point + j) * ENTRIES_PER_POINT + entry
        value = value + repeat(at.weights[j]) * load(slopes, row)
    return value


@kernel
def solve_tables(grid: GradedGrid, model: TypeModel) -> Tables:
    """Fill the tables by backward induction."""
    points = len(grid.spending)
    size = points * ENTRIES_PER_POINT
    tables = Tables(
        np.empty(size), np.empty((size, WIDTH)), np.empty(size), np.empty((size, WIDTH))
    )
    after = _stencils_after_a_claim(grid, model.prices)

    # `future` is -δ v, the discounted cost of later weeks, by [point, this week's state].
    future = np.zeros(2 * points)
    future_slopes = np.zeros((2 * points, WIDTH))
    cost = np.zeros(2)
    cost_slopes = np.zeros((2, WIDTH))
    for week in range(WEEKS - 1, -1, -1):
        for point in range(points):
            for state in range(2):
                row = point * ENTRIES_PER_POINT + 2 * week + state
                tables.outlay[row] = grid.out_of_pocket[point] + future[2 * point + state]
                store(tables.outlay_slopes, row, load(future_slopes, 2 * point + state))

        for point in range(points):
            # The cost of this week and the later ones, given this week's state.
            for state in range(2):
                loss, loss_slopes = _one_week(model, after, point, week, state, tables)
                cost[state] = loss + future[2 * point + state]
                store(cost_slopes, state, loss_slopes + load(future_slopes, 2 * point + state))
            _look_from_last_week(model, cost, cost_slopes, point, future, future_slopes)
    return tables


@kernel
def _stencils_after_a_claim(grid: GradedGrid, prices: np.ndarray) -> list[Stencil]:
    """Where x + θ falls on the grid, by [point, price]. That is the same in every week.

    Keep this out of `solve_tables`. In a function that has a comprehension, numba drops
    assignments to the arrays of a named tuple, which it mistakes for dead code.
    """
    return [stencil_at(grid, x + price) for x in grid.spending for price in prices]


@kernel
def _one_week(
    model: TypeModel, after: list[Stencil], point: int, week: int, state: int, tables: Tables
) -> tuple[float, Lanes]:
    """Fill in Q, and return the week's expected loss, λ E[θ (C - p C²/2)], with its slopes."""
    entry = 2 * week + state
    row = point * ENTRIES_PER_POINT + entry
    outlay = tables.outlay
    outlay_slopes = tables.outlay_slopes
    prices = model.prices
    chances = model.chances
    chance_slopes = model.chance_slopes
    p = model.p
    p_slopes = load(OWN_SLOPES, P)

    # Average C and the loss over prices. A slope has a part from the chances, and a part from C.
    mean_c = 0.0
    mean_c_slopes = repeat(0.0)
    loss = 0.0
    loss_slopes = repeat(0.0)
    loss_per_p = 0.0
    for node in range(len(prices)):
        price = prices[node]
        chance = chances[node]
        at = after[point * len(prices) + node]
        rise = interpolate(outlay, at, entry) + at.above_top - outlay[row]
        rise_slopes = interpolate_slopes(outlay_slopes, at, entry) - load(outlay_slopes, row)
        per_dollar = 1 / price
        c = rise * per_dollar
        own_loss = rise * (1 - p * c / 2)

        mean_c += chance * c
        mean_c_slopes = mean_c_slopes + load(chance_slopes, node) * repeat(c)
        mean_c_slopes = mean_c_slopes + repeat(chance * per_dollar) * rise_slopes
        loss += chance * own_loss
        loss_slopes = loss_slopes + load(chance_slopes, node) * repeat(own_loss)
        loss_slopes = loss_slopes + repeat(chance * (1 - p * c)) * rise_slopes
        loss_per_p -= chance * rise * c / 2
    loss_slopes = loss_slopes + repeat(loss_per_p) * p_slopes

    rate = model.rates[state]
    rate_slopes = load(model.rate_slopes, state)
    fills = 1 - p * mean_c
    skips_slopes = repeat(mean_c) * p_slopes + repeat(p) * mean_c_slopes
    tables.no_claim[row] = 1 - rate * fills
    store(tables.no_claim_slopes, row, repeat(rate) * skips_slopes - repeat(fills) * rate_slopes)
    return rate * loss, repeat(rate) * loss_slopes + repeat(loss) * rate_slopes


@lean_kernel
def _look_from_last_week(
    model: TypeModel,
    cost: np.ndarray,
    cost_slopes: np.ndarray,
    point: int,
    future: np.ndarray,
    future_slopes: np.ndarray,
) -> None:
    """Average `cost` over this week's state given last week's, and discount it into `future`."""
    for last in range(2):
        other = 1 - last
        stay = model.transition[last, last]
        expected = stay * cost[last] + (1 - stay) * cost[other]
        slopes = repeat(stay) * load(cost_slopes, last)
        slopes = slopes + repeat(1 - stay) * load(cost_slopes, other)
        slopes = slopes + repeat(cost[last] - cost[other]) * load(OWN_SLOPES, STAY_LOW + last)

        future[2 * point + last] = model.discount * expected
        discounted = repeat(model.discount) * slopes + repeat(expected) * load(OWN_SLOPES, DISCOUNT)
        store(future_slopes, 2 * point + last, discounted)

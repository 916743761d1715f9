"""The inner loop: beliefs about the two state variables, and the Bellman equation under them.

Equation numbers are Miller and Yeo's. The states are a default's flow utility f and the value d
of all other options. The tables hold *expected* values: E[EV(f', d') | f, d] for a plan, and
E[EV0(d') | d] for the outside option.
"""

from typing import NamedTuple

import numpy as np

from helpers.numerics.elementary import softplus
from helpers.numerics.jit import kernel
from helpers.numerics.spline import basis, expectation_matrix

SLOPE_BOUND = 0.99
# A grid spans the observed states and their forecasts this far ahead, give or take some
# standard deviations. The splines continue in straight lines, as the values themselves do.
_HORIZON = 10
_SPREAD = 3.0
_SMALLEST_MARGIN = 0.25
_MOST_SWEEPS = 20_000
_ROUNDING = 4e-15


class Belief(NamedTuple):
    """An AR(1), equation (13), and the grid that goes with it."""

    constant: float
    slope: float
    sd: float
    r_squared: float
    grid_start: float
    grid_step: float


@kernel
def fit_belief(state: np.ndarray, links: np.ndarray, points: int) -> Belief:
    """Regress ``state[links[:, 1]]`` on ``state[links[:, 0]]``, and lay a grid over the states."""
    count = len(links)
    mean_now = mean_next = 0.0
    for i in range(count):
        mean_now += state[links[i, 0]] / count
        mean_next += state[links[i, 1]] / count
    var_now = var_next = covariance = 0.0
    for i in range(count):
        now, later = state[links[i, 0]] - mean_now, state[links[i, 1]] - mean_next
        var_now += now * now / count
        var_next += later * later / count
        covariance += now * later / count
    # The tiny term gives a state that never varies a slope of zero.
    slope = max(-SLOPE_BOUND, min(SLOPE_BOUND, covariance / (var_now + 1e-14)))
    constant = mean_next - slope * mean_now
    variance = max(var_next - 2 * slope * covariance + slope * slope * var_now, 0.0)

    low = high = state[0]
    for value in state:
        low, high = min(low, value), max(high, value)
    forecast_low, forecast_high, forecast_variance = low, high, 0.0
    for _ in range(_HORIZON):
        forecast_low = constant + slope * forecast_low
        forecast_high = constant + slope * forecast_high
        forecast_variance = variance + slope * slope * forecast_variance
        margin = _SPREAD * np.sqrt(forecast_variance) + _SMALLEST_MARGIN
        low = min(low, min(forecast_low, forecast_high) - margin)
        high = max(high, max(forecast_low, forecast_high) + margin)
    r_squared = 1 - variance / var_next if var_next > 0 else 0.0
    return Belief(constant, slope, np.sqrt(variance), r_squared, low, (high - low) / (points - 1))


@kernel
def _transition(belief: Belief, fitting: np.ndarray) -> np.ndarray:
    start = (belief.constant + (belief.slope - 1) * belief.grid_start) / belief.grid_step
    return expectation_matrix(start, belief.slope, belief.sd / belief.grid_step, fitting)


@kernel
def solve_bellman(
    expected: np.ndarray,
    flow_grid: np.ndarray,
    flow_transition: np.ndarray,
    leaving_grid: np.ndarray,
    others_transition: np.ndarray,
    discount: float,
    tolerance: float,
) -> bool:
    """Iterate on equation (14) from the table in `expected`, in place; say if it converged.

    `leaving_grid` is d less the cost of leaving, so EV = leaving + softplus(staying - leaving).
    """
    rows, columns = expected.shape
    advantage = np.empty(rows * columns)
    value = np.empty(rows * columns)
    value_table = value.reshape(rows, columns)
    half_way, updated = np.empty((rows, columns)), np.empty((rows, columns))
    for _ in range(_MOST_SWEEPS):
        for i in range(rows):
            for j in range(columns):
                staying = flow_grid[i] + discount * expected[i, j]
                advantage[i * columns + j] = staying - leaving_grid[j]
        softplus(advantage, value)
        for i in range(rows):
            for j in range(columns):
                value_table[i, j] += leaving_grid[j]
        np.dot(flow_transition, value_table, half_way)
        np.dot(half_way, others_transition.T, updated)
        moving = 0
        for i in range(rows):
            for j in range(columns):
                change = abs(updated[i, j] - expected[i, j])
                moving += change > tolerance + _ROUNDING * (10 + abs(updated[i, j]))
                expected[i, j] = updated[i, j]
        if moving == 0:
            return True
    return False


@kernel
def _grid(belief: Belief, points: int, shift: float) -> np.ndarray:
    grid = np.empty(points)
    for i in range(points):
        grid[i] = belief.grid_start + i * belief.grid_step + shift
    return grid


@kernel
def update_tables(
    plan_table: np.ndarray,
    outside_table: np.ndarray,
    beliefs: tuple[Belief, Belief],
    fittings: tuple[np.ndarray, np.ndarray],
    costs: tuple[float, float],
    discount: float,
    tolerance: float,
) -> bool:
    """Solve the Bellman equations of a plan and of the outside option, whose flow stays at 0."""
    rows, columns = plan_table.shape
    flow, others = beliefs
    plan_cost, outside_cost = costs
    others_transition = _transition(others, fittings[1])
    plan_solved = solve_bellman(
        plan_table,
        _grid(flow, rows, 0.0),
        _transition(flow, fittings[0]),
        _grid(others, columns, -plan_cost),
        others_transition,
        discount,
        tolerance,
    )
    outside_solved = solve_bellman(
        outside_table,
        np.zeros(1),
        np.ones((1, 1)),
        _grid(others, columns, -outside_cost),
        others_transition,
        discount,
        tolerance,
    )
    return plan_solved and outside_solved


@kernel
def read_tables(
    plan_table: np.ndarray,
    outside_table: np.ndarray,
    beliefs: tuple[Belief, Belief],
    fittings: tuple[np.ndarray, np.ndarray],
    states: tuple[np.ndarray, np.ndarray],
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write each option's expected value, and its slopes in f and in d, to the rows of `out`."""
    rows, columns = plan_table.shape
    flow, others = beliefs
    plan_spline = fittings[0] @ plan_table @ fittings[1].T
    outside_spline = outside_table @ fittings[1].T
    for year in range(len(starts) - 1):
        for option in range(starts[year], starts[year + 1]):
            f = (states[0][option] - flow.grid_start) / flow.grid_step
            d = (states[1][option] - others.grid_start) / others.grid_step
            row, row_weights, row_slopes = basis(f, rows)
            column, column_weights, column_slopes = basis(d, columns)
            level = flow_slope = others_slope = 0.0
            for j in range(4):
                along = across = 0.0
                if option == starts[year]:
                    along = outside_spline[0, column + j]
                else:
                    for i in range(4):
                        along += row_weights[i] * plan_spline[row + i, column + j]
                        across += row_slopes[i] * plan_spline[row + i, column + j]
                level += column_weights[j] * along
                flow_slope += column_weights[j] * across
                others_slope += column_slopes[j] * along
            out[0, option] = level
            out[1, option] = flow_slope / flow.grid_step
            out[2, option] = others_slope / others.grid_step

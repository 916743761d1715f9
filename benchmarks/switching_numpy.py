"""The switching-cost inversion in plain NumPy: Miller and Yeo's iteration, and the alternative.

These are the baselines of the benchmark and an independent check in the tests. They share no
arithmetic with the package, but make the same approximations (grid, spline, quadrature), so all
three reach the same answer. They are vectorised, and like the package they warm-start the
Bellman equation and solve it only as tightly as the current step needs.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import fsolve

from helpers.switching.panel import Market

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
MOST_STEPS = 1500


@dataclass(frozen=True)
class Problem:
    market: Market
    shares: np.ndarray
    cost: float
    discount: float
    grid: tuple[int, int]
    tolerance: float


@cache
def _cardinal_spline(points: int) -> CubicSpline:
    return CubicSpline(np.arange(points), np.eye(points), bc_type="natural")


def interpolation_weights(grid: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Weights on a function's values at `grid` that give its spline at `x`."""
    spline = _cardinal_spline(len(grid))
    position = (x - grid[0]) / (grid[1] - grid[0])
    inside = np.clip(position, 0, len(grid) - 1)
    end_slope = spline([0, len(grid) - 1], 1)[(position > 0).astype(int)]
    return spline(inside) + (position - inside)[..., None] * end_slope


def grid_and_transition(
    state: np.ndarray, links: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit an AR(1) to the linked pairs of `state`, and discretise it."""
    now, later = state[links.T]
    slope = np.clip(np.mean((now - now.mean()) * later) / now.var(), -0.99, 0.99)
    constant = later.mean() - slope * now.mean()
    sd = np.std(later - slope * now)
    low, high, variance = state.min(), state.max(), 0.0
    forecasts = np.array([low, high])
    for _ in range(10):
        forecasts, variance = constant + slope * forecasts, sd**2 + slope**2 * variance
        margin = 3 * variance**0.5 + 0.25
        low, high = min(low, min(forecasts) - margin), max(high, max(forecasts) + margin)
    grid = np.linspace(low, high, points)
    next_states = constant + slope * grid[:, None] + sd * NODES
    return grid, WEIGHTS / WEIGHTS.sum() @ interpolation_weights(grid, next_states)


def expected_values(
    problem: Problem, flow: np.ndarray, values: np.ndarray, tables: list[np.ndarray], gap: float
) -> np.ndarray:
    """The inner loop: refit beliefs, solve (14), and read each option's expected value."""
    market, beta = problem.market, problem.discount
    weights = np.exp(values - values.max())
    totals = np.repeat(np.add.reduceat(weights, market.starts[:-1]), np.diff(market.starts))
    others = np.log(totals - weights) + values.max()
    flow_links, others_links = market.links(exits=True)
    f, f_transition = grid_and_transition(flow, flow_links, problem.grid[0])
    d, d_transition = grid_and_transition(others, others_links, problem.grid[1])

    precision = max(0.01 * min(gap, 1.0), problem.tolerance / 4) * (1 - beta)
    leaving, shopping = np.exp(d - problem.cost), np.exp(d)
    updates = [
        lambda w: f_transition @ np.log(leaving + np.exp(f[:, None] + beta * w)) @ d_transition.T,
        lambda w: d_transition @ np.log(shopping + np.exp(beta * w)),
    ]
    for index, update in enumerate(updates):
        change = np.inf
        while change > precision:
            old, tables[index] = tables[index], update(tables[index])
            change = np.abs(tables[index] - old).max()
    on_f, on_d = interpolation_weights(f, flow), interpolation_weights(d, others)
    return np.where(market.is_plan, ((on_f @ tables[0]) * on_d).sum(axis=1), on_d @ tables[1])


def model_shares(values: np.ndarray, defaults: np.ndarray, cost: float) -> np.ndarray:
    """Equations (7) and (8) for one year, as printed."""
    friction = np.full((len(values), len(values)), np.exp(-cost))
    np.fill_diagonal(friction, 1)
    friction[0] = 1
    weights = friction * np.exp(values - values.max())
    return (defaults / weights.sum(axis=1)) @ weights


def first_step(problem: Problem) -> np.ndarray:
    """Values relative to the outside option's, by a general root finder as in the paper."""
    market, relative = problem.market, []

    def misfit(x: np.ndarray, shares: np.ndarray, defaults: np.ndarray) -> np.ndarray:
        predicted = model_shares(np.append(0, x), defaults, problem.cost)
        return np.log(predicted[1:] / shares[1:]) - np.log(predicted[0] / shares[0])

    for t in range(len(market.years)):
        year = market.span(t)
        shares, defaults = problem.shares[year], market.defaults(problem.shares)[year]
        berry = np.log(shares[1:] / shares[0])
        relative += [
            0.0,
            *fsolve(misfit, berry, (shares, defaults), xtol=1e-11, full_output=True)[0],
        ]
    return np.array(relative)


def papers_iteration(problem: Problem) -> tuple[np.ndarray, int, bool]:
    """Section 3.1.2, with the damping of footnote 15. Returns flows, steps and convergence."""
    market, relative = problem.market, first_step(problem)
    outside_of = np.repeat(market.starts[:-1], np.diff(market.starts))
    flow, outside_value = relative.copy(), np.zeros(len(relative))
    tables, gap = [np.zeros(problem.grid), np.zeros(problem.grid[1])], 1.0
    for step in range(1, MOST_STEPS + 1):
        expected = expected_values(problem, flow, relative + outside_value, tables, gap)
        new_outside = problem.discount * expected[outside_of]
        new_flow = relative + new_outside - problem.discount * expected
        gap = max(np.abs(new_flow - flow).max(), np.abs(new_outside - outside_value).max())
        if not problem.tolerance <= gap < 1e3:
            break
        share = 1.0 if step <= 200 else 0.8
        flow += share * (new_flow - flow)
        outside_value += share * (new_outside - outside_value)
    return flow, step, gap < problem.tolerance


def gowrisankaran_rysman(problem: Problem, pace: float) -> tuple[np.ndarray, int, bool]:
    """Skip step one: move each flow by `pace` times the log error in its share."""
    market, shares = problem.market, problem.shares
    defaults = market.defaults(shares)
    outside_of = np.repeat(market.starts[:-1], np.diff(market.starts))
    years = [market.span(t) for t in range(len(market.years))]
    flow = np.log(shares / shares[outside_of])
    values = flow.copy()
    tables, gap, steps = [np.zeros(problem.grid), np.zeros(problem.grid[1])], 1.0, 0
    while steps < MOST_STEPS and problem.tolerance <= gap < 1e3:
        updated = flow + problem.discount * expected_values(problem, flow, values, tables, gap)
        predicted = np.concatenate(
            [model_shares(updated[y], defaults[y], problem.cost) for y in years]
        )
        error = np.log(shares / predicted) * market.is_plan
        gap = max(np.abs(error).max(), np.abs(updated - values).max())
        flow, values, steps = flow + pace * error, updated, steps + 1
    return flow, steps, gap < problem.tolerance

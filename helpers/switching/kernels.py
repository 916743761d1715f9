"""The middle loop: the fixed point that ties flow utilities to choice-specific values.

One market's options are laid end to end, year after year; `starts[t]` is where year t begins,
with its outside option. Equation numbers are Miller and Yeo's.
"""

import numpy as np

from helpers.numerics.anderson import anderson_step
from helpers.numerics.jit import kernel
from helpers.switching.bellman import Belief, fit_belief, read_tables, update_tables

_MEMORY = 8
# The Bellman equation is solved only this much more tightly than the outer gap requires.
_INNER_SHARE = 1e-3
# Acceleration starts afresh once the gap is this many times the best since it last did.
_SETBACK = 10.0


@kernel
def value_of_others(values: np.ndarray, starts: np.ndarray, others: np.ndarray) -> None:
    """Equation (5): for each option, the log-sum of all the others on offer that year."""
    for year in range(len(starts) - 1):
        best = starts[year]
        for j in range(starts[year], starts[year + 1]):
            if values[j] > values[best]:
                best = j
        # The best option is summed apart, so that removing it never cancels the whole sum.
        rest = 0.0
        for j in range(starts[year], starts[year + 1]):
            if j != best:
                others[j] = np.exp(values[j] - values[best])
                rest += others[j]
        for j in range(starts[year], starts[year + 1]):
            others[j] = values[best] + np.log(rest if j == best else 1 + (rest - others[j]))


@kernel
def find_fixed_point(
    inverting: bool,
    given: np.ndarray,
    unknown: np.ndarray,
    starts: np.ndarray,
    links: tuple[np.ndarray, np.ndarray],
    tables: tuple[np.ndarray, np.ndarray],
    fittings: tuple[np.ndarray, np.ndarray],
    costs: tuple[float, float],
    discount: float,
    tolerance: float,
    max_steps: int,
    out: np.ndarray,
) -> tuple[bool, int, float, tuple[Belief, Belief]]:
    """Make equation (6) hold for every option, under beliefs refitted at every step.

    When `inverting`, `given` holds values relative to the outside option, and `unknown` the flow
    utilities, with the outside option's value in that option's place. Otherwise `given` holds
    flow utilities and `unknown` values. `unknown` and `tables` go in as the first guess and come
    out solved. The rows of `out` receive f, v, d, the expected value and its slopes in f and d.

    Returns whether it converged, the steps taken, the largest gap in (6), and the beliefs.
    """
    size = len(unknown)
    flow, values, others, expected = out[0], out[1], out[2], out[3:]
    step = np.empty(size)
    history = np.empty((2, _MEMORY, size))
    gap = best_gap = 1.0
    remembered = steps = 0
    while True:
        for year in range(len(starts) - 1):
            outside = starts[year]
            for j in range(outside, starts[year + 1]):
                if inverting:
                    flow[j] = 0.0 if j == outside else unknown[j]
                    values[j] = given[j] + unknown[outside]
                else:
                    flow[j], values[j] = given[j], unknown[j]
        value_of_others(values, starts, others)
        beliefs = (
            fit_belief(flow, links[0], tables[0].shape[0]),
            fit_belief(others, links[1], tables[0].shape[1]),
        )
        precision = max(_INNER_SHARE * min(gap, 1.0), tolerance / 20)
        solved = update_tables(tables[0], tables[1], beliefs, fittings, costs, discount, precision)
        read_tables(tables[0], tables[1], beliefs, fittings, (flow, others), starts, expected)

        gap = 0.0
        for year in range(len(starts) - 1):
            outside = starts[year]
            for j in range(outside, starts[year + 1]):
                step[j] = flow[j] + discount * expected[0, j] - values[j]
                gap = max(gap, abs(step[j])) if np.isfinite(step[j]) else np.inf
                if inverting and j != outside:
                    # The paper's update, shortened to a Newton step in the plan's own flow.
                    step[j] = (step[outside] - step[j]) / max(1 + discount * expected[1, j], 0.5)
        steps += 1
        converged = solved and gap < tolerance and precision <= tolerance / 20
        if converged or steps == max_steps or not solved or gap == np.inf:
            return converged, steps, gap, beliefs

        if remembered == 0 or gap > _SETBACK * best_gap:
            remembered, best_gap = 0, gap
        best_gap = min(best_gap, gap)
        anderson_step(unknown, step, history, remembered)
        remembered += 1

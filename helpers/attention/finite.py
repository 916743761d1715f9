"""Problems with one period, or a few."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from helpers.attention.period import World, choose, new_period, update_beliefs
from helpers.attention.world import (
    TOLERANCE,
    VIOLATION,
    choice_rule,
    first_guess,
    has_converged,
    make_world,
)
from helpers.tables.checks import check_count


@dataclass(frozen=True, eq=False)
class StaticSolution:
    """``default[option]``, ``choice[state, option]``, and what they yield.

    `value` is expected utility less the cost of attention. `information` is in nats.
    """

    default: np.ndarray
    choice: np.ndarray
    value: float
    information: float
    violation: float
    converged: bool


@dataclass(frozen=True, eq=False)
class FiniteSolution:
    """As `Solution`, with a first axis on `default`, `choice` and `joint` for periods 2, 3, ….

    `value` is the discounted sum of expected utility, less the cost of attention.
    """

    first_default: np.ndarray
    first_choice: np.ndarray
    default: np.ndarray
    choice: np.ndarray
    joint: np.ndarray
    value: float
    violation: float
    converged: bool
    steps: int


def solve_static(
    utility: ArrayLike, prior: ArrayLike | None = None, cost: float = 1.0
) -> StaticSolution:
    """Choose once. The arguments are those of `solve`."""
    world, levels = make_world(utility, None, prior, 0.0, cost)
    found = _forward_backward(world, levels, cost, periods=1, max_steps=10)
    surprise = rel_entr(found.first_choice, found.first_default).sum(axis=1)
    return StaticSolution(
        found.first_default,
        found.first_choice,
        found.value,
        float(max(world.prior @ surprise, 0.0)),
        found.violation,
        has_converged(found.violation),
    )


def solve_finite(
    utility: ArrayLike,
    transition: ArrayLike,
    periods: int,
    prior: ArrayLike | None = None,
    discount: float = 0.9,
    cost: float = 1.0,
    max_steps: int = 3000,
) -> FiniteSolution:
    """Choose for so many periods, remembering only the last choice. The discount may be one."""
    check_count("periods", periods)
    check_count("max_steps", max_steps)
    world, levels = make_world(utility, transition, prior, discount, cost, finite=True)
    found = _forward_backward(world, levels, cost, periods, max_steps)
    has_converged(found.violation)
    return found


def _forward_backward(
    world: World, levels: np.ndarray, cost: float, periods: int, max_steps: int
) -> FiniteSolution:
    """Beliefs run forward and values backward. Each pass solves every period afresh."""
    options, states = world.utility.shape
    future, past, q = (np.stack([part] * periods) for part in first_guess(world))
    scratch = [new_period(options, states) for _ in range(periods)]
    # Only the newcomer's row is used in the first period, and only the others afterwards.
    due = (np.arange(options + 1) == options) == (np.arange(periods) == 0)[:, None]
    mass, expected = due.astype(float), np.zeros((options + 1, len(world.kernel)))
    everyone, unknown = np.ones(options + 1, bool), np.full(options, -1.0)

    def solve_period(t: int) -> float:
        rows = everyone if t == 0 and periods > 1 else due[t]
        return choose(world, future[t], past[t], q[t], scratch[t], rows, TOLERANCE / 10, expected)

    steps, violation = 0, np.inf
    while violation > TOLERANCE and steps < max_steps:
        steps, violation = steps + 1, 0.0
        for t in range(periods - 1, 0, -1):
            solve_period(t)
            future[t - 1] = expected[:-1]
        for t in range(periods):
            violation = max(violation, solve_period(t))
            if t > 0:
                change = np.abs(expected[:-1] - future[t - 1])
                violation = max(violation, (change / np.maximum(1, -1e-4 * future[t - 1])).max())
            if t + 1 < periods:
                if t > 0:
                    scratch[t].belief[-1], scratch[t].Z[-1] = 0.0, 1.0
                update_beliefs(world, scratch[t], q[t], mass[t], unknown, everyone, past[t + 1])
                mass[t + 1, :-1] = mass[t] @ q[t]

    value, spread = float(world.prior @ scratch[0].V[-1]), world.prior
    for t in range(periods):
        value += world.discount**t * float(spread @ levels)
        spread = np.bincount(world.classes, spread) @ world.kernel
    rules, joint = np.zeros((periods, states, options + 1, options)), []
    for t, period in enumerate(scratch):
        period.V[~due[t]] = np.inf
        rules[t] = choice_rule(period, q[t])
        joint.append(period.belief[:-1].T * mass[t, :-1] if t else np.zeros((states, options)))
    return FiniteSolution(
        first_default=q[0, -1],
        first_choice=rules[0, :, -1],
        default=q[1:, :-1],
        choice=rules[1:, :, :-1],
        joint=np.array(joint)[1:],
        value=cost * value,
        violation=float(violation),
        converged=bool(violation < VIOLATION),
        steps=steps,
    )

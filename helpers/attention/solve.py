"""The stationary solution of the dynamic problem: equations (13)–(19) of Montanari (2023)."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from helpers.attention.period import Period, World, new_period
from helpers.attention.solution import Solution
from helpers.attention.stationary import Guess, iterate
from helpers.attention.world import TOLERANCE, VIOLATION, first_guess, has_converged, make_world
from helpers.errors import EstimationWarning, InputError
from helpers.numerics.jit import map_threads
from helpers.tables.checks import check_count

_SAME = 1e-4


def solve(
    utility: ArrayLike,
    transition: ArrayLike,
    prior: ArrayLike | None = None,
    discount: float = 0.9,
    cost: float = 1.0,
    *,
    start: Solution | None = None,
    starts: int = 1,
    max_steps: int = 3000,
    seed: int | None = 0,
) -> Solution:
    """Find how a rationally inattentive person chooses, when she remembers only her last choice.

    Parameters
    ----------
    utility
        ``[state, option]``, with ``-inf`` where an option is unavailable. No option is added.
    transition
        ``[state, next state]``. The solver is faster when many rows are the same.
    prior
        Beliefs in the first period; uniform by default.
    cost
        κ, the utility cost of a nat of information.
    start
        The solution of a nearby problem with the same `transition`.
    starts
        How many starts to try: `start` if given, the usual one, and then random ones. The first
        that converges is returned, with a warning if another found a different solution.
    """
    check_count("starts", starts)
    check_count("max_steps", max_steps)
    if transition is None:
        raise InputError("transition is missing. For a single period, use solve_static.")
    world, levels = make_world(utility, transition, prior, discount, cost)
    guesses, rng = [first_guess(world)], np.random.default_rng(seed)
    if start is not None:
        if not isinstance(start, Solution) or start._guess.past.shape != guesses[0].past.shape:
            raise InputError("start must be a Solution with the same options and transition.")
        guesses.insert(0, Guess(*(part.copy() for part in start._guess)))
    guesses += [first_guess(world, rng) for _ in range(starts - len(guesses))]
    found = map_threads(lambda guess: _run(world, levels, cost, guess, max_steps), guesses[:starts])
    sound = [each for each in found if each.converged]
    best = sound[0] if sound else min(found, key=lambda each: each.violation)
    has_converged(best.violation)
    gaps = [np.abs(_outcomes(each) - _outcomes(best)).max() for each in sound]
    if (disagreement := float(max(gaps, default=0.0))) > _SAME:
        message = (
            f"The solution is not unique: between starts, the share of some choice or pair of "
            f"choices differs by {disagreement:.2g}. This is the first that was found."
        )
        warnings.warn(message, EstimationWarning, stacklevel=2)
    return replace(best, disagreement=disagreement)


def _outcomes(solution: Solution) -> np.ndarray:
    return np.vstack([solution.pairs, solution.first_default])


def _run(world: World, levels: np.ndarray, cost: float, guess: Guess, max_steps: int) -> Solution:
    period, mass = new_period(*world.utility.shape), np.empty(len(guess.q))
    violation, steps = iterate(world, guess, period, mass, TOLERANCE, max_steps, True)
    return describe(world, levels, cost, (guess, period, mass), violation, steps)


def describe(
    world: World,
    levels: np.ndarray,
    cost: float,
    state: tuple[Guess, Period, np.ndarray],
    violation: float,
    steps: int,
) -> Solution:
    """Turn what `iterate` leaves behind into a `Solution`."""
    guess, period, mass = state
    # The kernel's values leave out the best utility and a newcomer's future. Put both back.
    onward = np.eye(len(world.kernel))[world.classes]
    future = np.linalg.solve(
        np.eye(len(world.kernel)) - world.discount * world.kernel @ onward,
        world.kernel @ (period.V[-1] + levels),
    )
    return Solution(
        first_default=guess.q[-1].copy(),
        default=guess.q[:-1].copy(),
        joint=period.belief[:-1].T * mass[:-1],
        values=cost * (period.v + levels + world.discount * future[world.classes]).T,
        cost=float(cost),
        violation=violation,
        converged=bool(violation < VIOLATION),
        steps=steps,
        disagreement=0.0,
        _world=world,
        _guess=guess,
        _period=period,
    )

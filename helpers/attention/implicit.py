"""The stationary solver's last resort, for problems on which its usual steps do not settle.

Write x for the guessed values and log beliefs, and r(x) for the step that plain iteration would
take (proposal.py). Damped iteration follows the differential equation dx/dt = r(x) to where it
comes to rest. If states almost never change, that equation is *stiff*: some parts of x settle in
one period, and others in thousands. A step that is short enough for the first then gets nowhere
with the second.

The cure for stiffness is an *implicit* step, which uses the Jacobian J of r. A step of length dt is

    x ← x + (I / dt - J)⁻¹ r(x).

With a small dt this is damped iteration, and with a large one it is Newton's method. We raise dt
for as long as J predicts r well. The method is known as pseudo-transient continuation.
"""

import numpy as np
from scipy.special import softmax

from helpers.attention.beliefs import stationary_shares, update_beliefs
from helpers.attention.period import new_period, solve_period
from helpers.attention.problem import Guess, Problem, copy_guess
from helpers.attention.stationary import FixedPoint, find_fixed_point

# J is dense and comes from finite differences, so a larger x than this would take too long.
_MOST_UNKNOWNS = 1500
_DIFFERENCE = 1e-7
# The default rules must be far more exact than that difference.
_RULE_TOLERANCE = 1e-14
_LEAST_BELIEF = 1e-100
# dt is multiplied by this after a good step, and divided by it after a bad one.
_GROWTH = 3.0
_SHORTEST_DT = 0.02
_LONGEST_DT = 1e12
# A step is good if J's prediction of the new r is out by less than this share of the old r.
_WORST_PREDICTION = 0.7
# The usual solver has the last word on whether the conditions hold. It may take this many steps.
_STEPS_TO_CONFIRM = 20


def continue_implicitly(
    problem: Problem, stalled: FixedPoint, tolerance: float, max_steps: int
) -> FixedPoint:
    """Go on from where the usual solver `stalled`. Returns the better of the two results."""
    guess = copy_guess(stalled.guess)
    x = np.hstack([guess.continuation, _log(guess.posterior)]).ravel()
    if len(x) > _MOST_UNKNOWNS or max_steps == 0:
        return stalled

    r = _plain_step(problem, guess, x)
    identity = np.eye(len(x))
    dt = 1.0
    steps = 0
    while steps < max_steps and np.abs(r).max() > tolerance / 10:
        nudged = [_plain_step(problem, guess, x + _DIFFERENCE * axis) for axis in identity]
        jacobian = (np.array(nudged) - r).T / _DIFFERENCE
        while True:
            move = np.linalg.solve(identity / dt - jacobian, r)
            new_r = _plain_step(problem, guess, x + move)
            error = np.linalg.norm(new_r - r - jacobian @ move)
            if error < _WORST_PREDICTION * np.linalg.norm(r) or dt < _SHORTEST_DT:
                break
            dt /= _GROWTH
        x = x + move
        r = new_r
        dt = min(dt * _GROWTH, _LONGEST_DT)
        steps += 1

    found = find_fixed_point(problem, guess, tolerance, _STEPS_TO_CONFIRM, thorough=True)
    best = found if found.violation < stalled.violation else stalled
    return best._replace(steps=stalled.steps + steps + found.steps)


def _plain_step(problem: Problem, guess: Guess, x: np.ndarray) -> np.ndarray:
    """r(x). This also writes x into `guess`, with the best default rules for it."""
    options = len(guess.continuation)
    values, log_beliefs = np.hsplit(x.reshape(options, -1), 2)
    guess.continuation[:] = values
    guess.posterior[:] = softmax(log_beliefs, axis=1)

    period = new_period(problem)
    every_row = np.ones(options + 1, np.bool_)
    solve_period(problem, guess, period, every_row, _RULE_TOLERANCE)
    shares = np.empty(options + 1)
    stationary_shares(guess.q, shares)
    implied_beliefs = guess.posterior.copy()
    is_stationary = np.bool_(True)
    update_beliefs(problem, period, guess.q, shares, every_row, is_stationary, implied_beliefs)

    implied_values = period.expected_V[:-1] - period.expected_V[-1]
    return np.hstack([implied_values - values, _log(implied_beliefs) - log_beliefs]).ravel()


def _log(beliefs: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.maximum(beliefs, _LEAST_BELIEF)))

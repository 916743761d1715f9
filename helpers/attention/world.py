"""Check a problem, and put it in the form that the kernels take."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.attention.period import Period, World
from helpers.attention.stationary import Guess
from helpers.errors import ConvergenceWarning, InputError
from helpers.tables.arrays import as_array, probabilities
from helpers.tables.checks import check_number, listing

# A solution has converged if no condition is out by this much. The solvers aim lower.
VIOLATION = 1e-6
TOLERANCE = 1e-9


def make_world(
    utility: ArrayLike,
    transition: ArrayLike | None,
    prior: ArrayLike | None,
    discount: float,
    cost: float,
    finite: bool = False,
) -> tuple[World, np.ndarray]:
    """The problem in units of `cost`, less each state's best utility; and what was taken off."""
    check_number("cost", cost, 0, np.inf, "()")
    check_number("discount", discount, 0, 1, "[]" if finite else "[)")
    payoffs = as_array("utility", utility, "state, option", minus_infinity=True)
    states, best = len(payoffs), payoffs.max(axis=1)
    if np.isinf(best).any():
        raise InputError(
            f"State {listing(np.flatnonzero(np.isinf(best)))} has no available option. Give it "
            "one, such as an outside option with a utility of zero."
        )
    beliefs = np.full(states, 1 / states)
    if prior is not None:
        beliefs = probabilities("prior", prior, "state", (states,))
    if transition is None:
        classes, rows = np.zeros(states, np.int64), beliefs[None]
    else:
        kernel = probabilities("transition", transition, "state, next state", (states, states))
        classes = pd.factorize(np.array([row.tobytes() for row in kernel], dtype=object))[0]
        rows = kernel[np.unique(classes, return_index=True)[1]]
    relative = np.ascontiguousarray((payoffs - best[:, None]).T / cost)
    rows = rows / rows.sum(axis=1, keepdims=True)
    return World(relative, classes, rows, beliefs / beliefs.sum(), float(discount)), best / cost


def first_guess(world: World, rng: np.random.Generator | None = None) -> Guess:
    """No future, no knowledge, and one option in view; or, given `rng`, random beliefs."""
    options, classes = len(world.utility), len(world.kernel)
    q = np.zeros((options + 1, options))
    q[:, np.argmax(np.exp(world.utility) @ world.prior)] = 1.0
    if rng is None:
        return Guess(np.zeros((options, classes)), np.full((options, classes), 1 / classes), q)
    past = rng.dirichlet(np.ones(classes), options)
    return Guess(rng.normal(0, 2, past.shape), past, q)


def choice_rule(period: Period, q: np.ndarray) -> np.ndarray:
    """Equation (13) by [state, row, option]. It is zero where a row considers nothing on sale."""
    odds = np.where(q > 0, period.v.T[:, None, :] - period.V.T[:, :, None], -np.inf)
    chances = q * np.exp(odds)
    return chances * (np.abs(chances.sum(axis=-1, keepdims=True) - 1) < VIOLATION)


def has_converged(violation: float) -> bool:
    """Warns the caller of a public solver if not."""
    if violation < VIOLATION:
        return True
    message = (
        f"The conditions are still violated by {violation:.1e}. Raise max_steps or try other "
        "starts; a solution that depends only on the last choice need not exist."
    )
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return False

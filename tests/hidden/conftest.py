import warnings

import numpy as np
import pytest

from helpers import EstimationWarning, hidden

LAWS = ("ccp", "state_law", "hidden_law")


@pytest.fixture(scope="session")
def truth():
    return hidden.solve(hidden.monte_carlo_model()).laws


@pytest.fixture(scope="session")
def sample(truth):
    return hidden.simulate(truth, 4000, periods=4, seed=1)


def ordered_laws(seed, states=2, hidden_states=2, choices=2):
    """Random laws in which a higher hidden state lasts, and favours higher choices."""
    rng = np.random.default_rng(seed)
    favourite = np.eye(choices)[np.linspace(0, choices - 1, hidden_states).round().astype(int)]
    return hidden.Laws(
        0.7 * favourite + 0.3 * rng.dirichlet(np.ones(choices), (states, hidden_states)),
        rng.dirichlet(4 * np.ones(states), (states, choices, hidden_states)),
        0.75 * np.eye(hidden_states)
        + 0.25 * rng.dirichlet(np.ones(hidden_states), (states, states, hidden_states)),
        rng.dirichlet(4 * np.ones(states * hidden_states)).reshape(states, hidden_states),
    )


def distance(one, other):
    return max(np.abs(getattr(one, law) - getattr(other, law)).max() for law in LAWS)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        return hidden.estimate(*arguments, **options)

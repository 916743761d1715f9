"""How often the test for the number of hidden states errs.

Each row fits one hidden state more than the truth has, so the test should seldom reject.
Run it with ``python -m benchmarks.hidden_selection``.
"""

import warnings

import numpy as np
import pandas as pd

from helpers import EstimationWarning, hidden

SAMPLES = 200
COIN = hidden.Laws(np.full((1, 1, 2), 0.5), np.ones((1, 2, 1, 1)), np.ones((1, 1, 1, 1)))
TWO_STATES = hidden.Laws(
    np.array([[[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]]]),
    np.ones((1, 3, 2, 1)),
    np.array([[[[0.9, 0.1], [0.2, 0.8]]]]),
)
ONE_STATE_AND_OBSERVED = hidden.Laws(
    np.array([[[0.7, 0.3]], [[0.4, 0.6]]]),
    np.array([[[[0.8, 0.2]], [[0.4, 0.6]]], [[[0.5, 0.5]], [[0.2, 0.8]]]]),
    np.ones((2, 2, 1, 1)),
)
# The truth, the number of people, and the number of periods.
WORLDS = {
    "coin flips, short panel": (COIN, 3000, 4),
    "coin flips, one sequence": (COIN, 1, 500),
    "one hidden state, two observed": (ONE_STATE_AND_OBSERVED, 2000, 3),
    "two hidden states, three choices": (TWO_STATES, 2000, 4),
}


def p_value(truth: hidden.Laws, people: int, periods: int, seed: int) -> float:
    panel = hidden.simulate(truth, people, periods, seed)
    one_too_many = truth.ccp.shape[1] + 1
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        fit = hidden.estimate(
            panel, "ml", hidden_states=one_too_many, start="random", starts=3, max_steps=500
        )
    return float(fit.selection["p_value"].iloc[-1])


if __name__ == "__main__":
    for name, world in WORLDS.items():
        p_values = np.array([p_value(*world, seed) for seed in range(SAMPLES)])
        shares = pd.Series({level: np.mean(p_values < level) for level in (0.01, 0.05)})
        print(f"{name}: share rejected at each level {shares.to_dict()}", flush=True)

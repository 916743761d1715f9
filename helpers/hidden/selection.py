"""Whether the data need as many hidden states as were fitted.

A likelihood always rises with one more hidden state, and the extra state then describes noise. So
we fit one state fewer, and ask whether the rise is larger than chance would give.

Twice the rise is the *likelihood ratio*. We compare it with χ², with a degree of freedom for each
added parameter. That is not its exact distribution: if a state is not there, some of its parameters
lie on a boundary and others are not identified. docs/hidden.md measures how often the test errs.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from helpers.hidden import likelihood
from helpers.hidden.panel import Panel
from helpers.numerics.jit import map_threads

# The smaller model needs only its height, so its searches are few and short.
_STARTS = 6
_MOST_STEPS = 200
# In a population, a rise in the log-likelihood of less than this share of it is rounding.
_ROUNDING = 1e-9


def compare_with_one_fewer(
    best: likelihood.Maximum, panel: Panel, rng: np.random.Generator
) -> pd.DataFrame:
    """`Estimate.selection`: a row for the fitted number of hidden states, and for one fewer."""
    states, hidden_states, choices = best.laws.ccp.shape
    heights = {hidden_states: best.log_likelihood}
    if hidden_states > 1:
        fewer = hidden_states - 1
        heights = {fewer: _highest((states, fewer, choices), panel, rng)} | heights

    table = pd.DataFrame({"log_likelihood": heights}).rename_axis("hidden_states")
    table["parameters"] = [count_parameters(panel, count) for count in heights]
    criteria = [information_criteria(panel, count, height) for count, height in heights.items()]
    table[["aic", "bic"]] = criteria
    table["p_value"] = np.nan
    if hidden_states > 1:
        added = np.ptp(table["parameters"])
        table.loc[hidden_states, "p_value"] = _p_value(list(heights.values()), added, panel)
    return table


def _highest(sizes: tuple[int, int, int], panel: Panel, rng: np.random.Generator) -> float:
    """The highest log-likelihood that a few searches find. One state needs only one search."""
    count = 1 if sizes[1] == 1 else _STARTS
    starts = [likelihood.random_laws(sizes, panel.possible_moves, rng) for _ in range(count)]
    maxima = map_threads(
        lambda start: likelihood.maximise(start, panel, panel.weights, _MOST_STEPS), starts
    )
    return max(maximum.log_likelihood for maximum in maxima)


def _p_value(heights: Sequence[float], added_parameters: int, panel: Panel) -> float:
    smaller, larger = heights
    rise = larger - smaller
    if rise <= _ROUNDING * abs(larger):
        return 1.0
    return float(chdtrc(added_parameters, 2 * rise * panel.people_per_weight))


def count_parameters(panel: Panel, hidden_states: int) -> int:
    """The number of free probabilities. Each distribution has one fewer than it has outcomes."""
    choices = len(panel.choices)
    moves = panel.possible_moves
    histories = panel.distinct_histories
    first_states = len(np.unique(histories.state[histories.starts[:-1]]))

    initial = first_states * hidden_states - 1
    ccp = len(panel.states) * hidden_states * (choices - 1)
    state_law = choices * hidden_states * np.maximum(moves.sum(axis=1) - 1, 0).sum()
    hidden_law = moves.sum() * hidden_states * (hidden_states - 1)
    return int(initial + ccp + state_law + hidden_law)


def information_criteria(
    panel: Panel, hidden_states: int, log_likelihood: float
) -> tuple[float, float]:
    """AIC and BIC. The second counts a row as an observation. Both are NaN for a population."""
    scale = panel.people_per_weight
    if np.isinf(scale):
        return np.nan, np.nan
    parameters = count_parameters(panel, hidden_states)
    rows = scale * panel.weights[panel.person].sum()
    deviance = -2 * scale * log_likelihood
    return deviance + 2 * parameters, float(deviance + np.log(rows) * parameters)

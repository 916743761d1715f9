"""Find the reasons to distrust an estimate, and put each into words.

A *failure* makes `converged` false, and is given as a `ConvergenceWarning`. A *doubt* is given as
an `EstimationWarning`. `Estimate.problems` holds the text of both.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from helpers.hidden import likelihood
from helpers.hidden.bootstrap import FEWEST_PEOPLE, Bootstrap, often_on_boundary
from helpers.hidden.laws import Laws
from helpers.hidden.panel import MISSED, Panel
from helpers.hidden.spectral import Decomposition
from helpers.tables.checks import listing

# Below this share of an observed state's periods, a hidden state counts as never visited.
_LEAST_SHARE_OF_VISITS = 1e-6
# Two hidden states choose alike if none of their choice probabilities differ by this much.
_LEAST_CCP_DIFFERENCE = 1e-3
# The data support a number of hidden states if a test rejects one fewer at this level.
_LEVEL_OF_TEST = 0.01


def spectral_failures(decomposition: Decomposition) -> list[str]:
    """Eigenvalues that are complex or repeated."""
    reasons = {
        "complex": "are complex, so no model fits the sample exactly. Use method='ml' or more data",
        "repeated": "are repeated, so the hidden states cannot be told apart (Assumption 6)",
    }
    failures = []
    for diagnostic, reason in reasons.items():
        transitions = _transitions_with(diagnostic, decomposition)
        if transitions:
            failures.append(f"The eigenvalues for the transition {listing(transitions)} {reason}.")
    return failures


def spectral_doubts(decomposition: Decomposition) -> list[str]:
    """Probabilities that were clipped, and hidden states that may be mislabelled."""
    doubts = []
    clipped = [f"{count} in {law}" for law, count in decomposition.clipped.items() if count]
    if clipped:
        doubts.append(
            f"Probabilities outside [0, 1] were clipped: {', '.join(clipped)}. The sample is small "
            "for this estimator, or the model is wrong; method='ml' keeps them in range."
        )
    transitions = _transitions_with("orders_differ", decomposition)
    if transitions:
        doubts.append(
            f"The two ordering rules disagree for the transition {listing(transitions)}, so the "
            "hidden states may be mislabelled there (Assumption 7). Compare both values of `order`."
        )
    return doubts


def weak_signal_doubts(decomposition: Decomposition, panel: Panel) -> list[str]:
    """Transitions whose table of first against last choices could have come from fewer states.

    With one state fewer the weakest canonical correlation would be zero, and its square times the
    number of runs would be roughly χ². This is Bartlett's test of a table's rank.
    """
    _, hidden_states, choices = decomposition.laws.ccp.shape
    if hidden_states == 1:
        return []
    freedom = (choices - hidden_states + 1) ** 2
    weak = []
    for row in decomposition.diagnostics:
        statistic = row["correlation"] ** 2 * row["runs"] * panel.people_per_weight
        if chdtrc(freedom, statistic) > _LEVEL_OF_TEST:
            weak.append(f"{row['state']!r} → {row['next_state']!r}")
    if not weak:
        return []
    return [
        f"In the transition {listing(weak)}, first and last choices are too weakly related to show "
        f"{hidden_states} hidden states (Assumption 5), so the estimate may describe noise. Lower "
        "hidden_states, or use method='ml' or more data."
    ]


def _transitions_with(diagnostic: str, decomposition: Decomposition) -> list[str]:
    """The transitions, each written as "m → m'", for which a diagnostic is true."""
    rows = [row for row in decomposition.diagnostics if row[diagnostic]]
    return [f"{row['state']!r} → {row['next_state']!r}" for row in rows]


def likelihood_failures(maximum: likelihood.Maximum) -> list[str]:
    """A search that ran out of steps."""
    if maximum.converged:
        return []
    return [f"The likelihood was still rising after {maximum.steps} steps. Raise max_steps."]


def likelihood_doubts(laws: Laws, panel: Panel) -> list[str]:
    """Hidden states that the data do not need, and observed states that they cannot resolve."""
    visits = _expected_visits(laws, panel)
    is_unvisited = visits < _LEAST_SHARE_OF_VISITS * visits.sum(axis=1, keepdims=True)
    # Hidden states are sorted by mean choice, so two that choose alike are neighbours.
    is_like_next = np.abs(np.diff(laws.ccp, axis=1)).max(axis=2) < _LEAST_CCP_DIFFERENCE
    faults = {"is never visited": is_unvisited, "chooses just like the next one": is_like_next}

    states = panel.states.tolist()
    doubts = []
    for fault, has_fault in faults.items():
        for m, x in np.argwhere(has_fault):
            doubts.append(
                f"In state {states[m]!r}, hidden state {x} {fault}, so its laws are not pinned "
                "down. Lower hidden_states, or try more starts."
            )

    runs_by_middle_state = panel.run_counts(panel.weights).sum(axis=(1, 2, 3, 4))
    if laws.ccp.shape[1] > 1:
        for m in np.flatnonzero(runs_by_middle_state == 0):
            doubts.append(
                f"State {states[m]!r} is never the middle of three consecutive periods, so its "
                "laws may not be identified. Merge it with another state, or drop its rows."
            )
    return doubts


def selection_doubts(selection: pd.DataFrame) -> list[str]:
    """More hidden states than the data support."""
    hidden_states = selection.index[-1]
    p_value = selection["p_value"].iloc[-1]
    if hidden_states == 1 or p_value <= _LEVEL_OF_TEST:
        return []
    return [
        f"The data do not support {hidden_states} hidden states: one fewer fits nearly as well "
        f"(p = {p_value:.2f}). The states that were found may be noise. Pass "
        f"hidden_states={hidden_states - 1}."
    ]


def _expected_visits(laws: Laws, panel: Panel) -> np.ndarray:
    """``[m, x]``: the weighted number of rows in each pair of states, under the posterior."""
    histories = panel.distinct_histories
    posterior = np.nan_to_num(likelihood.posterior(laws, histories))
    lengths = np.diff(histories.starts)
    row_weights = np.repeat(panel.history_weights(panel.weights), lengths)
    visits = np.zeros(laws.initial.shape)
    was_seen = histories.state != MISSED
    np.add.at(visits, histories.state[was_seen], (posterior * row_weights[:, None])[was_seen])
    return visits


def bootstrap_doubts(samples: Bootstrap) -> list[str]:
    """Bootstrap samples that were singular or did not converge."""
    if samples.singular == 0 and samples.unconverged == 0:
        return []
    return [
        f"Of {samples.drawn} bootstrap samples, {samples.singular} were singular and are left out, "
        f"and {samples.unconverged} did not converge and are kept. The standard errors are rough."
    ]


def weight_doubts(samples: Bootstrap, panel: Panel) -> list[str]:
    """Weights from which the bootstrap cannot draw a sample like the real one."""
    if samples.drawn == 0:
        return []
    if panel.weights_are_counts and panel.weights.sum() < FEWEST_PEOPLE:
        return [
            f"The weights count only {panel.weights.sum():.0f} people, which is too few to "
            "resample, so the standard errors are too small. Give each person rows of her own."
        ]
    if not panel.weights_are_counts and panel.lists_each_history_once:
        return [
            "The panel lists each history once, and its weights are not counts of people, so the "
            "size of the sample is unknown and the standard errors mean nothing. Pass counts."
        ]
    return []


def boundary_doubts(samples: Bootstrap, panel: Panel) -> list[str]:
    """Standard errors that are unreliable because many bootstrap samples stop at 0 or 1."""
    names = often_on_boundary(samples.laws, panel)
    if not names:
        return []
    return [
        "In over a quarter of the bootstrap samples these probabilities are 0 or 1, so their "
        f"standard errors and intervals may be much too small: {listing(names)}. Print the "
        "estimate for the whole list, and do not base a test on them."
    ]

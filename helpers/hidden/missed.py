"""The forward–backward recursion for a history with missed periods.

kernels.py defines the symbols and the laws. In a missed period the observed state m and the choice
y are as unknown as the hidden state x, so the recursion here runs over all three. In a period that
was seen, the loops over m and y have one pass each.

This is right if whether a period is missed does not depend on anything that was not seen.
`test_missed_periods_are_summed_over` in tests/hidden/test_missed.py lists every way to fill them.
"""

import numpy as np

from helpers.hidden.panel import MISSED
from helpers.numerics.jit import kernel

# The four laws, or the expected counts of their events: initial, ccp, state_law and hidden_law.
FourArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def add_history(
    laws: FourArrays,
    choice: np.ndarray,
    state: np.ndarray,
    weight: float,
    posterior: np.ndarray,
    counts: FourArrays,
) -> float:
    """Return the log of one history's probability, fill its `posterior`, and add to `counts`."""
    initial, ccp, state_law, hidden_law = laws
    initial_counts, ccp_counts, state_counts, hidden_counts = counts
    states, hidden_states, choices = ccp.shape
    periods = len(choice)

    # Forward pass: filtered[t, m, x, y] = P(m, x, y in period t | what was seen up to t).
    filtered = np.zeros((periods, states, hidden_states, choices))
    period_probability = np.empty(periods)
    predicted = initial.copy()
    for t in range(periods):
        for m in _candidates(state[t], states):
            for x in range(hidden_states):
                for y in _candidates(choice[t], choices):
                    filtered[t, m, x, y] = predicted[m, x] * ccp[m, x, y]
        period_probability[t] = filtered[t].sum()
        if period_probability[t] == 0:
            return -np.inf
        filtered[t] /= period_probability[t]

        predicted[:] = 0.0
        for m in _candidates(state[t], states):
            for y in _candidates(choice[t], choices):
                for x, m_next, x_next in np.ndindex(hidden_states, states, hidden_states):
                    move = state_law[m, y, x, m_next] * hidden_law[m, m_next, x, x_next]
                    predicted[m_next, x_next] += filtered[t, m, x, y] * move

    # Backward pass. Apart from scaling, from_next[m, x] = P(periods after t | m, x in t + 1).
    from_next = np.zeros((states, hidden_states))
    posterior[:] = 0.0
    for t in range(periods - 1, -1, -1):
        from_here = np.zeros((states, hidden_states))
        for m in _candidates(state[t], states):
            for y in _candidates(choice[t], choices):
                for x in range(hidden_states):
                    # backward = P(periods after t | m, x, y in t). Count each move on the way.
                    backward = 1.0 if t == periods - 1 else 0.0
                    for m_next, x_next in np.ndindex(states, hidden_states):
                        move = state_law[m, y, x, m_next] * hidden_law[m, m_next, x, x_next]
                        through = move * from_next[m_next, x_next]
                        backward += through
                        expected = weight * filtered[t, m, x, y] * through
                        state_counts[m, y, x, m_next] += expected
                        hidden_counts[m, m_next, x, x_next] += expected

                    smoothed = filtered[t, m, x, y] * backward
                    posterior[t, x] += smoothed
                    ccp_counts[m, x, y] += weight * smoothed
                    if t == 0:
                        initial_counts[m, x] += weight * smoothed
                    from_here[m, x] += ccp[m, x, y] * backward / period_probability[t]
        from_next = from_here
    return float(np.log(period_probability).sum())


@kernel
def _candidates(code: int, count: int) -> range:
    """The one value that was seen, or all `count` of them if the period was missed."""
    return range(0, count) if code == MISSED else range(code, code + 1)

"""The compiled loops of maximum likelihood: the forward–backward recursion, and EM built on it.

EM (expectation–maximisation) alternates an E step, which finds how often each event is expected to
have happened, and an M step, which turns those counts into probabilities.

Symbols: y is a choice, m an observed state, x a hidden state, and t a row of `histories`. A prime
marks the next period. A *history* is one person's choices and observed states in consecutive
periods, with a row for each period. The model is four *laws*, or arrays of probabilities::

    initial[m, x]               P(m, x) in a history's first row
    ccp[m, x, y]                P(y | m, x), the conditional choice probabilities
    state_law[m, y, x, m']      P(m' | m, y, x)
    hidden_law[m, m', x, x']    P(x' | m, m', x)

The functions share these arguments:

`params`
    All the probabilities in one vector, so that EM can be extrapolated: `initial`, `ccp`,
    `state_law` and `hidden_law` of `Laws`, each flattened, in that order.
`counts`
    A vector in the same layout, with the expected number of times that each event happens.
`sizes`
    The numbers of (observed states, hidden states, choices).
`weights`
    How many times each history counts in the likelihood.
`posterior`
    ``[t, x]``: the probability of each hidden state in each row, given its whole history.

`path_chances` in tests/hidden/test_likelihood.py gets the likelihood by listing every hidden path.
There, `test_likelihood_and_posterior_are_sums_over_paths_in_an_unbalanced_panel` compares it with
`forward_backward`, and `test_a_general_optimiser_finds_the_same_maximum` with `maximise`.
"""

import numpy as np

from helpers.hidden import missed
from helpers.hidden.panel import MISSED, Histories
from helpers.numerics.jit import kernel, lean_kernel

Sizes = tuple[int, int, int]

# A running product of probabilities is moved into a sum of logarithms when it falls below this.
_NEAR_UNDERFLOW = 1e-150
# The limit on the length of an extrapolation (see `_extrapolate`): its first value, and its least.
_FIRST_LENGTH_LIMIT = 4.0
_LEAST_LENGTH_LIMIT = 2.0
# An extrapolation may make a probability at most this many times smaller than plain EM makes it.
_MOST_SHRINKAGE = 10
# A relative fall in the log-likelihood that is smaller than this is rounding error.
_ROUNDING = 1e-14
# Keeps a divisor from being zero.
_TINY = 1e-300


@kernel
def _split(
    vector: np.ndarray, sizes: Sizes
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Views of `params` or `counts` as (initial, ccp, state_law, hidden_law)."""
    states, hidden_states, choices = sizes
    initial_end = states * hidden_states
    ccp_end = initial_end + states * hidden_states * choices
    state_law_end = ccp_end + states * choices * hidden_states * states
    return (
        vector[:initial_end].reshape(states, hidden_states),
        vector[initial_end:ccp_end].reshape(states, hidden_states, choices),
        vector[ccp_end:state_law_end].reshape(states, choices, hidden_states, states),
        vector[state_law_end:].reshape(states, states, hidden_states, hidden_states),
    )


@kernel
def forward_backward(
    params: np.ndarray,
    sizes: Sizes,
    histories: Histories,
    weights: np.ndarray,
    posterior: np.ndarray,
    counts: np.ndarray,
) -> float:
    """The E step. Returns the log-likelihood, and fills `posterior` and `counts`.

    A history that `params` rules out has a posterior of NaN, and adds no counts.
    """
    choice, state, starts = histories
    hidden_states = sizes[1]
    laws = _split(params, sizes)
    initial, ccp, state_law, hidden_law = laws
    counts[:] = 0.0
    counts_by_law = _split(counts, sizes)
    initial_counts, ccp_counts, state_counts, hidden_counts = counts_by_law
    # scale[t] = 1 / P(row t | earlier rows). Both passes multiply by it, and so never underflow.
    scale = np.empty(len(choice))
    # Apart from that scaling, backward[x] = P(rows after t | x in row t), and
    # from_here[x] = P(the choice in row t, and the rows after t | x in row t).
    backward = np.empty(hidden_states)
    from_here = np.empty(hidden_states)

    log_likelihood = 0.0
    for history in range(len(weights)):
        first = starts[history]
        stop = starts[history + 1]
        weight = weights[history]

        if _has_missed_period(choice, first, stop):
            rows = slice(first, stop)
            log_probability = missed.add_history(
                laws, choice[rows], state[rows], weight, posterior[rows], counts_by_law
            )
            if log_probability == -np.inf:
                posterior[rows] = np.nan
            if weight > 0:
                log_likelihood += weight * log_probability
            continue

        # Forward pass: posterior[t, x] becomes the filtered probability, P(x | rows up to t).
        # The probability of the history so far is exp(log_probability) * product.
        log_probability = 0.0
        product = 1.0
        for t in range(first, stop):
            m = state[t]
            row_probability = 0.0
            for x in range(hidden_states):
                # predicted = P(m, x | earlier rows).
                if t == first:
                    predicted = initial[m, x]
                else:
                    m_before = state[t - 1]
                    y_before = choice[t - 1]
                    predicted = 0.0
                    for x_before in range(hidden_states):
                        predicted += (
                            posterior[t - 1, x_before]
                            * state_law[m_before, y_before, x_before, m]
                            * hidden_law[m_before, m, x_before, x]
                        )
                posterior[t, x] = predicted * ccp[m, x, choice[t]]
                row_probability += posterior[t, x]
            scale[t] = 1 / row_probability
            for x in range(hidden_states):
                posterior[t, x] *= scale[t]
            # A logarithm costs more than the rest of a row, so one is taken only before underflow.
            product *= row_probability
            if product < _NEAR_UNDERFLOW:
                log_probability += np.log(product)
                product = 1.0
        log_probability += np.log(product)

        if not np.isfinite(log_probability):
            posterior[first:stop] = np.nan
            if weight > 0:
                log_likelihood = -np.inf
            continue
        log_likelihood += weight * log_probability

        # Backward pass: posterior[t, x] becomes the smoothed probability, P(x | all rows).
        backward[:] = 1.0
        for t in range(stop - 1, first - 1, -1):
            m = state[t]
            for x in range(hidden_states):
                posterior[t, x] *= backward[x]
                ccp_counts[m, x, choice[t]] += weight * posterior[t, x]
                from_here[x] = ccp[m, x, choice[t]] * backward[x] * scale[t]
                if t == first:
                    initial_counts[m, x] += weight * posterior[t, x]
            if t > first:
                # Carry `backward` to row t - 1, and count the move from that row to this one.
                # Row t - 1 of `posterior` still holds the filtered probability.
                m_before = state[t - 1]
                y_before = choice[t - 1]
                for x_before in range(hidden_states):
                    backward[x_before] = 0.0
                    filtered_weight = weight * posterior[t - 1, x_before]
                    for x in range(hidden_states):
                        through_x = (
                            state_law[m_before, y_before, x_before, m]
                            * hidden_law[m_before, m, x_before, x]
                            * from_here[x]
                        )
                        backward[x_before] += through_x
                        hidden_counts[m_before, m, x_before, x] += filtered_weight * through_x
                    state_counts[m_before, y_before, x_before, m] += (
                        filtered_weight * backward[x_before]
                    )
    return log_likelihood


@lean_kernel
def _has_missed_period(choice: np.ndarray, first: int, stop: int) -> bool:
    found = False
    for t in range(first, stop):
        found |= choice[t] == MISSED
    return found


@kernel
def _normalise(counts: np.ndarray, fallback: np.ndarray, sizes: Sizes) -> None:
    """The M step: scale each distribution in `counts`, in place, to add to one.

    A distribution with no counts takes its values from `fallback`.
    """
    states, hidden_states, choices = sizes
    # For each law, the number of distributions in it and the number of outcomes of each.
    layout = (
        (1, states * hidden_states),  # initial
        (states * hidden_states, choices),  # ccp
        (states * choices * hidden_states, states),  # state_law
        (states * states * hidden_states, hidden_states),  # hidden_law
    )
    start = 0
    for distributions, outcomes in layout:
        for _ in range(distributions):
            total = 0.0
            for i in range(start, start + outcomes):
                total += counts[i]
            for i in range(start, start + outcomes):
                counts[i] = counts[i] / total if total > 0 else fallback[i]
            start += outcomes


@kernel
def _extrapolate(
    params: np.ndarray,
    after_one: np.ndarray,
    after_two: np.ndarray,
    length_limit: float,
    extrapolated: np.ndarray,
) -> float:
    """Continue the path of two EM steps from `params`. Fills `extrapolated`; returns the length.

    With r the first difference of the three points and v their second difference, the new point is
    params + 2 a r + a² v. The length a is |r| / |v|, kept between 1 and `length_limit`. A length
    of 1 gives `after_two`.
    """
    r_squared = 0.0
    v_squared = 0.0
    for i in range(len(params)):
        r_squared += (after_one[i] - params[i]) ** 2
        v_squared += (after_two[i] - 2 * after_one[i] + params[i]) ** 2
    length = np.sqrt(r_squared / (v_squared + _TINY))
    length = max(min(length, length_limit), 1.0)

    for i in range(len(params)):
        r = after_one[i] - params[i]
        v = after_two[i] - 2 * after_one[i] + params[i]
        # EM can never leave a probability of zero, so none may be taken all the way there.
        floor = after_two[i] / _MOST_SHRINKAGE
        extrapolated[i] = max(params[i] + length * (2 * r + length * v), floor)
    return length


@kernel
def maximise(
    params: np.ndarray,
    sizes: Sizes,
    histories: Histories,
    weights: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[float, int, bool]:
    """Move `params`, in place, to a maximum of the likelihood by EM with squared extrapolation.

    One step of this method (SQUAREM) takes two EM steps, extrapolates their path, and takes a third
    EM step from there. If the extrapolated point has a lower likelihood than the first EM point,
    the second EM point is kept instead, so no step goes downhill.

    Returns the log-likelihood, the number of steps, and whether the search converged: that is,
    whether one more EM step would move every probability by less than `tolerance`.
    """
    size = len(params)
    posterior = np.empty((len(histories.choice), sizes[1]))
    after_one = np.empty(size)
    after_two = np.empty(size)
    extrapolated = np.empty(size)
    after_three = np.empty(size)
    length_limit = _FIRST_LENGTH_LIMIT
    steps = 0
    while True:
        # An EM step is `forward_backward`, which writes counts, and `_normalise` on those counts.
        log_likelihood = forward_backward(params, sizes, histories, weights, posterior, after_one)
        _normalise(after_one, params, sizes)
        change = 0.0
        for i in range(size):
            change = max(change, abs(after_one[i] - params[i]))
        if change < tolerance or steps == max_steps:
            converged = change < tolerance and np.isfinite(log_likelihood)
            return log_likelihood, steps, converged
        steps += 1

        to_beat = forward_backward(after_one, sizes, histories, weights, posterior, after_two)
        _normalise(after_two, after_one, sizes)

        length = _extrapolate(params, after_one, after_two, length_limit, extrapolated)
        # The floor in `_extrapolate` can leave a distribution adding to more than one.
        _normalise(extrapolated, after_two, sizes)

        reached = forward_backward(extrapolated, sizes, histories, weights, posterior, after_three)
        _normalise(after_three, extrapolated, sizes)

        # Allow longer extrapolations after a success, and only shorter ones after a failure.
        if reached >= to_beat - _ROUNDING * abs(to_beat):
            next_params = after_three
            length_limit = max(length_limit, 2 * length)
        else:
            next_params = after_two
            length_limit = max(length / 4, _LEAST_LENGTH_LIMIT)
        for i in range(size):
            params[i] = next_params[i]

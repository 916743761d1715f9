"""The forward–backward recursion, and EM built on it.

A model is one flat vector: `initial`, `ccp`, `state_law` and `hidden_law`, each in C order.
`sizes` is the number of (states, hidden states, choices).
"""

import numpy as np

from helpers.numerics.jit import kernel

Sizes = tuple[int, int, int]
Spells = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def _laws(flat: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    m, x, y = sizes
    a = m * x
    b = a + m * x * y
    c = b + m * y * x * m
    return (
        flat[:a].reshape(m, x),
        flat[a:b].reshape(m, x, y),
        flat[b:c].reshape(m, y, x, m),
        flat[c:].reshape(m, m, x, x),
    )


@kernel
def forward_backward(
    model: np.ndarray,
    sizes: Sizes,
    spells: Spells,
    weights: np.ndarray,
    posterior: np.ndarray,
    counts: np.ndarray,
) -> float:
    """The log-likelihood. Fills `posterior[row, x]`, and `counts` of events in the model's layout.

    A spell that the model rules out has a posterior of NaN, and adds no counts.
    """
    choice, state, starts = spells
    hidden = sizes[1]
    initial, ccp, state_law, hidden_law = _laws(model, sizes)
    counts[:] = 0.0
    initial_count, ccp_count, state_count, hidden_count = _laws(counts, sizes)
    scale, ahead, behind = np.empty(len(choice)), np.empty(hidden), np.empty(hidden)
    log_likelihood = 0.0
    for spell in range(len(weights)):
        first, stop, weight = starts[spell], starts[spell + 1], weights[spell]
        log_chance, chance = 0.0, 1.0
        for t in range(first, stop):
            n, total = state[t], 0.0
            for z in range(hidden):
                prior = initial[n, z] if t == first else 0.0
                if t > first:
                    m, y = state[t - 1], choice[t - 1]
                    for x in range(hidden):
                        prior += (
                            posterior[t - 1, x] * state_law[m, y, x, n] * hidden_law[m, n, x, z]
                        )
                posterior[t, z] = prior * ccp[n, z, choice[t]]
                total += posterior[t, z]
            scale[t] = 1 / total
            for z in range(hidden):
                posterior[t, z] *= scale[t]
            # A logarithm costs more than the rest of a step, so one is taken only before underflow.
            chance *= total
            if chance < 1e-150:
                log_chance, chance = log_chance + np.log(chance), 1.0
        log_chance += np.log(chance)
        if not np.isfinite(log_chance):
            posterior[first:stop] = np.nan
            log_likelihood = -np.inf if weight > 0 else log_likelihood
            continue
        log_likelihood += weight * log_chance

        behind[:] = 1.0
        for t in range(stop - 1, first - 1, -1):
            n = state[t]
            for z in range(hidden):
                posterior[t, z] *= behind[z]
                ccp_count[n, z, choice[t]] += weight * posterior[t, z]
                ahead[z] = ccp[n, z, choice[t]] * behind[z] * scale[t]
                if t == first:
                    initial_count[n, z] += weight * posterior[t, z]
            if t > first:
                m, y = state[t - 1], choice[t - 1]
                for x in range(hidden):
                    behind[x] = 0.0
                    for z in range(hidden):
                        onward = state_law[m, y, x, n] * hidden_law[m, n, x, z] * ahead[z]
                        behind[x] += onward
                        hidden_count[m, n, x, z] += weight * posterior[t - 1, x] * onward
                    state_count[m, y, x, n] += weight * posterior[t - 1, x] * behind[x]
    return log_likelihood


@kernel
def _normalise(counts: np.ndarray, old: np.ndarray, sizes: Sizes) -> None:
    """Turn counts into probabilities in place. A row with no counts keeps its old values."""
    m, x, y = sizes
    start = 0
    for rows, width in ((1, m * x), (m * x, y), (m * y * x, m), (m * m * x, x)):
        for _ in range(rows):
            total = 0.0
            for i in range(start, start + width):
                total += counts[i]
            for i in range(start, start + width):
                counts[i] = counts[i] / total if total > 0 else old[i]
            start += width


@kernel
def maximise(
    model: np.ndarray,
    sizes: Sizes,
    spells: Spells,
    weights: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[float, int, bool]:
    """Raise the likelihood of `model` in place. Returns it, the steps taken and convergence.

    Two EM steps trace a curve, and the next point is extrapolated along it. Where that lowers the
    likelihood, the plain EM point is used and the longest stride is cut, so every step is uphill.
    """
    size = len(model)
    posterior = np.empty((len(spells[0]), sizes[1]))
    once, twice, leap, settled = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    longest, steps = 4.0, 0
    while True:
        log_likelihood = forward_backward(model, sizes, spells, weights, posterior, once)
        _normalise(once, model, sizes)
        change = 0.0
        for i in range(size):
            change = max(change, abs(once[i] - model[i]))
        if change < tolerance or steps == max_steps:
            return log_likelihood, steps, change < tolerance and np.isfinite(log_likelihood)
        steps += 1

        to_beat = forward_backward(once, sizes, spells, weights, posterior, twice)
        _normalise(twice, once, sizes)
        speed = bend = 0.0
        for i in range(size):
            speed += (once[i] - model[i]) ** 2
            bend += (twice[i] - 2 * once[i] + model[i]) ** 2
        stride = max(min(np.sqrt(speed / (bend + 1e-300)), longest), 1.0)
        for i in range(size):
            reach = 2 * (once[i] - model[i]) + stride * (twice[i] - 2 * once[i] + model[i])
            # EM can never revive a zero, so no leap may take a probability all the way there.
            leap[i] = max(model[i] + stride * reach, twice[i] / 10)
        _normalise(leap, twice, sizes)
        reached = forward_backward(leap, sizes, spells, weights, posterior, settled)
        _normalise(settled, leap, sizes)
        accepted = reached >= to_beat - 1e-14 * abs(to_beat)
        longest = max(longest, 2 * stride) if accepted else max(stride / 4, 2.0)
        for i in range(size):
            model[i] = settled[i] if accepted else twice[i]

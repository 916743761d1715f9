"""Each row's logit chance under every type and draw, and the weight of each for each person.

A *case* is a type together with one of its draws, and so fixes a person's coefficients. Predictions
and welfare are averages over cases. If type s has the chance π_s and D_s draws, each of its cases
has the prior weight π_s / D_s. By Bayes' rule, the posterior weight is in proportion to that times
the likelihood of the person's choices, and times the draw's importance weight if it is adapted.

Appendix A of Keane, Ketcham, Kuminoff and Neal (2019) reaches the posterior by rejecting simulated
histories that differ from the observed one. Weighting has no need to reject anything.

The two kernels here loop over draws innermost, and use the `exp` and `log` of
`numerics.elementary`, because numba can vectorise those and not the standard ones. Their plain twin
is `plain_log_chances` in tests/mixture/conftest.py, which
`test_chances_and_mean_errors_match_plain_numpy` in tests/mixture/test_welfare.py uses.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import softmax

from helpers.mixture.gate import evaluate_gate
from helpers.mixture.kernels import ChoiceData, TypeParameters, mistake_draw
from helpers.mixture.likelihood import Likelihood
from helpers.numerics.elementary import dot, exp, log
from helpers.numerics.jit import kernel, map_threads

Result = TypeVar("Result")

# A batch has about this many rows × cases, to limit its memory.
_NUMBERS_PER_BATCH = 1_000_000
# In P log P / (1 - P), log P is held within these bounds, which avoids 0 × ∞ and 0 / 0.
_LOWEST_LOG_CHANCE = -300.0
_HIGHEST_LOG_CHANCE = -1e-8


class Batch(NamedTuple):
    """The cases of some consecutive people. Rows and people are counted from the batch's start.

    Attributes
    ----------
    people
        Their positions among all the people.
    log_chances
        The log of each row's logit chance, as [row, case].
    weights
        Each case's weight, as [person, case]. A person's weights sum to one.
    normals
        Each case's draw z, as [person, random term, case].
    person_of_row
        The person to whom each row belongs.
    chosen
        The row that is taken in each choice.
    """

    people: slice
    log_chances: np.ndarray
    weights: np.ndarray
    normals: np.ndarray
    person_of_row: np.ndarray
    chosen: np.ndarray


def list_cases(likelihood: Likelihood) -> np.ndarray:
    """The type of each case. All the first type's cases come first, and so on."""
    draw_counts = [likelihood.draw_count(layout) for layout in likelihood.specification.layouts]
    return np.repeat(np.arange(len(draw_counts)), draw_counts)


def map_batches(
    function: Callable[[Batch], Result], likelihood: Likelihood, params: np.ndarray, informed: bool
) -> list[Result]:
    """Apply `function` to each batch. Weights are the posterior's if `informed`, or the prior's."""
    case_types = list_cases(likelihood)
    rows = likelihood.data.row_starts[-1]
    batch_count = rows * len(case_types) // _NUMBERS_PER_BATCH + 1

    def apply(people: slice) -> Result:
        return function(_make_batch(likelihood, params, people, case_types, informed))

    return map_threads(apply, likelihood.split_people(batch_count))


def _make_batch(
    likelihood: Likelihood,
    params: np.ndarray,
    people: slice,
    case_types: np.ndarray,
    informed: bool,
) -> Batch:
    """Compute the chances and the weights of some people's cases."""
    specification = likelihood.specification
    data = likelihood.data
    # Where each person's choices and rows start, and where the last person's end.
    choice_starts = data.choice_starts[people.start : people.stop + 1]
    row_starts = data.row_starts[choice_starts]
    chosen = data.chosen[choice_starts[0] : choice_starts[-1]] - row_starts[0]

    log_shares = evaluate_gate(specification, params, likelihood.traits[people]).log_shares
    draw_counts = np.bincount(case_types)
    log_weights = (log_shares - np.log(draw_counts))[:, case_types]

    log_chances = np.empty((row_starts[-1] - row_starts[0], len(case_types)))
    shape = (len(log_weights), specification.most_random_terms, len(case_types))
    normals = np.zeros(shape, np.float32)
    cases = slice(0, 0)
    for layout, count in zip(specification.layouts, draw_counts, strict=True):
        cases = slice(cases.stop, cases.stop + count)
        parameters, draws = likelihood.kernel_inputs(layout, params, people)
        normals[:, : draws.normals.shape[1], cases] = draws.normals
        if draws.log_weights.size > 0:
            log_weights[:, cases] += draws.log_weights
        # The coefficients, as [person, term, draw].
        z = draws.normals[:, : layout.random_count].transpose(0, 2, 1)
        theta = np.ascontiguousarray(layout.coefficients(params, z).transpose(0, 2, 1))
        _fill_log_chances(data, parameters, theta, people.start, log_chances, cases.start)

    if informed:
        # Add the log-likelihood: the sum of the log chances of the person's chosen rows.
        log_weights += np.add.reduceat(log_chances[chosen], choice_starts[:-1] - choice_starts[0])
    # A kernel is compiled once for each memory layout of its arrays, so keep to one.
    weights = np.ascontiguousarray(softmax(log_weights, axis=1))
    person_of_row = np.repeat(np.arange(len(weights)), np.diff(row_starts))
    return Batch(people, log_chances, weights, normals, person_of_row, chosen)


@kernel
def _fill_log_chances(
    data: ChoiceData,
    parameters: TypeParameters,
    theta: np.ndarray,
    first: int,
    out: np.ndarray,
    first_case: int,
) -> None:
    """Fill one type's cases in ``out[row, case]``, for the batch that starts at person `first`.

    An entry holds the utility v, then v less the menu's highest, and at last the log of the chance.
    """
    people, terms, draws = theta.shape
    first_row = data.row_starts[data.choice_starts[first]]
    highest = np.empty(draws)
    denominators = np.empty(draws)
    log_denominators = np.empty(draws)
    for i in range(first, first + people):
        for t in range(data.choice_starts[i], data.choice_starts[i + 1]):
            highest.fill(-np.inf)
            denominators.fill(0.0)

            # v = x'θ + ρ ω.
            for row in range(data.row_starts[t], data.row_starts[t + 1]):
                v = out[row - first_row, first_case : first_case + draws]
                v.fill(0.0)
                for k in range(terms):
                    x = data.x[parameters.terms[k], row]
                    coefficients = theta[i - first, k]
                    for d in range(draws):
                        v[d] += x * coefficients[d]
                if len(parameters.mistake_sds) > 0:
                    rho = parameters.mistake_sds[i - first]
                    for d in range(draws):
                        v[d] += rho * mistake_draw(data.mistake_key, row, d, draws)
                for d in range(draws):
                    highest[d] = max(highest[d], v[d])

            # log P = v - log Σ exp(v). Subtracting the highest v first prevents overflow.
            for row in range(data.row_starts[t], data.row_starts[t + 1]):
                v = out[row - first_row, first_case : first_case + draws]
                for d in range(draws):
                    v[d] -= highest[d]
                    denominators[d] += exp(v[d])
            for d in range(draws):
                log_denominators[d] = log(denominators[d])
            for row in range(data.row_starts[t], data.row_starts[t + 1]):
                v = out[row - first_row, first_case : first_case + draws]
                for d in range(draws):
                    v[d] -= log_denominators[d]


@kernel
def average_over_cases(
    log_chances: np.ndarray, weights: np.ndarray, person_of_row: np.ndarray, for_errors: bool
) -> np.ndarray:
    """Each row's weighted mean of its chance P; or, if `for_errors`, of P log P / (1 - P)."""
    rows, cases = log_chances.shape
    means = np.empty(rows)
    by_case = np.empty(cases)
    for row in range(rows):
        if for_errors:
            for case in range(cases):
                log_p = min(max(log_chances[row, case], _LOWEST_LOG_CHANCE), _HIGHEST_LOG_CHANCE)
                p = exp(log_p)
                by_case[case] = p * log_p / (1 - p)
        else:
            for case in range(cases):
                by_case[case] = exp(log_chances[row, case])
        means[row] = dot(by_case, weights[person_of_row[row]])
    return means

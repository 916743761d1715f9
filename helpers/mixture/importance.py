"""Adaptive importance sampling: draw each person's coefficients where her choices say they lie.

Her likelihood is P = ∫ L(z) φ(z) dz, where φ is the standard normal density, and L(z) is the chance
of her choices if her draw is z. Plain draws come from φ. If her choices say much about her tastes,
nearly all of those draws have an L next to zero, and the few others give a noisy mean. Draws from
any other density q give the same P, if each has the *importance weight* a = φ(z) / q(z). And the
nearer q is to her posterior, which is in proportion to L φ, the less noisy the mean of a L is.

So for each person we find the posterior's mode m, and its *curvature* A there, which is minus the
Hessian of its log. With g and H for the score and Hessian of log L in z::

    (I1)  log posterior = log L(z) - z'z / 2 + a constant
    (I2)  Newton's step = A⁻¹ (g - z),    where A = I - H

The normal N(m, A⁻¹) is Laplace's approximation to the posterior. It has two faults. A logit's
posterior is skewed, so we move the centre from the mode to an estimate of the mean, c. With x̃_tj
for option j's attributes in z, less their mean under the logit chances p_tj, that estimate is::

    (I3)  c = m - A⁻¹ Σ_t Σ_j p_tj x̃_tj (x̃_tj' A⁻¹ x̃_tj) / 2

And on one side the posterior's tail can be as wide as φ's, where a few draws would get huge
weights. So a share α of the draws keep φ's spread, which is called a *defensive* mixture::

    (I4)  q = (1 - α) N(c, A⁻¹) + α N(c, I)

None of this need be exact. A poorer q gives a noisier P, but P is still right on average. So we
ignore any mistake in utility, and leave the curvature of a lognormal's exponential out of H.

The draws come from one set of evenly spread points. Each person shifts it at random, twice, which
gives two independent *halves* whose disagreement measures the noise. Every point is used together
with its mirror image. `kernels.py` defines η, θ, Λ and the taste parameters.

tests/mixture/test_draws.py compares the result with quadrature.
"""

import math
from typing import NamedTuple

import numpy as np

from helpers.mixture.kernels import ChoiceData, Draws, TypeParameters
from helpers.mixture.specification import LOG_COEFFICIENT_LIMIT
from helpers.numerics.cholesky import factorise, solve_factorised
from helpers.numerics.draws import SMALLEST_CHANCE, bits, normal_quantiles
from helpers.numerics.elementary import dot, exp, log
from helpers.numerics.jit import kernel, lean_kernel

# A point's coordinates are whole numbers with this many bits.
POINT_BITS = 40
# Each point gives four draws: itself and its mirror image, in each half.
DRAWS_PER_POINT = 4
# One point in this many gives defensive draws, so α is its inverse.
POINTS_PER_DEFENSIVE = 8

# The search for a mode stops when a Newton step would raise (I1) by less than this.
_GAIN_TO_STOP = 1e-4
_MOST_EVALUATIONS = 40
# (I3) is trusted to move the centre by at most this many posterior standard deviations.
_LONGEST_SHIFT = 1.0
# Chances below exp of this would make products underflow, which processors handle slowly.
_LOWEST_UTILITY = -300.0


class _Person(NamedTuple):
    """One person's data, and the state of the search for her mode. Arrays are reused."""

    x: np.ndarray  # [term, row]: attributes less those of the chosen option
    offsets: np.ndarray  # [row], likewise
    menu_starts: np.ndarray  # [choice, and one more]
    chances: np.ndarray  # [row]: p_tj
    centred: np.ndarray  # [random term, row]: x̃_tj in η, which Λ turns into x̃_tj in z
    scratch: np.ndarray  # [2, row]
    theta: np.ndarray  # [term]
    eta_score: np.ndarray  # [random term]: the score of log L in η
    eta_information: np.ndarray  # [random term, random term]: minus its Hessian
    left_product: np.ndarray  # [random term, random term]: Λ' times that
    root: np.ndarray  # [random term, random term]: the lower triangular R for which R R' = A
    mode: np.ndarray  # [random term]: the best z so far, and at last the centre c
    trial: np.ndarray  # [random term]
    step: np.ndarray  # [random term]


@kernel
def adapted_draws(
    data: ChoiceData,
    parameters: TypeParameters,
    points: np.ndarray,
    key: np.uint64,
    first: int,
    stop: int,
) -> Draws:
    """Draws from (I4) for the people from `first` up to, but not including, `stop`.

    `points` is [random term, point], and `key` is the seed of each person's shifts.
    """
    size = parameters.random_count
    dimensions, point_count = points.shape
    draws = Draws(
        normals=np.empty((stop - first, size, DRAWS_PER_POINT * point_count), np.float32),
        log_weights=np.empty((stop - first, DRAWS_PER_POINT * point_count)),
    )
    person = _allocate(data, parameters, first, stop)
    uniforms = np.empty(2 * point_count)
    deviations = np.empty((size, 2 * point_count))
    log_densities = np.empty(2 * point_count)
    for i in range(first, stop):
        choices = _read_person(data, parameters.terms, i, person)
        _find_mode(parameters, person, choices)
        _move_to_mean(parameters, person, choices)
        for k in range(size):
            _shift_points(points[k], key, 2 * (i * dimensions + k), uniforms)
            normal_quantiles(uniforms, deviations[k])
        _shape_deviations(person.root, deviations, uniforms, log_densities)
        _mirror(person.mode, deviations, log_densities, draws, i - first)
    return draws


@kernel
def _allocate(data: ChoiceData, parameters: TypeParameters, first: int, stop: int) -> _Person:
    """Arrays with room for any of the people."""
    choices = 0
    rows = 0
    for i in range(first, stop):
        first_choice = data.choice_starts[i]
        stop_choice = data.choice_starts[i + 1]
        choices = max(choices, stop_choice - first_choice)
        rows = max(rows, data.row_starts[stop_choice] - data.row_starts[first_choice])
    terms = len(parameters.terms)
    size = parameters.random_count
    return _Person(
        x=np.zeros((terms, rows)),
        offsets=np.zeros(rows),
        menu_starts=np.zeros(choices + 1, np.int64),
        chances=np.zeros(rows),
        centred=np.zeros((size, rows)),
        scratch=np.zeros((2, rows)),
        theta=np.zeros(terms),
        eta_score=np.zeros(size),
        eta_information=np.zeros((size, size)),
        left_product=np.zeros((size, size)),
        root=np.zeros((size, size)),
        mode=np.zeros(size),
        trial=np.zeros(size),
        step=np.zeros(size),
    )


@lean_kernel
def _read_person(data: ChoiceData, terms: np.ndarray, i: int, person: _Person) -> int:
    """Copy person i's rows, relative to her chosen ones, and return her number of choices."""
    first_choice = data.choice_starts[i]
    choices = data.choice_starts[i + 1] - first_choice
    for t in range(choices):
        first_row = data.row_starts[first_choice + t]
        options = data.row_starts[first_choice + t + 1] - first_row
        chosen = data.chosen[first_choice + t] - first_row
        start = person.menu_starts[t]
        person.menu_starts[t + 1] = start + options
        for k in range(len(terms)):
            _subtract_chosen(data.x[terms[k], first_row:], chosen, options, person.x[k, start:])
        if len(data.offset) > 0:
            _subtract_chosen(data.offset[first_row:], chosen, options, person.offsets[start:])
    return choices


@lean_kernel
def _subtract_chosen(values: np.ndarray, chosen: int, options: int, out: np.ndarray) -> None:
    at_chosen = np.float64(values[chosen])
    for j in range(options):
        out[j] = values[j] - at_chosen


@lean_kernel
def _find_mode(parameters: TypeParameters, person: _Person, choices: int) -> None:
    """Maximise (I1) by Newton's method from z = 0, halving any step that goes downhill.

    On return, `person` holds the mode, and the chances and the curvature there.
    """
    size = parameters.random_count
    for k in range(size):
        person.mode[k] = 0.0
        person.step[k] = 0.0

    best = -np.inf
    for evaluation in range(_MOST_EVALUATIONS):
        for k in range(size):
            person.trial[k] = person.mode[k] + person.step[k]
        height = _log_posterior(parameters, person, choices)
        if evaluation > 0 and height < best:
            for k in range(size):
                person.step[k] /= 2
            continue
        best = height
        for k in range(size):
            person.mode[k] = person.trial[k]
        _differentiate(parameters, person, choices)
        if _newton_step(parameters, person) < _GAIN_TO_STOP:
            return


@lean_kernel
def _log_posterior(parameters: TypeParameters, person: _Person, choices: int) -> float:
    """(I1) at ``person.trial``. It also fills in her coefficients and her chances."""
    theta = person.theta
    for k in range(len(theta)):
        theta[k] = 0.0
    for p in range(len(parameters.tastes)):
        factor = parameters.factor_of[p]
        multiplier = person.trial[factor - 1] if factor > 0 else 1.0
        theta[parameters.term_of[p]] += parameters.tastes[p] * multiplier
    for k in range(len(theta)):
        if parameters.signs[k] != 0:
            theta[k] = parameters.signs[k] * exp(min(theta[k], LOG_COEFFICIENT_LIMIT))

    rows = person.menu_starts[choices]
    utilities = person.scratch[0]
    for row in range(rows):
        utilities[row] = person.offsets[row]
    for k in range(len(theta)):
        _add_multiple(theta[k], person.x[k], rows, utilities)

    # Subtracting each menu's highest utility prevents overflow. The chosen one's utility is zero.
    log_likelihood = 0.0
    for t in range(choices):
        menu = utilities[person.menu_starts[t] : person.menu_starts[t + 1]]
        highest = 0.0
        for j in range(len(menu)):
            highest = max(highest, menu[j])
        for j in range(len(menu)):
            menu[j] = max(menu[j] - highest, _LOWEST_UTILITY)
        log_likelihood -= highest
    for row in range(rows):
        person.chances[row] = exp(utilities[row])
    for t in range(choices):
        menu = person.chances[person.menu_starts[t] : person.menu_starts[t + 1]]
        denominator = 0.0
        for j in range(len(menu)):
            denominator += menu[j]
        inverse = 1 / denominator
        for j in range(len(menu)):
            menu[j] *= inverse
        log_likelihood -= log(denominator)
    return log_likelihood - dot(person.trial, person.trial) / 2


@lean_kernel
def _differentiate(parameters: TypeParameters, person: _Person, choices: int) -> None:
    """Fill in the score and the information of log L in η, from the chances at the last trial."""
    size = parameters.random_count
    fixed_count = len(parameters.terms) - size
    rows = person.menu_starts[choices]

    for k in range(size):
        term = fixed_count + k
        theta_per_eta = 1.0 if parameters.signs[term] == 0 else person.theta[term]
        person.eta_score[k] = 0.0
        for t in range(choices):
            start = person.menu_starts[t]
            x = person.x[term, start : person.menu_starts[t + 1]]
            x_bar = dot(x, person.chances[start:])
            person.eta_score[k] -= x_bar * theta_per_eta
            centred = person.centred[k, start:]
            for j in range(len(x)):
                centred[j] = (x[j] - x_bar) * theta_per_eta

    weighted = person.scratch[0, :rows]
    for k in range(size):
        centred = person.centred[k]
        for row in range(rows):
            weighted[row] = person.chances[row] * centred[row]
        for m in range(k + 1):
            entry = dot(weighted, person.centred[m])
            person.eta_information[k, m] = entry
            person.eta_information[m, k] = entry


@lean_kernel
def _newton_step(parameters: TypeParameters, person: _Person) -> float:
    """Fill in R and the step (I2), and return the gain in (I1) that the step predicts."""
    size = parameters.random_count
    fixed_count = len(parameters.terms) - size
    gradient = person.trial  # The trial has become the mode, so its array is free.
    for k in range(size):
        gradient[k] = -person.mode[k]
        for m in range(size):
            person.left_product[k, m] = 0.0
            person.root[k, m] = 1.0 if k == m else 0.0

    # With S for the information in η, g = Λ' (score in η) and A = I + Λ'SΛ. First find Λ'S.
    for p in range(len(parameters.tastes)):
        column = parameters.factor_of[p] - 1
        if column >= 0:
            row = parameters.term_of[p] - fixed_count
            loading = parameters.tastes[p]
            gradient[column] += loading * person.eta_score[row]
            _add_multiple(loading, person.eta_information[row], size, person.left_product[column])
    for p in range(len(parameters.tastes)):
        column = parameters.factor_of[p] - 1
        if column >= 0:
            row = parameters.term_of[p] - fixed_count
            for m in range(size):
                person.root[column, m] += parameters.tastes[p] * person.left_product[m, row]

    factorise(person.root, 1.0)
    solve_factorised(person.root, gradient, person.step)
    return dot(gradient, person.step) / 2


@lean_kernel
def _move_to_mean(parameters: TypeParameters, person: _Person, choices: int) -> None:
    """Turn the mode into the centre (I3). This overwrites `x` and `centred`."""
    size = parameters.random_count
    fixed_count = len(parameters.terms) - size
    rows = person.menu_starts[choices]
    root = person.root

    # x̃ in z is Λ' times x̃ in η.
    in_z = person.x
    for k in range(size):
        for row in range(rows):
            in_z[k, row] = 0.0
    for p in range(len(parameters.tastes)):
        column = parameters.factor_of[p] - 1
        if column >= 0:
            centred = person.centred[parameters.term_of[p] - fixed_count]
            _add_multiple(parameters.tastes[p], centred, rows, in_z[column])

    # x̃' A⁻¹ x̃ is the squared length of R⁻¹ x̃, which forward substitution finds a term at a time.
    solved = person.centred
    weighted_lengths = person.scratch[0, :rows]
    for row in range(rows):
        weighted_lengths[row] = 0.0
    for k in range(size):
        inverse = 1 / root[k, k]
        for row in range(rows):
            solved[k, row] = in_z[k, row] * inverse
        for m in range(k):
            _add_multiple(-root[k, m] * inverse, solved[m], rows, solved[k])
        for row in range(rows):
            weighted_lengths[row] += person.chances[row] * solved[k, row] ** 2

    pull = person.trial
    for k in range(size):
        pull[k] = -dot(weighted_lengths, in_z[k]) / 2
        person.mode[k] += person.step[k]  # The last Newton step has not been taken yet.
    solve_factorised(root, pull, person.step)
    length = math.sqrt(max(dot(pull, person.step), 0.0))
    _add_multiple(1 / max(length / _LONGEST_SHIFT, 1.0), person.step, size, person.mode)


@lean_kernel
def _add_multiple(multiple: float, values: np.ndarray, count: int, out: np.ndarray) -> None:
    """``out[:count] += multiple * values[:count]``."""
    for n in range(count):
        out[n] += multiple * values[n]


@lean_kernel
def _shift_points(points: np.ndarray, key: np.uint64, counter: int, uniforms: np.ndarray) -> None:
    """Fill each half of `uniforms` with one coordinate of the points, under its own random shift.

    The shift flips the same random bits in every point. That makes each point uniform, and leaves
    them as evenly spread as they were.
    """
    for half in range(2):
        flips = np.int64(bits(key, counter + half) >> np.uint64(64 - POINT_BITS))
        shifted = uniforms[half * len(points) :]
        for n in range(len(points)):
            shifted[n] = (2 * (points[n] ^ flips) + 1) * SMALLEST_CHANCE


@lean_kernel
def _shape_deviations(
    root: np.ndarray, deviations: np.ndarray, scratch: np.ndarray, log_densities: np.ndarray
) -> None:
    """Turn standard normals u, as [term, point], into y = z - c, and fill in log q for each.

    A defensive point has y = u. The others have y = R'⁻¹ u, whose covariance is A⁻¹. The log
    density leaves out the constant that it shares with φ.
    """
    size, count = deviations.shape
    per_half = count // 2
    narrow = per_half - per_half // POINTS_PER_DEFENSIVE
    for k in range(size - 1, -1, -1):
        inverse = 1 / root[k, k]
        for start in (0, per_half):
            y = deviations[k, start:]
            for m in range(k + 1, size):
                _add_multiple(-root[m, k], deviations[m, start:], narrow, y)
            for n in range(narrow):
                y[n] *= inverse

    # First find the log of the ratio of (I4)'s two densities: log det R - (y'Ay - y'y) / 2.
    log_ratios = log_densities
    log_determinant = 0.0
    for k in range(size):
        log_determinant += log(root[k, k])
    for n in range(count):
        log_ratios[n] = log_determinant
    for k in range(size):
        for n in range(count):
            scratch[n] = 0.0
        for m in range(k, size):
            _add_multiple(root[m, k], deviations[m], count, scratch)
        for n in range(count):
            log_ratios[n] -= (scratch[n] ** 2 - deviations[k, n] ** 2) / 2

    alpha = 1 / POINTS_PER_DEFENSIVE
    for n in range(count):
        log_densities[n] = log(alpha + (1 - alpha) * exp(log_ratios[n]))
    for k in range(size):
        for n in range(count):
            log_densities[n] -= deviations[k, n] ** 2 / 2


@lean_kernel
def _mirror(
    centre: np.ndarray, deviations: np.ndarray, log_densities: np.ndarray, draws: Draws, n: int
) -> None:
    """Fill person n's draws with c + y and c - y in turn, and their weights, log φ - log q."""
    log_weights = draws.log_weights[n]
    for point in range(len(log_densities)):
        log_weights[2 * point] = -log_densities[point]
        log_weights[2 * point + 1] = -log_densities[point]
    for k in range(len(centre)):
        z = draws.normals[n, k]
        y = deviations[k]
        for point in range(len(y)):
            z[2 * point] = centre[k] + y[point]
            z[2 * point + 1] = centre[k] - y[point]
        for d in range(len(z)):
            log_weights[d] -= np.float64(z[d]) ** 2 / 2

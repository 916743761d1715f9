"""One type's simulated likelihood, equation (12), with its first and second derivatives.

Draws are taken eight at a time. Attributes are differenced against the chosen option, whose row
then drops out. Given a draw, the slope of the log-likelihood is minus the mean of those differences
under the logit, and its curvature is minus their covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from helpers.numerics import elementary
from helpers.numerics.draws import SMALLEST_CHANCE, bits, normal_quantile
from helpers.numerics.jit import inlined_kernel, kernel, lean_kernel
from helpers.numerics.lanes import WIDTH, Lanes, exp, load, maximum, repeat, store, total

# Denominators are multiplied, and a logarithm is taken only before their product could overflow.
_PERIODS_A_LOGARITHM = 16


class Data(NamedTuple):
    """``x[term, row]`` and the `Panel`'s indices; `offset` is empty if there is none."""

    x: np.ndarray
    offset: np.ndarray
    choices: np.ndarray
    rows: np.ndarray
    chosen: np.ndarray
    normals: np.ndarray
    key: np.uint64


class Tastes(NamedTuple):
    """One type. `sd` is for the last of its `terms`; `mistakes` is empty, or a size a person."""

    terms: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    mistakes: np.ndarray
    draws: int


class _Work(NamedTuple):
    """One person's working space. All but the first two have eight draws in a row.

    A draw's likelihood is exp(-loss) / product. `sums` has its slopes, its curvatures, and the
    slope in the mistake. `z`, `beta` and `sums` run through one group of draws after another.
    """

    features: np.ndarray
    offsets: np.ndarray
    odds: np.ndarray
    omega: np.ndarray
    moments: np.ndarray
    z: np.ndarray
    beta: np.ndarray
    sums: np.ndarray
    losses: np.ndarray
    products: np.ndarray


@inlined_kernel
def mistake(key: np.uint64, row: int, draw: int, draws: int) -> float:
    """A standard normal. Neighbouring draws are opposite, which cancels most of their noise."""
    whole = np.int64(bits(key, row * draws + (draw >> 1)) >> np.uint64(24))
    return (1 - 2 * (draw & 1)) * normal_quantile((2 * whole + 1) * SMALLEST_CHANCE)


@lean_kernel
def _multiply(
    matrix: np.ndarray, shape: tuple[int, int], lanes: np.ndarray, first: int, out: np.ndarray
) -> None:
    """``out[a]`` is the sum of ``matrix[a, b] * lanes[first + b]``. Four sums share each load."""
    outputs, inputs = shape
    for a in range(0, outputs - 3, 4):
        s0 = s1 = s2 = s3 = repeat(0.0)
        for b in range(inputs):
            shared = load(lanes, first + b)
            s0 = s0 + repeat(matrix[np.uint64(a), np.uint64(b)]) * shared
            s1 = s1 + repeat(matrix[np.uint64(a + 1), np.uint64(b)]) * shared
            s2 = s2 + repeat(matrix[np.uint64(a + 2), np.uint64(b)]) * shared
            s3 = s3 + repeat(matrix[np.uint64(a + 3), np.uint64(b)]) * shared
        store(out, a, s0)
        store(out, a + 1, s1)
        store(out, a + 2, s2)
        store(out, a + 3, s3)
    for a in range(outputs - outputs % 4, outputs):
        s0 = repeat(0.0)
        for b in range(inputs):
            s0 = s0 + repeat(matrix[np.uint64(a), np.uint64(b)]) * load(lanes, first + b)
        store(out, a, s0)


@kernel
def _scratch(rows: int) -> np.ndarray:
    """Zeros that start on a cache line, since a row that straddles two takes twice as long."""
    space = np.zeros((rows + 1) * WIDTH)
    skip = (-(np.int64(space.ctypes.data) // 8)) % WIDTH
    return space[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


@lean_kernel
def _differences(
    data: Data, terms: np.ndarray, t: int, pairs: int, features: np.ndarray, offsets: np.ndarray
) -> None:
    """The other options' differences, then their products. The last takes the chosen's place."""
    first, last, chosen = data.rows[t], data.rows[t + 1] - 1, data.chosen[t]
    for k in range(len(terms)):
        x, into = data.x[terms[k], first:], features[k]
        own = x[chosen - first]
        for j in range(last - first):
            into[j] = x[j] - own
        into[chosen - first] = x[last - first] - own
    if len(data.offset):
        for j in range(last - first):
            offsets[j] = data.offset[first + j] - data.offset[chosen]
        offsets[chosen - first] = data.offset[last] - data.offset[chosen]
    place = len(terms)
    for k in range(len(terms) if pairs else 0):
        for m in range(k + 1):
            for j in range(0, last - first, WIDTH):
                row = j // WIDTH
                store(features[place], row, load(features[k], row) * load(features[m], row))
            place += 1


@lean_kernel
def _mistakes(data: Data, t: int, first_draw: int, draws: int, out: np.ndarray) -> None:
    """In the order of `_differences`."""
    first, last, chosen = data.rows[t], data.rows[t + 1] - 1, data.chosen[t]
    flat = out.flat
    for n in range((last - first + 1) * WIDTH):
        flat[n] = mistake(data.key, first + n // WIDTH, first_draw + n % WIDTH, draws)
    own = load(out, chosen - first)
    store(out, chosen - first, load(out, last - first))
    for j in range(last - first):
        store(out, j, load(out, j) - own)


@kernel
def type_likelihood(
    data: Data, tastes: Tastes, first: int, last: int, curved: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the people from `first` up to `last`: log L, L'/L and, if `curved`, L''/L.

    A row of L'/L has the means, the standard deviations, and the log of the mistake's size. L''/L
    is by [person, pair of terms k ≥ m, kind], for (mean, mean), (sd of k, mean of m), (mean of k,
    sd of m) and (sd, sd). It leaves out the mistake.
    """
    size, groups = len(tastes.terms), -(-tastes.draws // WIDTH)
    pairs = size * (size + 1) // 2 if curved else 0
    widest = 0
    for t in range(data.choices[first], data.choices[last]):
        widest = max(widest, data.rows[t + 1] - data.rows[t])
    work = _Work(
        np.zeros((size + pairs, widest + WIDTH)),
        np.zeros(widest),
        _scratch(widest + 1),
        _scratch(widest),
        _scratch(size + pairs),
        _scratch(groups * size),
        _scratch(groups * size),
        _scratch(groups * (size + pairs + 1)),
        _scratch(groups),
        _scratch(groups),
    )
    logs, seconds = np.empty(last - first), np.empty((last - first, pairs, 4))
    slopes = np.zeros((last - first, size + len(tastes.sd) + 1))
    for n in range(last - first):
        _begin(data.normals[first + n], tastes, work)
        rho = tastes.mistakes[n] if len(tastes.mistakes) else 0.0
        _person(data, tastes, first + n, rho, work)
        logs[n] = _weigh(work.losses, work.products, tastes.draws)
        _average(work.products, work.z, work.sums, len(tastes.sd), slopes[n], seconds[n])
    return logs, slopes, seconds


@lean_kernel
def _begin(normals: np.ndarray, tastes: Tastes, work: _Work) -> None:
    size, z = len(tastes.terms), work.z
    fixed = size - len(tastes.sd)
    for k in range(len(tastes.sd)):
        own = normals[k]
        for d in range(tastes.draws):
            z[np.uint64((d // WIDTH) * size + fixed + k), np.uint64(d % WIDTH)] = own[d]
    for k in range(size):
        mean, sd = repeat(tastes.mean[k]), repeat(tastes.sd[k - fixed] if k >= fixed else 0.0)
        for g in range(len(work.losses)):
            store(work.beta, g * size + k, mean + sd * load(z, g * size + k))
    for n in range(len(work.sums)):
        store(work.sums, n, repeat(0.0))
    for g in range(len(work.losses)):
        store(work.losses, g, repeat(0.0))
        store(work.products, g, repeat(1.0))


@lean_kernel
def _person(data: Data, tastes: Tastes, i: int, rho: float, work: _Work) -> None:
    """Add each of her choices to `sums`, `losses` and `products`."""
    features, offsets, odds, omega, moments, _, beta, sums, losses, products = work
    size, kept = len(tastes.terms), len(features) + 1
    for t in range(data.choices[i], data.choices[i + 1]):
        others = data.rows[t + 1] - data.rows[t] - 1
        _differences(data, tastes.terms, t, len(features) - size, features, offsets)
        for g in range(len(losses)):
            _multiply(features.T, (others, size), beta, g * size, odds)
            if rho:
                _mistakes(data, t, g * WIDTH, tastes.draws, omega)
                for j in range(others):
                    store(odds, j, load(odds, j) + repeat(rho) * load(omega, j))
            for j in range(others if len(data.offset) else 0):
                store(odds, j, load(odds, j) + repeat(offsets[j]))
            best, denominator = _exponentiate(odds, others)
            store(losses, g, load(losses, g) + best)
            store(products, g, load(products, g) * denominator)

            _multiply(features, (len(features), others), odds, 0, moments)
            inverse, at, pair = repeat(1.0) / denominator, g * kept, size
            for k in range(size):
                mean = load(moments, k) * inverse
                store(moments, k, mean)
                store(sums, at + k, load(sums, at + k) - mean)
                for m in range(k + 1 if len(features) > size else 0):
                    bend = mean * load(moments, m) - load(moments, pair) * inverse
                    store(sums, at + pair, load(sums, at + pair) + bend)
                    pair += 1
            for j in range(others if rho else 0):
                pull = repeat(rho) * inverse * load(odds, j) * load(omega, j)
                store(sums, at + kept - 1, load(sums, at + kept - 1) - pull)
        if (t - data.choices[i] + 1) % _PERIODS_A_LOGARITHM == 0:
            for g in range(len(losses)):
                for d in range(WIDTH):
                    losses[g, d] += elementary.log(products[g, d])
                    products[g, d] = 1.0


@lean_kernel
def _exponentiate(odds: np.ndarray, others: int) -> tuple[Lanes, Lanes]:
    """Replace utilities by their exponentials, relative to the best. Give the best, and the sum.

    Rows go in pairs, since the processor would otherwise wait on each polynomial's chain.
    """
    store(odds, others, repeat(0.0))
    store(odds, others + 1, repeat(-np.inf))
    best = mass = repeat(0.0)
    for j in range(0, others, 2):
        best = maximum(maximum(load(odds, j), load(odds, j + 1)), best)
    for j in range(0, others + 1, 2):
        one, two = exp(load(odds, j) - best), exp(load(odds, j + 1) - best)
        mass = mass + (one + two)
        store(odds, j, one)
        store(odds, j + 1, two)
    return best, mass


@lean_kernel
def _weigh(losses: np.ndarray, products: np.ndarray, draws: int) -> float:
    """The log of the mean likelihood. `products` are replaced by each draw's share of the sum."""
    for d in range((draws - 1) % WIDTH + 1, WIDTH):
        losses[-1, d] = products[-1, d] = np.inf
    least = np.inf
    for g in range(len(losses)):
        for d in range(WIDTH):
            least = min(least, losses[g, d])
    mass = repeat(0.0)
    for g in range(len(losses)):
        store(products, g, exp(repeat(least) - load(losses, g)) / load(products, g))
        mass = mass + load(products, g)
    whole = total(mass)
    for g in range(len(losses)):
        store(products, g, load(products, g) * repeat(1 / whole))
    return math.log(whole / draws) - least


@lean_kernel
def _average(
    weights: np.ndarray,
    z: np.ndarray,
    sums: np.ndarray,
    random: int,
    slopes: np.ndarray,
    seconds: np.ndarray,
) -> None:
    """From derivatives in one draw's coefficients to those in their means and spreads."""
    groups, size = len(weights), len(z) // len(weights)
    kept, pair, zero = size + len(seconds) + 1, 0, repeat(0.0)
    for g in range(groups):
        slopes[-1] += total(load(weights, g) * load(sums, g * kept + kept - 1))
    for k in range(size):
        plain = by_k = zero
        for g in range(groups):
            part = load(weights, g) * load(sums, g * kept + k)
            plain, by_k = plain + part, by_k + part * load(z, g * size + k)
        slopes[k] = total(plain)
        if k >= size - random:
            slopes[k + random] = total(by_k)
        for m in range(k + 1 if len(seconds) else 0):
            plain = by_k = by_m = by_both = zero
            for g in range(groups):
                at, z_k, z_m = g * kept, load(z, g * size + k), load(z, g * size + m)
                bend = load(sums, at + size + pair) + load(sums, at + k) * load(sums, at + m)
                part = load(weights, g) * bend
                plain, by_k = plain + part, by_k + part * z_k
                by_m, by_both = by_m + part * z_m, by_both + part * z_k * z_m
            seconds[pair, 0], seconds[pair, 1] = total(plain), total(by_k)
            seconds[pair, 2], seconds[pair, 3] = total(by_m), total(by_both)
            pair += 1


@kernel
def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """``a @ b.T`` without BLAS, whose own threads would compete with ours."""
    out = np.empty((len(a), len(b)))
    for p in range(len(a)):
        for q in range(len(b)):
            out[p, q] = elementary.dot(a[p], b[q])
    return out

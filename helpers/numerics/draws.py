"""Random numbers that do not depend on the order in which work is done.

`stream` gives an ordinary NumPy generator, a separate one for each use of a seed.

The other functions are for kernels. A simulation estimator needs the same draws at every trial
parameter (common random numbers), and there may be too many to store. So `bits` computes a draw
from a *key*, such as a person's, and a *counter*, such as the week. It keeps no state, and so gives
the same answer on any thread. `normal_quantile` turns a uniform draw into a normal one, in a way
that the compiler can vectorise; `elementary` explains why that takes a polynomial.

The plain twin of the normal quantile is ``scipy.stats.norm.ppf``, and that of `bits` is
`plain_splitmix64` in tests/test_numerics.py. The tests in that file compare them.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri

from helpers.errors import InputError
from helpers.numerics.elementary import log, polynomial
from helpers.numerics.jit import inlined_kernel, kernel

# The constants that define SplitMix64.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)

# The smallest uniform draw made from 40 bits: the midpoint of the first of 2⁴⁰ equal intervals.
SMALLEST_CHANCE = 2.0**-41
_QUANTILE_DEGREE = 15


def stream(seed: int | None, purpose: str) -> np.random.Generator:
    """A generator that is independent of those that the same seed gives for other purposes.

    If a user simulates data and then estimates with the same seed, the estimator must not reuse
    the draws that made the data. So each names its `purpose`, such as "claims" or "estimate".
    """
    return np.random.default_rng(seed_sequence(seed, spawn_key=tuple(purpose.encode())))


def seed_sequence(seed: int | None, spawn_key: tuple[int, ...] = ()) -> np.random.SeedSequence:
    """NumPy's `SeedSequence`, with a plain message for a bad seed."""
    try:
        return np.random.SeedSequence(seed, spawn_key=spawn_key)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number that is not negative, or None, but is {seed!r}."
        ) from None


@inlined_kernel
def bits(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits: output number `counter` of the SplitMix64 generator seeded with `key`.

    References
    ----------
    Steele, Lea and Flood (2014), "Fast Splittable Pseudorandom Number Generators", OOPSLA.
    """
    # The generator's state grows by a constant, modulo 2⁶⁴, so we can jump to any position.
    z = key + np.uint64(counter) * _INCREMENT
    # Scramble the state. Every operand is unsigned, so that z stays unsigned.
    z = (z ^ (z >> np.uint64(30))) * _FIRST_MULTIPLIER
    z = (z ^ (z >> np.uint64(27))) * _SECOND_MULTIPLIER
    return z ^ (z >> np.uint64(31))


def _quantile_coefficients() -> np.ndarray:
    """The polynomial P, highest power first, for which Φ⁻¹(u) ≈ (2u - 1) P(s).

    Here s = log(1 - log(4u(1 - u))), which is 0 at the median and grows slowly in both tails. The
    ratio Φ⁻¹(u) / (2u - 1) is so smooth in s that one polynomial fits the centre and the tails.
    """

    def ratio(s: np.ndarray) -> np.ndarray:
        # Find the u below one half that gives this s, without subtracting nearly equal numbers.
        product = np.exp(-np.expm1(s))  # 4u(1 - u)
        distance = np.sqrt(1 - product)  # 1 - 2u
        u = product / (2 + 2 * distance)
        return -ndtri(u) / distance

    largest_s = np.log1p(-np.log(4 * SMALLEST_CHANCE))
    fitted = Chebyshev.interpolate(ratio, _QUANTILE_DEGREE, [0, largest_s])
    return fitted.convert(kind=Polynomial).coef[::-1].copy()


_QUANTILE_COEFFICIENTS = _quantile_coefficients()


@inlined_kernel
def normal_quantile(u: float) -> float:
    """The standard normal quantile Φ⁻¹(u), within 3e-6.

    `u` must be at least `SMALLEST_CHANCE` away from both 0 and 1. This is not checked.
    """
    s = log(1 - log(4 * u * (1 - u)))
    return (2 * u - 1) * polynomial(s, _QUANTILE_COEFFICIENTS)


@kernel
def normal_quantiles(u: np.ndarray, out: np.ndarray) -> None:
    """Write `normal_quantile` of each entry of `u` to `out`, which must be a different array."""
    # Three short loops are faster than one long one, in which each operation waits for the last.
    # After the second, `out` holds s.
    for i in range(len(u)):
        out[i] = log(4 * u[i] * (1 - u[i]))
    for i in range(len(u)):
        out[i] = log(1 - out[i])
    for i in range(len(u)):
        out[i] = (2 * u[i] - 1) * polynomial(out[i], _QUANTILE_COEFFICIENTS)

"""The two ways to draw the random coefficients, and the evenly spread points behind both.

*Plain* draws come from the standard normal, and are made once. *Adapted* draws follow each person's
posterior, as `importance.py` describes. They are made afresh at every step of a search, but from
the same points. Either way, the simulated likelihood is a smooth function of the parameters.

Sobol and Halton sequences cover the unit cube more evenly than random numbers do, and so simulate
it with less noise. For plain draws, people take consecutive stretches of one long sequence, so that
each fills the gaps that the others leave.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from helpers.mixture.importance import DRAWS_PER_POINT, POINT_BITS, adapted_draws
from helpers.mixture.kernels import ChoiceData, Draws, TypeParameters
from helpers.numerics.draws import SMALLEST_CHANCE, normal_quantile, stream
from helpers.numerics.jit import kernel

# A Halton sequence starts at zero, and its early points are correlated across dimensions.
_HALTON_POINTS_SKIPPED = 16
# Points are made about this many at a time, to limit the memory that they take.
_POINTS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class PlainDraws:
    """Everybody's draws, as [person, term, draw]. A person is of one type, so types share them."""

    normals: np.ndarray

    @property
    def count(self) -> int:
        return self.normals.shape[2]

    def for_type(self, data: ChoiceData, parameters: TypeParameters, people: slice) -> Draws:
        return unweighted(self.normals[people])

    def subsample(self, is_kept: np.ndarray) -> "PlainDraws":
        return PlainDraws(self.normals[is_kept])


@dataclass(frozen=True, eq=False)
class AdaptedDraws:
    """The `points`, as [term, point], and the `key`, from which `importance.py` makes draws."""

    points: np.ndarray
    key: np.uint64

    @property
    def count(self) -> int:
        return DRAWS_PER_POINT * self.points.shape[1]

    def for_type(self, data: ChoiceData, parameters: TypeParameters, people: slice) -> Draws:
        return adapted_draws(data, parameters, self.points, self.key, people.start, people.stop)

    def subsample(self, is_kept: np.ndarray) -> "AdaptedDraws":
        return self


def unweighted(normals: np.ndarray) -> Draws:
    return Draws(normals, log_weights=np.empty((len(normals), 0)))


def prepare_adapted_draws(terms: int, count: int, sequence: str, seed: int | None) -> AdaptedDraws:
    """The points for `count` draws a person, which must be a multiple of 32."""
    rng = stream(seed, "adapted coefficients")
    key = rng.integers(2**64, dtype=np.uint64)
    # SciPy's sequences need at least one dimension, and warn unless the count is a power of two.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        uniforms = _uniform_source(sequence, max(terms, 1), rng)(count // DRAWS_PER_POINT)
    points = np.ascontiguousarray(uniforms.T * 2**POINT_BITS, np.int64)
    return AdaptedDraws(points, key)


def normal_draws(
    people: int, terms: int, draws: int, sequence: str, seed: int | None
) -> np.ndarray:
    """Plain draws as [person, term, draw], in single precision to halve their memory."""
    normals = np.empty((people, terms, draws), np.float32)
    if terms == 0:
        return normals
    rng = stream(seed, "coefficients")
    next_points = _uniform_source(sequence, terms, rng)
    people_at_once = max(_POINTS_AT_ONCE // draws, 1)
    for first in range(0, people, people_at_once):
        batch = normals[first : first + people_at_once]
        # SciPy warns if the number of Sobol points is not a power of two.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            uniforms = next_points(len(batch) * draws)
        quantiles = _normal_quantiles(uniforms.ravel())
        batch[:] = quantiles.reshape(len(batch), draws, terms).transpose(0, 2, 1)
        if sequence == "halton":
            # Shuffle each term's draws separately, which breaks the correlation between terms.
            rng.permuted(batch, axis=2, out=batch)
    return normals


def _uniform_source(
    sequence: str, terms: int, rng: np.random.Generator
) -> Callable[[int], np.ndarray]:
    """A function that gives the next so many points of the sequence, as [point, term]."""
    if sequence == "sobol":
        return qmc.Sobol(terms, bits=POINT_BITS, rng=rng).random
    if sequence == "halton":
        return qmc.Halton(terms, scramble=False).fast_forward(_HALTON_POINTS_SKIPPED).random
    return lambda count: rng.random((count, terms))


def mistake_key(seed: int | None) -> np.uint64:
    """The seed for `kernels.mistake_draw`. Mistakes are too many to store, so it computes each."""
    return stream(seed, "mistakes").integers(2**64, dtype=np.uint64)


@kernel
def _normal_quantiles(uniforms: np.ndarray) -> np.ndarray:
    """The normal quantile of each number, kept finite at 0 and 1."""
    normals = np.empty(len(uniforms), np.float32)
    for n in range(len(uniforms)):
        inside = min(max(uniforms[n], SMALLEST_CHANCE), 1 - SMALLEST_CHANCE)
        normals[n] = normal_quantile(inside)
    return normals

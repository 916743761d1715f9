"""Standard normal draws for the random coefficients, made once for each person."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from helpers.numerics.draws import SMALLEST_CHANCE, normal_quantile, stream
from helpers.numerics.jit import kernel
from helpers.tables.checks import check_choice, check_count

_HALTON_BURN_IN = 15
_BATCH = 2**16


def normal_draws(
    people: int, terms: int, draws: int, sequence: str, seed: int | None
) -> np.ndarray:
    """``[person, term, draw]``, in single precision to halve their memory.

    People take consecutive stretches of one long sequence, so that each fills the gaps that the
    others leave.
    """
    check_count("draws", draws)
    check_choice("sequence", sequence, ("sobol", "halton", "random"))
    normals = np.empty((people, terms, draws), np.float32)
    if not terms:
        return normals
    rng = stream(seed, "coefficients")
    uniforms, size = _source(sequence, terms, rng), max(_BATCH // draws, 1)
    for first in range(0, people, size):
        part = normals[first : first + size]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # not a power of two
            points = uniforms(len(part) * draws)
        part[:] = _quantiles(points.ravel()).reshape(len(part), draws, terms).transpose(0, 2, 1)
        if sequence == "halton":
            rng.permuted(part, axis=2, out=part)
    return normals


def _source(sequence: str, terms: int, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    if sequence == "sobol":
        return qmc.Sobol(terms, bits=40, rng=rng).random
    if sequence == "halton":
        return qmc.Halton(terms, scramble=False).fast_forward(_HALTON_BURN_IN + 1).random
    return lambda count: rng.random((count, terms))


def mistake_key(seed: int | None) -> np.uint64:
    """Mistakes are too many to store, so kernels compute each from this key and a counter."""
    return stream(seed, "mistakes").integers(2**64, dtype=np.uint64)


@kernel
def _quantiles(uniforms: np.ndarray) -> np.ndarray:
    normals = np.empty(len(uniforms), np.float32)
    for n in range(len(uniforms)):
        normals[n] = normal_quantile(min(max(uniforms[n], SMALLEST_CHANCE), 1 - SMALLEST_CHANCE))
    return normals

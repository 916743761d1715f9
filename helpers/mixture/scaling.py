"""Check that the data can tell the parameters apart, and find units in which they are alike."""

from collections.abc import Sequence

import numpy as np

from helpers.mixture.kernels import Data, cross
from helpers.mixture.likelihood import Likelihood
from helpers.tables import checks

_ROUNDING, _COLLINEAR, _CHOICES_AT_ONCE = 1e-13, 1e-11, 2000


def natural_units(likelihood: Likelihood) -> np.ndarray:
    """The matrix that turns standardised parameters into the user's. Bad columns are refused."""
    specification, data, traits = likelihood.specification, likelihood.data, likelihood.traits
    terms = ["+".join(term) for term in specification.terms]
    squares = _squares_of_differences(data)
    spread, middle, scatter = np.sqrt(np.diag(squares)), traits.mean(axis=0), traits.std(axis=0)
    magnitude = np.maximum(data.x.max(axis=1), -data.x.min(axis=1))
    checks.refuse(
        [
            f"Column {terms[k]!r} never varies within a choice, so it cannot affect one. Drop it, "
            "multiply it by something that varies, or use it in gate."
            for k in np.flatnonzero(spread <= _ROUNDING * magnitude)
        ]
        + [
            f"Column {specification.traits[k]!r} has the same average for everybody. Drop it."
            for k in np.flatnonzero(scatter <= _ROUNDING * np.abs(middle))
        ]
    )

    units, problems = np.eye(len(specification.names)), []
    covariance, gated = cross(*[np.ascontiguousarray((traits - middle).T)] * 2), []

    def standardise(place: slice, which: Sequence[int]) -> None:
        """For a constant followed by slopes."""
        units[place, place] = np.diag(np.append(1, 1 / scatter[which]))
        units[place.start, place.start + 1 : place.stop] = -middle[which] / scatter[which]
        problems.extend(_collinear(covariance, which, specification.traits, "across people"))

    for block in specification.blocks:
        with_mean = block.terms[: block.means.stop - block.means.start]
        problems += _collinear(squares, with_mean.tolist(), terms, "within choices")
        units[block.means] /= spread[with_mean, None]
        units[block.sds] /= spread[block.terms[len(block.terms) - block.random :], None]
        if block.errs:
            standardise(block.mistake, block.traits)
    gated, start = list(range(len(specification.gate))), specification.gate_slice.start
    if specification.ordered:
        problems += _collinear(covariance, gated, specification.traits, "across people")
        slopes = slice(start, start + len(gated))
        units[slopes] /= scatter[gated, None]
        units[specification.cuts, slopes] = middle[gated] / scatter[gated]
    else:
        for first in range(start, len(units), len(gated) + 1):
            standardise(slice(first, first + len(gated) + 1), gated)
    checks.refuse(problems)
    return units


def _squares_of_differences(data: Data) -> np.ndarray:
    """The mean outer product of each row's difference from the chosen one."""
    squares = np.zeros((len(data.x), len(data.x)))
    for t in range(0, len(data.chosen), _CHOICES_AT_ONCE):
        rows, chosen = (
            data.rows[t : t + _CHOICES_AT_ONCE + 1],
            data.chosen[t : t + _CHOICES_AT_ONCE],
        )
        own = np.repeat(data.x[:, chosen], np.diff(rows), axis=1)
        gaps = np.ascontiguousarray(data.x[:, rows[0] : rows[-1]] - own)
        squares += cross(gaps, gaps)
    return squares / data.rows[-1]


def _collinear(
    squares: np.ndarray, which: Sequence[int], names: Sequence[str], where: str
) -> list[str]:
    lengths = np.sqrt(np.diag(squares))
    cosines, kept, problems = squares / np.outer(lengths, lengths), list[int](), []
    for k in which:
        weights = np.linalg.solve(cosines[np.ix_(kept, kept)], cosines[kept, k])
        if 1 - cosines[k, kept] @ weights > _COLLINEAR:
            kept.append(k)
            continue
        partners = (repr(names[m]) for m, w in zip(kept, weights, strict=True) if abs(w) > 1e-6)
        problems.append(
            f"Column {names[k]!r} is collinear {where} with {checks.listing(partners, most=8)}. "
            "Drop one of them."
        )
    return problems

"""The mixture's simulated log-likelihood, equations (12) to (14), and its exact derivatives."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from helpers.mixture.draws import mistake_key, normal_draws
from helpers.mixture.gate import gate
from helpers.mixture.kernels import Data, Tastes, cross, type_likelihood
from helpers.mixture.panel import Panel
from helpers.mixture.specification import Block, Specification
from helpers.numerics.jit import map_threads

# A thread takes about this many rows × draws at a time, within a limit on its memory.
_WORK, _MOST_NUMBERS = 2_500_000, 2_000_000
_STEP = 1e-5


class Value(NamedTuple):
    """`outer` sums each person's score times itself. It and `hessian` are zero if not asked for."""

    log_likelihood: float
    gradient: np.ndarray
    hessian: np.ndarray
    outer: np.ndarray
    posterior: np.ndarray


@dataclass(frozen=True, eq=False)
class Likelihood:
    specification: Specification
    data: Data
    traits: np.ndarray

    def draws(self, block: Block) -> int:
        return self.data.normals.shape[2] if block.random or block.errs else 1

    def tastes(self, block: Block, values: np.ndarray, people: slice) -> Tastes:
        sizes = block.mistake_sizes(values, self.traits[people]) if block.errs else np.empty(0)
        return Tastes(block.terms, block.mean(values), values[block.sds], sizes, self.draws(block))

    def batches(self, count: int) -> list[slice]:
        """People, in at most `count` runs of about equally many rows."""
        starts = self.data.rows[self.data.choices]
        ends = np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)))
        return [slice(int(first), int(last)) for first, last in pairwise(ends)]

    @cached_property
    def _batches(self) -> list[slice]:
        """They depend on the data alone, so sums do not change with the number of threads."""
        blocks = self.specification.blocks
        work = self.data.rows[-1] * sum(max(self.draws(block), 16) for block in blocks)
        numbers = len(self.traits) * sum(2 * len(block.terms) ** 2 + 8 for block in blocks)
        return self.batches(2 * int(max(min(work / _WORK, 64), numbers / _MOST_NUMBERS) // 2 + 1))

    def __call__(self, values: np.ndarray, curved: bool = True) -> Value:
        parts = map_threads(lambda people: self._part(values, people, curved), self._batches)
        *sums, posteriors = zip(*parts, strict=True)
        log_likelihood, gradient, hessian, outer = (np.sum(part, axis=0) for part in sums)
        for block in self.specification.blocks if curved else ():
            for k in range(block.mistake.start, block.mistake.stop):
                hessian[k] = hessian[:, k] = self._by_differences(values, block, k)
        return Value(float(log_likelihood), gradient, hessian, outer, np.vstack(posteriors))

    def _by_differences(self, values: np.ndarray, block: Block, k: int) -> np.ndarray:
        """The Hessian's row for a parameter of the mistake."""
        reach = np.append(1, np.abs(self.traits[:, block.traits]).max(axis=0))
        step = np.zeros(len(values))
        step[k] = _STEP / reach[k - block.mistake.start]
        up, down = (self(values + sign * step, False).gradient for sign in (1, -1))
        return (up - down) / (2 * step[k])

    def _part(self, values: np.ndarray, people: slice, curved: bool) -> Value:
        blocks, traits = self.specification.blocks, self.traits[people]
        prior, shared = gate(self.specification, values, traits), self.specification.gate_slice
        found = [
            type_likelihood(
                self.data, self.tastes(block, values, people), people.start, people.stop, curved
            )
            for block in blocks
        ]
        joint = prior.log_shares + np.column_stack([logs for logs, _, _ in found])
        highest = joint.max(axis=1, keepdims=True)
        posterior = np.exp(joint - highest)
        mass = posterior.sum(axis=1, keepdims=True)
        posterior /= mass

        scores = np.empty((len(values), len(traits)))
        hessian, outer = np.zeros((2, len(values), len(values)))
        scores[shared] = np.einsum("is,isp->pi", posterior, prior.slopes)
        for s, (block, (_, slopes, seconds)) in enumerate(zip(blocks, found, strict=True)):
            weights, own = posterior[:, s], slice(block.means.start, block.sds.stop)
            scores[block.means] = slopes.T[: block.means.stop - block.means.start]
            scores[block.sds] = slopes.T[len(block.terms) : -1]
            if block.errs:
                scores[block.mistake] = slopes[:, -1]
                scores[block.mistake][1:] *= traits[:, block.traits].T
            scores[block.whole] *= weights
            if curved:
                by_gate = np.ascontiguousarray(prior.slopes[:, s].T)
                hessian[own, own] = _assemble(block, np.einsum("i,ipk->pk", weights, seconds))
                hessian[own, shared] = cross(scores[own], by_gate)
                hessian[shared, own] = hessian[own, shared].T
                hessian[shared, shared] += cross(by_gate * weights, by_gate)
        if curved:
            hessian[shared, shared] += prior.curvature(posterior)
            outer = cross(scores, scores)
        total = float(np.sum(highest + np.log(mass)))
        return Value(total, scores.sum(axis=1), hessian - outer, outer, posterior)


def _assemble(block: Block, seconds: np.ndarray) -> np.ndarray:
    """The kernel's pairs of terms as a matrix, without the means and spreads that are zero."""
    size = len(block.terms)
    k, m = np.tril_indices(size)
    matrix = np.empty((2 * size, 2 * size))
    for kind, (a, b) in enumerate([(k, m), (k + size, m), (k, m + size), (k + size, m + size)]):
        matrix[a, b] = matrix[b, a] = seconds[:, kind]
    free = np.r_[: block.means.stop - block.means.start, 2 * size - block.random : 2 * size]
    return matrix[np.ix_(free, free)]


def prepare(
    specification: Specification,
    panel: Panel,
    draws: int,
    sequence: str,
    seed: int | None,
    offset: str | None = None,
) -> Likelihood:
    """A person is of one type only, so types can share their draws."""
    columns = panel.numbers([*specification.terms, *([[offset]] if offset is not None else [])])
    x, offsets = columns[: len(specification.terms)], columns[len(specification.terms) :].ravel()
    random = max(block.random for block in specification.blocks)
    normals = normal_draws(len(panel.people), random, draws, sequence, seed)
    data = Data(x, offsets, panel.choices, panel.rows, panel.chosen, normals, mistake_key(seed))
    return Likelihood(specification, data, panel.traits(specification.traits))

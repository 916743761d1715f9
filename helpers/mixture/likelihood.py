"""The mixture's simulated log-likelihood, with its gradient and Hessian.

Equation numbers are those of Keane, Ketcham, Kuminoff and Neal (2019). For person i and type s,
`gate.py` gives the type's prior chance π_is, and `kernels.py` gives P_is, the simulated likelihood
of her choices if she is of that type. This file mixes the types::

    (12)  P_i  = Σ_s π_is P_is
    (13)  log-likelihood = Σ_i w_i log P_i             w_i is her weight, which is 1 in the paper
    (14)  h_is = π_is P_is / P_i                       the posterior chance of type s

The *gate* is the model of π. The gradient of log P_i is her *score* g_i, and its Hessian is H_i::

    g_i = Σ_s h_is (∇log π_is + ∇P_is / P_is)
    H_i = Σ_s h_is ∇²(π_is P_is) / (π_is P_is) - g_i g_i'

π depends only on the gate's parameters, and P_is only on type s's. So the sum in H_i has the blocks

    type s with itself      h_is ∇²P_is / P_is
    type s with the gate    h_is (∇P_is / P_is) (∇log π_is)'
    the gate with itself    Σ_s h_is (∇log π_is ∇log π_is' + ∇²log π_is)

and is zero between two types. All this is exact, except that the Hessian's rows for a mistake's
parameters are central differences of the gradient. A *mistake* is an extra normal error in utility.
The log of its standard deviation ρ is linear in *traits*, which are personal characteristics.

Adapted draws come in two independent halves, which give person i the likelihoods P_i (1 + r_i) and
P_i (1 - r_i). So the *imbalance* r_i has the same variance as the relative error in P_i, and the
gradient of r_i the same as the error in her score. Since log(1 + r) is about r - r² / 2, the log
of a simulated P_i is too low by r_i² / 2 on average. Adding that back removes most of the bias.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from helpers.mixture.draws import (
    AdaptedDraws,
    PlainDraws,
    mistake_key,
    normal_draws,
    prepare_adapted_draws,
    unweighted,
)
from helpers.mixture.gate import Gate, evaluate_gate
from helpers.mixture.inputs import check_draws, read_numbers, read_terms, read_traits
from helpers.mixture.kernels import (
    ChoiceData,
    Draws,
    TypeParameters,
    TypeResult,
    cross_products,
    type_likelihood,
)
from helpers.mixture.panel import Panel
from helpers.mixture.specification import Specification, TypeLayout
from helpers.numerics.jit import map_threads

# People are divided into batches for the threads. A batch's work is counted in rows × draws, and a
# type with very few draws is counted as if it had `_LEAST_DRAWS_COUNTED`.
_WORK_PER_BATCH = 2_500_000
_LEAST_DRAWS_COUNTED = 16
_MOST_BATCHES_FOR_WORK = 64
# That limit gives way if the kernel's results for one batch would exceed this many numbers.
_MOST_NUMBERS_PER_BATCH = 2_000_000

# The largest change in anybody's log ρ when the gradient is differenced.
_DIFFERENCE_STEP = 1e-5


class Evaluation(NamedTuple):
    """The likelihood at one vector of parameters.

    `hessian` is zero unless it was asked for. `posterior` is h, as [person, type]. The last two are
    zero unless the draws are adapted: `noise` is the covariance of the gradient's simulation error,
    and `correction` is the part of the gradient that removes its bias.
    """

    log_likelihood: float
    gradient: np.ndarray
    hessian: np.ndarray
    posterior: np.ndarray
    noise: np.ndarray
    correction: np.ndarray


class PersonalResults(NamedTuple):
    """Each person's score g_i without her weight, and the posterior means of her coefficients.

    They are [parameter, person] and [term, person].
    """

    scores: np.ndarray
    coefficients: np.ndarray


class _Mixed(NamedTuple):
    """The pieces for a batch of people, with log P_i, h_is, and g_i as [parameter, person]."""

    gate: Gate
    by_type: list[TypeResult]
    log_likelihoods: np.ndarray
    posterior: np.ndarray
    scores: np.ndarray


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of the parameters, for given data and draws.

    `traits` is [person, trait]. `weights` has each person's w_i. Their mean should be about one,
    since the search's tolerances are in points of log-likelihood.
    """

    specification: Specification
    data: ChoiceData
    draws: PlainDraws | AdaptedDraws
    traits: np.ndarray
    weights: np.ndarray

    def __call__(self, params: np.ndarray, with_hessian: bool = True) -> Evaluation:
        """Evaluate each batch of people on a thread, and add up the results."""
        parts = map_threads(
            lambda people: self._evaluate_batch(params, people, with_hessian), self._batches
        )
        hessian = np.sum([part.hessian for part in parts], axis=0)
        if with_hessian:
            self._fill_mistake_rows(hessian, params)
        return Evaluation(
            log_likelihood=float(np.sum([part.log_likelihood for part in parts])),
            gradient=np.sum([part.gradient for part in parts], axis=0),
            hessian=hessian,
            posterior=np.vstack([part.posterior for part in parts]),
            noise=np.sum([part.noise for part in parts], axis=0),
            correction=np.sum([part.correction for part in parts], axis=0),
        )

    def personal_results(self, params: np.ndarray) -> PersonalResults:
        def for_batch(people: slice) -> PersonalResults:
            mixed = self._mix_types(params, people, with_hessian=False)
            coefficients = np.zeros((len(self.specification.terms), len(mixed.posterior)))
            for s, layout in enumerate(self.specification.layouts):
                coefficients[layout.terms] += (
                    mixed.posterior[:, s] * mixed.by_type[s].coefficients.T
                )
            return PersonalResults(mixed.scores, coefficients)

        scores, coefficients = zip(*map_threads(for_batch, self._batches), strict=True)
        return PersonalResults(np.hstack(scores), np.hstack(coefficients))

    @property
    def people(self) -> int:
        return len(self.traits)

    @property
    def is_adapted(self) -> bool:
        return isinstance(self.draws, AdaptedDraws) and self.specification.is_simulated

    def draw_count(self, layout: TypeLayout) -> int:
        """The number of draws that a type uses. One is enough if nothing in it is random."""
        return self.draws.count if layout.is_simulated else 1

    def kernel_inputs(
        self, layout: TypeLayout, params: np.ndarray, people: slice
    ) -> tuple[TypeParameters, Draws]:
        """One type's part of `params`, and its draws, in the form that the kernels take."""
        if layout.has_mistake:
            mistake_sds = layout.mistake_sds(params, self.traits[people])
        else:
            mistake_sds = np.empty(0)
        rows, columns = layout.loading_places
        parameters = TypeParameters(
            terms=layout.terms,
            signs=layout.signs,
            tastes=params[layout.tastes],
            term_of=np.append(np.arange(layout.mean_count), layout.fixed_count + rows),
            factor_of=np.append(np.zeros(layout.mean_count, np.int64), 1 + columns),
            random_count=layout.random_count,
            mistake_sds=mistake_sds,
        )
        if layout.random_count > 0:
            return parameters, self.draws.for_type(self.data, parameters, people)
        shape = (people.stop - people.start, 0, self.draw_count(layout))
        return parameters, unweighted(np.empty(shape, np.float32))

    def split_people(self, count: int) -> list[slice]:
        """At most `count` batches of consecutive people, with about equally many rows in each."""
        first_rows = self.data.row_starts[self.data.choice_starts]
        even_rows = np.linspace(0, first_rows[-1], count + 1)
        boundaries = np.unique(np.searchsorted(first_rows, even_rows))
        return [slice(int(first), int(stop)) for first, stop in pairwise(boundaries)]

    @cached_property
    def _batches(self) -> list[slice]:
        """The batches. They ignore the number of threads, so sums do not change with it."""
        layouts = self.specification.layouts
        draws = sum(max(self.draw_count(layout), _LEAST_DRAWS_COUNTED) for layout in layouts)
        work = self.data.row_starts[-1] * draws
        for_work = min(work / _WORK_PER_BATCH, _MOST_BATCHES_FOR_WORK)

        # For a type with P parameters, the kernel returns P² / 2 numbers a person, and a few more.
        sizes = [layout.whole.stop - layout.whole.start for layout in layouts]
        numbers_per_person = sum(size**2 // 2 + 3 * size + 3 for size in sizes)
        if self.is_adapted:
            numbers_per_person += self.draws.count * (self.specification.most_random_terms + 2) // 2
        for_memory = self.people * numbers_per_person / _MOST_NUMBERS_PER_BATCH

        # Take the next even number, which two threads can share equally.
        return self.split_people(2 * int(max(for_work, for_memory) // 2 + 1))

    def _evaluate_batch(self, params: np.ndarray, people: slice, with_hessian: bool) -> Evaluation:
        """Equation (13) and its derivatives, for some of the people."""
        mixed = self._mix_types(params, people, with_hessian)
        weights = self.weights[people]
        weighted_scores = mixed.scores * weights
        if with_hessian:
            weighted_posterior = mixed.posterior * weights[:, None]
            blocks = _hessian_blocks(
                self.specification, mixed.gate, mixed.by_type, weighted_posterior, weighted_scores
            )
            hessian = blocks - cross_products(weighted_scores, mixed.scores)
        else:
            hessian = np.zeros((len(params), len(params)))
        log_likelihood = float(np.sum(weights * mixed.log_likelihoods))

        noise = np.zeros_like(hessian)
        correction = np.zeros(len(params))
        if self.is_adapted:
            imbalance, imbalance_gradient = _imbalance(
                self.specification, mixed, self.traits[people]
            )
            weighted_gradient = imbalance_gradient * weights
            noise = cross_products(weighted_gradient, weighted_gradient)
            correction = np.sum(weighted_gradient * imbalance, axis=1)
            log_likelihood += float(np.sum(weights * imbalance**2)) / 2
        gradient = weighted_scores.sum(axis=1) + correction
        return Evaluation(log_likelihood, gradient, hessian, mixed.posterior, noise, correction)

    def _mix_types(self, params: np.ndarray, people: slice, with_hessian: bool) -> _Mixed:
        """Equations (12) and (14), and the scores, for some of the people."""
        specification = self.specification
        traits = self.traits[people]
        gate = evaluate_gate(specification, params, traits)
        by_type = []
        for layout in specification.layouts:
            parameters, draws = self.kernel_inputs(layout, params, people)
            by_type.append(
                type_likelihood(self.data, parameters, draws, people.start, with_hessian)
            )

        # log(π_is P_is), less each person's highest so that the exponentials cannot all underflow.
        log_joint = gate.log_shares + np.column_stack([each.log_likelihoods for each in by_type])
        highest = log_joint.max(axis=1, keepdims=True)
        joint = np.exp(log_joint - highest)
        marginal = joint.sum(axis=1, keepdims=True)
        log_likelihoods = (highest + np.log(marginal))[:, 0]
        posterior = joint / marginal

        type_scores = [posterior[:, s] * result.scores.T for s, result in enumerate(by_type)]
        scores = _stack_scores(specification, gate, posterior, type_scores, traits)
        return _Mixed(gate, by_type, log_likelihoods, posterior, scores)

    def _fill_mistake_rows(self, hessian: np.ndarray, params: np.ndarray) -> None:
        """Fill the row and column of each mistake parameter by differencing the gradient."""
        for layout in self.specification.layouts:
            if not layout.has_mistake:
                continue
            # The constant multiplies 1, and each slope multiplies a trait.
            largest_traits = np.abs(self.traits[:, layout.mistake_traits]).max(axis=0)
            for k, multiplier in enumerate(np.append(1, largest_traits), layout.mistake.start):
                step = np.zeros(len(params))
                step[k] = _DIFFERENCE_STEP / multiplier
                above = self(params + step, with_hessian=False).gradient
                below = self(params - step, with_hessian=False).gradient
                hessian[k] = hessian[:, k] = (above - below) / (2 * step[k])


def _stack_scores(
    specification: Specification,
    gate: Gate,
    posterior: np.ndarray,
    type_scores: list[np.ndarray],
    traits: np.ndarray,
) -> np.ndarray:
    """Each person's score g_i, as [parameter, person].

    `type_scores` has h_is ∇P_is / P_is for each type, in the kernel's parameters.
    """
    scores = np.empty((len(specification.names), len(traits)))
    scores[specification.gate_slice] = np.einsum("is,isp->pi", posterior, gate.scores)
    for layout, own_scores in zip(specification.layouts, type_scores, strict=True):
        scores[layout.tastes] = own_scores[:-1]
        if layout.has_mistake:
            # log ρ is a constant plus slopes times traits, so a slope's score has its trait in it.
            scores[layout.mistake] = own_scores[-1]
            scores[layout.mistake][1:] *= traits[:, layout.mistake_traits].T
    return scores


def _imbalance(
    specification: Specification, mixed: _Mixed, traits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's imbalance r_i, and its gradient as [parameter, person]."""
    # The posterior and the scores, summed over only the first half of the draws.
    posterior = mixed.posterior.copy()
    type_scores = []
    for s, (layout, result) in enumerate(zip(specification.layouts, mixed.by_type, strict=True)):
        if layout.is_simulated:
            posterior[:, s] *= result.half_shares
            type_scores.append(mixed.posterior[:, s] * result.half_scores.T)
        else:
            posterior[:, s] /= 2
            type_scores.append(posterior[:, s] * result.scores.T)
    scores = _stack_scores(specification, mixed.gate, posterior, type_scores, traits)

    # The first half's share of P_i is (1 + r_i) / 2.
    share = posterior.sum(axis=1)
    return 2 * share - 1, 2 * (scores - share * mixed.scores)


def _hessian_blocks(
    specification: Specification,
    gate: Gate,
    by_type: list[TypeResult],
    posterior: np.ndarray,
    scores: np.ndarray,
) -> np.ndarray:
    """The three kinds of block in this file's docstring, summed over people.

    `posterior` and `scores` have been multiplied by each person's weight.
    The rows and columns of a mistake's parameters are left at zero, for `_fill_mistake_rows`.
    """
    blocks = np.zeros((len(scores), len(scores)))
    in_gate = specification.gate_slice
    for s, layout in enumerate(specification.layouts):
        in_type = layout.tastes
        weights = posterior[:, s]
        gate_scores = np.ascontiguousarray(gate.scores[:, s].T)

        by_pair = np.einsum("i,ip->p", weights, by_type[s].second_derivatives)
        rows, columns = np.add(np.tril_indices(in_type.stop - in_type.start), in_type.start)
        blocks[rows, columns] = by_pair
        blocks[columns, rows] = by_pair
        # A type's rows of `scores` are weighted by h_is already.
        blocks[in_type, in_gate] = cross_products(scores[in_type], gate_scores)
        blocks[in_gate, in_type] = blocks[in_type, in_gate].T
        blocks[in_gate, in_gate] += cross_products(gate_scores * weights, gate_scores)
    blocks[in_gate, in_gate] += gate.weighted_hessian(posterior)
    return blocks


def build_likelihood(
    specification: Specification,
    panel: Panel,
    draws: int | None,
    sequence: str,
    seed: int | None,
    offset: str | None = None,
    adapted_count: int = 128,
) -> Likelihood:
    """Read the columns that a specification needs, and prepare the draws.

    `draws` is a number of plain draws. If it is None, there are `adapted_count` adapted ones.
    """
    traits = read_traits(panel, specification.traits)
    data = ChoiceData(
        x=read_terms(panel, specification.terms),
        offset=np.empty(0) if offset is None else read_numbers(panel, [offset])[0],
        choice_starts=panel.choice_starts,
        row_starts=panel.row_starts,
        chosen=panel.chosen,
        mistake_key=mistake_key(seed),
    )
    check_draws(draws, sequence)
    people = len(panel.people)
    dimensions = specification.most_random_terms
    prepared: PlainDraws | AdaptedDraws
    if draws is None:
        prepared = prepare_adapted_draws(dimensions, adapted_count, sequence, seed)
    else:
        prepared = PlainDraws(normal_draws(people, dimensions, draws, sequence, seed))
    return Likelihood(specification, data, prepared, traits, weights=np.ones(people))

"""The exact log-likelihood of a year of dated claims, with its scores.

For person i and type k, let π_ik be the logit's chance of the type, F_ik the product of the
lognormal densities of her claims' prices, and L_ik the chance of her pattern of claims, which
forward.py computes. Then

    P_i   = Σ_k π_ik F_ik L_ik                  her likelihood
    h_ik  = π_ik F_ik L_ik / P_i                the posterior chance of her type
    g_i   = Σ_k h_ik ∇log(π_ik F_ik L_ik)       her score, the gradient of log P_i

If the model is right, Σ_i g_i g_i' estimates the *information*: minus the expected Hessian.

Here a model is a *table*, with a row for each type and the columns `COLUMNS`. A `Layout` says where
in that table each free parameter goes. A parameter that is common to all types fills a column.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from helpers.numerics.jit import map_threads
from helpers.spending import forward
from helpers.spending.claim_chances import (
    DISCOUNT,
    MU,
    OWN_SLOPES,
    PARAMETERS,
    RATE,
    RATE_GAP,
    SIGMA,
    STAY_HIGH,
    STAY_LOW,
    GradedGrid,
    P,
    Tables,
    TypeModel,
    graded_grid,
    log_price_nodes,
    price_distribution,
    solve_tables,
)
from helpers.spending.parameters import SearchSpace
from helpers.spending.patients import COVARIATES, Patient, Population, stationary_share_high
from helpers.spending.people import People
from helpers.spending.years import Claims, Year

COLUMNS = (*PARAMETERS, *COVARIATES)
LOGITS = slice(len(PARAMETERS), None)

# People are taken in blocks of at most this many, so that sums do not depend on the threads.
_LARGEST_BLOCK = 2048
# A type with a lower posterior chance than this adds nothing to a person's score.
_NEGLIGIBLE_POSTERIOR = 1e-9


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the free parameters go in the table.

    `places` is by [type, column, free parameter], and is 1 where that parameter goes. The other
    entries of the table keep their values in `start`.
    """

    names: list[str]
    start: np.ndarray
    places: np.ndarray

    @property
    def is_free(self) -> np.ndarray:
        """Flags the entries of the table that are free."""
        return np.asarray(self.places.any(axis=2))

    def table(self, params: np.ndarray) -> np.ndarray:
        return np.where(self.is_free, self.places @ params, self.start)

    def params(self, table: np.ndarray) -> np.ndarray:
        """The free parameters in a table. A common one is read from type 1."""
        first_places = self.places.reshape(table.size, -1).argmax(axis=0)
        return np.asarray(table.ravel()[first_places])

    def holding(self, is_held: np.ndarray, params: np.ndarray) -> "Layout":
        """The layout in which the flagged parameters are fixed, at their values in `params`."""
        names = [name for name, held in zip(self.names, is_held, strict=True) if not held]
        return Layout(names, self.table(params), self.places[:, :, ~is_held])


def make_layout(space: SearchSpace) -> Layout:
    """The layout for the start and the free parameters of `space`."""
    population = space.start
    discount = space.start_values["discount"]
    rows = []
    for patient in population.types:
        gap = patient.rates[1] - patient.rates[0]
        own = [patient.mu, patient.sigma, patient.p, patient.mean_rate, gap]
        rows.append([*own, *patient.stay, discount])
    table = np.hstack([rows, population.logits - population.logits[0]])

    places = np.zeros((*table.shape, len(space.free)))
    for j, name in enumerate(space.free):
        family, _, number = name.partition(".")
        types = int(number) - 1 if number else slice(None)
        places[types, COLUMNS.index(family), j] = 1
    return Layout(space.free, table, places)


def population_of(table: np.ndarray) -> Population:
    types = []
    for row in table:
        rates = _health(row, gap_is_free=True).rates
        mu, sigma, p = row[[MU, SIGMA, P]].tolist()
        types.append(Patient(mu, sigma, p, rates.tolist(), _stay(row)))
    return Population(types, table[:, LOGITS])


def narrowed(table: np.ndarray) -> np.ndarray:
    """The same table, but with each gap narrowed until both arrival rates are within [0, 1]."""
    table = table.copy()
    for row in table:
        low_rate, high_rate = _health(row, gap_is_free=True).rates
        row[RATE_GAP] = high_rate - low_rate
    return table


def room_for_rates(layout: Layout, params: np.ndarray) -> np.ndarray:
    """For types with a free gap: how far the low rate is above zero, and the high one below one."""
    table = layout.table(params)[layout.is_free[:, RATE_GAP]]
    leave_low = 1 - table[:, STAY_LOW]
    share_high = leave_low / (leave_low + 1 - table[:, STAY_HIGH])
    low_rate = table[:, RATE] - share_high * table[:, RATE_GAP]
    return np.append(low_rate, 1 - low_rate - table[:, RATE_GAP])


def _stay(row: np.ndarray) -> list[float]:
    return [float(row[STAY_LOW]), float(row[STAY_HIGH])]


class Health(NamedTuple):
    """The parts of a `TypeModel` that describe health."""

    rates: np.ndarray
    rate_slopes: np.ndarray
    transition: np.ndarray
    share_high: float
    share_high_slopes: np.ndarray


def _health(row: np.ndarray, gap_is_free: bool) -> Health:
    """The arrival rates that have the row's long-run mean and gap, with their slopes.

    If that would take a rate outside [0, 1], the mean is kept and the gap is narrowed. A search
    keeps a free gap within its limit, so only a fixed one needs slopes that allow for that.
    """
    stay_low, stay_high = _stay(row)
    share_high = stationary_share_high([stay_low, stay_high])
    share_slopes = share_high * OWN_SLOPES[STAY_HIGH] - (1 - share_high) * OWN_SLOPES[STAY_LOW]
    share_slopes /= 2 - stay_low - stay_high

    # Each state's rate is the mean, plus this multiple of the gap.
    multiples = np.array([-share_high, 1 - share_high])
    gap = row[RATE_GAP]
    gap_slopes = OWN_SLOPES[RATE_GAP]
    for multiple in multiples:
        rate = row[RATE] + multiple * gap
        bound = min(max(rate, 0), 1)
        if rate != bound:
            gap = (bound - row[RATE]) / multiple
            if not gap_is_free:
                gap_slopes = (gap * share_slopes - OWN_SLOPES[RATE]) / multiple

    return Health(
        rates=np.clip(row[RATE] + multiples * gap, 0, 1),
        rate_slopes=OWN_SLOPES[RATE] + np.outer(multiples, gap_slopes) - gap * share_slopes,
        transition=np.array([[stay_low, 1 - stay_low], [1 - stay_high, stay_high]]),
        share_high=share_high,
        share_high_slopes=share_slopes,
    )


class Evaluation(NamedTuple):
    """The log-likelihood, Σ g_i and Σ g_i g_i', and h by [person, type] in the order of `rows`."""

    log_likelihood: float
    gradient: np.ndarray
    information: np.ndarray
    posterior: np.ndarray


class _Plan(NamedTuple):
    """A plan's grid, and the rows of its people, in blocks."""

    grid: GradedGrid
    blocks: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of the free parameters, for some or all of the people.

    Attributes
    ----------
    people, claims, years
        The whole sample: the people, their claims, and the totals of those.
    plans
        The plans that are held by the people in this likelihood.
    refine
        A multiple of the usual numbers of grid points and of prices.
    log_prices
        For each type, the values of log θ over which we average.
    """

    people: People
    claims: Claims
    years: Year
    layout: Layout
    plans: list[_Plan]
    refine: int
    log_prices: list[np.ndarray]

    @property
    def rows(self) -> np.ndarray:
        """The people who are included in this likelihood."""
        return np.concatenate([block for plan in self.plans for block in plan.blocks])

    def near(self, params: np.ndarray) -> "Likelihood":
        """The same function, with the prices that suit these parameters."""
        table = self.layout.table(params)
        log_prices = [log_price_nodes(row[MU], row[SIGMA], self.refine) for row in table]
        return replace(self, log_prices=log_prices)

    def on(self, rows: np.ndarray, refine: int = 1) -> "Likelihood":
        """The function for these people, at this level of detail."""
        # The order of the ids, and not that of the user's table, decides the blocks.
        people = self.people
        rows = rows[np.lexsort([people.rank[rows], people.plan[rows]])]
        plans = []
        for own in np.split(rows, np.flatnonzero(np.diff(people.plan[rows])) + 1):
            grid = graded_grid(people.contracts[people.plan[own[0]]], refine)
            plans.append(_Plan(grid, np.array_split(own, -(-len(own) // _LARGEST_BLOCK))))
        return replace(self, plans=plans, refine=refine)

    def __call__(self, params: np.ndarray) -> Evaluation:
        table = self.layout.table(params)
        models = [self._type_model(table, k) for k in range(len(table))]

        def evaluate_plan(plan: _Plan) -> list[Evaluation]:
            solved = map_threads(lambda model: solve_tables(plan.grid, model), models)
            return map_threads(
                lambda rows: self._evaluate_block(table, plan.grid, models, solved, rows),
                plan.blocks,
            )

        # The threads share out either the plans or the work within a plan, whichever has more.
        if len(self.plans) > max(len(plan.blocks) for plan in self.plans):
            by_plan = map_threads(evaluate_plan, self.plans)
        else:
            by_plan = [evaluate_plan(plan) for plan in self.plans]
        parts = [part for plan_parts in by_plan for part in plan_parts]
        return Evaluation(
            log_likelihood=float(np.sum([part.log_likelihood for part in parts])),
            gradient=np.sum([part.gradient for part in parts], axis=0),
            information=np.sum([part.information for part in parts], axis=0),
            posterior=np.vstack([part.posterior for part in parts]),
        )

    def _type_model(self, table: np.ndarray, k: int) -> TypeModel:
        row = table[k]
        health = _health(row, gap_is_free=self.layout.is_free[k, RATE_GAP])
        prices = price_distribution(self.log_prices[k], row[MU], row[SIGMA])
        return TypeModel(float(row[P]), float(row[DISCOUNT]), *health, *prices)

    def _evaluate_block(
        self,
        table: np.ndarray,
        grid: GradedGrid,
        models: list[TypeModel],
        solved: list[Tables],
        rows: np.ndarray,
    ) -> Evaluation:
        """The three equations in this file's docstring. Arrays are by [type, person]."""
        people = self.people
        covariates = np.array([np.ones(len(rows)), people.risk[rows], people.age65[rows]])
        log_priors = log_softmax(table[:, LOGITS] @ covariates, axis=0)
        prices = price_terms(self.years, rows, table[:, [MU]], table[:, [SIGMA]])
        log_joint = log_priors + prices.log_density
        for k, model in enumerate(models):
            log_joint[k] += forward.log_likelihoods(self.claims, rows, grid, model, solved[k])

        highest = log_joint.max(axis=0)
        joint = np.exp(log_joint - highest)
        marginal = joint.sum(axis=0)
        posterior = joint / marginal

        # Each person's score in every entry of the table.
        in_table = np.zeros((*table.shape, len(rows)))
        for k, model in enumerate(models):
            is_possible = posterior[k] > _NEGLIGIBLE_POSTERIOR
            own = forward.scores(self.claims, rows[is_possible], grid, model, solved[k])
            in_table[k, : len(PARAMETERS), is_possible] = own
        in_table[:, MU] += prices.mu_score
        in_table[:, SIGMA] += prices.sigma_score
        in_table *= posterior[:, None]
        in_table[:, LOGITS] = (posterior - np.exp(log_priors))[:, None] * covariates

        scores = np.tensordot(self.layout.places, in_table, axes=([0, 1], [0, 1]))
        log_likelihood = float(np.sum(highest + np.log(marginal)))
        return Evaluation(log_likelihood, scores.sum(axis=1), scores @ scores.T, posterior.T)


class PriceTerms(NamedTuple):
    """log F, and its derivatives in μ and σ, by [type, person]."""

    log_density: np.ndarray
    mu_score: np.ndarray
    sigma_score: np.ndarray


def price_terms(years: Year, rows: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> PriceTerms:
    """The lognormal part, given columns of μ and σ. It needs only three sums for each person."""
    count = np.bitwise_count(years.weeks[rows]).astype(float)
    log_sum = years.log_sum[rows]
    z_sum = (log_sum - count * mu) / sigma
    z_squares = (years.log_squares[rows] - 2 * mu * log_sum + count * mu**2) / sigma**2
    log_density = -z_squares / 2 - count * np.log(sigma * np.sqrt(2 * np.pi)) - log_sum
    return PriceTerms(log_density, z_sum / sigma, (z_squares - count) / sigma)


def make_likelihood(people: People, claims: Claims, years: Year, layout: Layout) -> Likelihood:
    """The likelihood of everybody. Call its method `near` before you evaluate it."""
    empty = Likelihood(people, claims, years, layout, plans=[], refine=1, log_prices=[])
    return empty.on(np.arange(len(people)))

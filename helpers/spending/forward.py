"""The chance of a person's pattern of claims, with her health summed out, and its score.

Her spending so far is observed, so given her type, only her state of health s is hidden. In week w,
let e_w(s) be the chance of what we see. In the symbols of claim_chances.py,

    e_w(s) = λ_s (1 - p C)    if she claims, leaving out the density of the claim's price
    e_w(s) = Q                if she does not.

This is a hidden Markov model, with H(s, s') for the chance of moving from s to s'. The *forward
algorithm* sums over all paths of health, one week at a time:

    a_first(s)   = the long-run chance of s
    a_{w+1}(s')  = Σ_s a_w(s) e_w(s) H(s, s')        the chance of s', and of the weeks up to w
    L            = Σ_s a_52(s) e_52(s)

A *score* is the gradient of log L. One pass backwards gives it for all the parameters:

    b_52(s)      = 1
    b_{w-1}(s)   = Σ_s' H(s, s') e_w(s') b_w(s')     the chance of the later weeks, given s
    ∂L/∂e_w(s)   = a_w(s) b_w(s)
    ∂L/∂H(s, s') = Σ_w a_{w-1}(s) e_{w-1}(s) e_w(s') b_w(s')

In the code, weeks count from 0. tests/spending/test_likelihood.py compares L with a sum over every
path of health, and the score with finite differences.
"""

from typing import NamedTuple

import numpy as np

from helpers.numerics.jit import kernel, lean_kernel
from helpers.numerics.lanes import WIDTH, Lanes, load, repeat, store
from helpers.spending.claim_chances import (
    OWN_SLOPES,
    SMALLEST_PRICE,
    STAY_LOW,
    GradedGrid,
    P,
    Tables,
    TypeModel,
    interpolate,
    interpolate_slopes,
    stencil_at,
)
from helpers.spending.patients import WEEKS
from helpers.spending.years import Claims

# No week's chance is less than this. So rounding cannot make a claim impossible, and the product of
# 52 chances cannot underflow.
_SMALLEST_CHANCE = 1e-5


class _Workspace(NamedTuple):
    """One person's e, C, a, and ∂log L / ∂e, each by [week, state]."""

    chances: np.ndarray
    effective_prices: np.ndarray
    forward: np.ndarray
    importance: np.ndarray


@kernel
def log_likelihoods(
    claims: Claims, rows: np.ndarray, grid: GradedGrid, model: TypeModel, tables: Tables
) -> np.ndarray:
    """log L for the people in `rows`, who all have this plan, if they are of this type."""
    work = _workspace()
    found = np.empty(len(rows))
    for n, person in enumerate(rows):
        _weekly_chances(claims, person, grid, model, tables, work)
        found[n] = np.log(_forward(model, claims.first_week[person] - 1, work))
    return found


@kernel
def scores(
    claims: Claims, rows: np.ndarray, grid: GradedGrid, model: TypeModel, tables: Tables
) -> np.ndarray:
    """The gradient of each of those, by [person, parameter]."""
    work = _workspace()
    found = np.empty((len(rows), WIDTH))
    for n, person in enumerate(rows):
        first = claims.first_week[person] - 1
        _weekly_chances(claims, person, grid, model, tables, work)
        likelihood = _forward(model, first, work)
        through_health = _backward(model, first, likelihood, work)
        through_claims = _score_of_chances(claims, person, grid, model, tables, work)
        store(found, n, through_health + through_claims)
    return found


@kernel
def _workspace() -> _Workspace:
    arrays = np.zeros((4, WEEKS, 2))
    return _Workspace(arrays[0], arrays[1], arrays[2], arrays[3])


@lean_kernel
def _has_claim(weeks: np.uint64, week: int) -> bool:
    return bool((weeks >> np.uint64(week)) & np.uint64(1))


@lean_kernel
def _weekly_chances(
    claims: Claims,
    person: int,
    grid: GradedGrid,
    model: TypeModel,
    tables: Tables,
    work: _Workspace,
) -> None:
    """Follow her spending through the year, and fill in e, and C for each claim."""
    claim = claims.first_claims[person]
    spent = 0.0
    before = stencil_at(grid, spent)
    for week in range(claims.first_week[person] - 1, WEEKS):
        if not _has_claim(claims.weeks[person], week):
            for state in range(2):
                chance = interpolate(tables.no_claim, before, 2 * week + state)
                work.chances[week, state] = max(chance, _SMALLEST_CHANCE)
            continue

        price = max(claims.amounts[claim], SMALLEST_PRICE)
        claim += 1
        spent += price
        after = stencil_at(grid, spent)
        for state in range(2):
            entry = 2 * week + state
            rise = interpolate(tables.outlay, after, entry) + after.above_top
            rise -= interpolate(tables.outlay, before, entry) + before.above_top
            c = rise / price
            work.effective_prices[week, state] = c
            chance = model.rates[state] * (1 - model.p * c)
            work.chances[week, state] = max(chance, _SMALLEST_CHANCE)
        before = after


@lean_kernel
def _forward(model: TypeModel, first: int, work: _Workspace) -> float:
    """Fill in a, and return L."""
    transition = model.transition
    low = 1 - model.share_high
    high = model.share_high
    for week in range(first, WEEKS):
        work.forward[week, 0] = low
        work.forward[week, 1] = high
        seen_if_low = low * work.chances[week, 0]
        seen_if_high = high * work.chances[week, 1]
        low = seen_if_low * transition[0, 0] + seen_if_high * transition[1, 0]
        high = seen_if_low * transition[0, 1] + seen_if_high * transition[1, 1]
    # Each row of H adds to one, so the last step has left the sum as it was.
    return float(low + high)


@lean_kernel
def _backward(model: TypeModel, first: int, likelihood: float, work: _Workspace) -> Lanes:
    """Fill in ∂log L / ∂e, and return the part of the score that comes through H and a_first."""
    transition = model.transition
    # These are b, divided by L.
    low = 1 / likelihood
    high = 1 / likelihood
    per_stay_low = 0.0
    per_stay_high = 0.0
    high_less_low = 0.0
    for week in range(WEEKS - 1, first - 1, -1):
        work.importance[week, 0] = work.forward[week, 0] * low
        work.importance[week, 1] = work.forward[week, 1] * high

        # The chance of this week and the later ones, given each state.
        rest_if_low = work.chances[week, 0] * low
        rest_if_high = work.chances[week, 1] * high
        high_less_low = rest_if_high - rest_if_low
        if week > first:
            # A higher chance of staying is a lower chance of moving to the other state.
            per_stay_low -= work.forward[week - 1, 0] * work.chances[week - 1, 0] * high_less_low
            per_stay_high += work.forward[week - 1, 1] * work.chances[week - 1, 1] * high_less_low
        low = transition[0, 0] * rest_if_low + transition[0, 1] * rest_if_high
        high = transition[1, 0] * rest_if_low + transition[1, 1] * rest_if_high

    score = repeat(high_less_low) * load(model.share_high_slopes, 0)
    score = score + repeat(per_stay_low) * load(OWN_SLOPES, STAY_LOW)
    return score + repeat(per_stay_high) * load(OWN_SLOPES, STAY_LOW + 1)


@lean_kernel
def _score_of_chances(
    claims: Claims,
    person: int,
    grid: GradedGrid,
    model: TypeModel,
    tables: Tables,
    work: _Workspace,
) -> Lanes:
    """The rest of the score: the sum over weeks and states of ∂log L / ∂e times the slopes of e."""
    score = repeat(0.0)
    claim = claims.first_claims[person]
    spent = 0.0
    before = stencil_at(grid, spent)
    for week in range(claims.first_week[person] - 1, WEEKS):
        if not _has_claim(claims.weeks[person], week):
            for state in range(2):
                slopes = interpolate_slopes(tables.no_claim_slopes, before, 2 * week + state)
                score = score + repeat(work.importance[week, state]) * slopes
            continue

        price = max(claims.amounts[claim], SMALLEST_PRICE)
        claim += 1
        spent += price
        after = stencil_at(grid, spent)
        for state in range(2):
            entry = 2 * week + state
            rise_slopes = interpolate_slopes(tables.outlay_slopes, after, entry)
            rise_slopes = rise_slopes - interpolate_slopes(tables.outlay_slopes, before, entry)
            c = work.effective_prices[week, state]
            skips_slopes = repeat(c) * load(OWN_SLOPES, P) + repeat(model.p / price) * rise_slopes
            slopes = repeat(1 - model.p * c) * load(model.rate_slopes, state)
            slopes = slopes - repeat(model.rates[state]) * skips_slopes
            score = score + repeat(work.importance[week, state]) * slopes
        before = after
    return score

"""Starting points for the likelihood's searches, and stable labels for the types.

A mixture's likelihood has a peak for each plausible way of dividing the people into types. A much
simpler mixture divides them in nearly the same ways. In it, a type claims at a constant rate, and
has lognormal prices. That needs only each person's totals, and is fitted in a moment by the EM
algorithm. We call such a fit a *sketch*.

Tables are those of likelihood.py, with a row for each type.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logit, logsumexp

from helpers.spending.claim_chances import DISCOUNT, MU, PARAMETERS, RATE, SIGMA, P
from helpers.spending.likelihood import LOGITS, Layout, Likelihood, price_terms
from helpers.spending.patients import WEEKS

# A start uses the best of this many sketches, each of which takes so many steps of EM.
_SKETCHES = 4
_EM_STEPS = 25
# This many average people are added to each type in a sketch, so that none is empty.
_PEOPLE_ADDED = 0.1
_SMALLEST_SIGMA = 0.05
# A sketch's claims are prescriptions that were filled. We guess that they faced this mean price.
_TYPICAL_EFFECTIVE_PRICE = 0.5
_HIGHEST_RATE = 0.95
# A sketch says nothing of these, so they are drawn from these ranges.
_RANGE_OF_P = (0.2, 0.8)
_RANGE_OF_DISCOUNT = (0.6, 0.98)
# Types whose fixed parameters differ cannot change places. This is the cost of their doing so.
_FORBIDDEN = 1e9
# Two fits have the same type if they disagree about less than this share of its people.
_LARGEST_DISAGREEMENT = 0.1


class _Sketch(NamedTuple):
    """The simple mixture's parameters, by type, and its log-likelihood."""

    share: np.ndarray
    claim_rate: np.ndarray
    mu: np.ndarray
    sigma: np.ndarray
    log_likelihood: float


def sketched_start(likelihood: Likelihood, rng: np.random.Generator) -> np.ndarray:
    """Free parameters for a start that comes from the data, with types in the user's order."""
    layout = likelihood.layout
    types = len(layout.start)
    sketches = [_fit_sketch(likelihood, types, rng) for _ in range(_SKETCHES)]
    sketch = max(sketches, key=lambda each: each.log_likelihood)

    table = layout.start.copy()
    table[:, MU] = sketch.mu
    table[:, SIGMA] = sketch.sigma
    table[:, P] = rng.uniform(*_RANGE_OF_P)
    table[:, DISCOUNT] = rng.uniform(*_RANGE_OF_DISCOUNT)
    fills = 1 - table[:, P] * _TYPICAL_EFFECTIVE_PRICE
    table[:, RATE] = np.minimum(sketch.claim_rate / fills, _HIGHEST_RATE)

    _, order = linear_sum_assignment(_distances(layout.start, table))
    table[:, [MU, SIGMA, RATE]] = table[order][:, [MU, SIGMA, RATE]]
    # Free slopes start at zero, and the constants then give the sketch's shares.
    table[:, LOGITS] = 0
    table[:, LOGITS.start] = np.log(sketch.share[order] / sketch.share[order[0]])
    return layout.params(table)


def _fit_sketch(likelihood: Likelihood, types: int, rng: np.random.Generator) -> _Sketch:
    """Run EM, starting with each type at one randomly chosen person."""
    rows = likelihood.rows
    years = likelihood.years
    claims = np.bitwise_count(years.weeks[rows]).astype(float)
    weeks = WEEKS + 1.0 - likelihood.people.first_week[rows]
    totals = np.array([np.ones(len(rows)), weeks, claims, years.log_sum[rows]])
    totals = np.vstack([totals, years.log_squares[rows]])

    posterior = np.zeros((types, len(rows)))
    posterior[np.arange(types), rng.integers(len(rows), size=types)] = 1
    for _ in range(_EM_STEPS):
        # The M step: each type's parameters are ratios of its people's totals.
        by_type = totals @ posterior.T + _PEOPLE_ADDED * totals.mean(axis=1, keepdims=True)
        members, all_weeks, all_claims, log_sum, log_squares = by_type
        share = members / members.sum()
        claim_rate = np.minimum(all_claims / all_weeks, _HIGHEST_RATE)
        mu = log_sum / all_claims
        sigma = np.sqrt(np.maximum(log_squares / all_claims - mu**2, _SMALLEST_SIGMA**2))

        # The E step: each person's chance of each type.
        log_joint = price_terms(years, rows, mu[:, None], sigma[:, None]).log_density
        log_joint += np.outer(np.log(claim_rate), claims)
        log_joint += np.outer(np.log1p(-claim_rate), weeks - claims)
        log_joint += np.log(share)[:, None]
        log_marginal = logsumexp(log_joint, axis=0)
        posterior = np.exp(log_joint - log_marginal)
    return _Sketch(share, claim_rate, mu, sigma, float(log_marginal.sum()))


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How unlike two tables' types are, by [type in the first, type in the second]."""

    def features(table: np.ndarray) -> np.ndarray:
        rate = np.clip(table[:, RATE], 1e-5, 1 - 1e-5)
        return np.column_stack([table[:, MU], np.log(table[:, SIGMA]), logit(rate)])

    return np.asarray(np.sum((features(first)[:, None] - features(second)) ** 2, axis=2))


def in_order_of_start(layout: Layout, params: np.ndarray) -> np.ndarray:
    """The same model, with each type in the place of the start's type that it most resembles.

    Types change places only if that leaves every fixed parameter at its value.
    """
    table = layout.table(params)
    own = slice(len(PARAMETERS))
    # Type `new` cannot go in place `old` if it differs in something that is fixed there.
    differs = ~np.isclose(layout.start[:, None, own], table[None, :, own])
    is_barred = (differs & ~layout.is_free[:, None, own]).any(axis=2)
    _, order = linear_sum_assignment(_distances(layout.start, table) + _FORBIDDEN * is_barred)

    reordered = table[order]
    reordered[:, LOGITS] -= reordered[0, LOGITS]
    new_params = layout.params(reordered)
    keeps_fixed_logits = np.allclose(layout.table(new_params), reordered)
    return new_params if keeps_fixed_logits else params


def divide_people_alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two posteriors, by [person, type], are nearly the same but for the types' order."""
    differences = np.abs(first[:, :, None] - second[:, None, :]).sum(axis=0)
    sizes = first.sum(axis=0)[:, None] + second.sum(axis=0)
    # Each difference is a share of the two types' people, so that a small type counts too.
    shares = differences / (sizes + 1)
    return bool(shares[linear_sum_assignment(shares)].max() < _LARGEST_DISAGREEMENT)

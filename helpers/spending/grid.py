"""Where the value function is computed, and at which prices it is averaged."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from helpers.benefit import Contract
from helpers.errors import InputError
from helpers.spending.patients import Patient, Preferences

_POINTS_PER_ROOT_DOLLAR = 0.7
_FEWEST_STEPS, _MOST_STEPS, _FINER_IF_FREE = 12, 120, 3
_NODES, _NODES_IF_RISK_AVERSE = 16, 240


class Grid(NamedTuple):
    """Levels of spending, evenly spaced within each stretch of a contract up to its last threshold.

    Stretch s starts at ``starts[s]``, which is point ``firsts[s]``; both have a last entry for the
    top of the grid. Above the top the price is `last_rate` for ever, and values are linear.
    """

    spending: np.ndarray
    paid: np.ndarray
    starts: np.ndarray
    firsts: np.ndarray
    steps_per_dollar: np.ndarray
    last_rate: float
    lowest_rate: float
    highest_rate: float


def make_grid(contract: Contract, refine: float = 1.0) -> Grid:
    if not isinstance(contract, Contract):
        raise InputError(
            f"Expected a benefit.Contract, such as benefit.standard(2008), but got {contract!r}."
        )
    starts = np.array([0.0, *([x for x in contract.thresholds if x > 0] or [1.0])])
    widths = np.diff(starts)
    steps = np.clip(_POINTS_PER_ROOT_DOLLAR * np.sqrt(widths), _FEWEST_STEPS, _MOST_STEPS)
    # After a free start the whole cost may lie in the tail, which a coarse grid fattens.
    steps[contract.out_of_pocket(starts[1:]) == 0] *= _FINER_IF_FREE
    steps = np.maximum(np.ceil(refine * steps), 3).astype(np.int64)
    firsts = np.append(0, steps.cumsum())
    spending = np.interp(np.arange(firsts[-1] + 1), firsts, starts)
    rates = contract.marginal_rate(starts)
    paid = contract.out_of_pocket(spending)
    return Grid(spending, paid, starts, firsts, steps / widths, rates[-1], rates.min(), rates.max())


def price_nodes(
    patient: Patient, preferences: Preferences, refine: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Prices and their chances: the line is cut into cells, each with its exact mass and mean.

    The rule is exact for any loss that is linear in θ within cells, and so under flat coinsurance.
    Gauss–Hermite nodes suit smooth functions, and this one has kinks. The cells are finest where
    the dollars are, which is around z = σ, and not where the prescriptions are.
    """
    preferences.check(patient)
    risk_averse = preferences.risk_aversion > 0
    mu, sigma, cap = patient.mu, patient.sigma, patient.max_price
    if sigma < 1e-6:
        return np.array([min(math.exp(mu), cap)]), np.ones(1)
    top = (math.log(cap) - mu) / sigma
    count = math.ceil(refine * (_NODES_IF_RISK_AVERSE if risk_averse else _NODES) * max(sigma, 1))
    cuts = sigma + math.sqrt(3) * ndtri(np.arange(1, count) / count)
    if risk_averse:
        # The exponential makes the rare prices just under the cap matter.
        with np.errstate(divide="ignore"):
            cuts = np.union1d(cuts, (np.log(np.linspace(0, cap, count)[1:-1]) - mu) / sigma)
    cuts = np.concatenate([[-np.inf], cuts[cuts < top], [top]])
    chances = _mass_between(cuts)
    dollars = math.exp(mu + sigma**2 / 2) * _mass_between(cuts - sigma)
    kept = (chances > 1e-300) & (dollars > 1e-300)
    prices, chances = dollars[kept] / chances[kept], chances[kept]
    if math.isinf(cap):
        return prices, chances
    return np.append(prices, cap), np.append(chances, ndtr(-top))


def _mass_between(cuts: np.ndarray) -> np.ndarray:
    """Normal probabilities, each from the nearer tail so that small ones keep their digits."""
    return np.where(cuts[1:] < 0, np.diff(ndtr(cuts)), -np.diff(ndtr(-cuts)))

"""Simulated plan offers: what is for sale, before any model of demand says who buys it."""

import numpy as np
import pandas as pd

from helpers.tables.checks import check_count, check_number

FIRST_YEAR = 2006
_PLANS_PER_CONTRACT = 3
_POPULATION_GROWTH = 0.02
_STANDARD_DEDUCTIBLE = 250 / 12
_QUALITY_SD = 0.6
# Insurers see quality and charge for it, which is why the premium needs an instrument.
_DOLLARS_PER_QUALITY = 4.0


def simulate(
    markets: int = 34,
    years: int = 4,
    plans: int = 48,
    *,
    persistence: float = 0.6,
    quality_persistence: float = 0.0,
    merger_rate: float = 0.08,
    exit_rate: float = 0.01,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Simulate the plans on offer, with entry, exit and mergers.

    Each contract sells three plans in every market. A premium is a cost that the contract
    bears in all markets, plus a local cost, plus a mark-up for quality. A plan that leaves is
    replaced by an entrant, so every market has `plans` plans in every year.

    Parameters
    ----------
    markets, years, plans
        The size of the panel; `plans` counts one market in one year.
    persistence
        The first-order autocorrelation of costs and of every observed attribute.
    quality_persistence
        The same for ``quality``, which the econometrician does not see.
    merger_rate, exit_rate
        The yearly chance that a plan is folded into another of its contract, or leaves with no
        successor.

    Returns
    -------
    DataFrame
        The columns of `load` except ``share`` and ``enrollment``, and ``quality``.
        `helpers.switching.simulate` adds the two that are missing.
    """
    for name, count in [("markets", markets), ("years", years), ("plans", plans)]:
        check_count(name, count)
    check_number("persistence", persistence, 0, 1, "[)")
    check_number("quality_persistence", quality_persistence, 0, 1, "[)")
    check_number("merger_rate", merger_rate, 0, 1)
    check_number("exit_rate", exit_rate, 0, 1 - merger_rate)

    rng = np.random.default_rng(seed)
    shape = (years, markets, plans)
    year, market, slot = np.indices(shape)
    contract = slot // _PLANS_PER_CONTRACT
    fate = rng.random(shape)
    leaves = (fate < merger_rate + exit_rate) & (year < years - 1)
    is_new = np.concatenate([np.ones_like(leaves[:1]), leaves[:-1]])
    plan_number = (is_new.cumsum(axis=0) - 1) * plans + slot

    national_shape = (years, 1, contract.max() + 1)
    national_cost = _autoregression(rng, persistence, year[:, :1, :1] == 0, national_shape)
    local_cost = _autoregression(rng, persistence, is_new, shape)
    quality = _QUALITY_SD * _autoregression(rng, quality_persistence, is_new, shape)
    enhanced = _sticky_flag(rng, persistence, is_new, chance=0.5)
    premium = (
        32
        + 12 * enhanced
        + 7 * national_cost[year, 0, contract]
        + 5 * local_cost
        + _DOLLARS_PER_QUALITY * quality
    )
    population = np.round(np.exp(rng.normal(13.7, 0.8, markets)))
    columns = {
        "market": market + 1,
        "year": FIRST_YEAR + year,
        "plan": _plan_ids(contract, market, plan_number),
        "contract": np.char.mod("S%02d", contract + 1),
        "insurer": np.char.mod("Insurer %02d", contract // 2 + 1),
        "eligibles": np.round(population[market] * (1 + _POPULATION_GROWTH) ** year),
        "premium": np.maximum(premium, 1.0),
        "deductible": _STANDARD_DEDUCTIBLE * _sticky_flag(rng, persistence, is_new, chance=0.4),
        "enhanced": enhanced,
        "lis": (1 - enhanced) * _sticky_flag(rng, persistence, is_new, chance=0.55),
        "quality": quality,
    }
    heir = np.where(leaves, _merger_partner(leaves, contract[0, 0]), slot)
    has_heir = (heir >= 0) & ~(leaves & (fate < exit_rate)) & (year < years - 1)
    offers = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    heir_id = pd.Series(columns["plan"][year, market, heir].ravel())
    offers["successor"] = heir_id.where(has_heir.ravel())
    return offers.sort_values(["market", "year", "plan"], ignore_index=True)


def _autoregression(
    rng: np.random.Generator, slope: float, is_new: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """A stationary AR(1) of unit variance along the first axis, drawn afresh for entrants."""
    path = rng.standard_normal(shape)
    for t in range(1, len(path)):
        carried = slope * path[t - 1] + np.sqrt(1 - slope**2) * path[t]
        path[t] = np.where(is_new[t], path[t], carried)
    return path


def _sticky_flag(
    rng: np.random.Generator, persistence: float, is_new: np.ndarray, chance: float
) -> np.ndarray:
    """A 0/1 attribute that is kept with probability `persistence`, and otherwise redrawn."""
    flag = (rng.random(is_new.shape) < chance).astype(int)
    kept = (rng.random(is_new.shape) < persistence) & ~is_new
    for t in range(1, len(flag)):
        flag[t] = np.where(kept[t], flag[t - 1], flag[t])
    return flag


def _merger_partner(leaves: np.ndarray, contract: np.ndarray) -> np.ndarray:
    """For each slot, the first plan of its contract that stays on, or -1."""
    partner = np.full(leaves.shape, -1)
    for slot in reversed(range(len(contract))):
        siblings = contract == contract[slot]
        partner[..., siblings] = np.where(leaves[..., [slot]], partner[..., siblings], slot)
    return partner


def _plan_ids(contract: np.ndarray, market: np.ndarray, number: np.ndarray) -> np.ndarray:
    parts = zip(contract.flat, market.flat, number.flat, strict=True)
    ids = [f"S{c + 1:02d}-{m + 1:02d}-{n + 1:03d}" for c, m, n in parts]
    return np.array(ids).reshape(number.shape)

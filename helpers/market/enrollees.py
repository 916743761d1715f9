"""Simulated enrollees, each with every plan that she could choose, priced for her own drugs.

They stand in for confidential records. They are calibrated to Tables 1 and 3 of Keane, Ketcham,
Kuminoff and Neal (2019), and docs/data.md says how.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from helpers import benefit
from helpers.market.costs import costs
from helpers.numerics.draws import stream
from helpers.tables.checks import check_count

_YEARS = np.arange(2006, 2011)
_ON_SALE = (43, 56, 55, 50, 47)
_PLANS_BY_BRAND = (3,) * 16 + (2,) * 4
_REGIONS, _BASKETS, _DECILES = 34, 8, 10
_UNSEEN = ("region", "basket", "decile")
# Set so that the chosen plans' means are those of Table 3.
_PREMIUM = (369.0, 359.0, 408.0, 471.0, 501.0)
_PRICES = (1.56, 1.24, 1.03, 1.1, 1.11)
_COST_SHARE = (0.55, 0.5, 0.39, 0.45, 0.5)
_QUALITY = (0.98, 0.98, 0.78, 0.72, 0.71)
# People in a thousand by [first year, last year], which gives Table 1's numbers in each year and
# the lengths of stay in its footnote 30.
_SPELLS = np.array(
    [
        [42, 56, 49, 58, 425],
        [0, 13, 18, 14, 84],
        [0, 0, 5, 13, 70],
        [0, 0, 0, 8, 77],
        [0, 0, 0, 0, 69],
    ]
)


def enrollees(people: int = 5000, seed: int | None = 0) -> pd.DataFrame:
    """A row for each ``person``, ``period`` from 2006 to 2010 and ``option``, with no choices yet.

    The plans are the same whatever the `seed`, so that samples can be joined.

    Returns
    -------
    DataFrame
        A plan's ``brand``; its ``premium`` and ``deductible``; the mean, 90th percentile and
        standard deviation of the person's out-of-pocket cost, ``oop``, ``p90`` and ``sd``; its
        ``quality`` and ``cost_share``, from 0 to 1; ``top_drugs``, of 100; and ``gap_cover``. Money
        is in hundreds of dollars a year. The person has an ``age``, and 0 or 1 for ``dementia``,
        ``depression`` and ``female``.
    """
    check_count("people", people)
    plans, premiums, bills = _market()
    years = _person_years(people, stream(seed, "enrollees"))
    year = years["period"].to_numpy() - _YEARS[0]
    sizes = np.array(_ON_SALE)
    owner = np.repeat(np.arange(len(years)), sizes[year])
    place = np.arange(len(owner)) - (np.cumsum(sizes[year]) - sizes[year])[owner]
    offer = (np.cumsum(sizes) - sizes)[year][owner] + place
    region, basket, decile = (years.pop(name).to_numpy()[owner] for name in _UNSEEN)
    person = {name: values.to_numpy()[owner] for name, values in years.items()}
    plan = {name: values.to_numpy()[offer] for name, values in plans.items()}
    keys = {name: person.pop(name) for name in ("person", "period")}
    keys |= {name: plan.pop(name) for name in ("option", "brand")}
    priced = {name: values[offer, basket, decile] for name, values in bills.items()}
    return pd.DataFrame(
        keys | {"premium": premiums[offer, region]} | priced | plan | person, copy=False
    )


def _person_years(people: int, rng: np.random.Generator) -> pd.DataFrame:
    """Conditions grow more common with age and go with higher spending, which persists."""
    first, last = np.divmod(rng.choice(_SPELLS.size, people, p=_SPELLS.ravel() / _SPELLS.sum()), 5)
    step = np.arange(len(_YEARS))
    entry_age = 65 + np.minimum(rng.gamma(1.6, np.where(first == 0, 6.9, 3.6)), 32).round()
    age = entry_age[:, None] + step - first[:, None]
    frailty, gloom = rng.random((2, people, 1))
    dementia = frailty < expit(-2.75 + 0.115 * (age - 76))
    depression = gloom < 0.075 + 0.003 * (step - 2) + 0.19 * dementia
    need = 0.92 * rng.standard_normal((people, 1)) + 0.35 * rng.standard_normal(age.shape)
    need += 0.5 * dementia + 0.4 * depression - 0.08
    columns = {
        "person": np.arange(1, people + 1)[:, None],
        "period": _YEARS,
        "age": age.astype(np.int16),
        "dementia": dementia.astype(np.int8),
        "depression": depression.astype(np.int8),
        "female": (rng.random((people, 1)) < 0.62).astype(np.int8),
        "region": rng.integers(_REGIONS, size=(people, 1)),
        "basket": rng.integers(_BASKETS, size=(people, 1)),
        "decile": np.minimum(_DECILES * ndtr(need), _DECILES - 1).astype(int),
    }
    present = (first[:, None] <= step) & (step <= last[:, None])
    return pd.DataFrame(
        {name: np.broadcast_to(x, age.shape)[present] for name, x in columns.items()}
    )


@cache
def _market() -> tuple[pd.DataFrame, np.ndarray, dict[str, np.ndarray]]:
    """The offers by year and plan, their premiums by region, and costs by basket and decile.

    A brand sells a plan with a deductible, one without, and perhaps one with cover in the gap. Each
    brand charges more for some baskets of drugs than for others, so no plan is best for everybody.
    """
    rng = stream(0, "plans")
    brands = np.repeat(np.arange(len(_PLANS_BY_BRAND)), _PLANS_BY_BRAND)
    tiers = np.concatenate([np.arange(count) for count in _PLANS_BY_BRAND])
    entering, leaving = rng.permutation(len(brands)), rng.permutation(len(brands))
    plan = np.concatenate(
        [np.sort((leaving if t else entering)[:count]) for t, count in enumerate(_ON_SALE)]
    )
    year, brand, tier = np.repeat(np.arange(5), _ON_SALE), brands[plan], tiers[plan]

    def lasting(size: float, owner: np.ndarray, *shape: int) -> np.ndarray:
        """Normal, and the same for every offer with the same owner."""
        return size * rng.standard_normal((owner.max() + 1, *shape))[owner]

    each = np.arange(len(plan))
    meanness = lasting(0.12, brand) + lasting(0.1, plan) + lasting(0.04, each)
    level = np.array([-0.15, 0.0, 0.7])[tier] - 0.7 * meanness + lasting(0.16, brand)
    level += lasting(0.12, plan) + lasting(0.07, each)
    premiums = np.array(_PREMIUM)[year, None] * np.exp(
        level[:, None] + lasting(0.1, plan, _REGIONS)
    )
    standard = [benefit.standard(int(y)) for y in _YEARS]
    deductible = np.array([contract.thresholds[0] for contract in standard])[year] * (tier == 0)
    quality = 1 - (1 - np.array(_QUALITY)[year]) * np.exp(
        lasting(0.3, brand) + lasting(0.15, 5 * brand + year)
    )
    cost_share = np.array(_COST_SHARE)[year] * np.exp(meanness + lasting(0.15, plan))
    plans = {
        "option": plan + 1,
        "brand": brand + 1,
        "quality": np.clip(quality, 0, 1),
        "top_drugs": np.minimum(97.5 + lasting(2.5, brand) + lasting(1.5, each), 100).round(),
        "cost_share": np.clip(cost_share, 0, 1),
        "deductible": deductible / 100,
        "gap_cover": (tier == 2).astype(np.int8),
    }

    match = lasting(0.17, brand, _BASKETS) + lasting(0.04, each, _BASKETS)
    rates = np.minimum((0.36 - 0.07 * (tier == 0))[:, None] * np.exp(meanness[:, None] + match), 1)
    bills = []
    for t, (_, limit, catastrophe) in enumerate(contract.thresholds for contract in standard):
        contracts = [
            benefit.Contract(
                [max(deductible[n], 1), limit, catastrophe],
                [1, rate, min((1.6 if tier[n] == 2 else 2.0) * rate, 1), 0.05],
            )
            for n in np.flatnonzero(year == t)
            for rate in rates[n]
        ]
        bills.append(
            costs(dict(enumerate(contracts)), _spending(_PRICES[t])).sort_values(["plan", "group"])
        )
    priced = pd.concat(bills).rename(columns={"mean": "oop"})[["oop", "p90", "sd"]] / 100
    shaped = {str(name): x.to_numpy().reshape(-1, _BASKETS, _DECILES) for name, x in priced.items()}
    return pd.DataFrame(plans), premiums / 100, shaped


def _spending(prices: float, points: int = 100) -> pd.DataFrame:
    """This year's spending, for each decile of last year's."""
    group, shock = np.indices((_DECILES, points)).reshape(2, -1)
    logs = 0.72 * ndtri((group + 0.5) / _DECILES) + 0.58 * ndtri((shock + 0.5) / points)
    return pd.DataFrame({"group": group, "spending": 1500 * prices * np.exp(logs)})

"""Simulated menus of national products, and simulated drug spending to price them with.

These stand in for confidential data. They are calibrated to facts that Montanari (2023) states, and
docs/data.md lists which.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from helpers.benefit import Contract
from helpers.errors import InputError
from helpers.market.costs import costs
from helpers.numerics.draws import stream
from helpers.tables.checks import check_count

FIRST_YEAR = 2011
_ON_SALE = 16.86 / 47
_BRANDS = 10
_GAP_RATE = 0.6
_GOLDEN = 0.618
# The standard benefit of 2010, which was the last that one schedule describes.
_DEDUCTIBLE, _LIMIT, _THRESHOLD = 310.0, 2830.0, 4550.0
# The median and the standard deviation of log spending in each of ten health groups.
_MEDIANS = (619, 811, 983, 1206, 1371, 1539, 1462, 2121, 2015, 5622)
_SPREADS = (1.1, 1.0, 0.9, 0.8, 0.8, 0.8, 0.9, 1.2, 1.2, 0.8)


def menus(
    regions: int = 30, years: int = 7, products: int = 47, seed: int | None = 0
) -> pd.DataFrame:
    """Simulate the products on sale in each region and year.

    Product 0 stands for all the small local plans, and is always there. The others come and go
    nationally. Each suits some regions better than others, and regions differ in drug prices.

    Returns
    -------
    DataFrame
        ``region``, ``year``, ``option``, ``brand``, the monthly ``premium``, ``quality`` in stars,
        ``deductible``, ``coinsurance`` and the ``contract``. A contract turns spending
        at national prices into out-of-pocket cost.
    """
    for name, count in {"regions": regions, "years": years, "products": products}.items():
        check_count(name, count)
    if products < 6:
        raise InputError(f"products must be at least 6, but is {products}.")
    rng = stream(seed, "menus")
    on_sale = _lifetimes(rng, years, products)
    shape = years, regions, products

    def noise(size: float, *axes: int) -> np.ndarray:
        """Varies along the given axes of (year, region, product) only."""
        return size * rng.standard_normal([n if k in axes else 1 for k, n in enumerate(shape)])

    # Regions lie on a line. Along it drugs get dearer and plans more unlike, and each product is
    # best near homes of its own. A region drifts a little from year to year.
    place = np.linspace(0, 1, regions)[:, None] + noise(0.005, 0, 1).cumsum(axis=0)
    home = np.arange(products) * _GOLDEN
    away = np.abs((1.95 * place - home + 0.5) % 1 - 0.5) * 2
    away[..., 0] = 0.5
    dearness = np.exp(1.2 * (place - 0.5))
    meanness = np.clip(1.35 * np.exp(1.8 * (place - 1)) * away + noise(0.01, 0, 1, 2), 0, 2)
    deductible = _DEDUCTIBLE * np.minimum(meanness, 1)
    coinsurance = 0.25 + 0.25 * meanness
    premium = 55 + 60 * away + noise(12.5, 1, 2) + noise(3.5, 0, 1, 2)
    premium[..., 0] = 50
    quality = 4.15 + 0.3 * on_sale.all(axis=0) + noise(0.1, 0, 2) - 0.3 * away
    year, region, option = np.indices(shape)
    columns = {
        "region": region + 1,
        "year": year + FIRST_YEAR,
        "option": option,
        "brand": np.where(option > 0, (option - 1) % _BRANDS + 1, 0),
        "premium": np.maximum(premium, 5),
        "quality": np.clip(quality, 1, 5),
        "deductible": deductible,
        "coinsurance": coinsurance,
        "dearness": np.broadcast_to(dearness, shape),
    }
    kept = on_sale[year, option]
    table = pd.DataFrame({name: values[kept] for name, values in columns.items()})
    terms = table[["deductible", "coinsurance", "dearness"]].to_numpy()
    table["contract"] = pd.Series([_contract(*row) for row in terms], dtype=object)
    return table.drop(columns="dearness").sort_values(
        ["region", "year", "option"], ignore_index=True
    )


def _lifetimes(rng: np.random.Generator, years: int, products: int) -> np.ndarray:
    """Whether each product is on sale in each year. A new one replaces one that has left."""
    size = round(_ON_SALE * products)
    lasting = size // 2
    on_sale = np.zeros((years, products), bool)
    on_sale[0, :size] = True
    for year, entrants in enumerate(
        np.array_split(np.arange(size, products), max(years - 1, 1)), 1
    ):
        if year < years:
            old = lasting + np.flatnonzero(on_sale[year - 1, lasting:])
            leavers = on_sale[year - 1].sum() + len(entrants) - size + rng.integers(-2, 3)
            on_sale[year] = on_sale[year - 1]
            on_sale[year, rng.permutation(old)[: max(leavers, 0)]] = False
            on_sale[year, entrants] = True
    return on_sale


def _contract(deductible: float, coinsurance: float, dearness: float) -> Contract:
    """Where drugs are dear, thresholds come sooner and each national dollar costs more."""
    paid = deductible + coinsurance * (_LIMIT - deductible)
    thresholds = np.array([deductible, _LIMIT, _LIMIT + _THRESHOLD - paid])
    rates = np.array([1, coinsurance, _GAP_RATE, 0.05])
    return Contract((thresholds / dearness).tolist(), np.minimum(rates * dearness, 1).tolist())


def drug_spending(people: int = 2000) -> pd.DataFrame:
    """Annual ``spending`` at national prices, for so many people in each health ``group``, 1 to 10.

    They are evenly spaced quantiles of a lognormal distribution, so there is no sampling error.
    """
    check_count("people", people)
    median, spread = np.array([_MEDIANS, _SPREADS])[:, :, None]
    amounts = median * np.exp(spread * ndtri((np.arange(people) + 0.5) / people))
    return pd.DataFrame({"group": np.repeat(np.arange(1, 11), people), "spending": amounts.ravel()})


def offers(
    regions: int = 30,
    years: int = 7,
    products: int = 47,
    cap: float | Mapping[int, float] | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """`menus`, priced by `costs` for each group of `drug_spending`, with an optional `cap`.

    It has a row for each ``group``, ``state`` and ``option``. A state is a region in a year,
    counted from zero. ``mean``, ``sd`` and ``p90`` describe out-of-pocket cost in dollars a year.
    """
    plans = menus(regions, years, products, seed)
    plans.insert(0, "state", plans.groupby(["region", "year"]).ngroup())
    priced = costs(plans.pop("contract"), drug_spending(), cap)
    return priced.join(plans, on="plan")[["group", *plans.columns, "mean", "sd", "p90"]]

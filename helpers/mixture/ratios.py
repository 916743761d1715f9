"""Willingness to pay: the rise in price that just offsets one more unit of an attribute.

If a person's coefficient on the attribute is b, and on the price a, hers is -b / a. We report its
mean across people. That has a closed form if a is fixed, and also if it is lognormal. Write
a = ±exp(η), where η has the mean μ and the variance σ², and let c be the covariance of η with the
attribute's normal. Then::

    E[1 / a] = ±exp(σ² / 2 - μ)
    E[b / a] = E[1 / a] × (E[b] - c)        if b is fixed or normal
    E[b / a] = E[1 / a] × E[b] exp(-c)      if b is lognormal

If a is normal, it is near zero for some people, and there is no mean. We then report the ratio of
the means, with a warning. Standard errors are from the delta method. `specification.py` defines
terms and layouts.
"""

import numpy as np
import pandas as pd

from helpers.display.results import coefficient_table
from helpers.errors import InputError
from helpers.mixture.correlations import from_reported, to_reported
from helpers.mixture.model import Model, unpack
from helpers.mixture.specification import Specification, TypeLayout, list_repeats, term_name
from helpers.tables import checks

# The delta method fails if the price coefficient is within about this many standard errors of zero.
_SMALLEST_Z = 3
# A derivative is measured over this share of the parameter's size.
_DIFFERENCE_STEP = 1e-5
# A change in a ratio of less than this share of it is only rounding.
_ROUNDING = 1e-14


def willingness_to_pay(
    model: Model, covariance: pd.DataFrame, price: str
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `Estimate.willingness_to_pay`, and any reasons to doubt it."""
    specification, params = unpack(model)
    names = specification.names
    # A shared parameter has a place in each type, so its row and column are repeated.
    variances = covariance.loc[names, names].to_numpy()

    ratios = {}
    errors = {}
    doubts = []
    for layout, place in _find_price(specification, price):
        for k, term in enumerate(layout.terms_with_mean):
            if k == place:
                continue
            name = specification.prefix(layout) + term_name(specification.terms[term])
            ratios[name] = _mean_ratio(layout, params, k, place)
            gradient = _gradient(specification, layout, params, k, place)
            # Leave out the parameters that do not matter, since their variances may be NaN.
            used = np.flatnonzero(gradient)
            errors[name] = np.sqrt(gradient[used] @ variances[np.ix_(used, used)] @ gradient[used])
        z = _price_in_standard_errors(layout, to_reported(specification, params), variances, place)
        doubts += _doubts_about_price(names[layout.means.start + place], layout, params, place, z)
        doubts += _doubts_about_overlap(specification, layout)
    table = coefficient_table(pd.Series(ratios, dtype=float), pd.Series(errors, dtype=float))
    return table, list(dict.fromkeys(doubts))


def _mean_ratio(layout: TypeLayout, params: np.ndarray, attribute: int, price: int) -> float:
    """-E[b / a], for two of a type's terms."""
    means = layout.mean_coefficients(params)
    if layout.signs[price] == 0:
        return float(-means[attribute] / means[price])

    loadings = np.pad(layout.loading_matrix(params), ((layout.fixed_count, 0), (0, 0)))
    variance = loadings[price] @ loadings[price]
    covariance = loadings[price] @ loadings[attribute]
    mean_inverse = layout.signs[price] * np.exp(variance / 2 - layout.normal_means(params)[price])
    if layout.signs[attribute] == 0:
        return float(-mean_inverse * (means[attribute] - covariance))
    return float(-mean_inverse * means[attribute] * np.exp(-covariance))


def _gradient(
    specification: Specification, layout: TypeLayout, params: np.ndarray, attribute: int, price: int
) -> np.ndarray:
    """The gradient of `_mean_ratio` in the reported parameters, by central differences."""
    reported = to_reported(specification, params)
    ratio = _mean_ratio(layout, params, attribute, price)
    gradient = np.zeros(len(params))
    for p in range(layout.tastes.start, layout.tastes.stop):
        step = np.zeros(len(params))
        step[p] = _DIFFERENCE_STEP * (abs(reported[p]) or 1)
        above = _mean_ratio(layout, from_reported(specification, reported + step), attribute, price)
        below = _mean_ratio(layout, from_reported(specification, reported - step), attribute, price)
        if abs(above - below) > _ROUNDING * abs(ratio):
            gradient[p] = (above - below) / (2 * step[p])
    return gradient


def _find_price(specification: Specification, price: str) -> list[tuple[TypeLayout, int]]:
    """Each type that has a mean for `price`, alone or tied, and its place among those means."""
    if not isinstance(price, str):
        raise InputError(f"price must be a column's name, such as 'price', but is {price!r}.")
    found = []
    known = []
    for layout in specification.layouts:
        terms = [specification.terms[k] for k in layout.terms_with_mean]
        known += [term_name(term) for term in terms]
        # The price may be a term's whole name, or one of the columns that are tied in it.
        places = [k for k, term in enumerate(terms) if price in (term_name(term), *term)]
        if len(places) > 1:
            raise InputError(
                f"{price!r} is in {len(places)} of a type's terms, so no one coefficient is the "
                "price's. Fit a model that has it once."
            )
        found += [(layout, place) for place in places]
    if not found:
        raise InputError(
            f"price must name a coefficient, but is {price!r}. The model has "
            f"{checks.listing(dict.fromkeys(known), most=20)}."
        )
    return found


def _price_in_standard_errors(
    layout: TypeLayout, reported: np.ndarray, variances: np.ndarray, place: int
) -> float:
    """The size of the number that divides the ratios, as a multiple of its standard error."""
    mean_at = layout.means.start + place
    if layout.signs[place] == 0:
        return float(abs(reported[mean_at]) / np.sqrt(variances[mean_at, mean_at]))
    # The divisor's log is μ - σ² / 2, and the error in a log is a relative error.
    sd_at = layout.sds.start + place - layout.fixed_count
    gradient = np.array([1, -reported[sd_at]])
    both = [mean_at, sd_at]
    return float(1 / np.sqrt(gradient @ variances[np.ix_(both, both)] @ gradient))


def _doubts_about_overlap(specification: Specification, layout: TypeLayout) -> list[str]:
    """A warning if a column is in two of a type's terms, so that neither has its whole effect."""
    repeated = list_repeats(name for k in layout.terms for name in specification.terms[k])
    if not repeated:
        return []
    return [
        f"{repeated} is in more than one term, and each row values a term on its own. To value the "
        "column, fit a model that has it once."
    ]


def _doubts_about_price(
    name: str, layout: TypeLayout, params: np.ndarray, place: int, z: float
) -> list[str]:
    """The reasons why dividing by the coefficient of the term at `place` may mislead."""
    mean = layout.mean_coefficients(params)[place]
    is_lognormal = layout.signs[place] != 0
    doubts = []
    if mean >= 0:
        doubts.append(f"{name!r} is not negative, so ratios to it are not willingness to pay.")
    elif np.isnan(z):
        doubts.append(f"{name!r} is not identified, so neither are ratios to it.")
    elif z < _SMALLEST_Z:
        reason = "is measured too loosely" if is_lognormal else "is not clearly below zero"
        doubts.append(f"{name!r} {reason}, so the intervals of ratios to it are too narrow.")
    if mean < 0 and place >= layout.fixed_count and not is_lognormal:
        doubts.append(
            f"{name!r} is normal across people, and so is near zero for some. Mean willingness to "
            "pay then does not exist, and the table is for a person with the mean coefficients. "
            "To get a mean, list the price in fixed or in negative."
        )
    return doubts

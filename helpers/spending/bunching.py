"""Excess mass at a kink, against a smooth curve through the rest of the histogram.

People are counted in bins of their distance from the kink. The *window* is the bins nearest to it.
A polynomial is fitted to the counts outside the window, and predicts how many people would be
inside it with no kink. The excess is the number who are there, less that prediction.

All this assumes that the histogram would be smooth without the kink. Three things guard that. Bins
at and beyond the ends of the sample are left out. Heaps at round numbers get regressors of their
own (heaping.py). And a curve that misses the bins outside the window gives a warning.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from helpers.display.results import (
    bootstrap_table,
    format_number,
    result_html,
    result_text,
    tests_of_zero,
)
from helpers.errors import InputError, warn_of
from helpers.numerics.draws import seed_sequence
from helpers.spending import heaping
from helpers.spending.inputs import check_bins
from helpers.tables import checks

_NAMES = ["excess_mass", "excess_people"]
# With fewer people than this predicted in the window, the ratio to them gets a warning.
_FEWEST_PREDICTED = 30
# The curve fits badly if Pearson's test rejects it at this level, and its squared misses are also
# this many times what chance would give.
_LEVEL_OF_TEST = 1e-4
_WORST_DISPERSION = 1.5
# A sample has been cut off if so many people are within one bin of its highest total.
_CROWDED_LAST_BIN = 30


@dataclass(frozen=True, repr=False, eq=False)
class ExcessMass:
    """How many more people end the year near the kink than the curve predicts.

    Printing it shows z and p values for the hypothesis of no excess, unless there was a warning.

    Attributes
    ----------
    params
        ``excess_mass``, as a share of those predicted in the window, and ``excess_people``.
    bins
        By each bin's midpoint, in dollars from the kink: the ``observed`` and ``predicted`` counts,
        and whether it is in the ``window``.
    draws
        `params` in each bootstrap sample.
    problems
        The text of each warning that was given.
    converged
        Always true, since least squares needs no search.
    kink
        The mean kink of the people in the histogram.
    round_numbers
        The numbers at whose multiples the curve allows for heaps.
    """

    params: pd.Series
    bins: pd.DataFrame
    draws: pd.DataFrame
    problems: tuple[str, ...]
    converged: bool = True
    kink: float = math.nan
    round_numbers: tuple[float, ...] = ()

    @property
    def std_errors(self) -> pd.Series:
        """The standard deviations of `params` over the bootstrap samples."""
        return self.summary()["std_error"]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `params` over the bootstrap samples; NaN with fewer than two."""
        if len(self.draws) < 2:
            return pd.DataFrame(np.nan, index=self.params.index, columns=self.params.index)
        return self.draws.cov()

    def summary(self) -> pd.DataFrame:
        """The estimates, with bootstrap standard errors and 95% percentile intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each of `params`, with the columns ``estimate``, ``std_error``, ``lower_95``
            and ``upper_95``.
        """
        return bootstrap_table(self.params, list(self.draws.to_numpy()))

    def normalised(self) -> pd.DataFrame:
        """The excess as a multiple of the curve's height, which is how papers usually report it.

        Returns
        -------
        pandas.DataFrame
            The columns of `summary`, for two rows. ``b`` is the excess people over the mean number
            predicted in a bin of the window, as in Chetty and others (2011). ``width`` is b times
            the bin's width: the range of spending, in dollars, that would hold the excess people.
        """
        per_share = pd.Series({"b": self.bins["window"].sum(), "width": self._window_width})
        draws = np.outer(self.draws["excess_mass"], per_share)
        return bootstrap_table(self.params["excess_mass"] * per_share, list(draws))

    def elasticity(self, price_below: float, price_above: float) -> pd.DataFrame:
        """The elasticity that would give this excess, if people chose a year's spending at once.

        It is log(1 + width / kink) / log(price_above / price_below), as in Saez (2010), and is
        positive if people buy less at a higher price. People who decide week by week bunch far less
        than this formula assumes, so for them it is far too small.

        Parameters
        ----------
        price_below, price_above
            The coinsurance rates on the two sides of the kink.

        Returns
        -------
        pandas.DataFrame
            The columns of `summary`, for the one row ``elasticity``.
        """
        checks.check_number("price_below", price_below, 0, np.inf, "()")
        checks.check_number("price_above", price_above, price_below, np.inf, "()")
        if math.isnan(self.kink):
            raise InputError("This result was saved without its kink. Call excess_mass again.")
        shares = np.append(self.params["excess_mass"], self.draws["excess_mass"])
        widths = shares * self._window_width
        estimate, *draws = np.log1p(widths / self.kink) / np.log(price_above / price_below)
        return bootstrap_table(pd.Series({"elasticity": estimate}), draws)

    @property
    def _window_width(self) -> float:
        bin_width = self.bins.index[1] - self.bins.index[0]
        return float(bin_width * self.bins["window"].sum())

    def _tests(self) -> pd.DataFrame:
        """Tests of no excess, to print beside the summary. After a warning there are none."""
        tested = [] if self.problems else _NAMES
        return tests_of_zero(self.params.loc[tested], self.std_errors)

    def _facts(self) -> dict[str, str]:
        """The lines to print beneath the summary."""
        normalised = self.normalised()
        b = normalised["estimate"]["b"]
        b_error = normalised["std_error"]["b"]
        facts = {
            "Sample": f"{self.bins['observed'].sum():,} people in {len(self.bins)} bins, of which "
            f"{self.bins['window'].sum()} form the window",
            "Standard errors": f"{len(self.draws)} bootstrap samples of people",
            "Normalised excess, b": format_number(b),
        }
        if not math.isnan(b_error):
            facts["Normalised excess, b"] += f" (standard error {format_number(b_error)})"
        if self.round_numbers:
            bases = ", ".join(f"{base:,g}" for base in self.round_numbers)
            facts["Heaps allowed for"] = f"at multiples of {bases}"
        return facts

    __repr__ = result_text
    _repr_html_ = result_html


def excess_mass(
    spending: ArrayLike,
    kink: ArrayLike,
    window: float = 200,
    reach: float = 1000,
    bin_width: float = 20,
    degree: int = 3,
    bootstrap: int = 500,
    seed: int | None = 0,
    *,
    round_numbers: float | Sequence[float] | None = None,
    integration_constraint: bool = False,
) -> ExcessMass:
    """Estimate bunching at a kink; a negative answer is missing mass.

    A polynomial is fitted by least squares to the counts outside the window, and carried across it.

    Parameters
    ----------
    spending
        Each person's total for the year.
    kink
        Its level: one number, or one for each person.
    window, reach
        How far the window and the fitted bins extend on each side of the kink, to the nearest whole
        bin. Bins that would touch zero spending, or either end of the sample, are left out.
    bin_width
        The width of each bin, in dollars.
    degree
        The degree of the polynomial.
    bootstrap
        The number of samples of people behind the standard errors.
    seed
        The seed of those samples, or None for fresh ones.
    round_numbers
        The numbers at whose multiples people heap, such as ``[100, 500]``. The curve allows for
        those heaps. By default they are found from the data; ``[]`` allows for none.
    integration_constraint
        Whether to give the excess people back to the bins above the window, in proportion, before
        the curve is fitted. The curve then holds as many people as the sample.

    Returns
    -------
    ExcessMass
        The excess as a share and as a number of people, with the histogram and the curve.

    Examples
    --------
    One person at every dollar puts 400 in the window. A further 100 sit at the kink.

    >>> import numpy as np
    >>> from helpers import spending
    >>> totals = np.append(np.arange(5000), np.full(100, 2510))
    >>> fit = spending.excess_mass(totals, kink=2510)
    >>> fit.params.round(2).to_dict()
    {'excess_mass': 0.25, 'excess_people': 100.0}

    References
    ----------
    Einav, Finkelstein and Schrimpf (2015), online appendix, Figure A4, which plots excess mass
    against the size of the kink. The method and the integration constraint are those of Chetty,
    Friedman, Olsen and Pistaferri (2011).
    """
    totals = checks.as_numbers("spending", spending, 0).ravel()
    kinks = checks.as_numbers("kink", kink, 0, size=len(totals))
    checks.check_strict_flag("integration_constraint", integration_constraint)
    below, above, half_window = check_bins(kinks, window, reach, bin_width, degree, bootstrap)

    # Bin 0 starts at the kink.
    bin_of_person = np.floor((totals - kinks) / bin_width)
    if not np.any((bin_of_person >= -below) & (bin_of_person < above)):
        raise _empty_window(people_in_reach=0)
    bins = _bins_inside_sample(totals, kinks, np.arange(-below, above), bin_width)
    in_window = np.abs(bins + 0.5) < half_window
    _check_room_for_curve(totals, in_window, degree)
    is_counted = (bin_of_person >= bins[0]) & (bin_of_person <= bins[-1])
    counts = np.bincount((bin_of_person[is_counted] - bins[0]).astype(int), minlength=len(bins))
    beyond = int(np.count_nonzero(bin_of_person > bins[-1]))
    if not is_counted.any():
        raise _empty_window(people_in_reach=0)

    if round_numbers is None:
        # People exactly at the kink, or at an end of the sample, are there for other reasons.
        is_inside = (totals > totals.min()) & (totals < totals.max())
        bases = heaping.find_bases(totals[is_inside & (totals != kinks)], bin_width)
    else:
        bases = checks.as_numbers("round_numbers", round_numbers, 1e-9).ravel().tolist()
    edges = np.append(bins, bins[-1] + 1) * bin_width
    multiples = heaping.multiples_in_bins(bases, kinks[is_counted], edges)
    curve = _make_curve(counts, in_window, bins > 0, degree, multiples, integration_constraint)

    adjusted = curve.adjust(counts[None], np.array([beyond]))[0]
    predicted = curve.regressors @ (curve.to_coefficients @ adjusted)
    problems = _problems_with_prediction(predicted[in_window].sum(), counts.sum())
    problems += _problems_with_fit(curve, adjusted, predicted)
    if integration_constraint:
        problems += _problems_with_constraint(totals, bin_width)
    warn_of(failures=[], doubts=problems)

    estimates = curve.excess(counts[None], np.array([beyond]))[0]
    draws = curve.excess(*_resample(counts, beyond, len(totals), bootstrap, seed))
    return ExcessMass(
        params=pd.Series(estimates, _NAMES, name="estimate"),
        bins=pd.DataFrame(
            {"observed": counts, "predicted": predicted, "window": in_window},
            pd.Index((bins + 0.5) * bin_width, name="from_kink"),
        ),
        draws=pd.DataFrame(draws, columns=_NAMES),
        problems=tuple(problems),
        kink=float(kinks[is_counted].mean()),
        round_numbers=tuple(bases),
    )


def _bins_inside_sample(
    totals: np.ndarray, kinks: np.ndarray, bins: np.ndarray, bin_width: float
) -> np.ndarray:
    """The bins that lie strictly between the two ends of the sample.

    An extract may have been cut off, or capped, at some level of spending. Beyond that level a bin
    is empty because nobody could be in it. With several kinks, a bin must be inside for them all.
    """
    from_kink = totals - kinks
    lowest = max(from_kink.min(), totals.min() - kinks.min())
    highest = min(from_kink.max(), totals.max() - kinks.max())
    return np.asarray(bins[(bins * bin_width > lowest) & ((bins + 1) * bin_width <= highest)])


def _check_room_for_curve(totals: np.ndarray, in_window: np.ndarray, degree: int) -> None:
    if not in_window.any() or in_window[0] or in_window[-1] or (~in_window).sum() <= degree:
        raise InputError(
            f"Spending runs only from {totals.min():,.6g} to {totals.max():,.6g}, which leaves too "
            "few bins on the two sides of the window to fit a curve. Use a sample that reaches "
            "further from the kink, or a narrower window."
        )


class _Curve(NamedTuple):
    """A least-squares fit to the bins outside the window. It is linear in the counts.

    `regressors` is by [bin, regressor], and `to_coefficients` turns counts into their coefficients.
    `is_raised` flags the bins to which the integration constraint gives the excess people back.
    """

    regressors: np.ndarray
    to_coefficients: np.ndarray
    in_window: np.ndarray
    is_raised: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """The prediction for the whole window is the sum of the counts times these."""
        return np.asarray(self.regressors[self.in_window].sum(axis=0) @ self.to_coefficients)

    def adjust(self, counts: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        """Apply any constraint to ``counts[sample, bin]``, given the people `beyond` the last bin.

        Giving back one more person raises the prediction by s, and so lowers the excess by s. So if
        the excess is B₀ before any are given back, it ends at the B for which B = B₀ - s B.
        """
        raised = counts * self.is_raised
        shares = raised / np.maximum(raised.sum(axis=1) + beyond, 1)[:, None]
        first_excess = counts[:, self.in_window].sum(axis=1) - counts @ self.weights
        excess = first_excess / (1 + shares @ self.weights)
        return np.asarray(counts + excess[:, None] * shares)

    def excess(self, counts: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        """The excess as a share and as a number, in two columns, with a row for each sample."""
        predicted = self.adjust(counts, beyond) @ self.weights
        excess_people = counts[:, self.in_window].sum(axis=1) - predicted
        excess_share = excess_people / np.where(predicted > 0, predicted, np.nan)
        return np.column_stack([excess_share, excess_people])


def _make_curve(
    counts: np.ndarray,
    in_window: np.ndarray,
    is_above_kink: np.ndarray,
    degree: int,
    multiples: np.ndarray,
    is_constrained: bool,
) -> _Curve:
    is_outside = ~in_window[:, None]
    # Legendre polynomials span the same curves as powers do, and are far less collinear.
    polynomial = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(counts)), degree)

    # A heap is a share of the people nearby, so it is taller where the histogram is.
    is_plain = is_outside & ~(multiples >= 1).any(axis=1, keepdims=True)
    to_fit = is_plain if is_plain.sum() > 2 * (degree + 1) else is_outside
    height = polynomial @ (np.linalg.pinv(polynomial * to_fit) @ counts)
    heaps = multiples * (height / max(counts.mean(), 1))[:, None]

    regressors = np.hstack([polynomial, heaps])
    to_coefficients = np.linalg.pinv(regressors * is_outside, rcond=1e-10)
    return _Curve(
        regressors, to_coefficients, in_window, is_above_kink & ~in_window & is_constrained
    )


def _empty_window(people_in_reach: int) -> InputError:
    return InputError(
        f"With {people_in_reach} people within reach of the kink, the curve predicts nobody in "
        "the window. Check the units of spending and kink, or lower the degree."
    )


def _problems_with_prediction(predicted_in_window: float, people_in_reach: int) -> list[str]:
    """Refuse a curve that predicts nobody in the window, and word a warning if it predicts few."""
    if predicted_in_window <= 0:
        raise _empty_window(people_in_reach)
    if predicted_in_window < _FEWEST_PREDICTED:
        return [
            f"The curve predicts only {predicted_in_window:.1f} people in the window, so the "
            "ratio to it is unstable. Use more people or a wider window."
        ]
    return []


def _problems_with_fit(curve: _Curve, counts: np.ndarray, predicted: np.ndarray) -> list[str]:
    """Warnings about heaps that cannot be predicted, and about a curve that misses its own bins."""
    problems = []
    outside = ~curve.in_window
    rank = np.linalg.matrix_rank(curve.regressors[outside])
    if rank < np.linalg.matrix_rank(curve.regressors):
        problems.append(
            "People heap at a round number in the window, and there is none like it outside, so "
            "that heap is counted as bunching. Raise reach."
        )

    # By chance alone, the variance of a bin's count is about its mean.
    pearson = np.sum((counts - predicted)[outside] ** 2 / np.maximum(predicted[outside], 1))
    freedom = outside.sum() - rank
    if pearson > _WORST_DISPERSION * freedom > 0 and chdtrc(freedom, pearson) < _LEVEL_OF_TEST:
        problems.append(
            f"The curve misses the bins outside the window by {np.sqrt(pearson / freedom):.1f} "
            "times as much as chance would, so it may miss inside by more than the standard errors "
            "say. Plot `bins`, and compare other values of window, reach, bin_width and degree."
        )
    return problems


def _problems_with_constraint(totals: np.ndarray, bin_width: float) -> list[str]:
    """A sample that was cut off lacks some of the people to whom the excess is given back."""
    near_top = np.count_nonzero(totals > totals.max() - bin_width)
    is_top_coded = np.count_nonzero(totals == totals.max()) > near_top / 2
    if near_top < _CROWDED_LAST_BIN or is_top_coded:
        return []
    return [
        f"The sample ends abruptly at {totals.max():,.6g}. The integration constraint depends on "
        "how many people are above the window, so pass everybody, and not an extract."
    ]


def _resample(
    counts: np.ndarray, beyond: int, people: int, samples: int, seed: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The counts in bootstrap samples of people, by [sample, bin], and those beyond the last bin.

    Resampling people is the same as a multinomial draw, with one more bin for all out of reach.
    """
    is_generator = isinstance(seed, np.random.Generator)
    rng = np.random.default_rng(seed if is_generator else seed_sequence(seed))
    out_of_reach = people - counts.sum()
    draws = rng.multinomial(people, np.append(counts, out_of_reach) / people, samples)
    return draws[:, :-1], rng.binomial(draws[:, -1], beyond / max(out_of_reach, 1))

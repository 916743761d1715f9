"""Excess mass at a kink, against a smooth curve through the rest of the histogram."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.display.results import bootstrap_table, result_html, result_text
from helpers.errors import EstimationWarning, InputError
from helpers.tables.checks import as_numbers, check_count, check_number

_FEWEST_EXPECTED = 30
_MOST_BINS = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class ExcessMass:
    """How many more people end the year near the kink than the curve predicts.

    Attributes
    ----------
    params
        ``excess_mass``, as a share of those predicted in the window, and ``excess_people``.
    bins
        By each bin's midpoint, in dollars from the kink: the ``observed`` and ``predicted`` counts,
        and whether it is in the ``window``.
    draws
        `params` in each bootstrap sample.
    """

    params: pd.Series
    bins: pd.DataFrame
    draws: pd.DataFrame
    problems: tuple[str, ...]
    converged: bool = True

    @property
    def std_errors(self) -> pd.Series:
        return self.summary()["std_error"]

    def summary(self) -> pd.DataFrame:
        """`params`, with bootstrap standard errors and 95% percentile intervals."""
        return bootstrap_table(self.params, list(self.draws.to_numpy()))

    def _facts(self) -> dict[str, str]:
        return {
            "Sample": f"{self.bins['observed'].sum():,} people in {len(self.bins)} bins, of which "
            f"{self.bins['window'].sum()} form the window",
            "Standard errors": f"{len(self.draws)} bootstrap samples of people",
        }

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
        bin. Bins that would touch zero spending are left out.
    bootstrap
        The number of samples of people behind the standard errors.
    """
    amounts = as_numbers("spending", spending, 0).ravel()
    kinks = as_numbers("kink", kink, 0, size=len(amounts))
    for name, value in {"window": window, "reach": reach, "bin_width": bin_width}.items():
        check_number(name, value, 0, np.inf, "()")
    check_count("degree", degree, 0)
    check_count("bootstrap", bootstrap, 0)
    if reach / bin_width > _MOST_BINS:
        raise InputError(f"A reach of {reach:g} is over {_MOST_BINS:,} bins. Raise bin_width.")
    right, near = round(reach / bin_width), round(window / bin_width)
    left = min(right, int(np.ceil(kinks.min(initial=np.inf).clip(max=2 * reach) / bin_width)) - 1)
    if not 1 <= near < left or left + right - 2 * near <= degree:
        raise InputError(
            "The window needs at least one bin, with bins to spare on both sides and above zero "
            "spending, and more of those than the degree. Change window, reach or bin_width."
        )
    place = np.floor((amounts - kinks) / bin_width)
    counts = np.bincount(
        (place[(place >= -left) & (place < right)] + left).astype(int), minlength=left + right
    )
    middles = np.arange(-left, right) + 0.5
    inside = np.abs(middles) < near
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(middles)), degree)
    fitting = np.linalg.pinv(basis[~inside])
    predicted = basis @ (fitting @ counts[~inside])
    if predicted[inside].sum() <= 0:
        raise InputError(
            f"With {counts.sum()} people within reach of the kink, the curve predicts nobody in "
            "the window. Check the units of spending and kink, or lower the degree."
        )

    def measure(samples: np.ndarray) -> np.ndarray:
        expected = samples[:, ~inside] @ (basis[inside].sum(axis=0) @ fitting)
        excess = samples[:, inside].sum(axis=1) - expected
        return np.c_[excess / np.where(expected > 0, expected, np.nan), excess]

    # Resampling people is the same as drawing counts, with one more bin for all who are too far.
    shares = np.append(counts, len(amounts) - counts.sum()) / len(amounts)
    samples = np.random.default_rng(seed).multinomial(len(amounts), shares, bootstrap)[:, :-1]
    problems = []
    if predicted[inside].sum() < _FEWEST_EXPECTED:
        problems.append(
            f"The curve predicts only {predicted[inside].sum():.1f} people in the window, so the "
            "ratio to it is unstable. Use more people or a wider window."
        )
        warnings.warn(problems[0], EstimationWarning, stacklevel=2)
    names = ["excess_mass", "excess_people"]
    return ExcessMass(
        pd.Series(measure(counts[None])[0], names, name="estimate"),
        pd.DataFrame(
            {"observed": counts, "predicted": predicted, "window": inside},
            pd.Index(middles * bin_width, name="from_kink"),
        ),
        pd.DataFrame(measure(samples), columns=names),
        tuple(problems),
    )

"""The solved model, in tables."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import ConvergenceWarning, InputError
from helpers.numerics.spline import fitting_matrix
from helpers.switching.bellman import SLOPE_BOUND, read_tables
from helpers.switching.fixed_point import FixedPoint, Settings
from helpers.switching.panel import KEYS, Market, Panel
from helpers.tables.checks import listing


@dataclass(frozen=True, repr=False)
class Solution:
    """Flow utilities, values, beliefs and shares that agree with each other.

    `solve` reaches one from flow utilities, and `invert` from shares.
    """

    _panel: Panel
    _settings: Settings
    _points: tuple[FixedPoint, ...]
    _shares: tuple[np.ndarray, ...]

    @property
    def switching_cost(self) -> float:
        return self._settings.cost

    @property
    def discount(self) -> float:
        return self._settings.discount

    @property
    def converged(self) -> bool:
        """Whether every market converged."""
        return all(point.converged for point in self._points)

    @property
    def plans(self) -> pd.DataFrame:
        """Each plan's ``share``, ``flow`` (f), ``value`` (v) and ``others`` (d), in input order."""
        gather = self._panel.gather
        frame = self._panel.table[KEYS].assign(
            share=gather(self._shares),
            flow=gather([point.flow for point in self._points]),
            value=gather([point.values for point in self._points]),
            others=gather([point.others for point in self._points]),
        )
        return self._panel.unsort(frame)

    @property
    def outside(self) -> pd.DataFrame:
        """The outside option's ``share``, ``value`` and ``others`` in each market and year."""
        rows = [
            (market.name, year, shares[j], point.values[j], point.others[j])
            for market, point, shares in self._each_market()
            for year, j in zip(market.years, market.starts[:-1], strict=True)
        ]
        return pd.DataFrame(rows, columns=["market", "year", "share", "value", "others"])

    @property
    def beliefs(self) -> pd.DataFrame:
        """The AR(1) of each ``state`` in each market; ``at_bound`` marks a slope held at ±0.99."""
        rows = [
            (market.name, state, len(links), *belief[:4], abs(belief.slope) == SLOPE_BOUND)
            for market, point, _ in self._each_market()
            for state, belief, links in zip(
                ("flow", "others"),
                point.beliefs,
                market.links(self._settings.exits_in_beliefs),
                strict=True,
            )
        ]
        statistics = ["observations", "constant", "slope", "sd", "r_squared", "at_bound"]
        return pd.DataFrame(rows, columns=["market", "state", *statistics])

    @property
    def markets(self) -> pd.DataFrame:
        """Each market's ``converged``, ``steps``, and largest ``gap`` in equation (6)."""
        rows = [(m.name, p.converged, p.steps, p.gap) for m, p, _ in self._each_market()]
        return pd.DataFrame(rows, columns=["market", "converged", "steps", "gap"])

    def expected_value(self, market: object, flow: ArrayLike, others: ArrayLike) -> np.ndarray:
        """E[EV(f', d') | f, d]: next year's worth of a plan in this state, before discounting."""
        _, point, _ = self._one_market(market)
        f, d = np.broadcast_arrays(np.asarray(flow, float), np.asarray(others, float))
        # The kernel reads a year of options, and the first of those is the outside option.
        states = np.append(0.0, f), np.append(0.0, d)
        out = np.empty((3, f.size + 1))
        rows, columns = self._settings.grid
        fittings = fitting_matrix(rows), fitting_matrix(columns)
        read_tables(*point.tables, point.beliefs, fittings, states, np.array([0, f.size + 1]), out)
        return out[0, 1:].reshape(f.shape)

    def __repr__(self) -> str:
        solved = sum(point.converged for point in self._points)
        return (
            f"Solution(switching_cost={self.switching_cost:g}, discount={self.discount:g}: "
            f"{solved} of {len(self._points)} markets converged)"
        )

    def _each_market(self) -> Iterator[tuple[Market, FixedPoint, np.ndarray]]:
        return zip(self._panel.markets, self._points, self._shares, strict=True)

    def _one_market(self, name: object) -> tuple[Market, FixedPoint, np.ndarray]:
        for found in self._each_market():
            if found[0].name == name:
                return found
        known = listing(market.name for market in self._panel.markets)
        raise InputError(f"There is no market {name!r}. The markets are {known}.")

    def _failure(self) -> str | None:
        failed = [market.name for market, point, _ in self._each_market() if not point.converged]
        if not failed:
            return None
        names = ", ".join(f"market {name}" for name in failed)
        return (
            f"At a switching cost of {self.switching_cost:.4g}, values did not converge in "
            f"{names}. Their last iterates are kept. Raise max_steps, or lower the discount."
        )


def warn_if_failed(solution: Solution) -> Solution:
    """Pass a solution on, with a warning that names any market that did not converge."""
    if failure := solution._failure():
        warnings.warn(failure, ConvergenceWarning, stacklevel=3)
    return solution

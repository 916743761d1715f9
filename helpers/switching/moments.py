"""The moment conditions: which rows, regressors and instruments each set of them uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from helpers.errors import InputError
from helpers.numerics.regression import absorber, independent_columns, indicators
from helpers.switching.instruments import price_elsewhere, same_plan
from helpers.switching.panel import Panel
from helpers.switching.solution import Solution
from helpers.tables.checks import listing

MOMENTS = ("independent", "correlated", "attributes")


@dataclass(frozen=True)
class Design:
    """The part of the moments that does not depend on the switching cost.

    Fixed effects are absorbed throughout. `basis` is an orthonormal basis of the instruments,
    whose first `included` columns span the exogenous regressors; with it, a weight of identity
    is two-stage least squares.
    """

    rows: np.ndarray
    absorb: Callable[[np.ndarray], np.ndarray]
    regressors: pd.DataFrame
    endogenous: tuple[str, ...]
    instruments: tuple[str, ...]
    basis: np.ndarray
    included: int
    by_cluster: sparse.csr_array
    uses_news: bool

    def at(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """The flow utilities to explain, and the instruments, at one trial cost."""
        flow = solution._panel.gather([point.flow for point in solution._points])
        flow = self.absorb(flow[self.rows])
        if not self.uses_news:
            return flow, self.basis
        news = self.absorb(_news(solution)[self.rows])
        news = news - self.basis @ (self.basis.T @ news)
        return flow, np.column_stack([self.basis, news / np.linalg.norm(news)])

    def first_stage(self) -> pd.DataFrame:
        """How well the excluded instruments predict each endogenous regressor.

        With several, each is first cleared of the others by two-stage least squares, so that one
        strong instrument cannot vouch for two regressors (the Sanderson–Windmeijer F).
        """
        clusters, excluded = self.by_cluster.shape[0], self.basis[:, self.included :]
        endogenous = self.regressors[list(self.endogenous)]
        degrees = excluded.shape[1] - len(self.endogenous) + 1
        rows = {}
        for name in self.endogenous:
            values, rest = endogenous[name].to_numpy(), endogenous.drop(columns=name).to_numpy()
            values = values - rest @ np.linalg.lstsq(excluded.T @ rest, excluded.T @ values)[0]
            residual = values - self.basis @ (self.basis.T @ values)
            fitted = excluded.T @ values
            scores = self.by_cluster @ (excluded * residual[:, None])
            f_statistic = np.nan
            if clusters > len(fitted) and degrees > 0:
                wald = fitted @ np.linalg.pinv(scores.T @ scores) @ fitted
                f_statistic = wald / degrees * (clusters - 1) / clusters
            explained = fitted @ fitted
            rows[name] = f_statistic, explained / (explained + residual @ residual), len(fitted)
        columns = ["f_statistic", "partial_r_squared", "instruments"]
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)


def build_design(
    panel: Panel,
    moments: str,
    attributes: Sequence[str],
    instrumented: Mapping[str, str],
    instruments: Sequence[str],
    fixed_effects: Sequence[str],
    cluster: str,
    estimates_cost: bool,
) -> Design:
    """Choose the rows and instruments of one set of moments, and check that they identify."""
    table = panel.table
    previous = same_plan(table, -1)
    if not np.any(previous >= 0):
        raise InputError("No plan id recurs in the next year. Give a plan one id in every year.")
    last_year = table.groupby("market", sort=False)["year"].transform("max")
    rows = (table["year"] < last_year).to_numpy() if moments == "correlated" else previous >= 0

    def lag(values: np.ndarray) -> np.ndarray:
        # Only the correlated moments keep rows with no past; the note to Table 3 gives them zero.
        return np.where(previous >= 0, values[previous], 0.0)

    columns = {name: table[name].to_numpy() for name in ["premium", *attributes]}
    constant = {} if fixed_effects else {"constant": np.ones(len(table))}
    exogenous = constant | {name: columns[name] for name in attributes if name not in instrumented}
    excluded = {name: panel.numbers(name, rows) for name in [*instruments, *instrumented.values()]}
    if not instruments:
        excluded["lagged price elsewhere"] = _checked_price(lag(price_elsewhere(table)), rows)
    lagged = {
        "independent": list(columns),
        "correlated": [],
        "attributes": [name for name in attributes if name not in instrumented],
    }
    excluded |= {f"lagged {name}": lag(columns[name]) for name in lagged[moments]}

    absorb = absorber([pd.factorize(table[name])[0][rows] for name in fixed_effects])
    raw = pd.DataFrame(constant | columns)[rows]
    regressors = pd.DataFrame(absorb(raw.to_numpy()), columns=raw.columns)
    _refuse_collinear(regressors, np.linalg.norm(raw, axis=0), fixed_effects)

    candidates = pd.DataFrame(exogenous | excluded)[rows]
    kept, basis = independent_columns(
        absorb(candidates.to_numpy()), np.linalg.norm(candidates, axis=0)
    )
    uses_news = moments == "correlated" and estimates_cost
    names = [*candidates.columns[kept], *["next year's news"] * uses_news]
    needed = regressors.shape[1] + estimates_cost
    if len(names) < needed:
        redundant = listing(candidates.columns[~kept], most=10) or "none"
        raise InputError(
            f"{needed} parameters need {needed} instruments, but only {len(names)} vary "
            f"independently ({', '.join(names)}; redundant: {redundant}). Add attributes that "
            "change over time, or name more columns in instruments=[...]."
        )
    by_cluster = indicators(pd.factorize(table[cluster])[0][rows])
    if by_cluster.shape[0] < 2:
        raise InputError(f"Column {cluster!r} has one value. Cluster by something that has many.")
    endogenous = ("premium", *instrumented)
    return Design(
        rows, absorb, regressors, endogenous, tuple(names), basis, len(exogenous), by_cluster,
        uses_news,
    )  # fmt: skip


def _news(solution: Solution) -> np.ndarray:
    """η of equation (16): next year's surprise in the plan's flow utility; zero after an exit."""
    surprises = []
    for market, point, _ in solution._each_market():
        belief = point.beliefs[0]
        lasts = (market.heirs >= 0) & market.is_plan[market.heirs]
        surprise = point.flow[market.heirs] - belief.constant - belief.slope * point.flow
        surprises.append(np.where(lasts, surprise, 0.0))
    return solution._panel.gather(surprises)


def _checked_price(price: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if np.isnan(price[rows]).any():
        raise InputError(
            "Some year has only one market, so there is no price elsewhere to instrument the "
            "premium. Drop that year, or name your own columns in instruments=[...]."
        )
    return price


def _refuse_collinear(
    regressors: pd.DataFrame, lengths: np.ndarray, fixed_effects: Sequence[str]
) -> None:
    matrix = regressors.to_numpy()
    kept, _ = independent_columns(matrix, lengths)
    if kept.all():
        return
    first = int(np.argmin(kept))
    weights = np.linalg.lstsq(matrix[:, :first] / lengths[:first], matrix[:, first])[0]
    involved = np.abs(weights) > 1e-6 * lengths[first]
    partners = [repr(name) for name in regressors.columns[:first][involved]]
    partners += [f"the fixed effects {list(fixed_effects)}"] * bool(fixed_effects)
    fault = f"is collinear with {' and '.join(partners)}" if partners else "is always zero"
    raise InputError(
        f"Column {regressors.columns[first]!r} {fault} in the rows that these moments use, so "
        "its coefficient is not identified. Drop it or a column that it repeats."
    )

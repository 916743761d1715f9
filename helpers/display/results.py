"""The one result table that every estimator prints."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Real

import numpy as np
import pandas as pd
from scipy import stats


def format_number(value: object, digits: int = 3) -> str:
    """A number to about `digits` significant figures, never dropping any before the point."""
    if value is None or not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if number == 0 or math.isinf(number):
        return f"{abs(number) if number == 0 else number:g}"
    if not 1e-5 <= abs(number) < 1e12:
        return f"{number:.1e}"
    return f"{number:,.{max(digits - 1 - math.floor(math.log10(abs(number))), 0)}f}"


def coefficient_table(
    params: pd.Series, std_errors: pd.Series, degrees_of_freedom: float = math.inf
) -> pd.DataFrame:
    """Estimates with their standard errors and 95% intervals."""
    reach = stats.t.ppf(0.975, degrees_of_freedom) * std_errors
    return _summary(params, std_errors, params - reach, params + reach)


def bootstrap_table(params: pd.Series, draws: Sequence[np.ndarray]) -> pd.DataFrame:
    """The same table from bootstrap draws, with percentile intervals; NaN where there are none."""
    spread = pd.DataFrame(draws, columns=params.index, dtype=float)
    return _summary(params, spread.std(), spread.quantile(0.025), spread.quantile(0.975))


def _summary(*columns: pd.Series) -> pd.DataFrame:
    return pd.concat(columns, axis=1, keys=["estimate", "std_error", "lower_95", "upper_95"])


def table_html(cells: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """A table of text, with lines of notes beneath it. Everything is escaped."""
    table = cells.to_html(border=0, escape=True)
    lines = "<br>".join(escape(note) for note in notes)
    footer = f'<p class="table-notes" style="font-size: 0.85em">{lines}</p>' if notes else ""
    # The classes stop MathJax from reading a pair of dollar signs as mathematics.
    return f'<div class="book-table tex2jax_ignore mathjax_ignore">{table}{footer}</div>'


def result_html(
    summary: pd.DataFrame, facts: Mapping[str, str], converged: bool, problems: Sequence[str]
) -> str:
    return table_html(summary.map(format_number), _notes(facts, converged, problems))


def result_text(
    summary: pd.DataFrame, facts: Mapping[str, str], converged: bool, problems: Sequence[str]
) -> str:
    table = summary.map(format_number).to_string()
    return "\n".join([table, "", *_notes(facts, converged, problems)])


def _notes(facts: Mapping[str, str], converged: bool, problems: Sequence[str]) -> list[str]:
    status = "Converged: yes" if converged else "Converged: NO"
    return [*(f"{k}: {v}" for k, v in facts.items()), status, *(f"Warning: {p}" for p in problems)]

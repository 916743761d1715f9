"""Tables for chapters: plain, beside a paper's figures, and of several estimates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from helpers.display import provenance
from helpers.display.records import METADATA_KEY, as_record, label_text
from helpers.display.results import format_number, table_html
from helpers.errors import InputError

_RECORDED = "real data (recorded)"


@dataclass(frozen=True, repr=False)
class Shown:
    """Something that a notebook shows as HTML and a terminal as text."""

    html: str
    text: str
    record: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return self.text

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, str], dict[str, Any]]:
        metadata = {METADATA_KEY: self.record} if self.record else {}
        return {"text/html": self.html, "text/plain": self.text}, metadata


def notice(data: str) -> Shown:
    """Say at the top of a chapter whether it runs on the ``"real"`` panel or the ``"stand-in"``."""
    title = f"This page ran on {'the' if data == 'real' else 'a'} {provenance.label(data)}"
    text = (
        "Plans come from Ericson's (2014) replication files, and eligibles from CMS."
        if data == "real"
        else "The real plan files were not found, so every figure below that uses the panel is "
        "drawn from simulated plans and says nothing about Medicare. Tables also show the "
        "results recorded from the real files, and the text describes those. To use the real "
        "files, run “partd-book fetch” and build again."
    )
    kind = "note" if data == "real" else "warning"
    html = f'<div class="admonition {kind}"><p class="admonition-title">{escape(title)}</p>'
    return Shown(f"{html}<p>{escape(text)}</p></div>", f"{title}. {text}")


def published(paper: str, table: str) -> pd.DataFrame:
    """The figures of one table of a paper, from ``data/published``."""
    return provenance.printed_figures(paper, table).astype(float)


def table(ours: pd.DataFrame, data: str, name: str | None = None, note: str = "") -> Shown:
    """A table of numbers that says what kind of data they come from.

    A table with a `name` is one that the real panel fills. On the stand-in it also shows the
    numbers recorded under that name.
    """
    return _show(_flatten(ours), data, name, note, None)


def compare(
    ours: pd.DataFrame,
    data: str,
    paper: str,
    table: str,
    note: str = "",
    tuned: bool | Collection[str] = False,
) -> Shown:
    """Our numbers, each row under the same row of a paper's table.

    Rows and columns are matched by label with ``data/published/<paper>.csv``, and ours are shown
    to the paper's number of decimals. The replication ledger gathers these tables. `tuned` tells it
    that a simulation was set to match it all, or the named rows, columns or ``"row, column"``.
    """
    ours, printed = _flatten(ours), provenance.printed_figures(paper, table)
    printed = printed.loc[printed.index.isin(ours.index), printed.columns.isin(ours.columns)]
    if printed.empty:
        raise InputError(f"No label matches {table!r} of {paper}. Use those of `published`.")
    credit = f"“Paper” is the published figure ({table})."
    shown = _show(ours, data, f"{paper} {table}", f"{credit} {note}".strip(), printed)
    kind = provenance.label(data)
    if data == "stand-in":
        ours, kind = provenance.recorded_figures(f"{paper} {table}"), _RECORDED
    ours = ours.reindex(index=printed.index, columns=printed.columns)
    figures = [
        [
            row,
            column,
            text,
            float(x),
            tuned
            if isinstance(tuned, bool)
            else bool({row, column, f"{row}, {column}"} & set(tuned)),
        ]
        for row in printed.index
        for column, text, x in zip(printed, printed.loc[row], ours.loc[row], strict=True)
        if isinstance(text, str) and np.isfinite(x)
    ]
    entry = {"paper": paper, "table": table, "data": kind, "note": note, "figures": figures}
    return replace(shown, record={**(shown.record or {}), "ledger": entry})


def estimates(fits: Mapping[str, Any], parameters: Mapping[str, str]) -> pd.DataFrame:
    """A row for each fit, with each of `parameters`, under a new label, and its standard error."""
    rows = {
        name: {
            column: value
            for parameter, heading in parameters.items()
            for column, value in [
                (heading, fit.params.get(parameter)),
                (f"s.e. of {heading}", fit.std_errors.get(parameter)),
            ]
        }
        for name, fit in fits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float)


def _flatten(frame: pd.DataFrame) -> pd.DataFrame:
    index = pd.Index([label_text(row) for row in frame.index], name=frame.index.name)
    return frame.astype(float).set_axis(index).set_axis(list(map(label_text, frame)), axis=1)


def _show(
    ours: pd.DataFrame, data: str, name: str | None, note: str, printed: pd.DataFrame | None
) -> Shown:
    sources = {} if printed is None else {"paper": printed.fillna("")}
    if data == "stand-in" and name:
        sources[_RECORDED] = _as_text(provenance.recorded_figures(name), printed)
    sources[provenance.label(data)] = _as_text(ours, printed)
    if len(sources) == 1:
        cells = sources[provenance.label(data)]
        cells.columns.name = ours.index.name
        note = f"{provenance.label(data).capitalize()}. {note}".strip()
    else:
        stacked = pd.concat(sources).swaplevel().reindex(columns=ours.columns).fillna("")
        rows = dict.fromkeys([*ours.index, *stacked.index.get_level_values(0)])
        order = [(row, source) for row in rows for source in sources]
        cells = stacked.loc[[key for key in order if key in stacked.index]]
        cells = cells[(cells != "").any(axis=1)]
    cells.index = cells.index.set_names([None] * cells.index.nlevels)
    record = as_record(ours, name, data)
    notes = [note] if note else []
    return Shown(table_html(cells, notes), "\n".join([cells.to_string(), *notes]), record)


def _as_text(numbers: pd.DataFrame, printed: pd.DataFrame | None) -> pd.DataFrame:
    like = pd.DataFrame() if printed is None else printed
    like = like.reindex(index=numbers.index, columns=numbers.columns)

    def cell(value: float, model: object, is_count: bool) -> str:
        if pd.isna(value):
            return ""
        if np.isinf(value):
            return "∞" if value > 0 else "−∞"
        if isinstance(model, str):
            return f"{value:z.{len(model.partition('.')[2])}f}"
        return f"{value:z,.0f}" if is_count else format_number(value)

    columns = {}
    for name, values in numbers.items():
        is_count = bool((values[np.isfinite(values)] % 1 == 0).all())
        columns[name] = [cell(v, m, is_count) for v, m in zip(values, like[name], strict=True)]
    return pd.DataFrame(columns, numbers.index)

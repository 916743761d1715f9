"""The replication ledger: every figure that a chapter sets beside a paper's, with a verdict."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from helpers.display.provenance import all_printed
from helpers.display.results import table_html

# A chapter's title and address, and what one `compare` in it recorded.
Entry = tuple[tuple[str, str], Mapping[str, Any]]

_NEAR = 0.1
_AGREE, _UNSCORED = ("equal", "near"), ("tuned", "a count")
_COUNT = re.compile(r"\b(count|observations)\b")


def judge(printed: str, ours: float) -> str:
    """Compare one figure, allowing for the digits to which it was printed."""
    paper, digit = float(printed), 10.0 ** -len(printed.partition(".")[2])
    gap = abs(ours - paper) * (1 - 1e-9)
    if gap <= digit / 2:
        return "equal"
    if gap <= max(_NEAR * abs(paper), digit):
        return "near"
    return "opposite sign" if ours * paper < 0 else "far"


def verdict(judgements: Sequence[str], data: str) -> str:
    """A table's verdict. Only real data or an exact calculation can replicate anything."""
    tests = [word for word in judgements if word not in _UNSCORED]
    if not tests:
        return "tuned, so no test"
    share = sum(word in _AGREE for word in tests) / len(tests)
    words = ("agrees", "differs") if "simulated" in data else ("replicates", "does not replicate")
    return words[0] if share == 1 else f"{words[0]} in part" if share >= 0.5 else words[1]


def ledger_html(paper: str, entries: Sequence[Entry], subjects: Mapping[str, str]) -> str:
    """A summary for one paper, each table's figures folded beneath it, and those left untested."""
    tables: dict[tuple[tuple[str, str], str, str], dict[tuple[str, str], list[str]]] = {}
    notes, compared = {}, set()
    for chapter, entry in entries:
        if entry["paper"] == paper:
            key = chapter, entry["table"], entry["data"]
            notes[key] = entry["note"]
            for row, column, printed, ours, tuned in entry["figures"]:
                decimals = len(printed.partition(".")[2])
                gap = f"{100 * (ours / float(printed) - 1):+z,.0f}%" if float(printed) else ""
                word = "tuned" if tuned else judge(printed, ours)
                word = "a count" if _COUNT.search(f"{row} {column}") else word
                line = [printed, f"{ours:z.{decimals}f}", gap, word]
                tables.setdefault(key, {})[row, column] = line
                compared.add((entry["table"], row, column))

    summary, folded = [], []
    for key, figures in tables.items():
        (title, address), table, data = key
        words = [line[-1] for line in figures.values()]
        tests = sum(word not in _UNSCORED for word in words)
        count = f"{sum(word in _AGREE for word in words)} of {tests}" if tests else ""
        subject = subjects.get(table, title)
        link = f'<a href="{escape(address)}" title="{escape(title)}">{escape(subject)}</a>'
        summary.append(
            [link, escape(table), data.replace(" data", ""), count, verdict(words, data)]
        )
        labels = [", ".join(x for x in pair if x != "value") for pair in figures]
        cells = pd.DataFrame(list(figures.values()), labels, ["paper", "ours", "gap", "verdict"])
        folded.append(
            f'<details class="ledger"><summary>{escape(f"{table}: {subject}, {data}")}</summary>'
            f"{table_html(cells, [notes[key]] if notes[key] else [])}</details>"
        )
    headings = ["Subject", "In the paper", "Our data", "Equal or near", "Verdict"]
    overview = pd.DataFrame(summary, columns=headings).to_html(
        border=0, index=False, escape=False, classes="table ledger", justify="left"
    )
    return f'<div class="book-table">{overview}</div>{"".join(folded)}{_rest(paper, compared)}'


def _rest(paper: str, compared: set[tuple[str, str, str]]) -> str:
    printed = all_printed(paper)
    rest = printed[~printed.set_index(["table", "row", "column"]).index.isin(compared)]
    if rest.empty:
        return ""
    cells = rest.set_index("table")[["row", "column", "value"]].rename_axis(None)
    return (
        f'<details class="ledger"><summary>{len(rest)} more figures, with no number of ours '
        f"beside them in a table</summary>{table_html(cells)}</details>"
    )

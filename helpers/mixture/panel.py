"""Check a table with a row for each option in each choice, and sort it for the kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.tables import checks, frames

_KEYS = ("person", "period", "option")


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows sorted by person, period and option.

    Person i makes the choices from ``choices[i]`` up to ``choices[i + 1]``, and choice t has the
    rows from ``rows[t]`` up to ``rows[t + 1]``, of which ``chosen[t]`` is taken. `order` gives each
    sorted row's position in `table`.
    """

    table: pd.DataFrame
    keys: pd.DataFrame
    order: np.ndarray | slice
    people: pd.Index
    options: pd.Index
    option: np.ndarray
    choices: np.ndarray
    rows: np.ndarray
    chosen: np.ndarray

    def numbers(self, groups: Sequence[Sequence[str]]) -> np.ndarray:
        """The sum of each group of columns, as [group, sorted row]."""
        frames.find_columns(self.table, [name for group in groups for name in group])
        values, problems = np.zeros((len(groups), len(self.keys))), []
        for total, group in zip(values, groups, strict=True):
            for name in group:
                column = frames.column(self.table, name)
                numbers, unreadable = frames.to_numbers(column, name, self.keys)
                problems += unreadable + frames.missing_values(column, name, self.keys)
                total += numbers[self.order]
        checks.refuse(problems)
        return values

    def traits(self, names: Sequence[str]) -> np.ndarray:
        """Each person's average over her periods, as [person, name]."""
        frames.find_columns(self.table, names)
        means = np.empty((len(self.people), len(names)))
        for k, name in enumerate(names):
            by_choice = _means(self.numbers([[name]])[0], self.rows)
            means[:, k] = _means(by_choice, self.choices)
        return means

    def codes(self, name: str) -> np.ndarray:
        """A column of labels as integers, by sorted row."""
        column = frames.column(self.table, name)
        checks.refuse(frames.missing_values(column, name, self.keys))
        return pd.factorize(column)[0][self.order]

    def by_row(self, by_choice: np.ndarray) -> np.ndarray:
        return np.repeat(by_choice, np.diff(self.rows), axis=0)

    def by_choice(self, by_person: np.ndarray) -> np.ndarray:
        return np.repeat(by_person, np.diff(self.choices), axis=0)

    def unsorted(self, values: np.ndarray) -> np.ndarray:
        """Values by sorted row, put back in the table's order."""
        placed = np.empty_like(values)
        placed[self.order] = values
        return placed

    def series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(self.unsorted(values), self.table.index, name=name)

    def keys_at(self, rows: np.ndarray) -> pd.DataFrame:
        return self.keys.iloc[rows if isinstance(self.order, slice) else self.order[rows]]

    def locate(self, choices: np.ndarray) -> str:
        """Name the flagged choices by person and period."""
        return checks.locate(self.keys_at(self.rows[:-1][choices])[["person", "period"]])


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, starts[:-1]) / np.diff(starts)


def column_names(renamed: Mapping[str, str | None], *more: str) -> dict[str, str]:
    """Each role's column, from the keywords that rename them. None leaves a role out."""
    roles = (*_KEYS, "chosen", *more)
    if unknown := [name for name in renamed if name not in roles]:
        raise TypeError(f"Unexpected keyword {unknown[0]!r}. The columns are {', '.join(roles)}.")
    return {role: name for role in roles if (name := renamed.get(role, role)) is not None}


def read_panel(
    table: pd.DataFrame,
    names: Mapping[str, str],
    observed: bool = True,
    numeric: Sequence[str] = (),
    labels: Sequence[str] = (),
) -> Panel:
    """`observed` says whether the table shows what was chosen.

    It checks the `numeric` and `labels` columns too, so that one error lists every problem.
    """
    needed = [names[role] for role in (*_KEYS, *["chosen"] * observed)]
    frames.find_columns(table, [*needed, *numeric, *labels])
    keys, problems = frames.read_columns(table, {role: names[role] for role in _KEYS}, _KEYS)
    keys_are_sound = not problems
    for name in dict.fromkeys([*numeric, *labels]):
        column = frames.column(table, name)
        problems += frames.missing_values(column, name, keys)
        problems += frames.to_numbers(column, name, keys)[1] if name in numeric else []
    if observed:
        flags, unreadable = frames.to_flags(frames.column(table, needed[-1]), needed[-1], keys)
        problems += unreadable
    if not keys_are_sound:
        checks.refuse(problems + _repeats(keys[keys.duplicated()].dropna(), names))
    (person, people), (period, _), (option, options) = (frames.rank(keys[role]) for role in _KEYS)
    choice = person * (period.max() + 1) + period
    order: np.ndarray | slice = slice(None)
    if ((step := np.diff(choice)) < 0).any() or ((step == 0) & (np.diff(option) < 0)).any():
        order = np.argsort(np.unique(choice, return_inverse=True)[1] * len(options) + option)
        person, option, step = person[order], option[order], np.diff(choice[order])
    rows = np.concatenate([[0], np.flatnonzero(step) + 1, [len(keys)]])
    choices = np.searchsorted(person[rows[:-1]], np.arange(len(people) + 1))
    panel = Panel(table, keys, order, people, options, option, choices, rows, rows[:-1])
    problems += _repeats(panel.keys_at(np.flatnonzero((step == 0) & (np.diff(option) == 0))), names)
    if observed:
        problems += [] if unreadable else _one_chosen(panel, flags[order], needed[-1])
        panel = replace(panel, chosen=np.flatnonzero(flags[order]))
    checks.refuse(problems)
    return panel


def _repeats(keys: pd.DataFrame, names: Mapping[str, str]) -> list[str]:
    if keys.empty:
        return []
    return [
        f"Column {names['option']!r} repeats at {checks.locate(keys)}. Keep one row for each "
        "person, period and option."
    ]


def _one_chosen(panel: Panel, flags: np.ndarray, name: str) -> list[str]:
    counts = np.add.reduceat(flags, panel.rows[:-1], dtype=np.int64)
    return [
        f"Column {name!r} marks {fault} at {panel.locate(bad)}. Mark exactly one; {remedy}."
        for fault, bad, remedy in [
            ("no option", counts == 0, "if choosing nothing is possible, give it a row"),
            ("more than one option", counts > 1, "separate choices need separate periods"),
        ]
        if bad.any()
    ]


def require_time_order(panel: Panel) -> None:
    """Text sorts "10" before "9", which would scramble a history."""
    period = panel.keys["period"]
    is_ranked = isinstance(period.dtype, pd.CategoricalDtype) and period.cat.ordered
    labels = pd.Index(list(period.unique()))
    if is_ranked or labels.inferred_type not in ("string", "mixed", "mixed-integer"):
        return
    if pd.to_numeric(pd.Series(labels), errors="coerce").isna().any():
        raise InputError(
            f"A history needs periods in order of time, but they are text, such as {labels[0]!r}. "
            "Convert them to numbers, dates or an ordered category."
        )

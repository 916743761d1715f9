"""The structure of a table of choices: which rows make a choice, and which choices are a person's.

A user's rows may come in any order. The package works on *sorted rows*, which run by person, then
period, then option, and puts its answers back in the user's order at the end. A *choice* is one
person in one period, and its rows are her *menu*. Rows that are marked as not available are left
out from the start. `inputs.read_panel` checks a table and sorts it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.tables import checks, frames


@dataclass(frozen=True, eq=False)
class Panel:
    """A table of choices, and the indices that sort and divide its rows.

    Attributes
    ----------
    source
        The user's table, untouched.
    available
        The positions in `source` of the available rows. It is a slice if they all are.
    table
        Those rows.
    keys
        Its ``person``, ``period`` and ``option`` columns, in its own order.
    order
        Each sorted row's position in `table`. It is a slice if the table is sorted already, so that
        indexing with it copies nothing.
    people, options
        The distinct labels, in order.
    option
        Each sorted row's position in `options`.
    choice_starts
        Person i makes the choices from ``choice_starts[i]`` up to ``choice_starts[i + 1]``.
    row_starts
        Choice t has the sorted rows from ``row_starts[t]`` up to ``row_starts[t + 1]``.
    chosen
        The sorted row that is taken in each choice; or its first row, if choices are not observed.
    """

    source: pd.DataFrame
    available: np.ndarray | slice
    table: pd.DataFrame
    keys: pd.DataFrame
    order: np.ndarray | slice
    people: pd.Index
    options: pd.Index
    option: np.ndarray
    choice_starts: np.ndarray
    row_starts: np.ndarray
    chosen: np.ndarray

    def to_rows(self, by_choice: np.ndarray) -> np.ndarray:
        """Repeat each choice's value for each of its rows."""
        return np.repeat(by_choice, np.diff(self.row_starts), axis=0)

    def to_choices(self, by_person: np.ndarray) -> np.ndarray:
        """Repeat each person's value for each of her choices."""
        return np.repeat(by_person, np.diff(self.choice_starts), axis=0)

    def count_in_menus(self, flags: np.ndarray) -> np.ndarray:
        """The number of flagged rows in each choice."""
        return np.add.reduceat(flags, self.row_starts[:-1], dtype=np.int64)

    def mean_by_person(self, by_row: np.ndarray) -> np.ndarray:
        """Average within each choice and then over a person's choices, so that each counts once."""
        by_choice = np.add.reduceat(by_row, self.row_starts[:-1]) / np.diff(self.row_starts)
        return np.add.reduceat(by_choice, self.choice_starts[:-1]) / np.diff(self.choice_starts)

    @property
    def positions_in_source(self) -> np.ndarray:
        """Each sorted row's position in the user's table."""
        return np.arange(len(self.source))[self.available][self.order]

    @property
    def person_row_starts(self) -> np.ndarray:
        """Each person's first sorted row, and then the number of rows."""
        return self.row_starts[self.choice_starts]

    def unsorted(self, by_row: np.ndarray, if_unavailable: float = 0) -> np.ndarray:
        """Values by sorted row, put back in the order of the user's table."""
        restored = np.full(len(self.source), if_unavailable, by_row.dtype)
        restored[self.positions_in_source] = by_row
        return restored

    def series(self, by_row: np.ndarray, name: str, if_unavailable: float = 0) -> pd.Series:
        """Values by sorted row, as a Series on the index of the user's table."""
        return pd.Series(self.unsorted(by_row, if_unavailable), self.source.index, name=name)

    def keys_at(self, sorted_rows: np.ndarray) -> pd.DataFrame:
        """The person, period and option of some sorted rows."""
        if isinstance(self.order, slice):
            return self.keys.iloc[sorted_rows]
        return self.keys.iloc[self.order[sorted_rows]]

    def locate(self, flagged_choices: np.ndarray) -> str:
        """Name the flagged choices by person and period, for an error message."""
        first_rows = self.row_starts[:-1][flagged_choices]
        return checks.locate(self.keys_at(first_rows)[["person", "period"]])


def sort_panel(table: pd.DataFrame, keys: pd.DataFrame) -> Panel:
    """Sort and divide a table by its `keys`, none of which is missing. Nothing is chosen yet."""
    person, people = frames.rank(keys["person"])
    period, _ = frames.rank(keys["period"])
    option, options = frames.rank(keys["option"])
    choice = person * (period.max() + 1) + period

    order: np.ndarray | slice = slice(None)
    if not _is_sorted(choice, option):
        # Number the choices without gaps first, so that the combined key cannot overflow.
        _, choice_number = np.unique(choice, return_inverse=True)
        order = np.argsort(choice_number * len(options) + option)

    later_starts = np.flatnonzero(np.diff(choice[order])) + 1
    row_starts = np.concatenate([[0], later_starts, [len(keys)]])
    person_of_choice = person[order][row_starts[:-1]]
    return Panel(
        source=table,
        available=slice(None),
        table=table,
        keys=keys,
        order=order,
        people=people,
        options=options,
        option=option[order].astype(np.int32),
        choice_starts=np.searchsorted(person_of_choice, np.arange(len(people) + 1)),
        row_starts=row_starts,
        chosen=row_starts[:-1],
    )


def _is_sorted(choice: np.ndarray, option: np.ndarray) -> bool:
    """Whether rows run by choice, and within a choice by option."""
    choice_steps = np.diff(choice)
    option_falls = (choice_steps == 0) & (np.diff(option) < 0)
    return not ((choice_steps < 0).any() or option_falls.any())

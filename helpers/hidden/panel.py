"""Check a panel of people, and reduce it to what the estimators need."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.tables import checks, frames

_KEYS = ("person", "period")
_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class Histories:
    """The distinct spells, laid end to end; `starts` has one more entry than there are of them."""

    choice: np.ndarray
    state: np.ndarray
    starts: np.ndarray


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows as integer codes, sorted by person and period. A *spell* is a run with no gap.

    `keys` holds the user's ids in the user's order, and `order` the position there of each row.
    """

    keys: pd.DataFrame
    order: np.ndarray
    person: np.ndarray
    choice: np.ndarray
    state: np.ndarray
    continues: np.ndarray
    weights: np.ndarray
    choices: pd.Index
    states: pd.Index

    @cached_property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """For each run of three periods, its cell in `counts` and its person."""
        y, m, choices = self.choice, self.state, len(self.choices)
        cell = (
            ((m[1:-1] * len(self.states) + m[2:]) * choices + y[1:-1]) * choices + y[2:]
        ) * choices
        whole = self.continues[1:-1] & self.continues[2:]
        return (cell + y[:-2])[whole], self.person[2:][whole]

    def counts(self, weights: np.ndarray) -> np.ndarray:
        """Runs of three by [middle state, last state, middle choice, last choice, first choice]."""
        shape = 2 * [len(self.states)] + 3 * [len(self.choices)]
        cells, people = self.runs
        return np.bincount(cells, weights[people], minlength=int(np.prod(shape))).reshape(shape)

    def moves(self, weights: np.ndarray) -> np.ndarray:
        """Whether anybody goes from each state to each state."""
        states = len(self.states)
        cells = self.state[:-1] * states + self.state[1:]
        mass = np.bincount(cells, weights[self.person[1:]] * self.continues[1:], states**2)
        return mass.reshape(states, states) > 0

    @cached_property
    def spell_starts(self) -> np.ndarray:
        return np.flatnonzero(~self.continues)

    def openings(self, weights: np.ndarray) -> np.ndarray:
        """The first periods of spells, by [state, choice]."""
        first, choices = self.spell_starts, len(self.choices)
        cells = self.state[first] * choices + self.choice[first]
        mass = np.bincount(cells, weights[self.person[first]], len(self.states) * choices)
        return mass.reshape(-1, choices)

    @cached_property
    def histories(self) -> tuple[Histories, np.ndarray]:
        """The distinct spells, and which of them each spell is.

        A short spell is written as one number, so that equal ones are found by hashing. One too
        long for that is unlikely to have a twin, and gets a number of its own.
        """
        first = self.spell_starts
        lengths = np.diff(first, append=len(self.person))
        base = len(self.states) * len(self.choices) + 1
        longest = int(62 / np.log2(base))
        place = np.minimum(np.arange(len(self.person)) - np.repeat(first, lengths), longest - 1)
        digits = (self.state * len(self.choices) + self.choice + 1) * (base ** np.arange(longest))[
            place
        ]
        numbers = np.where(lengths <= longest, np.add.reduceat(digits, first), -1 - first)
        _, example, kind = np.unique(numbers, return_index=True, return_inverse=True)
        starts = np.append(0, lengths[example].cumsum())
        rows = np.arange(starts[-1]) + np.repeat(first[example] - starts[:-1], lengths[example])
        return Histories(self.choice[rows], self.state[rows], starts), kind

    def history_weights(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.histories[1], weights[self.person[self.spell_starts]])


def build_panel(source: pd.DataFrame, names: Mapping[str, str]) -> Panel:
    """Check and code a panel. `names` maps each role to the user's column, if there is one."""
    table, problems = frames.read_columns(source, names, _KEYS, ["weight"], ["period"])
    keys = frames.select_columns(source, {role: names[role] for role in _KEYS})
    person, people = frames.rank(table["person"])
    if (person < 0).any() or table["period"].isna().any():
        checks.refuse(problems)
    period = table["period"].to_numpy().astype(np.int64)
    order = _sorting_order(person, period)
    person, period = person[order], period[order]
    same_person, step = np.diff(person, prepend=-1) == 0, np.diff(period, prepend=0)
    if (repeated := same_person & (step == 0)).any():
        problems.append(
            f"A person appears twice in one period: {checks.locate(keys.iloc[order[repeated]])}. "
            "Keep one row for each person and period."
        )
    weights = np.ones(len(people))
    if "weight" in names:
        weights[person] = by_row = table["weight"].to_numpy()[order]
        if (bad := (by_row < 0) | (np.abs(by_row - weights[person]) > 0)).any():
            problems.append(
                f"Column {names['weight']!r} is negative, or varies within a person, at "
                f"{checks.locate(keys.iloc[order[bad]])}. Give each person one weight."
            )
    checks.refuse(problems)
    choice, choices = _labels(table["choice"])
    state, states = _labels(table["state"]) if "state" in names else (0 * person, pd.Index([0]))
    if len(choices) < 2 or len(states) ** 2 * len(choices) ** 3 > _MOST_CELLS:
        raise InputError(
            f"Column {names['choice']!r} has {len(choices)} values, with {len(states)} observed "
            "states. Choices must vary, and both must be few: group continuous values into bins."
        )
    panel = Panel(
        keys.set_axis(source.index), order, person, choice[order], state[order],
        same_person & (step == 1), weights, choices, states,
    )  # fmt: skip
    if not weights[panel.runs[1]].any():
        raise InputError(
            f"Nobody is seen for three consecutive values of {names['period']!r} with a positive "
            "weight, and the estimator needs runs of three periods. If the periods are evenly "
            "spaced but not one apart, number them 1, 2, 3."
        )
    return panel


def _sorting_order(person: np.ndarray, period: np.ndarray) -> np.ndarray:
    span = int(period.max()) - int(period.min()) + 1
    if span * len(person) >= 2**62:
        return np.lexsort([period, person])
    key = person * span + (period - period.min())
    return np.arange(len(key)) if np.all(key[1:] >= key[:-1]) else np.argsort(key)


def _labels(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes and labels in sorted order, which for a categorical is the order of its categories."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, labels = frames.rank(column.cat.as_ordered() if is_categorical else column)
    return codes, pd.Index(labels.tolist())

"""A checked panel of people, and the counts to which the estimators reduce it.

A *spell* is a person's consecutive periods, with no gap. A *run* is any three consecutive periods
of a spell: its first, middle and last. A *history* is the choices and states along a spell. If the
user asks for missed periods to be summed over, a history is instead all of a person's periods, and
has the code `MISSED` in those in which she was not seen.

A *state* here is always the observed one, m. Next period's is m' or `m_next`, and y is a choice.

There are two estimators. The eigendecomposition needs only a table of runs, and maximum likelihood
only the distinct histories. In a short panel, neither of those grows with the number of people once
every history has occurred. Each method that counts takes a weight for each person, so that a
bootstrap sample is merely another set of weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

# A whole number of this many bits fits safely in an int64.
INTEGER_BITS = 62
MISSED = -1
# If a random sample would hold more than this many pairs of equal histories, and a panel holds
# none, then it is a table of frequencies.
_MOST_PAIRS_BY_CHANCE = 3


class Histories(NamedTuple):
    """Histories laid end to end. History h has the rows ``starts[h]:starts[h + 1]``."""

    choice: np.ndarray
    state: np.ndarray
    starts: np.ndarray


@dataclass(frozen=True, eq=False)
class Panel:
    """The user's rows, sorted by person and period, with labels replaced by codes from zero.

    Attributes
    ----------
    keys
        The person and period columns, as the user gave them and in the user's order.
    user_row
        For each sorted row, its position in the user's table.
    person, choice, state
        The codes in each sorted row.
    continues_spell
        Whether each sorted row is the same person as the row above, one period later.
    weights
        The weight of each person, indexed by the codes in `person`.
    choices, states
        The labels that the codes stand for.
    weights_are_counts
        Whether a weight of 3 stands for three people with the same rows.
    missed_before
        For each sorted row, how many periods its person missed just before it. It is None unless
        there are missed periods to be summed over.
    """

    keys: pd.DataFrame
    user_row: np.ndarray
    person: np.ndarray
    choice: np.ndarray
    state: np.ndarray
    continues_spell: np.ndarray
    weights: np.ndarray
    choices: pd.Index
    states: pd.Index
    weights_are_counts: bool = False
    missed_before: np.ndarray | None = None

    # What the weights mean.

    @cached_property
    def lists_each_history_once(self) -> bool:
        """Whether the "people" are really the rows of a table of frequencies."""
        people = len(self.weights)
        if np.ptp(self.weights) == 0:
            return False
        period, _ = pd.factorize(self.keys.iloc[self.user_row, 1])
        if self._count_distinct_people(period, self.state, self.choice) < people:
            return False
        longest = np.bincount(self.person).max()
        log_possible = longest * np.log(len(self.states) * len(self.choices))
        log_possible += np.log(self._count_distinct_people(period))
        pairs = people * (people - 1) / 2
        return bool(np.log(pairs / _MOST_PAIRS_BY_CHANCE) > log_possible)

    def _count_distinct_people(self, *columns: np.ndarray) -> int:
        """How many people are left if those with the same rows in these columns count as one."""
        by_row = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False)
        first_rows = np.flatnonzero(np.diff(self.person, prepend=-1))
        return len(np.unique(np.add.reduceat(by_row.to_numpy(), first_rows)))

    @property
    def people_per_weight(self) -> float:
        """What turns a sum of weights into the number of people who would be as informative.

        For sampling weights this is Kish's rule. A table of shares does not say how many people it
        came from, so it is taken for a whole population, and the answer is infinite.
        """
        if self.weights_are_counts:
            return 1.0
        if self.lists_each_history_once:
            return np.inf
        return float(self.weights.sum() / np.sum(self.weights**2))

    # Runs of three periods, for the eigendecomposition.

    def run_counts(self, weights: np.ndarray) -> np.ndarray:
        """Weighted runs by [middle state, last state, middle choice, last choice, first choice]."""
        states = len(self.states)
        choices = len(self.choices)
        shape = (states, states, choices, choices, choices)
        size = states**2 * choices**3
        counts = np.bincount(self._run_cell, weights[self.run_person], minlength=size)
        return counts.reshape(shape)

    @cached_property
    def run_person(self) -> np.ndarray:
        """The person to whom each run belongs."""
        return self.person[2:][self._is_run]

    @cached_property
    def _is_run(self) -> np.ndarray:
        """For each three adjacent rows, whether they lie in one spell."""
        return self.continues_spell[1:-1] & self.continues_spell[2:]

    @cached_property
    def _run_cell(self) -> np.ndarray:
        """The position of each run in the flattened table of `run_counts`."""
        first = slice(None, -2)
        middle = slice(1, -1)
        last = slice(2, None)
        cell = self.state[middle] * len(self.states) + self.state[last]
        for period in (middle, last, first):
            cell = cell * len(self.choices) + self.choice[period]
        return cell[self._is_run]

    def observed_moves(self, weights: np.ndarray) -> np.ndarray:
        """``[m, m_next]``: whether anybody with a positive weight moves from m to m'."""
        states = len(self.states)
        cell = self.state[:-1] * states + self.state[1:]
        move_weights = np.where(self.continues_spell[1:], weights[self.person[1:]], 0.0)
        counts = np.bincount(cell, move_weights, minlength=states**2)
        return counts.reshape(states, states) > 0

    def initial_counts(self, weights: np.ndarray) -> np.ndarray:
        """``[m, y]``: the weighted count of spells that begin with state m and choice y."""
        states = len(self.states)
        choices = len(self.choices)
        rows = self.spell_starts
        cell = self.state[rows] * choices + self.choice[rows]
        counts = np.bincount(cell, weights[self.person[rows]], minlength=states * choices)
        return counts.reshape(states, choices)

    # Whole spells, for the likelihood.

    @cached_property
    def spell_starts(self) -> np.ndarray:
        """The first row of each spell."""
        return np.flatnonzero(~self.continues_spell)

    @cached_property
    def histories(self) -> Histories:
        """Every history, with repeats."""
        if self.missed_before is None:
            starts = np.append(self.spell_starts, len(self.person))
            return Histories(self.choice, self.state, starts)
        places = np.arange(len(self.person)) + self.missed_before.cumsum()
        choice, state = np.full((2, places[-1] + 1), MISSED)
        choice[places] = self.choice
        state[places] = self.state
        return Histories(choice, state, np.append(places[self._first_rows], len(choice)))

    @cached_property
    def distinct_histories(self) -> Histories:
        """Each history that occurs, once."""
        choice, state, all_starts = self.histories
        examples, _ = self._equal_histories
        lengths = np.diff(all_starts)[examples]
        starts = np.append(0, lengths.cumsum())
        # Row r of the result is row r + offset of `histories`, in the example of its history.
        offset = all_starts[examples] - starts[:-1]
        rows = np.arange(starts[-1]) + np.repeat(offset, lengths)
        return Histories(choice[rows], state[rows], starts)

    def history_weights(self, weights: np.ndarray) -> np.ndarray:
        """For each of `distinct_histories`, the total weight of the histories that equal it."""
        _, distinct_of_history = self._equal_histories
        return np.bincount(distinct_of_history, weights[self.person[self._first_rows]])

    @cached_property
    def possible_moves(self) -> np.ndarray:
        """``[m, m_next]``: the moves that the likelihood allows. A missed period could hide any."""
        moves = self.observed_moves(self.weights)
        return moves if self.missed_before is None else np.ones_like(moves)

    @property
    def _first_rows(self) -> np.ndarray:
        """The sorted row with which each history begins."""
        if self.missed_before is None:
            return self.spell_starts
        return np.flatnonzero(np.diff(self.person, prepend=-1))

    @cached_property
    def _equal_histories(self) -> tuple[np.ndarray, np.ndarray]:
        """An example of each distinct history, and which distinct one each history equals."""
        _, examples, distinct_of_history = np.unique(
            self._history_codes(), return_index=True, return_inverse=True
        )
        return examples, distinct_of_history

    def _history_codes(self) -> np.ndarray:
        """A whole number for each history, which two share only if they are equal.

        Each period's (state, choice) is one digit of the number. No digit is zero, so histories of
        different lengths differ. One with too many digits for an int64 is unlikely to be repeated,
        and gets a negative number of its own.
        """
        choice, state, starts = self.histories
        lengths = np.diff(starts)
        digit = state * len(self.choices) + choice + 1
        base = len(self.states) * len(self.choices) + 1
        if self.missed_before is not None:
            digit[choice == MISSED] = base
            base += 1
        most_digits = int(INTEGER_BITS / np.log2(base))
        place_values = base ** np.arange(most_digits)

        place = np.arange(len(choice)) - np.repeat(starts[:-1], lengths)
        place = np.minimum(place, most_digits - 1)
        codes = np.add.reduceat(digit * place_values[place], starts[:-1])
        return np.where(lengths <= most_digits, codes, -1 - starts[:-1])

"""Check the user's tables and arguments, and turn them into what the estimators work on.

A fault raises `InputError`. Faults that show only during estimation, such as a singular matrix, are
raised where they are found, in `spectral.py` and `utilities.py`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import InputError
from helpers.hidden import spectral
from helpers.hidden.laws import Laws
from helpers.hidden.panel import INTEGER_BITS, Panel
from helpers.tables import checks, frames
from helpers.tables.arrays import as_array

Groups = Sequence[Sequence[Hashable]]

_KEYS = ("person", "period")
# Limits on memory: the size of the table of runs, and the histories that `frequencies` lists.
_MOST_CELLS = 50_000_000
_MOST_HISTORIES = 2_000_000
# More missed periods than this for each one that was seen mean that periods are not one apart.
_MOST_MISSED_PER_ROW = 20


def check_settings(
    method: str,
    order: str,
    bootstrap: int,
    start: str | Laws,
    starts: int | None,
    max_steps: int,
    gaps: str,
) -> None:
    """Check those arguments of `estimate` that can be judged without the data."""
    checks.check_choice("method", method, ("spectral", "ml"))
    checks.check_choice("order", order, ("eigenvectors", "eigenvalues"))
    checks.check_count("bootstrap", bootstrap, 0)
    checks.check_choice("gaps", gaps, ("split", "sum"))
    if starts is not None:
        checks.check_count("starts", starts, 1)
    checks.check_count("max_steps", max_steps, 1)
    if not isinstance(start, Laws):
        checks.check_choice("start", start, ("spectral", "random"))
    if method == "spectral" and (start != "spectral" or starts not in (None, 1)):
        raise InputError("start and starts belong to the likelihood. Pass method='ml' as well.")
    if method == "spectral" and gaps == "sum":
        raise InputError("Only the likelihood can sum over gaps. Pass method='ml' as well.")


def read_panel(
    source: pd.DataFrame,
    columns: Mapping[str, str | None],
    gaps: str = "split",
    weights_are_counts: bool | None = None,
) -> Panel:
    """Check a panel, sort its rows and code its labels.

    `columns` gives the user's name for each of person, period, choice, state and weight. The last
    two may be None.
    """
    names = {role: name for role, name in columns.items() if name is not None}
    table, problems = frames.read_columns(
        source, names, _KEYS, numeric=["weight"], periods=["period"]
    )
    keys = frames.select_columns(source, {role: names[role] for role in _KEYS})
    person, people = frames.rank(table["person"])
    if (person < 0).any() or table["period"].isna().any():
        # Rows with no person or period cannot be sorted, so the other checks cannot be made.
        checks.refuse(problems)

    period = table["period"].to_numpy().astype(np.int64)
    user_row = _sorting_order(person, period)
    person = person[user_row]
    period = period[user_row]
    same_person = np.diff(person, prepend=-1) == 0
    periods_elapsed = np.diff(period, prepend=0)

    repeated = same_person & (periods_elapsed == 0)
    if repeated.any():
        where = checks.locate(keys.iloc[user_row[repeated]])
        problems.append(
            f"A person appears twice in one period: {where}. "
            "Keep one row for each person and period."
        )

    weights = np.ones(len(people))
    if "weight" in names:
        row_weights = table["weight"].to_numpy()[user_row]
        weights[person] = row_weights
        # Unlike `!=`, this is false for a missing weight, which `problems` reports already.
        varies = np.abs(row_weights - weights[person]) > 0
        invalid = (row_weights < 0) | varies
        if invalid.any():
            where = checks.locate(keys.iloc[user_row[invalid]])
            problems.append(
                f"Column {names['weight']!r} is negative, or varies within a person, at "
                f"{where}. Give each person one weight."
            )
    checks.refuse(problems)

    missed_before = np.where(same_person, periods_elapsed - 1, 0)
    choice, choices = _codes_and_labels(table["choice"])
    if "state" in names:
        state, states = _codes_and_labels(table["state"])
    else:
        state = np.zeros_like(person)
        states = pd.Index([0])
    panel = Panel(
        keys=keys.set_axis(source.index),
        user_row=user_row,
        person=person,
        choice=choice[user_row],
        state=state[user_row],
        continues_spell=same_person & (periods_elapsed == 1),
        weights=weights,
        choices=choices,
        states=states,
        missed_before=missed_before if gaps == "sum" and missed_before.any() else None,
    )
    _check_runs_can_be_counted(panel, names)
    if gaps == "sum" and missed_before.sum() > _MOST_MISSED_PER_ROW * len(person):
        raise InputError(
            f"Column {names['period']!r} skips {missed_before.sum():,} periods, beside "
            f"{len(person):,} rows. Number the waves 1, 2, 3, or pass gaps='split'."
        )
    return _with_meaning_of_weights(panel, names.get("weight"), weights_are_counts)


def _with_meaning_of_weights(panel: Panel, column: str | None, are_counts: bool | None) -> Panel:
    """Settle whether the weights are counts. By default we guess from the panel."""
    are_whole = bool(np.all(panel.weights == np.round(panel.weights)))
    if are_counts is None:
        are_counts = are_whole and panel.lists_each_history_once
    checks.check_strict_flag("weights_are_counts", are_counts)
    if not are_counts:
        return panel
    if column is None:
        raise InputError("weights_are_counts needs weight=, the column that holds the counts.")
    if not are_whole:
        raise InputError(f"Column {column!r} must hold whole numbers, if it counts people.")
    return replace(panel, weights_are_counts=True)


def _sorting_order(person: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The positions of the rows when sorted by person, and within a person by period."""
    span = int(period.max()) - int(period.min()) + 1
    if span * len(person) >= 2**INTEGER_BITS:
        return np.lexsort([period, person])
    # Where the two fit in one integer, a single sort does the work of two.
    key = person * span + (period - period.min())
    already_sorted = np.all(key[1:] >= key[:-1])
    if already_sorted:
        return np.arange(len(key))
    return np.argsort(key)


def _codes_and_labels(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """A code for each row, and the sorted labels. A categorical keeps its categories' order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.as_ordered()
    codes, labels = frames.rank(column)
    return codes, pd.Index(labels.tolist())


def _check_runs_can_be_counted(panel: Panel, names: Mapping[str, str]) -> None:
    """Refuse a panel whose table of three-period runs would be trivial, too large or empty."""
    choices = len(panel.choices)
    states = len(panel.states)
    if choices < 2 or states**2 * choices**3 > _MOST_CELLS:
        raise InputError(
            f"Column {names['choice']!r} has {choices} values, with {states} observed "
            "states. Choices must vary, and both must be few: group continuous values into bins."
        )
    if not panel.weights[panel.run_person].any():
        raise InputError(
            f"Nobody is seen for three consecutive values of {names['period']!r} with a positive "
            "weight, and the estimator needs runs of three periods. If the periods are evenly "
            "spaced but not one apart, number them 1, 2, 3."
        )


def read_options(
    panel: Panel,
    method: str,
    hidden_states: int | None,
    groups: Groups | None,
    order: str,
    start: str | Laws,
) -> spectral.Options:
    """Settle the number of hidden states and the grouping of choices.

    If `hidden_states` is not given, it is the number of `groups`, or else the number in `start`, or
    else the number of choices.
    """
    choices = panel.choices.tolist()
    membership = None
    if groups is not None:
        membership = _group_membership(groups, choices)
        if hidden_states not in (None, len(membership)):
            raise InputError(
                f"{hidden_states} hidden states need as many groups, not {len(membership)}."
            )
        hidden_states = len(membership)
    elif hidden_states is None:
        hidden_states = start.ccp.shape[1] if isinstance(start, Laws) else len(choices)

    checks.check_count("hidden_states", hidden_states)
    if hidden_states > len(choices):
        _check_histories_are_long(panel, method, hidden_states)
    shape = (len(panel.states), hidden_states, len(choices))
    if isinstance(start, Laws) and start.ccp.shape != shape:
        raise InputError(f"start.ccp must have shape {shape} here, not {start.ccp.shape}.")
    return spectral.Options(hidden_states, membership, order, panel.states.tolist())


def _check_histories_are_long(panel: Panel, method: str, hidden_states: int) -> None:
    """Refuse more hidden states than choices, unless longer histories can make up for that.

    The k choices before a period can stand in for the first choice of a run, and the k after it for
    the last. Each block must be able to take as many values as the hidden state.
    """
    choices = len(panel.choices)
    block = 1
    while choices**block < hidden_states:
        block += 1
    periods = 2 * block + 1
    longest_spell = np.diff(panel.spell_starts, append=len(panel.person)).max()
    if method != "ml" or longest_spell < periods:
        raise InputError(
            f"{choices} choices cannot identify {hidden_states} hidden states from runs of three "
            f"(Assumption 4). That takes method='ml', and people who are seen for {periods} "
            "periods or more in a row. Lower hidden_states, or divide the choices more finely."
        )


def _group_membership(groups: Groups, choices: list[Hashable]) -> np.ndarray:
    """A matrix ``[group, y]`` that is 1 where the group holds the choice, and 0 elsewhere."""
    if not pd.api.types.is_list_like(groups):
        raise InputError(f"groups must have a list of choices for each hidden state: {groups!r}.")
    rows = []
    labels_given = 0
    for group in groups:
        labels: list[Hashable] = list(group) if pd.api.types.is_list_like(group) else [group]
        rows.append([labels.count(choice) for choice in choices])
        labels_given += len(labels)
    membership = np.array(rows, dtype=float).reshape(len(rows), len(choices))

    each_choice_once = (membership.sum(axis=0) == 1).all()
    no_empty_group = membership.any(axis=1).all()
    no_other_labels = labels_given == len(choices)
    if not (each_choice_once and no_empty_group and no_other_labels):
        raise InputError(f"groups must hold each of the choices {choices} once: {groups}.")
    return membership


def read_features(features: Mapping[str, ArrayLike], laws: Laws) -> dict[str, np.ndarray]:
    """The features of `utilities`, each as an array with the shape of the choice probabilities."""
    if not features:
        raise InputError("features is empty. Name at least one term of utility.")
    return {
        name: as_array(f"features[{name!r}]", values, "m, x, y", laws.ccp.shape)
        for name, values in features.items()
    }


def check_histories_can_be_listed(laws: Laws, periods: int) -> None:
    """Refuse a number of periods for which `frequencies` would have too many histories to list."""
    checks.check_count("periods", periods)
    states, _, choices = laws.ccp.shape
    if (states * choices) ** periods > _MOST_HISTORIES:
        raise InputError(f"{periods} periods have too many histories. Ask for fewer, or simulate.")

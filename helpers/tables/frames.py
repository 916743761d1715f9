"""Take columns from a user's DataFrame, in the same way for every model.

A *role* is what a column means to a model, such as "person". A *name* is what the user's table
calls that column, such as "id". Messages use the name.

A check on cells does not raise an error. It returns a list of *problems*, which are sentences for
the user, so that a model can gather them all and pass them to `checks.refuse`. Its argument `keys`
is a table of the columns, such as person and period, by which a message points to a row.
A *flag* is a yes-or-no value.

Text is converted one distinct value at a time. `pandas.factorize` gives the distinct values, called
*labels*, and for each row a *code*: the position of its label, or -1 if it is missing.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.tables.checks import allowed_range, listing, locate, outside, refuse
from helpers.tables.periods import holds_dates, period_numbers

_FLAG_OF_WORD = {"0": 0, "0.0": 0, "false": 0, "no": 0, "1": 1, "1.0": 1, "true": 1, "yes": 1}
_NOT_A_FLAG = -1


def find_columns(table: pd.DataFrame, names: Iterable[str]) -> list[int]:
    """The position of each named column. Refuse a name that means no column, or several."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame, but got {type(table).__name__}.")
    positions = []
    problems = []
    for name in names:
        if not isinstance(name, Hashable):
            raise InputError(
                f"Expected a column's name, but got a {type(name).__name__}. Put the values in the "
                "table, and pass the name of their column."
            )
        found = matches(table, name)
        if len(found) == 1:
            positions.append(found[0])
            if len(table) > 0 and not isinstance(table.iloc[0, found[0]], Hashable):
                problems.append(
                    f"Column {name!r} holds several values in a cell. Give each its own row, as "
                    "DataFrame.explode does."
                )
        elif len(found) > 1:
            problems.append(f"{len(found)} columns are called {name!r}. Keep one.")
        elif name in table.index.names:
            problems.append(f"There is no column {name!r}, but an index. Call reset_index().")
        else:
            problems.append(
                f"There is no column {name!r}. Add it or correct the name; "
                f"the table has {listing(table.columns, most=20)}."
            )
    if len(table) == 0:
        problems.append("The table has no rows. Check the filter that made it.")
    refuse(problems)
    return positions


def matches(table: pd.DataFrame, name: str) -> list[int]:
    """The positions of the columns called `name`: exactly, or failing that loosely.

    A loose match ignores letter case, and spaces round the heading.
    """
    exact = [k for k, heading in enumerate(table.columns) if heading == name]
    if exact:
        return exact
    wanted = str(name).casefold()
    return [k for k, heading in enumerate(table.columns) if _normalised(heading) == wanted]


def _normalised(label: object) -> str:
    """A label as text in lower case, without spaces round it."""
    return str(label).strip().casefold()


def has(table: object, name: str) -> bool:
    """Whether `table` is a DataFrame with a column that matches `name`."""
    return isinstance(table, pd.DataFrame) and bool(matches(table, name))


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """The column called `name`, with its rows numbered from zero."""
    position = find_columns(table, [name])[0]
    return table.iloc[:, position].reset_index(drop=True)


def select_columns(table: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """A copy of some columns, headed by their roles. `columns` maps each role to a name."""
    positions = find_columns(table, columns.values())
    return pd.DataFrame(
        {role: table.iloc[:, k].array for role, k in zip(columns, positions, strict=True)}
    )


def read_columns(
    source: pd.DataFrame,
    names: Mapping[str, str],
    keys: Sequence[str],
    numeric: Collection[str] = (),
    periods: Collection[str] = (),
    may_lack: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """Select a model's columns, convert those that hold numbers, and check every cell.

    Parameters
    ----------
    source
        The user's table.
    names
        The name of the column for each role.
    keys
        The roles by which a message points to a row.
    numeric
        The roles that hold numbers.
    periods
        The roles that count time, in whole numbers or in dates.
    may_lack
        The roles that may have missing values.

    Returns
    -------
    table
        A column for each role, with `numeric` and `periods` as floats. A cell of those that has a
        problem is NaN, so that the caller can go on to look for problems of other kinds.
    problems
        Every problem that was found.
    """
    table = select_columns(source, names)
    key_columns = table[list(keys)]
    problems = []
    for role, name in names.items():
        values = table[role]
        if role not in may_lack:
            problems += missing_values(values, name, key_columns)
        if role in periods:
            table[role], bad_cells = _to_periods(values, name, key_columns)
        elif role in numeric:
            table[role], bad_cells = to_numbers(values, name, key_columns)
        else:
            bad_cells = _spelt_two_ways(values, name)
        problems += bad_cells
    return table, problems


def _to_periods(values: pd.Series, name: str, keys: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Convert dates or whole numbers to floats, with the problems if the column is neither."""
    if holds_dates(values):
        return period_numbers(values), []
    numbers, problems = to_numbers(values, name, keys)
    is_fraction = numbers % 1 > 0
    if is_fraction.any():
        problems.append(
            f"Column {name!r} must hold whole numbers, but has {numbers[is_fraction][0]:g} at "
            f"{locate(keys[is_fraction])}. Correct it, or number the values 1, 2, 3."
        )
        numbers = np.where(is_fraction, np.nan, numbers)
    return numbers, problems


def _spelt_two_ways(values: pd.Series, name: str) -> list[str]:
    """The problem, if an id is 7 in some rows and "7" in others, as joining files can leave it."""
    if values.dtype != object:
        return []
    labels = set(values.dropna())
    digit_strings = [label for label in labels if isinstance(label, str) and label.isdecimal()]
    also_numbers = [text for text in digit_strings if int(text) in labels]
    if not also_numbers:
        return []
    example = min(also_numbers)
    return [
        f"Column {name!r} has both the number {int(example)} and the text {example!r}. Convert it "
        "all to one or the other."
    ]


def _for_each_row(by_label: np.ndarray, codes: np.ndarray, if_missing: float) -> np.ndarray:
    """Expand a value for each label to a value for each row."""
    # A missing row has the code -1, which picks the entry that is appended.
    return np.append(by_label, if_missing)[codes]


def rank(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's code, and the labels in rising order.

    Text that is all numbers sorts as numbers, so "9" comes before "10". Ordered categories keep
    their own order.
    """
    if _holds_small_ids(values):
        # Counting such ids is faster than hashing them, as `pandas.factorize` would.
        ids = values.to_numpy()
        is_used = np.bincount(ids) > 0
        code_of_id = is_used.cumsum() - 1
        return code_of_id[ids], pd.Index(np.flatnonzero(is_used))

    codes, distinct = pd.factorize(values, sort=True)
    labels = pd.Index(distinct)
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = labels.astype(dtype.categories.dtype)
        if dtype.ordered:
            return codes, labels
    elif pd.api.types.is_numeric_dtype(labels):
        return codes, labels

    order = _sorting_order(labels)
    new_code_of_label = np.argsort(order)
    return _for_each_row(new_code_of_label, codes, if_missing=-1), labels[order]


def _holds_small_ids(values: pd.Series) -> bool:
    """Whether the values are NumPy int64s from zero to twice the number of rows."""
    if not isinstance(values.dtype, np.dtype) or values.dtype != np.int64 or len(values) == 0:
        return False
    ids = values.to_numpy()
    return ids.min() >= 0 and ids.max() <= 2 * len(ids)


def _sorting_order(labels: pd.Index) -> np.ndarray:
    """The positions that sort the labels: as numbers if all of them read as numbers."""
    # Unlike `argsort`, `factorize` can sort a mixture of numbers and text.
    ranks, _ = pd.factorize(labels, sort=True)
    order = np.argsort(ranks)
    if labels.inferred_type in ("string", "mixed-integer"):
        numbers = pd.to_numeric(pd.Series(labels[order]), errors="coerce")
        if numbers.notna().all():
            order = order[np.argsort(numbers.to_numpy(), kind="stable")]
    return order


def look_up(labels: pd.Index, values: pd.Series | Sequence[Hashable]) -> np.ndarray:
    """Each value's position among `labels`, or -1.

    One file may hold an id as the number 7 and another as the text "007". They match, unless the
    value would then match several labels, as 7 would "7" and "007".
    """
    codes, distinct = pd.factorize(pd.Series(values))
    wanted = pd.Index(distinct)
    positions = labels.get_indexer(wanted)
    unmatched = np.flatnonzero(positions < 0)
    if len(unmatched):
        positions[unmatched] = _match_text_with_numbers(labels, wanted[unmatched])
    return _for_each_row(positions, codes, if_missing=-1)


def _match_text_with_numbers(labels: pd.Index, values: pd.Index) -> list[int]:
    """For each value, the position of its label in the other form, text or number.

    The value 7 finds the label "007", and "007" finds 7. No match, or several, gives -1.
    """
    text_positions: dict[object, list[int]] = {}
    number_positions: dict[object, list[int]] = {}
    for position, label in enumerate(labels.tolist()):
        same_form = text_positions if isinstance(label, str) else number_positions
        same_form.setdefault(_as_number(label), []).append(position)

    positions = []
    for value in values.tolist():
        other_form = number_positions if isinstance(value, str) else text_positions
        candidates = other_form.get(_as_number(value), [])
        positions.append(candidates[0] if len(candidates) == 1 else -1)
    return positions


def _as_number(label: object) -> object:
    """Text such as "007" as the number 7, and anything else as it is."""
    return int(label) if isinstance(label, str) and label.isdecimal() else label


def missing_values(values: pd.Series, name: str, keys: pd.DataFrame) -> list[str]:
    """The problem, if `values` has gaps. Empty text is a gap too."""
    missing = values.isna().to_numpy()
    is_date = pd.api.types.is_datetime64_any_dtype(values)
    if not (pd.api.types.is_numeric_dtype(values) or is_date):
        missing = missing | values.isin([""]).to_numpy()
    if not missing.any():
        return []
    return [f"Column {name!r} is missing at {locate(keys[missing])}. Fill it in or drop the rows."]


def to_numbers(values: pd.Series, name: str, keys: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Convert a column to floats, with the problem if some entry is not a finite number.

    Such an entry becomes NaN. So does a missing one, which is left for `missing_values` to report.
    Empty text does not count as missing here, and is reported as not being a number.
    """
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, labels = pd.factorize(values.astype(object))
        numbers = _for_each_row(_labels_as_numbers(labels, values), codes, if_missing=np.nan)
    unreadable = ~np.isfinite(numbers) & values.notna().to_numpy()
    if not unreadable.any():
        return numbers, []
    remedy = "Convert it to numbers, or to 0/1 columns if it is a category."
    if isinstance(values.dtype, pd.CategoricalDtype):
        remedy += " For a Stata file's codes, pass labels=False to read_table."
    problem = (
        f"Column {name!r} must hold finite numbers, but has '{values[unreadable].iloc[0]}' at "
        f"{locate(keys[unreadable])}. {remedy}"
    )
    return np.where(unreadable, np.nan, numbers), [problem]


def _labels_as_numbers(labels: np.ndarray | pd.Index, values: pd.Series) -> np.ndarray:
    """The number that each label of `values` stands for, or NaN. Yes and no stand for 1 and 0."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(dtype=float)
    if not np.isnan(numbers).any():
        return numbers
    # A stray "no" among numbers or names is an error, and not a zero. So a column counts as flags
    # only if two or more labels are flags (or its only label is), and no other is a number.
    flags = _labels_as_flags(labels, values)
    is_flag = flags != _NOT_A_FLAG
    has_enough_flags = is_flag.sum() >= 2 or is_flag.all()
    if has_enough_flags and np.isnan(numbers[~is_flag]).all():
        return np.where(is_flag, flags, np.nan)
    return numbers


def to_flags(values: pd.Series, name: str, keys: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Convert a column of 0/1, true/false or yes/no to booleans, with the problems if it is not."""
    codes, labels = pd.factorize(values)
    flags = _for_each_row(_labels_as_flags(labels, values), codes, if_missing=0)
    problems = missing_values(values, name, keys)
    unreadable = flags == _NOT_A_FLAG
    if unreadable.any():
        problems.append(
            f"Column {name!r} must hold 0/1, true/false or yes/no, but has "
            f"'{values[unreadable].iloc[0]}' at {locate(keys[unreadable])}. Recode it."
        )
    return flags == 1, problems


def _labels_as_flags(labels: Iterable[object], values: pd.Series) -> np.ndarray:
    """0, 1 or `_NOT_A_FLAG` for each label of `values`."""
    flag_of_word = _FLAG_OF_WORD
    # A 0/1 column with Stata's labels, such as "man" and "woman", is an ordered pair of categories.
    # The first is 0 and the second 1, unless both are digits or words such as "yes" and "no".
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered and len(dtype.categories) == 2:
        words = [_normalised(category) for category in dtype.categories]
        if not all(word in _FLAG_OF_WORD or word.replace(".", "").isdigit() for word in words):
            flag_of_word = {words[0]: 0, words[1]: 1}
    return np.array([flag_of_word.get(_normalised(label), _NOT_A_FLAG) for label in labels], int)


def out_of_range(
    numbers: np.ndarray, name: str, keys: pd.DataFrame, low: float, high: float, whole: bool = False
) -> list[str]:
    """The problem, if a column leaves [low, high], or has a fraction where it must be `whole`.

    NaN passes, since `missing_values` or `to_numbers` has reported it.
    """
    bad = outside(numbers, low, high, whole)
    if not bad.any():
        return []
    return [
        f"Column {name!r} must hold {allowed_range(low, high, whole)}, but has "
        f"{numbers[bad][0]:g} at {locate(keys[bad])}. Correct or drop those rows."
    ]

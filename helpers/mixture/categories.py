"""Constants and categorical columns, which enter a model as dummies.

A *level* is one of a category's labels, as text. A dummy has a name but no column in the table:

``brand=ash``
    is 1 where the column ``brand`` has the level ``ash``;
``constant.car``
    is 1 for the option ``car``. Constants are thus the dummies of one more category, the options.

A type may name a dummy itself. If it names a whole category, or asks for constants, `expand` puts
in a dummy for every level but the first. The first is the *base*, and its coefficient is zero.

`specification.py` defines types, terms, traits, the gate and mistakes.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.mixture.panel import Panel
from helpers.mixture.specification import Specification, Term, Type, term_name, terms_of
from helpers.tables import checks, frames

# The name that stands for the category of options.
CONSTANTS = "constant"

# A categorical column with more distinct numbers than this probably holds amounts.
_MOST_LEVELS_OF_DIGITS = 20
# A column of plain text with more distinct labels than this probably holds ids or notes.
_MOST_LEVELS_OF_TEXT = 50
# Text such as "$1,200" or "15%" is a number that was read badly, and not a label.
_AMOUNT = re.compile(r"[\s(+\-$€£¥]*\d[\d.,' ]*[\s)%$€£¥]*")


class Dummy(NamedTuple):
    """A dummy's column, which is None for a constant, and its level."""

    column: str | None
    level: str


def dummy_name(category: str, level: str) -> str:
    return f"{CONSTANTS}.{level}" if category == CONSTANTS else f"{category}={level}"


def find_dummy(table: pd.DataFrame, name: str) -> Dummy | None:
    """The dummy that `name` stands for, if any. A column of that name takes precedence."""
    if not isinstance(name, str) or frames.has(table, name):
        return None
    if name.startswith(f"{CONSTANTS}."):
        return Dummy(None, name.removeprefix(f"{CONSTANTS}."))
    # A column's own name may have an equals sign in it, so try each one.
    for equals_sign in re.finditer("=", name):
        column = name[: equals_sign.start()]
        if frames.has(table, column):
            return Dummy(column, name[equals_sign.end() :])
    return None


def dummy_values(panel: Panel, dummy: Dummy) -> np.ndarray:
    """Whether each sorted row has the dummy's level."""
    if dummy.column is None:
        return _is_level(panel.options, dummy.level)[panel.option]
    codes, labels = pd.factorize(frames.column(panel.table, dummy.column))
    return _is_level(labels, dummy.level)[codes[panel.order]]


def _is_level(labels: Iterable[object], level: str) -> np.ndarray:
    return np.array([_as_level(label) == level for label in labels])


def _as_level(label: object) -> str:
    """A label as text. The numbers 2 and 2.0 are the same level, and a date has no time of day."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    return str(label)


def is_category(values: pd.Series) -> bool:
    """Whether a column holds labels, and not amounts.

    Its entries must be text, or intervals from `pandas.cut`. Digits count as labels only in a
    column of pandas' categorical type. A yes-or-no column is a dummy already.
    """
    if pd.api.types.is_numeric_dtype(values):
        return False
    distinct = values.dropna().drop_duplicates()
    if not all(isinstance(label, str | pd.Interval) for label in distinct):
        return False
    labels = distinct.astype(str)
    # Only a categorical column of text knows that its two labels stand for 0 and 1.
    is_text = all(isinstance(label, str) for label in distinct)
    numbers, _ = frames.to_numbers(distinct if is_text else labels, name="", keys=labels.to_frame())
    if set(numbers) <= {0, 1}:
        return False
    is_amount = np.isfinite(numbers) | [bool(_AMOUNT.fullmatch(label)) for label in labels]
    if isinstance(values.dtype, pd.CategoricalDtype):
        return bool(is_amount.sum() <= _MOST_LEVELS_OF_DIGITS)
    return not is_amount.any() and len(labels) <= _MOST_LEVELS_OF_TEXT


def levels_to_expand(
    panel: Panel, specification: Specification, weights: np.ndarray
) -> dict[str, list[str]]:
    """The levels, base first, of each category that a specification lists by its column's name.

    A level needs a dummy only if somebody with a positive weight meets it.
    """
    listed = [
        name
        for name in specification.columns_and_traits
        if frames.has(panel.table, name) and is_category(frames.column(panel.table, name))
    ]
    if CONSTANTS in listed:
        raise InputError(f"A category cannot be called {CONSTANTS!r}. Rename the column.")
    if any(kind.constants for kind in specification.types):
        listed.append(CONSTANTS)

    has_weight = np.repeat(weights > 0, np.diff(panel.person_row_starts)) if listed else None
    levels = {name: levels_of(panel, name, has_weight) for name in listed}
    for name, found in levels.items():
        if len(found) == 1:
            raise InputError(
                f"{name!r} has only the level {found[0]!r}, so drop it from the model."
            )
    return levels


def levels_of(panel: Panel, category: str, among: np.ndarray | None = None) -> list[str]:
    """The levels that occur, in the order of a categorical column's categories, or else sorted.

    If `among` is given, it flags the sorted rows to look in.
    """
    if category == CONSTANTS:
        labels = panel.options
        codes = panel.option
    else:
        values = frames.column(panel.table, category).astype("category")
        labels = values.cat.categories
        codes = values.cat.codes.to_numpy()[panel.order]
    if among is not None:
        codes = codes[among]
    # A missing value has the code -1, and is reported elsewhere.
    occurs = np.bincount(codes[codes >= 0], minlength=len(labels)) > 0
    return [_as_level(label) for label in labels[occurs]]


def levels_with_dummies(panel: Panel, specification: Specification) -> dict[str, list[str]]:
    """For each category of which an expanded specification has dummies, those dummies' levels."""
    levels: dict[str, list[str]] = {}
    for name in specification.columns_and_traits:
        dummy = find_dummy(panel.table, name)
        if dummy is not None:
            levels.setdefault(dummy.column or CONSTANTS, []).append(dummy.level)
    return levels


def describe_unmatched_dummies(
    panel: Panel, specification: Specification, fitting: bool
) -> list[str]:
    """A message for each category with a dummy that is zero in every row.

    That is an error when `fitting`. In a prediction the option may just have left the market, so it
    is reported only if the table has levels besides a base that no dummy accounts for.
    """
    messages = []
    for category, with_dummies in levels_with_dummies(panel, specification).items():
        in_table = levels_of(panel, category)
        unmatched = [level for level in with_dummies if level not in in_table]
        without_dummies = [level for level in in_table if level not in with_dummies]
        if unmatched and (fitting or len(without_dummies) > 1):
            messages.append(
                f"No row matches the dummy {dummy_name(category, unmatched[0])!r}. Check its "
                f"spelling; the table has {checks.listing(map(repr, in_table), most=12)}."
            )
    return messages


def dummies_of_levels(levels: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The names of each category's dummies, which leave out its base."""
    return {
        category: [dummy_name(category, level) for level in found[1:]]
        for category, found in levels.items()
    }


def dummies_in_names(specification: Specification, names: Sequence[str]) -> dict[str, list[str]]:
    """The names of each category's dummies, recovered from the names of a `Model`'s parameters."""
    # The dummy "brand=ash" may appear as "type1.sd.brand=ash" or "gate.type2.brand=ash".
    type_names = "|".join(re.escape(str(layout.name)) for layout in specification.layouts)
    type_prefix = rf"(?:(?:{type_names})\.)?"
    any_prefix = rf"(?:gate\.)?{type_prefix}(?:sd\.|mistake\.)?"
    prefixes = dict.fromkeys(specification.columns_and_traits, any_prefix)
    wants_constants = any(kind.constants for kind in specification.types)
    if wants_constants:
        prefixes[CONSTANTS] = type_prefix

    dummies: dict[str, list[str]] = {}
    for category, prefix in prefixes.items():
        pattern = re.compile(rf"{prefix}({re.escape(dummy_name(category, ''))}.+)", re.DOTALL)
        matches = [pattern.fullmatch(name) for name in names]
        found = list(dict.fromkeys(match[1] for match in matches if match))
        if found:
            dummies[category] = found
    if wants_constants and CONSTANTS not in dummies:
        raise InputError(
            "A type has constants=True, so params needs values such as 'constant.car'."
        )
    return dummies


def expand(specification: Specification, dummies: Mapping[str, Sequence[str]]) -> Specification:
    """The specification with each category replaced by its `dummies`, and constants written out."""
    types = tuple(_expand_type(kind, dummies) for kind in specification.types)
    gate = tuple(_expand_names(specification.gate, dummies))

    # To share a category is to share each of its dummies.
    terms = list(dict.fromkeys(term_name(term) for kind in types for term in terms_of(kind)))
    shared = []
    for name in specification.shared:
        own_dummies = [term for term in terms if term.startswith(dummy_name(name, ""))]
        shared += own_dummies or [name]
    return Specification(types, gate, specification.ordered, tuple(shared))


def _expand_type(kind: Type, dummies: Mapping[str, Sequence[str]]) -> Type:
    fixed = _expand_terms(kind.fixed, dummies)
    random = _expand_terms(kind.random, dummies)
    mean_zero = _expand_terms(kind.mean_zero, dummies)
    positive = _expand_terms(kind.positive, dummies)
    negative = _expand_terms(kind.negative, dummies)
    for constant in dummies[CONSTANTS] if kind.constants else ():
        if constant in mean_zero:
            # A constant plus a normal term with a mean of zero is a random constant.
            mean_zero.remove(constant)
            random.append(constant)
        elif constant not in fixed + random + positive + negative:
            fixed.append(constant)
    mistake = None if kind.mistake is None else _expand_names(kind.mistake, dummies)
    return Type(
        fixed=fixed,
        random=random,
        mean_zero=mean_zero,
        mistake=mistake,
        name=kind.name,
        positive=positive,
        negative=negative,
        correlated=_expand_terms(kind.correlated, dummies),
    )


def _expand_terms(
    entries: Iterable[str | Term], dummies: Mapping[str, Sequence[str]]
) -> list[str | Term]:
    expanded: list[str | Term] = []
    for entry in entries:
        if isinstance(entry, str):
            expanded.extend(dummies.get(entry, [entry]))
            continue
        tied_categories = [name for name in entry if name in dummies]
        if tied_categories:
            category = tied_categories[0]
            raise InputError(
                f"Column {category!r} is a category, so it cannot be tied in {entry!r}. List it "
                f"alone, or tie one of its levels, such as {dummies[category][0]!r}."
            )
        expanded.append(entry)
    return expanded


def _expand_names(names: Iterable[str], dummies: Mapping[str, Sequence[str]]) -> list[str]:
    return [dummy for name in names for dummy in dummies.get(name, [name])]


def doubts_about_slopes(panel: Panel, specification: Specification) -> list[str]:
    """A doubt for each column of pandas' categorical type that is fitted with one slope."""
    doubts = []
    for name in specification.columns_and_traits:
        if not frames.has(panel.table, name):
            continue
        values = frames.column(panel.table, name)
        # With two levels, a slope and a dummy fit alike.
        if isinstance(values.dtype, pd.CategoricalDtype) and values.nunique() > 2:
            example = dummy_name(name, levels_of(panel, name)[1])
            doubts.append(
                f"Column {name!r} is categorical but holds numbers, so it has one slope. If that "
                f"is meant, convert it with astype(float). If not, use words as its labels, or "
                f"list a dummy such as {example!r} for each level but one."
            )
    return doubts

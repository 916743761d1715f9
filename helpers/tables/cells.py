"""Decide what each column of text holds, and turn it into numbers where it is all numbers."""

import re
import string
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from helpers.tables.checks import refuse

_ALWAYS_MISSING = ["*", "."]
# These are missing only among numbers: NA is also a place, and a firm.
MISSING = frozenset(
    [*_ALWAYS_MISSING, "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "None"]
    + [f".{letter}" for letter in string.ascii_letters + "_"]
)
_SPACE, _CURRENCY = " \u00a0\u202f", "$€£"
_PLAIN = r"^-?(0|[1-9]\d{0,14})(\.\d*)?$"
_WHOLE = r"^[+-]?\d+$"
# A leading zero, or more digits than a float can hold.
_ID = r'^(0\d+|\d{16,}|=".*")$'
# Its mark could set off the thousands or the decimals.
_EITHER = r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$"
_SAMPLE = 1000


def _pattern(mark: str) -> str:
    other = "," if mark == "." else r"\."
    groups = "|".join(rf"({gap}\d{{3}})+" for gap in (other, f"[{_SPACE}]", "['’]"))
    digits = rf"((\d+|[1-9]\d{{0,2}}({groups}))([{mark}]\d*)?|[{mark}]\d+)"
    unit, sign, gap = f"[{_CURRENCY}]", "[-+−]", f"[{_SPACE}]*"
    amount = f"({unit}{gap}{digits}|{digits}({gap}[{_CURRENCY}%])?)"
    forms = [
        f"{sign}?{amount}",
        rf"{sign}?\d+([{mark}]\d*)?[eE][-+]?\d{{1,3}}",
        f"{unit}{gap}{sign}{digits}",
        rf"\({gap}{amount}{gap}\)",
        rf"{unit}{gap}\({digits}\)",
        rf"\({digits}\){gap}%",
        f"{unit}{gap}-",
        "-?[iI]nf",
    ]
    return f"^({'|'.join(forms)})$"


_NUMBER = {mark: _pattern(mark) for mark in ".,"}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))


def is_number(text: str) -> bool:
    return bool(_ANY_NUMBER.match(text))


def trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without spaces round the cells, and with nulls for the empty ones."""
    return without(pc.utf8_trim_whitespace(column), [""])


def without(column: pa.ChunkedArray, words: Collection[str]) -> pa.ChunkedArray:
    """With nulls in place of the words. A Series is not text, and is left alone."""
    if isinstance(column, pd.Series) or not words:
        return column
    found = pc.is_in(column, pa.array(list(words), column.type))
    return pc.if_else(found, None, column) if _any(found) else column


def _any(flags: pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())


def _all(flags: pa.ChunkedArray) -> bool:
    return bool(pc.all(flags).as_py())


def _is_in_doubt(column: pa.ChunkedArray, settled: str | None, doubtful: str) -> bool:
    held = {mark for mark in ".," if _any(pc.match_substring(column, mark))}
    if settled:
        # Where decimal commas are unusual, another column's "1,2" may only be a list.
        return settled == "," and not doubtful and "." in held
    return len(held) > 1 or bool(held & set(doubtful))


def _first(column: pa.ChunkedArray, flags: pa.ChunkedArray) -> str:
    row = pc.index(flags, True).as_py()
    return f"{column[row].as_py()!r} in row {row + 1:,} of the data"


def _match(column: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    return pc.match_substring_regex(column, pattern)


def typed_columns(
    names: Sequence[str],
    columns: list[pa.ChunkedArray | pd.Series],
    keep_as_text: Collection[int],
    untyped: bool,
    decimal: str | None,
    doubtful: str,
    notes: list[str],
) -> pd.DataFrame:
    """A Series already has its type. Text is looked into only if the file's format is `untyped`.

    In a number such as 1,234, a `doubtful` mark is not assumed to mean what it does in English.
    `columns` is used up, which frees
    each one's text as soon as it has been read.
    """
    marks: dict[int, str] = {}
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        if untyped and j not in keep_as_text and not isinstance(column, pd.Series):
            marks[j] = _possible_marks(name, without(column, MISSING), decimal, notes)
    shown = {found for found in marks.values() if found in (".", ",")}
    settled = decimal or (shown.pop() if len(shown) == 1 else None)
    table, problems = dict[str, pd.Series | np.ndarray](), []
    for j, name in enumerate(names):
        column, found = columns[j], marks.get(j, "")
        columns[j] = None
        if isinstance(column, pd.Series):
            table[name] = (
                column.astype("str").where(column.notna()) if j in keep_as_text else column
            )
        elif found == "either" and not decimal and _is_in_doubt(column, settled, doubtful):
            problems.append(
                f"Column {name!r} has {_first(column, _match(column, _EITHER))}, whose mark could "
                "set off decimals or thousands. Pass decimal='.' or decimal=','."
            )
        elif found:
            mark = found if found in (".", ",") else settled or "."
            if found == "," and not decimal and not doubtful:
                notes.append(
                    f"Column {name!r} was read with decimal commas, as in "
                    f"{_first(column, _match(column, '[,.]'))}. Pass decimal=',' or text={name!r}."
                )
            table[name] = _numbers(without(column, MISSING), mark)
        else:
            table[name] = _text(column, untyped and j not in keep_as_text)
    refuse(problems)
    return pd.DataFrame(table, copy=False)


def _possible_marks(
    name: str, column: pa.ChunkedArray, decimal: str | None, notes: list[str]
) -> str:
    """The decimal mark that makes it numbers; "any" or "either" if both do; "" if it is text.

    Under "any" the two give the same numbers, and under "either" they do not.
    """
    sample = column.drop_null()[:_SAMPLE].to_pylist()
    if not sample or 2 * sum(map(is_number, sample)) < len(sample):
        return ""
    plain = _all(_match(column, _PLAIN))
    if not plain and _any(ids := _match(column, _ID)):
        if _any(_match(column, r"^\d+\.\d+$")):
            notes.append(f"Column {name!r} was kept as text, since {_first(column, ids)} is an id.")
        return ""
    if plain and not _any(pc.match_substring(column, ".")):
        return "any"
    if plain and decimal != "," and any("." in x and not re.match(_EITHER, x) for x in sample):
        return "."
    fits = {mark: _match(column, _NUMBER[mark]) for mark in decimal or ".,"}
    marks = [mark for mark, flags in fits.items() if _all(flags)]
    odd = None
    if not marks:
        odd = pc.invert(max(fits.values(), key=lambda flags: pc.sum(flags).as_py()))
    elif not plain:
        odd = _other_units(column)
    if odd is not None:
        notes.append(
            f"Column {name!r} was kept as text, since {_first(column, odd)} is not a number like "
            f"the rest. Correct it, name it in missing=, or pass text={name!r}."
        )
        return ""
    if len(marks) == 1:
        return marks[0]
    if not _any(_match(column, "[.,]")):
        return "any"
    return "." if _any(pc.match_substring(column, "$")) else "either"


def _other_units(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The cells that do not share the rest's unit. A bare 5 among percents could be 5% or 500%."""
    has = [flags for unit in f"%{_CURRENCY}" if _any(flags := pc.match_substring(column, unit))]
    if len(has) > 1:
        return has[1]
    if not _any(percents := pc.match_substring(column, "%")):
        return None
    bare = pc.and_(pc.invert(percents), _match(column, "[1-9]"))
    return bare if _any(bare) else None


def _numbers(column: pa.ChunkedArray, mark: str) -> np.ndarray:
    """Whole numbers with no gaps stay whole."""
    if mark == "," or not _all(_match(column, _PLAIN)):
        percents = _any(pc.match_substring(column, "%"))
        other = "," if mark == "." else "."
        column = pc.replace_substring_regex(column, f"[{other}{_SPACE}{_CURRENCY}'’%)]|^\\+", "")
        for old, new in [("(", "-"), ("−", "-"), (",", ".")]:
            column = pc.replace_substring(column, old, new)
        # An accountant writes zero as a dash.
        column = pc.if_else(pc.equal(column, "-"), "0", column)
        if percents:
            # Dividing would round twice.
            column = pc.replace_substring_regex(column, r"^([^eEf]*)$", r"\1e-2")
    numbers = pc.cast(column, pa.float64()).to_numpy()
    is_whole = not column.null_count and _all(_match(column, _WHOLE))
    return (
        numbers.astype(np.int64) if is_whole and np.abs(numbers).max() < 2**53 else numbers.copy()
    )


def _is_codes(column: pa.ChunkedArray) -> bool:
    """Among digits, or yes and no, NA is nobody's name."""
    return _all(_match(column, r"(?i)^(\d+|yes|no)$"))


def _text(column: pa.ChunkedArray, untyped: bool) -> pd.Series:
    column = without(column, _ALWAYS_MISSING)
    if untyped:
        if column.null_count == len(column):
            return pd.Series(np.full(len(column), np.nan))
        if _any(pc.equal(column, "NA")) and _is_codes(without(column, ["NA"])):
            column = without(column, ["NA"])
        if column.drop_null()[0].as_py().lower() in ("true", "false"):
            words = pc.utf8_lower(without(column, MISSING))
            if _all(_match(words, "^(true|false)$")):
                flags = pc.equal(words, "true").to_pandas()
                return flags.astype("boolean") if words.null_count else flags
        # Exports protect an id's zeros from spreadsheets as ="007".
        if _any(pc.starts_with(column, '="')):
            column = pc.replace_substring_regex(column, '^="([^"]*)"$', r"\1")
    return column.to_pandas()

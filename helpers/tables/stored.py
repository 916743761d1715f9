"""Stata and Parquet, which record each column's type."""

import struct
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from pandas.io.stata import StataReader

from helpers.errors import InputError
from helpers.tables.cells import trimmed

Columns = list[tuple[str, pa.ChunkedArray | pd.Series]]

_DAMAGE = (
    pa.ArrowException,
    OSError,
    ValueError,
    struct.error,
    KeyError,
    IndexError,
    OverflowError,
)


def _damaged(error: Exception) -> InputError:
    return InputError(f"It is damaged or cut short ({error}). Save or download it again.")


def parquet_size(file: Path) -> int:
    """The least that it takes once unpacked, at a byte for each cell."""
    try:
        found = pyarrow.parquet.read_metadata(file)
    except _DAMAGE as error:
        raise _damaged(error) from None
    stated = sum(found.row_group(k).total_byte_size for k in range(found.num_row_groups))
    return max(stated, found.num_rows * found.num_columns)


def read_parquet(file: Path) -> Columns:
    try:
        stored = pyarrow.parquet.ParquetFile(file).read()
        table = stored.to_pandas()
    except _DAMAGE as error:
        raise _damaged(error) from None
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        is_decimal = pa.types.is_decimal(column.type)
        if name in table and (
            is_decimal or (pa.types.is_integer(column.type) and column.null_count)
        ):
            numbers = table[name].astype(float)
            # A float would merge long ids.
            is_long = numbers.abs().max() >= 2**53
            table[name] = column.cast(pa.string()).to_pandas().array if is_long else numbers
    # A named index holds ids.
    named = [name for name in table.index.names if name is not None and name not in table]
    return _widened((table.reset_index(named) if named else table).reset_index(drop=True))


def read_stata(file: Path, labels: bool, notes: list[str]) -> Columns:
    try:
        with StataReader(file) as reader, warnings.catch_warnings(action="ignore"):
            table = reader.read(convert_categoricals=False)  # type: ignore[attr-defined]
            # pandas has no public way to say which labels and format a column uses.
            sets, used = reader.value_labels(), reader._lbllist  # type: ignore[attr-defined]
            formats = reader._fmtlist  # type: ignore[attr-defined]
    except _DAMAGE as error:
        raise _damaged(error) from None
    for name, shown in zip(list(table), formats, strict=True):
        if shown.startswith("%ty"):
            table[name] = table[name].dt.year
    for name, key in zip(list(table), used, strict=True) if labels else []:
        if key in sets and pd.api.types.is_numeric_dtype(table[name]):
            table[name] = _labelled(table[name], dict(sets[key]), notes)
    return _widened(table)


def _labelled(codes: pd.Series, labels: dict[float, str], notes: list[str]) -> pd.Series:
    found = np.sort(codes.dropna().unique()).tolist()
    words = [labels[code].strip() for code in found if code in labels]
    if len(set(words)) < len(found):
        if words and len(words) < len(found):
            code = next(code for code in found if code in labels)
            notes.append(
                f"Column {codes.name!r} was kept as numbers, but {code:g} is labelled "
                f"{labels[code]!r}. If that marks a missing value, recode it."
            )
        return codes
    named = codes.map(dict(zip(found, words, strict=True)))
    numbers = pd.to_numeric(pd.Series(words), errors="coerce")
    if numbers.notna().all() and not any(word[:1] == "0" and word[1:].isdigit() for word in words):
        return pd.to_numeric(named)
    if found == [0, 1] and [word.casefold() for word in words] in (
        ["yes", "no"],
        ["true", "false"],
    ):
        notes.append(
            f"Column {codes.name!r} labels 0 as {words[0]!r}, which will count as 1. For the "
            "codes, pass labels=False."
        )
    # An ordered pair counts as 0 and 1, which other codes must not.
    return named.astype(pd.CategoricalDtype(words, len(found) != 2 or found == [0, 1]))


def _widened(table: pd.DataFrame) -> Columns:
    """Narrow numbers would overflow in the first sum that a reader takes."""
    columns: Columns = []
    for name, values in table.items():
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
            wide = float if values.dtype.kind == "f" else np.int64
            values = values.astype(wide) if values.dtype.itemsize < 8 else values
        is_text = pd.api.types.infer_dtype(values) == "string"
        text = trimmed(pa.chunked_array([pa.array(values, from_pandas=True)])) if is_text else None
        columns.append((str(name), values if text is None else text))
    return columns

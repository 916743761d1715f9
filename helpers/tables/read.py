"""Open a user's file, whatever its format, as a table with one kind of value in each column."""

import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from helpers.errors import InputError
from helpers.tables import checks, frames
from helpers.tables.cells import typed_columns, without
from helpers.tables.delimited import read_delimited
from helpers.tables.stored import parquet_size, read_parquet, read_stata
from helpers.tables.workbook import read_workbook

LARGEST_BYTES = 16 * 2**30

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
}
_SUFFIXES = {".parquet": "Parquet", ".dta": "Stata", ".xlsx": "Excel"}
_PACKED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] = (),
    text: str | Sequence[str] = (),
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata or Parquet file of up to 16 GiB.

    Money, percents and accounting negatives become numbers, and ids keep their leading zeros. Where
    a file could mean two things, an `InputError` or a warning names the option that settles it.

    Parameters
    ----------
    sheet
        The name of a workbook's sheet, if more than one holds a table.
    header
        The row that holds the columns' names, counted from one. By default it is found.
    encoding
        A text file's encoding, such as ``"cp1250"``. Unicode is recognised.
    separator, decimal
        The character between cells, and the decimal mark. By default the file itself settles them.
    missing
        More words that mark a missing value, in any column.
    text
        Columns to keep as text, though they look like numbers.
    labels
        Whether Stata's value labels take the place of their codes.
    """
    file = Path(path).expanduser()
    checks.check_choice("decimal", decimal, (None, ".", ","))
    if header is not None:
        checks.check_count("header", header)
    if separator is not None and not re.fullmatch(r"[\t !#-~]", str(separator)):
        raise InputError(f"separator must be one character, such as ';', but is {separator!r}.")
    notes: list[str] = []
    try:
        kind = _kind(file)
        if sheet is not None and kind != "Excel":
            raise InputError(f"sheet= is for workbooks, and this is a {kind} file. Leave it out.")
        doubtful = ""
        if kind == "Parquet":
            _check_size(parquet_size(file))
            columns = read_parquet(file)
        elif kind == "Stata":
            columns = read_stata(file, labels, notes)
        elif kind == "Excel":
            columns = read_workbook(file, sheet, header, notes)
        else:
            columns, doubtful = read_delimited(file, header, encoding, separator, notes)
        names = _names([name for name, _ in columns])
        kept = frames.find_columns(pd.DataFrame([names], columns=names), checks.as_names(text))
        values = [without(column, checks.as_names(missing)) for _, column in columns]
        del columns
        table = typed_columns(
            names, values, kept, kind in ("text", "Excel"), decimal, doubtful, notes
        )
    except InputError as error:
        raise InputError(*(f"{file.name}: {text}" for text in error.args)) from None
    for note in notes:
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    return table


def _kind(file: Path) -> str:
    """From the first bytes, since a download's name often misleads."""
    if file.is_dir():
        raise InputError("This is a folder. Name one file in it, or join its files with pandas.")
    if not file.is_file():
        raise InputError(f"There is no file at {file.absolute()}. Check the path.")
    _check_size(file.stat().st_size)
    try:
        with file.open("rb") as stream:
            first = stream.read(16)
    except OSError as error:
        raise InputError(f"It cannot be opened: {error.strerror}.") from None
    if not first:
        raise InputError("The file is empty. Save or download it again.")
    kind = next((kind for start, kind in _SIGNATURES.items() if first.startswith(start)), None)
    if first.startswith(_PACKED) or (kind == "Excel" and _is_other_archive(file)):
        raise InputError("This is a compressed archive. Unpack it, and read the table inside.")
    # Before Stata 13, a file began with its version, its byte order and a one.
    if first[0] in range(102, 116) and first[1:3] in (b"\x01\x01", b"\x02\x01"):
        return "Stata"
    if kind is None and (expected := _SUFFIXES.get(file.suffix.lower())):
        raise InputError(f"It is named as {expected}, but is not. Save it again, or rename it.")
    return kind or "text"


def _is_other_archive(file: Path) -> bool:
    if not zipfile.is_zipfile(file):
        return False
    with zipfile.ZipFile(file) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        return not any(name.startswith(("xl/", "content.xml")) for name in archive.namelist())


def _check_size(size: int) -> None:
    if size > LARGEST_BYTES:
        raise InputError(
            f"It holds {size / 2**30:,.1f} GiB, over the limit of {LARGEST_BYTES / 2**30:g} GiB. "
            "Save only the rows and columns that you need."
        )


def _names(headings: Sequence[str]) -> list[str]:
    names = [" ".join(name.split()) or f"column {k}" for k, name in enumerate(headings, 1)]
    if repeated := [repr(name) for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"More than one column is called {checks.listing(repeated)}. Rename all but one."
        )
    return names

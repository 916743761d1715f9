"""Text files: find the encoding and the separator, and split the rows into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from helpers.errors import InputError
from helpers.tables import layout
from helpers.tables.cells import is_number

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference: a comma is the likeliest to be there for another reason.
_SEPARATORS = "\t;|,"
_TOP_BYTES, _BLOCK_BYTES = 2**20, 2**22
# Other alphabets, read as Western, give runs of accents or symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\W\d][³¹¿£¥¯¾¼ˆ][^\W\d]|[ÃÂ][\x80-\xbf]")


def read_delimited(
    file: Path, header: int | None, encoding: str | None, separator: str | None, notes: list[str]
) -> tuple[list[tuple[str, pa.ChunkedArray]], str]:
    """Each column's name and text, and the marks in numbers that the separator leaves in doubt."""
    data = _as_utf8(file, encoding, notes)
    if declared := re.match(rb'"?sep=([ -~\t])"?[\r\n]', data):
        # Blanked, not cut, so that rows keep their numbers.
        separator, data = separator or declared[1].decode(), data[declared.end() - 1 :]
    separator = separator or _find_separator(data)
    if separator != " " and (b' "' in data or b'" ' in data):
        ends = rb"[^\r\n" + re.escape(separator.encode()) + b"]"
        data = re.sub(rb'(?<!%b) *("[^"]*(?:""[^"]*)*") *(?!%b)' % (ends, ends), rb"\1", data)
    top, ends_of_rows = _top(data, separator, spaced=False)
    first = layout.find_header(top, header, notes)
    names, below = top[first], [row for row in top[first + 1 :] if any(map(str.strip, row))]
    widths = Counter(map(len, below))
    width = max(widths, key=lambda size: (widths[size], size == len(names)), default=len(names))
    line = data[ends_of_rows[first - 1] if first else 0 : ends_of_rows[first]]
    # R quotes all text, so its bare NA is missing. It also gives its row names no heading.
    is_from_r = line.strip().decode() == separator.join(f'"{name}"' for name in names)
    if is_from_r and list(widths) == [len(names) + 1] and all(row[-1] for row in below):
        names = ["", *names]
    used = max(j for j, name in enumerate(names, 1) if name.strip())
    if width < used or any(cell.strip() for row in below for cell in row[len(names) :]):
        width = len(names)
    cells = _split(data, ends_of_rows[first], separator, width, ["NA"] * is_from_r, notes)
    del data
    return layout.body(names, cells, notes), {",": "", ";": ".,"}.get(separator, ",")


def _find_separator(data: bytes) -> str:
    scores = [_agreement(_top(data, separator)[0]) for separator in _SEPARATORS]
    if max(scores) < 1:
        rows = [row for row in _top(data, " ")[0] if row]
        if len(rows) > 1 and all(len(row) > 1 for row in rows) and any(map(is_number, rows[-1])):
            raise InputError(
                "Its cells seem to be separated by spaces. Pass separator=' ' if one space parts "
                "them, or separator='\\t' if it is a single column."
            )
    return _SEPARATORS[scores.index(max(scores))]


def _as_utf8(file: Path, encoding: str | None, notes: list[str]) -> bytes:
    with file.open("rb") as stream:
        start = stream.read(4096)
    encoding = encoding or next((name for x, name in _MARKS.items() if start.startswith(x)), None)
    if encoding is None and b"\0" in start:
        even, odd = (start[k::2].count(0) / len(start[k::2] or b" ") for k in (0, 1))
        if min(even, odd) > 0.05 or max(even, odd) < 0.3:
            raise InputError("It is not text, Excel, Stata or Parquet. Save it as one of those.")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    data = file.read_bytes()
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise InputError(f"It cannot be read as {encoding}: {error}. Set encoding=.") from None
    elif not data.isascii():
        try:
            pa.array([data], pa.large_binary()).cast(pa.large_string())
        except pa.ArrowInvalid:
            data = _western(data, notes)
    if b"\0" in data:
        raise InputError(f"Line {_line(data, data.index(0))} has a zero byte. The file is damaged.")
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _western(data: bytes, notes: list[str]) -> bytes:
    """A file does not say which Windows code page it is in, so this one is never silent."""
    text = data.decode("cp1252", "replace")
    odd = _NOT_WESTERN.search(text) or re.search("\ufffd", text)
    place = odd or re.search(r"[^\x00-\x7f]", text)
    assert place
    line, near = _line(data, place.start()), slice(max(place.start() - 8, 0), place.end() + 8)
    if odd or data.startswith(codecs.BOM_UTF8):
        pages = ("cp1252", "cp1250", "cp1251")
        readings = ", ".join(f"{data[near].decode(x, 'replace')!r} in {x}" for x in pages)
        raise InputError(
            f"It is not UTF-8, and its code page is unclear: line {line} reads {readings}. Name "
            "the right one with encoding=, or save the file as UTF-8."
        )
    notes.append(
        f"It is not UTF-8, so it was read as Western European: line {line} has {text[near]!r}. "
        "Pass encoding='cp1252' to confirm that, or name another encoding."
    )
    return text.encode()


def _line(data: bytes, position: int) -> int:
    return 1 + max(data.count(ending, 0, position) for ending in (b"\n", b"\r"))


def _top(data: bytes, separator: str, spaced: bool = True) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the byte at which each ends. If `spaced`, a quote may follow a space."""
    lines = list(io.StringIO(data[:_TOP_BYTES].decode(errors="ignore"), newline=""))
    lines = lines[:-1] if len(data) > _TOP_BYTES else lines
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=spaced)
    rows, ends, taken, end = [], [], 0, 0
    with suppress(csv.Error):
        for row in islice(reader, layout.TOP_ROWS):
            end += sum(len(line.encode()) for line in lines[taken : reader.line_num])
            taken = reader.line_num
            rows.append(row)
            ends.append(end)
    return rows, ends


def _agreement(rows: list[list[str]]) -> float:
    """How many rows have the commonest number of cells. A single column loses every tie."""
    widths = Counter(len(row) for row in rows if any(map(str.strip, row)))
    lone = widths.pop(1, 0)
    most = max(widths.values(), default=0)
    # Titles and notes have one cell, but if most rows do, there is no such separator.
    return most if (most > 1 or not lone) and 4 * most >= lone else lone / (1 + len(rows))


def _split(
    data: bytes, start: int, separator: str, width: int, missing: list[str], notes: list[str]
) -> list[pa.ChunkedArray]:
    if not data[start : start + _TOP_BYTES].strip():
        raise InputError("It has a header, and no rows below it. Check the file.")
    misfits, footnotes = [], []

    def misfit(row: pyarrow.csv.InvalidRow) -> str:
        if row.actual_columns < width and layout.is_note(row.text.strip('"')):
            footnotes.append(row.text)
        elif row.text.strip(f'{separator} \t"') and not _ends_with(data, footnotes, row.text):
            misfits.append(row)
            return "error"
        return "skip"

    names = [str(j) for j in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, invalid_row_handler=misfit
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=missing,
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    except pa.ArrowInvalid as error:
        if not misfits:
            raise InputError(
                f"Its rows cannot be told apart ({error}). Check its quotes."
            ) from None
        row = misfits[0]
        raise InputError(
            f"Line {_line(data, _find(data, row.text, start))} has {row.actual_columns} cells, "
            f"where {width} are expected: {row.text[:80]!r}. Complete the line, put quotes "
            f"round any cell that holds {separator!r}, or set header= or separator=."
        ) from None
    if footnotes:
        notes.append(f"The note {footnotes[0][:60]!r} was left out.")
    if b'"' in data:
        _refuse_swallowed_rows(data, table, separator)
    return table.columns


def _ends_with(data: bytes, footnotes: list[str], text: str) -> bool:
    """Whether `text` goes on from a note at the foot of the file."""
    foot = data[-4096:]
    return bool(footnotes) and 0 <= foot.rfind(footnotes[0].encode()) < foot.rfind(text.encode())


def _find(data: bytes, line: str, start: int) -> int:
    found = re.compile(rb"(?<=[\r\n])" + re.escape(line.encode()) + rb"(?![^\r\n])")
    return match.start() if (match := found.search(data, start)) else start


def _refuse_swallowed_rows(data: bytes, table: pa.Table, separator: str) -> None:
    """A quote that is never closed turns the following rows into part of one cell."""
    mark, count = re.escape(separator), min(table.num_columns - 1, 100)
    whole_row = rf"[\r\n]([^\r\n{mark}]*{mark}){{{count}}}"
    for column in table.columns if count else []:
        for cell in column.filter(pc.match_substring_regex(column, whole_row))[:100].to_pylist():
            closed = re.escape('"' + cell.replace('"', '""') + '"') + f"(?![^\r\n{mark}])"
            if not re.search(closed.encode(), data):
                raise InputError(
                    f"A cell takes in the rows after it: {cell[:60]!r}. Close its quote."
                )

"""Find a table among the titles, blank rows and footnotes of a sheet or a text file."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from helpers.errors import InputError
from helpers.tables.cells import MISSING, is_number, trimmed

# The header is looked for in this many rows.
TOP_ROWS = 500
_NOTE = re.compile(r"(?i)(foot)?notes?\b|sources?\b|[*#†]+\s*\w|.{80}", re.DOTALL)
_TOTAL = re.compile(r"(?i)(grand )?totals?:?")
_YEAR = re.compile(r"(19|20)\d\d")


def find_header(top: Sequence[Sequence[str]], given: int | None) -> int:
    """The header's position among the first rows."""
    rows = {k: cells for k, row in enumerate(top) if any(cells := [x.strip() for x in row])}
    if not rows:
        raise InputError("It holds no table. Save or download it again.")
    if given is not None:
        if given - 1 not in rows:
            raise InputError(f"Row {given} is blank or past the end. Correct header=.")
        return given - 1
    width = max(sum(map(bool, row)) for row in list(rows.values())[len(rows) // 2 :])

    def filled(k: int) -> int:
        # pandas and R leave the name of their index blank.
        return sum(map(bool, rows[k])) + (not rows[k][0] and all(rows[k][1:]))

    wide = [k for k in rows if filled(k) > width / 2]
    for place, k in enumerate(wide):
        numeric = _numeric_columns([rows[m] for m in wide[place + 2 :] or wide[place + 1 :]])
        if place + 1 < len(wide) and _is_words(rows[below := wide[place + 1]], numeric):
            if filled(k) < filled(below) or below > k + 1:
                continue
            if len(numeric) > 1:
                raise InputError(
                    f"Rows {k + 1} and {below + 1} both look like headers. Pass header={below + 1} "
                    "to start at the second, or delete it."
                )
        above = [rows[k][j] for j in numeric if j < len(rows[k])]
        if above and all(map(is_number, above)) and not _is_years(rows[k], above):
            raise InputError(
                f"Row {k + 1} holds numbers, such as {above[0]!r}, where names are expected. Add "
                f"a row of names, or pass header={k + 1} if these are they."
            )
        return k
    raise AssertionError("the widest row is always wide")


def _numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    rows, found = rows[:50], []
    for j in range(max(map(len, rows), default=0)):
        cells = [row[j] for row in rows if j < len(row) and row[j] and row[j] not in MISSING]
        if cells and all(map(is_number, cells)):
            found.append(j)
    return found


def _is_words(row: Sequence[str], columns: Sequence[int]) -> bool:
    cells = [row[j] for j in columns if j < len(row) and row[j]]
    return 2 * len(cells) > len(columns) and not any(is_number(x) or x in MISSING for x in cells)


def _is_years(row: Sequence[str], above: Sequence[str]) -> bool:
    """A wide table may have a column for each year."""
    return len(set(above)) == len(above) > 1 and all(map(_YEAR.fullmatch, above)) and all(row[1:])


def is_note(text: str) -> bool:
    return bool(_NOTE.match(text.strip()))


def body(
    names: Sequence[str], cells: list[pa.ChunkedArray], notes: list[str]
) -> list[tuple[str, pa.ChunkedArray]]:
    """Trim the cells below the header, and drop empty rows, unused columns and footnotes."""
    for j, column in enumerate(cells):
        cells[j] = trimmed(column)
    names = [*names, *[""] * (len(cells) - len(names))]
    columns = [
        (name, column)
        for name, column in zip(names, cells, strict=False)
        if name.strip() or column.null_count < len(column)
    ]
    cells.clear()
    counts = np.zeros(len(columns[0][1]), np.int32)
    for _, column in columns:
        counts += pc.is_valid(column).to_numpy()
    kept = np.flatnonzero(counts)
    end, first = len(kept), columns[0][1]
    while end and len(columns) > 1 and counts[kept[end - 1]] == 1 and first[kept[end - 1]].is_valid:
        end -= 1
    # A row with only its first cell is data, unless it or one above it reads as a note.
    end = next((k for k in range(end, len(kept)) if is_note(first[kept[k]].as_py())), len(kept))
    if end < len(kept):
        notes.append(f"The note {first[kept[end]].as_py()[:60]!r} and what follows were left out.")
    if not end:
        raise InputError("It has a header, and no rows below it. Check the file.")
    if _TOTAL.fullmatch(first[kept[end - 1]].as_py() or ""):
        notes.append("The last row looks like a total. It was kept: drop it before you estimate.")
    if end < len(counts):
        columns = [(name, column.take(kept[:end])) for name, column in columns]
    return columns

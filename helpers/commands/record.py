"""Record the chapters' real-data tables, for readers who build without the real files.

Run it as ``python -m helpers.commands.record``, with the real files in the data folder.
"""

import sys
from pathlib import Path

import pandas as pd

from helpers.commands import CommandError, chapters
from helpers.display.provenance import RECORDED_FILE
from helpers.display.records import records
from helpers.market.files import available, data_folder
from helpers.paths import book_root


def real_tables(root: Path) -> pd.DataFrame:
    """Run each chapter that loads the real panel, and gather the numbers in its named tables."""
    if not available():
        raise CommandError(f"{data_folder()} lacks the real files. Run `partd-book fetch`.")
    rows = []
    for path in chapters.notebooks(root):
        if "market.load(" not in path.read_text(encoding="utf-8"):
            continue
        for record in records(chapters.execute(path, chapters.environment(root, None))):
            if record["table"] and record["data"] == "real":
                rows += [(record["table"], *x) for x in record["values"] if x[-1] is not None]
    return pd.DataFrame(rows, columns=["table", "row", "column", "value"])


def main() -> None:
    root = book_root()
    try:
        real_tables(root).to_csv(root / RECORDED_FILE, index=False, float_format="%.6g")
    except CommandError as error:
        sys.exit(str(error))
    print(f"Wrote {root / RECORDED_FILE}.")


if __name__ == "__main__":
    main()

"""Estimate on a few options from each choice set, as in section 4.4."""

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.mixture.panel import column_names, read_panel
from helpers.numerics.draws import stream
from helpers.numerics.jit import kernel
from helpers.tables import checks, frames


def sample_options(
    choices: pd.DataFrame,
    size: int = 10,
    keep: str | None = None,
    seed: int | None = 0,
    **columns: str,
) -> pd.DataFrame:
    """The rows of `size` options in each choice, with a column ``offset`` for `estimate`.

    The chosen option is always there, and so are those flagged in the column `keep`, such as
    ``"last_plan"``. The rest are drawn evenly. With J options of which m are flagged, the set is
    (J - m) / (size - m) times likelier if an unflagged one was chosen. The offset takes the log of
    that from each flagged option's utility (McFadden 1978).

    The correction is exact for a conditional logit, and only approximate once tastes vary.
    """
    checks.check_count("size", size, 2)
    panel = read_panel(choices, column_names(columns), labels=checks.as_names(keep))
    flags = np.zeros(len(choices), bool)
    if keep is not None:
        flags, problems = frames.to_flags(frames.column(choices, keep), keep, panel.keys)
        checks.refuse(problems)
        flags = flags[panel.order]
    options, flagged = np.diff(panel.rows), np.add.reduceat(flags, panel.rows[:-1], dtype=np.int64)
    cut = options > size
    if (crowded := cut & (flagged >= size)).any():
        raise InputError(
            f"Column {keep!r} flags {size} options or more at {panel.locate(crowded)}. Raise size."
        )
    taken = flags.copy()
    taken[panel.chosen] = True
    _fill(taken, panel.rows, size, stream(seed, "options").random(len(taken)))
    correction = np.zeros(len(options))
    correction[cut] = np.log((size - flagged[cut]) / (options - flagged)[cut])
    offset, kept = np.where(flags, panel.by_row(correction), 0.0), panel.unsorted(taken)
    return choices[kept].assign(offset=panel.unsorted(offset)[kept])


@kernel
def _fill(taken: np.ndarray, rows: np.ndarray, size: int, uniforms: np.ndarray) -> None:
    """Take each free row with the chance that makes every set of the right size equally likely."""
    for t in range(len(rows) - 1):
        held = taken[rows[t] : rows[t + 1]].sum()
        wanted, left = size - held, rows[t + 1] - rows[t] - held
        for row in range(rows[t], rows[t + 1]):
            if not taken[row]:
                taken[row] = uniforms[row] * left < wanted
                wanted, left = wanted - taken[row], left - 1

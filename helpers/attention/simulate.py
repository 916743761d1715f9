"""A panel of people who follow a solution."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.attention.solution import Solution
from helpers.errors import InputError
from helpers.numerics.draws import stream
from helpers.numerics.jit import kernel
from helpers.tables.checks import as_numbers, check_count


def simulate(
    solution: Solution,
    people: int,
    periods: int = 7,
    states: ArrayLike | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Draw ``person``, ``period``, ``state`` and the chosen ``option``, from the first period on.

    Each person's states follow the prior and the kernel, independently. Or give `states`, with a
    row of consecutive states for each market: people are then dealt to its rows in turn.
    """
    check_count("people", people)
    check_count("periods", periods)
    world, rng = solution._world, stream(seed, "attention")
    if states is None:
        paths = np.empty((people, periods), np.int64)
        paths[:, 0] = _pick(
            world.prior[None].cumsum(1), np.zeros(people, np.int64), rng.random(people)
        )
        for t in range(1, periods):
            rows = world.classes[paths[:, t - 1]]
            paths[:, t] = _pick(world.kernel.cumsum(axis=1), rows, rng.random(people))
    else:
        given = as_numbers("states", states, 0, len(world.prior) - 1, whole=True).astype(np.int64)
        if given.ndim != 2 or given.shape[1] != periods or not len(given):
            raise InputError(f"states must have a row of {periods} periods for each market.")
        paths = given[np.arange(people) % len(given)]

    count = len(solution.default)
    totals = solution._rules.cumsum(axis=-1).reshape(-1, count)
    options, held = np.empty_like(paths), np.full(people, count)
    for t in range(periods):
        rows = paths[:, t] * (count + 1) + held
        if (stranded := totals[rows, -1] == 0).any():
            raise InputError(
                f"In period {t + 1}, people reach state {paths[stranded, t][0]} with nothing on "
                "sale that they consider. Give only paths that the prior and the kernel allow."
            )
        options[:, t] = held = _pick(totals, rows, rng.random(people))
    person, period = np.indices(paths.shape)
    columns = {"person": person, "period": period + 1, "state": paths, "option": options}
    return pd.DataFrame({name: np.asarray(values).ravel() for name, values in columns.items()})


@kernel
def _pick(totals: np.ndarray, rows: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """For each draw, a column of its row of running totals."""
    picked = np.empty(len(rows), np.int64)
    for n in range(len(rows)):
        picked[n] = np.searchsorted(totals[rows[n]], draws[n] * totals[rows[n], -1], side="right")
    return picked

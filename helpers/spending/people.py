"""Tables of enrollees: a simulated one, and the checking of a user's."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from helpers.benefit import Contract
from helpers.errors import InputError
from helpers.numerics.draws import stream
from helpers.spending.grid import Grid, make_grid
from helpers.spending.patients import WEEKS, Population
from helpers.tables import checks, frames

Contracts = Contract | Mapping[Any, Contract]

# The paper gives no distribution of risk scores. These reproduce Table A3's shares of types.
_SHARE_AGED_65, _RISK_MEAN, _RISK_SD = 0.04, 0.86, 0.31
_DEFAULTS = {"risk": 0.0, "age65": 0.0, "first_week": 1.0}
_RANGES = {"risk": (-np.inf, np.inf), "age65": (0, 1), "first_week": (1, WEEKS)}


def enrollees(people: int, plans: Sequence[Hashable] = (0,), seed: int | None = 0) -> pd.DataFrame:
    """Simulated enrollees: ``person``, a random ``plan``, ``risk``, ``age65`` and ``first_week``.

    Those aged 65 join in a random week, and have a risk score of zero.
    """
    checks.check_count("people", people)
    if not len(plans):
        raise InputError("plans is empty. List at least one.")
    rng = stream(seed, "enrollees")
    new = rng.random(people) < _SHARE_AGED_65
    risk = rng.gamma((_RISK_MEAN / _RISK_SD) ** 2, _RISK_SD**2 / _RISK_MEAN, people)
    first_week = rng.integers(1, WEEKS + 1, people)
    return pd.DataFrame(
        {
            "person": np.arange(people),
            "plan": pd.Series(list(plans)).array.take(rng.integers(len(plans), size=people)),
            "risk": np.where(new, 0.0, risk),
            "age65": new.astype(int),
            "first_week": np.where(new, first_week, 1),
        }
    )


@dataclass(frozen=True, eq=False)
class People:
    """Checked columns, in the user's order. `rank` is each id's place in sorted order."""

    ids: pd.Index
    rank: np.ndarray
    plan: np.ndarray
    risk: np.ndarray
    age65: np.ndarray
    first_week: np.ndarray
    contracts: list[Contract]
    grids: list[Grid]


def check_people(
    source: pd.DataFrame, contracts: Contracts, population: Population, names: Mapping[str, str]
) -> People:
    """`names` maps roles to columns. One that the model does not need may be absent."""
    spread = np.ptp(population.logits, axis=0)
    needed = {"person": True, "plan": isinstance(contracts, Mapping)}
    needed |= {"risk": spread[1] > 0, "age65": spread[2] > 0, "first_week": False}
    used = {
        role: name
        for role, name in names.items()
        if needed[role] or name != role or (role != "plan" and frames.has(source, name))
    }
    table, problems = frames.read_columns(source, used, ["person"], _DEFAULTS)
    keys = table[["person"]]
    numbers = {role: np.full(len(table), default) for role, default in _DEFAULTS.items()}
    for role in (role for role in _DEFAULTS if role in used):
        numbers[role] = table[role].to_numpy(copy=True)
        problems += frames.out_of_range(
            numbers[role], used[role], keys, *_RANGES[role], whole=role != "risk"
        )
    if (repeated := table["person"].duplicated() & table["person"].notna()).any():
        problems.append(
            f"People must be listed once, but there is a second row for "
            f"{checks.locate(keys[repeated])}. Give each person-year an id of its own."
        )
    plan, offered = np.zeros(len(table), np.int64), [contracts]
    if isinstance(contracts, Mapping):
        plan, labels = frames.rank(table["plan"])
        places = frames.look_up(pd.Index(list(contracts), tupleize_cols=False), labels.tolist())
        if unknown := [repr(label) for label in labels[places < 0].tolist()]:
            problems.append(
                f"Column {names['plan']!r} has plan {checks.listing(unknown)}, with no contract. "
                f"Add it to the contracts, whose keys are {checks.listing(map(repr, contracts))}."
            )
        everything = list(contracts.values())
        offered = [everything[place] for place in places if place >= 0]
    checks.refuse(problems)
    checked = [contract for contract in offered if isinstance(contract, Contract)]
    return People(
        pd.Index(table["person"]),
        frames.rank(table["person"])[0],
        plan,
        numbers["risk"],
        numbers["age65"],
        numbers["first_week"].astype(np.int64),
        checked,
        [make_grid(contract) for contract in offered],  # type: ignore[arg-type]
    )

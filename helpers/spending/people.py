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
from helpers.tables import checks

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
        if needed[role]
        or name != role
        or (role != "plan" and name in getattr(source, "columns", ()))
    }
    table = checks.select_columns(source, used)
    keys, problems = table[["person"]], []
    numbers = {role: np.full(len(table), default) for role, default in _DEFAULTS.items()}
    for role, name in used.items():
        problems += checks.missing_values(table[role], name, keys)
        if role in numbers:
            numbers[role], unreadable = checks.to_numbers(table[role], name, keys)
            problems += unreadable or checks.out_of_range(
                numbers[role], name, keys, *_RANGES[role], whole=role != "risk"
            )
    if (repeated := table["person"].duplicated()).any():
        problems.append(
            f"People must be listed once, but there is a second row for "
            f"{checks.locate(keys[repeated])}. Give each person-year an id of its own."
        )
    checks.refuse(problems)

    plan, offered = np.zeros(len(table), np.int64), [contracts]
    if isinstance(contracts, Mapping):
        plan, labels = pd.factorize(table["plan"], sort=True)
        if unknown := [repr(label) for label in labels.tolist() if label not in contracts]:
            raise InputError(
                f"Column {names['plan']!r} has plan {checks.listing(unknown)}, with no contract. "
                f"Add it to the contracts, whose keys are {checks.listing(map(repr, contracts))}."
            )
        offered = [contracts[label] for label in labels.tolist()]
    checked = [contract for contract in offered if isinstance(contract, Contract)]
    return People(
        pd.Index(table["person"]),
        pd.factorize(table["person"], sort=True)[0],
        plan,
        numbers["risk"],
        numbers["age65"],
        numbers["first_week"].astype(np.int64),
        checked,
        [make_grid(contract) for contract in offered],  # type: ignore[arg-type]
    )

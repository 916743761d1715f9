"""Checks on a user's tables and arguments, which turn them into plain arrays.

Each check raises an `InputError` that says what to change. The problems of a table are collected
and raised together. `Patient`, `Population` and `Preferences` check their own fields.

`columns` always maps a column's role, such as "person", to its name in the user's table.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.benefit import Contract
from helpers.errors import InputError
from helpers.spending.grid import make_grid
from helpers.spending.patients import COVARIATES, WEEKS, Patient, Population, Preferences
from helpers.spending.people import Contracts, People
from helpers.spending.years import Claims, sort_claims
from helpers.tables import checks, frames

# The numeric columns of a table of people: the value that stands in for an absent one, and the
# range that is allowed.
_DEFAULTS = {"risk": 0.0, "age65": 0.0, "first_week": 1.0}
_RANGES = {"risk": (-np.inf, np.inf), "age65": (0, 1), "first_week": (1, WEEKS)}

# Under risk aversion the solver computes exp(α θ), which must stay far from overflowing.
_LARGEST_EXPONENT = 300
# The model is solved again for each distinct `next_price`. Either allowance is enough.
_MOST_NEXT_PRICES = 1000
_MOST_NEXT_PRICES_PER_PLAN = 10
_MOST_BINS = 100_000


# The model's arguments


def check_contract(contract: object) -> Contract:
    """Require a `Contract`, and return it."""
    if not isinstance(contract, Contract):
        raise InputError(
            f"Expected a benefit.Contract, such as benefit.standard(2008), but got {contract!r}."
        )
    return contract


def check_patient(patient: object) -> None:
    """Require a single type."""
    if not isinstance(patient, Patient):
        raise InputError("patient must be a Patient, such as one of a Population's types.")


def check_max_price(patient: Patient, preferences: Preferences) -> None:
    """Require a cap on prices under risk aversion, since E exp(α θ) is infinite without one."""
    risk_aversion = preferences.risk_aversion
    if risk_aversion and risk_aversion * patient.max_price > _LARGEST_EXPONENT:
        raise InputError(
            "With a lognormal price and no limit, a risk-averse patient's cost is infinite. "
            f"Give each Patient a max_price of at most {_LARGEST_EXPONENT} / risk_aversion, "
            f"which is {_LARGEST_EXPONENT / risk_aversion:,.6g}."
        )


def check_next_price(
    next_price: ArrayLike | None, preferences: Preferences, size: int, plans: int = 1
) -> np.ndarray:
    """Next year's expected price per dollar, for each of `size` people in so many `plans`."""
    if next_price is None:
        if preferences.durability:
            raise InputError(
                "Delay needs next_price: the price per dollar expected next year, 0 to 1."
            )
        return np.ones(size)

    prices = checks.as_numbers("next_price", next_price, 0, 1, size=size)
    if not preferences.durability:
        # It has no effect without delay. A common value saves solving for each distinct one.
        return np.ones(size)
    if len(pd.unique(prices)) > max(_MOST_NEXT_PRICES, _MOST_NEXT_PRICES_PER_PLAN * plans):
        raise InputError("next_price has too many distinct values to solve for. Round it.")
    return prices


def check_types(types: ArrayLike | None, population: Population, size: int) -> np.ndarray | None:
    """Each person's type counted from 0, given the user's count from 1; None if there are none."""
    if types is None:
        return None
    numbers = checks.as_numbers("types", types, 1, len(population.types), whole=True, size=size)
    return numbers.astype(np.int64) - 1


# The table of people


def check_people(
    source: pd.DataFrame, contracts: Contracts, population: Population, columns: Mapping[str, str]
) -> People:
    """Check a table of people and their contracts. A column that is not needed may be absent."""
    to_read = _people_columns_to_read(source, contracts, population, columns)
    table, problems = frames.read_columns(source, to_read, ["person"], _DEFAULTS)
    keys = table[["person"]]

    numbers = {}
    for role, default in _DEFAULTS.items():
        if role in to_read:
            numbers[role] = table[role].to_numpy(copy=True)
            low, high = _RANGES[role]
            problems += frames.out_of_range(
                numbers[role], to_read[role], keys, low, high, whole=role != "risk"
            )
        else:
            numbers[role] = np.full(len(table), default)

    is_repeated = table["person"].duplicated() & table["person"].notna()
    if is_repeated.any():
        problems.append(
            f"People must be listed once, but there is a second row for "
            f"{checks.locate(keys[is_repeated])}. Give each person-year an id of its own."
        )

    if isinstance(contracts, Mapping):
        plan, labels = frames.rank(table["plan"])
        with checks.gathering(problems):
            held = _contracts_of_plans(labels, contracts, columns["plan"])
    else:
        plan = np.zeros(len(table), np.int64)
        held = [contracts]
    checks.refuse(problems)

    held = [check_contract(contract) for contract in held]
    rank, _ = frames.rank(table["person"])
    return People(
        ids=pd.Index(table["person"]),
        rank=rank,
        plan=plan,
        risk=numbers["risk"],
        age65=numbers["age65"],
        first_week=numbers["first_week"].astype(np.int64),
        contracts=held,
        grids=[make_grid(contract) for contract in held],
    )


def _people_columns_to_read(
    source: pd.DataFrame, contracts: Contracts, population: Population, columns: Mapping[str, str]
) -> dict[str, str]:
    """The columns that the model needs, that the user named, or that are optional and present."""
    # A covariate matters only if its coefficient differs between types.
    _, risk_matters, age_matters = np.ptp(population.logits, axis=0) > 0
    is_needed = {
        "person": True,
        "plan": isinstance(contracts, Mapping),
        "risk": risk_matters,
        "age65": age_matters,
        "first_week": False,
    }
    to_read = {}
    for role, name in columns.items():
        was_renamed = name != role
        if is_needed[role] or was_renamed or (role in _DEFAULTS and frames.has(source, name)):
            to_read[role] = name
    return to_read


def _contracts_of_plans(
    labels: Any, contracts: Mapping[Any, Contract], column: str
) -> list[Contract]:
    """The contract of each of the plans' `labels`, which were found in this `column`."""
    known_labels = pd.Index(list(contracts), tupleize_cols=False)
    places = frames.look_up(known_labels, labels.tolist())
    unknown = [repr(label) for label in labels[places < 0].tolist()]
    if unknown:
        raise InputError(
            f"Column {column!r} has plan {checks.listing(unknown)}, with no contract. "
            f"Add it to the contracts, whose keys are {checks.listing(map(repr, contracts))}."
        )
    all_contracts = list(contracts.values())
    return [all_contracts[place] for place in places]


# The table of claims


def check_sample(
    claims: pd.DataFrame,
    people: pd.DataFrame,
    contracts: Contracts,
    population: Population,
    claim_columns: dict[str, str],
    people_columns: dict[str, str],
) -> tuple[People, Claims]:
    """Check both of the estimator's tables. Returns the people, and their claims in order."""
    try:
        checked_people = check_people(people, contracts, population, people_columns)
    except InputError as error:
        # The claims cannot be matched to people, but their own problems can still be reported.
        problems = list(error.args)
        with checks.gathering(problems):
            _, claim_problems = _read_claims(claims, claim_columns)
            problems += claim_problems
        raise InputError(*problems) from None
    return checked_people, check_claims(claims, checked_people, claim_columns)


def check_claims(claims: pd.DataFrame, people: People, columns: dict[str, str]) -> Claims:
    """Check a table of claims against the people, and put it in order."""
    table, problems = _read_claims(claims, columns)
    keys = _claim_keys(claims, columns)
    # The row of each claim's person in the table of people, or -1 if she is not there.
    person = frames.look_up(people.ids, table["person"])
    week = table["week"].to_numpy()

    is_unlisted = (person < 0) & table["person"].notna()
    if is_unlisted.any():
        problems.append(
            f"There are claims at {checks.locate(keys[is_unlisted])} for people who are not in the "
            "table of people. List everybody there."
        )
    is_early = (person >= 0) & (week >= 1) & (week < people.first_week[person])
    if is_early.any():
        problems.append(
            f"There are claims before the person's first week, at {checks.locate(keys[is_early])}. "
            "Correct her first week, or drop them."
        )
    checks.refuse(problems)

    amount = table["amount"].to_numpy(copy=True)
    return sort_claims(people.first_week, person, week.astype(np.int8), amount)


def _read_claims(claims: pd.DataFrame, columns: dict[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """The columns of a table of claims, and the problems that show without the table of people."""
    table, problems = frames.read_columns(claims, columns, ["person", "week"], ["week", "amount"])
    keys = _claim_keys(claims, columns)
    weeks = table["week"].to_numpy()
    problems += frames.out_of_range(weeks, columns["week"], keys, 1, WEEKS, whole=True)
    amounts = table["amount"].to_numpy()
    problems += frames.out_of_range(amounts, columns["amount"], keys, 0, np.inf, whole=False)
    if (table["amount"] == 0).all():
        problems.append(f"Column {columns['amount']!r} is all zero. Give each claim's total price.")
    return table, problems


def _claim_keys(claims: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """The person and the week as the user wrote them, by which a message points to a claim."""
    return frames.select_columns(claims, {"person": columns["person"], "week": columns["week"]})


# What to estimate


def check_free(free: str | Sequence[str], names: list[str]) -> list[str]:
    """Those of the parameters' `names` that `free` selects, in the order of `names`.

    `free` lists single parameters ("mu.2") or whole families ("mu"), or is "all".
    """
    requested = checks.as_names(free)
    families = [name.partition(".")[0] for name in names]
    # A model with one type has no logit coefficients, but the default `free` mentions them.
    allowed = {*names, *families, *COVARIATES, "all"}
    unknown = [repr(word) for word in requested if word not in allowed]

    selected = []
    for name, family in zip(names, families, strict=True):
        if name in requested or family in requested or "all" in requested:
            selected.append(name)
    if unknown or not selected:
        raise InputError(
            f"free names {checks.listing(unknown) or 'no parameter'}, but must list some of "
            f"{', '.join(dict.fromkeys(families))}, or one type's, such as 'mu.1'."
        )
    return selected


def check_method(method: str, starts: int | None, population: Population) -> None:
    """Refuse the options and the models that a method cannot take."""
    checks.check_choice("method", method, ("moments", "ml"))
    if starts is not None:
        checks.check_count("starts", starts)
        if method == "moments":
            raise InputError("starts belongs to the likelihood. Pass method='ml' as well.")
    if method == "moments":
        return
    for number, patient in enumerate(population.types, start=1):
        if patient.sigma == 0 or np.isfinite(patient.max_price):
            raise InputError(
                f"The likelihood needs lognormal prices, but type {number} has a sigma of zero or "
                "a max_price. Change that, or use method='moments'."
            )


def check_estimable(
    free: list[str], people: People, usable_moments: int | None, columns: dict[str, str]
) -> None:
    """Refuse a coefficient on a covariate that never varies, and too few moments or people.

    `usable_moments` is None if the estimator does not match moments.
    """
    problems = []
    for role, values in {"risk": people.risk, "age65": people.age65}.items():
        has_free_coefficient = any(name.startswith(role) for name in free)
        if has_free_coefficient and np.ptp(values) == 0:
            problems.append(
                f"Column {columns[role]!r} is absent or never varies, so its coefficients cannot "
                "be estimated. Add it, or take them out of `free`."
            )
    if usable_moments is None and len(people) <= len(free):
        problems.append(
            f"{len(people):,} people are too few for {len(free)} parameters. Use more people, or "
            "free fewer parameters."
        )
    if usable_moments is not None and usable_moments <= len(free):
        problems.append(
            f"{len(people):,} people give only {usable_moments} usable moments, for "
            f"{len(free)} parameters. Use more people, or free fewer parameters."
        )
    checks.refuse(problems)


# The histogram for excess mass


def check_bins(
    kinks: np.ndarray, window: float, reach: float, bin_width: float, degree: int, bootstrap: int
) -> tuple[int, int, int]:
    """Check the options of `excess_mass`, and turn its distances into numbers of bins.

    Returns the bins below the kink, the bins above it, and the bins in each half of the window.
    """
    for name, value in {"window": window, "reach": reach, "bin_width": bin_width}.items():
        checks.check_number(name, value, 0, np.inf, "()")
    checks.check_count("degree", degree, 0)
    checks.check_count("bootstrap", bootstrap, 0)
    if reach / bin_width > _MOST_BINS:
        raise InputError(f"A reach of {reach:g} is over {_MOST_BINS:,} bins. Raise bin_width.")

    half_window = round(window / bin_width)
    above = round(reach / bin_width)
    # No bin may touch zero, where those with no claims pile up. `initial` covers an empty sample.
    lowest_kink = kinks.min(initial=2.0 * reach)
    clear_of_zero = int(np.ceil(lowest_kink / bin_width)) - 1
    below = min(above, clear_of_zero)

    outside_window = below + above - 2 * half_window
    if not 1 <= half_window < below or outside_window <= degree:
        raise InputError(
            "The window needs at least one bin, with bins to spare on both sides and above zero "
            "spending, and more of those than the degree. Change window, reach or bin_width."
        )
    return below, above, half_window

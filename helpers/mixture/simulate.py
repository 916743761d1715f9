"""Draw people's types and coefficients, and let them choose.

Utility has a *static* part, from the columns that are given in advance, and a part from the lagged
attributes of `history.py`, which depend on the previous choice and so measure *inertia*.
Coefficients are held as [person, column], with the static columns first and the three lagged ones
last. `welfare.py` builds its utilities with the same functions. Equation numbers are those of
Keane, Ketcham, Kuminoff and Neal (2019).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from helpers.errors import InputError, warn_of
from helpers.mixture.categories import describe_unmatched_dummies
from helpers.mixture.gate import evaluate_gate
from helpers.mixture.history import (
    DEFAULT_COST,
    LAGGED,
    choose_in_sequence,
    lagged_columns,
    menus_for_model,
)
from helpers.mixture.inputs import column_names, read_numbers, read_panel, read_traits
from helpers.mixture.model import Model, unpack
from helpers.mixture.panel import Panel
from helpers.mixture.specification import Specification
from helpers.numerics.draws import stream


def simulate(
    offers: pd.DataFrame,
    model: Model,
    seed: int | None = 0,
    cost: str | Sequence[str] = DEFAULT_COST,
    **columns: str | None,
) -> pd.DataFrame:
    """Simulate each person's type, coefficients and choices.

    Parameters
    ----------
    offers
        A row for each option available to each person in each period.
    model
        The types, the gate and their parameters.
    seed
        The seed for the types, the coefficients and the errors.
    cost
        The columns whose sum is an option's cost, if the model uses ``missed_savings``.
    **columns
        Other names for the columns ``person``, ``period``, ``option``, ``chosen`` and ``brand``.
        ``available`` names a column that is 0 for an option that could not be chosen.

    Returns
    -------
    DataFrame
        A copy of `offers` with ``chosen``, and each person's true ``type``, counted from 1. If the
        model uses the columns of `add_history`, they are built from the simulated choices. All
        these are 0 in a row that is not available.

    Examples
    --------
    The price matters so much here that the error has no say.

    >>> import pandas as pd
    >>> from helpers import mixture
    >>> menu = pd.DataFrame({"person": 1, "period": 1, "option": ["a", "b"], "price": [2, 1]})
    >>> model = mixture.Model([mixture.Type(fixed="price")], {"price": -50})
    >>> mixture.simulate(menu, model)
       person  period option  price  chosen  type
    0       1       1      a      2       0     1
    1       1       1      b      1       1     1

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), equations (8) to (10).
    """
    specification, params = unpack(model)
    names = column_names(columns, "brand")
    if not isinstance(names.get("chosen"), str):
        raise InputError("chosen must be text: the name of the column that is to be made.")
    panel = read_panel(offers, names, observed=False)
    warn_of([], describe_unmatched_dummies(panel, specification, fitting=False))
    rng = stream(seed, "mixture")
    traits = read_traits(panel, specification.traits)
    menus = menus_for_model(panel, specification.columns, names, cost)
    people = len(panel.people)
    rows = len(panel.option)

    # Equation (10) gives each person's type, and equation (9) her coefficients.
    shares = np.exp(evaluate_gate(specification, params, traits).log_shares)
    types = draw_categories(shares, rng.random(people))
    normals = rng.standard_normal((people, specification.most_random_terms))
    coefficients = person_coefficients(specification, params, types, normals)

    # Utility, equation (8), without the lagged attributes. `choose_in_sequence` adds those.
    x = read_numbers(panel, static_columns(specification))
    utility = linear_utility(panel, x, coefficients)
    utility += rng.gumbel(size=rows)
    if specification.has_mistake:
        by_type = np.array([layout.mistake_sds(params, traits) for layout in specification.layouts])
        mistake_sds = by_type[types, np.arange(people)]
        utility += panel.to_rows(panel.to_choices(mistake_sds)) * rng.standard_normal(rows)

    all_on_sale = np.ones(len(panel.options), bool)
    chosen, _ = choose_in_sequence(menus, all_on_sale, utility, inertia_coefficients(coefficients))
    is_chosen = np.zeros(rows, np.int64)
    is_chosen[chosen] = 1
    outcomes = {
        names["chosen"]: panel.unsorted(is_chosen),
        "type": panel.unsorted(panel.to_rows(panel.to_choices(types + 1))),
    }
    return offers.assign(**lagged_columns(panel, menus, chosen), **outcomes)


def static_columns(specification: Specification) -> list[str]:
    """The model's columns that do not depend on earlier choices."""
    return [name for name in specification.columns if name not in LAGGED]


def draw_categories(chances: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw a category for each person, from ``chances[person, category]`` and a uniform number."""
    thresholds = chances.cumsum(axis=1)[:, :-1]
    return np.count_nonzero(thresholds <= uniforms[:, None], axis=1)


def person_coefficients(
    specification: Specification, params: np.ndarray, types: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Coefficients as [person, column], given each person's type and her ``normals[person]``."""
    # Tied columns share their term's coefficient. This matrix, [term, column], hands it to them.
    columns = [*static_columns(specification), *LAGGED]
    term_to_columns = np.zeros((len(specification.terms), len(columns)), np.int64)
    for k, term in enumerate(specification.terms):
        for name in term:
            term_to_columns[k, columns.index(name)] += 1

    coefficients = np.zeros((len(types), len(columns)))
    for s, layout in enumerate(specification.layouts):
        members = np.flatnonzero(types == s)
        by_term = layout.coefficients(params, normals[members, : layout.random_count])
        coefficients[members] = by_term @ term_to_columns[layout.terms]
    return coefficients


def linear_utility(panel: Panel, x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Attributes times the person's coefficients, x'θ, for each row in the order of `panel`.

    ``x[column, row]`` may leave out the lagged columns, whose coefficients are then ignored.
    """
    rows_per_person = np.diff(panel.person_row_starts)
    utility = np.zeros(x.shape[1])
    for k in range(len(x)):
        utility += x[k] * np.repeat(coefficients[:, k], rows_per_person)
    return utility


def inertia_coefficients(coefficients: np.ndarray) -> np.ndarray:
    """The coefficients on the lagged attributes, as `choose_in_sequence` takes them."""
    return np.ascontiguousarray(coefficients[:, -len(LAGGED) :])

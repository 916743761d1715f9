"""Check a user's tables and arguments, and turn them into arrays.

A ``read_`` function returns what it has checked, and a ``check_`` function returns nothing. Both
raise an `InputError` that says what is wrong and where. A ``_find_`` function returns the messages
instead, so that one error can list several problems. Arrays are by sorted row: see `panel.py`.

A *role* is what a column means to the model, such as "person", whatever the table calls it.
`specification.py` defines the model's own words, and `welfare.py` those of the last few functions.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import InputError
from helpers.mixture.categories import dummy_values, find_dummy, is_category, levels_of
from helpers.mixture.panel import Panel, sort_panel
from helpers.mixture.sample import Sample
from helpers.mixture.specification import (
    Specification,
    Type,
    correlated_names,
    list_repeats,
    read_entries,
    term_name,
    terms_of,
)
from helpers.tables import checks, frames

_KEYS = ("person", "period", "option")
# Attributes with more entries than this may be kept in single precision.
_MOST_NUMBERS_IN_DOUBLE = 10**8


# The model


def read_specification(
    types: Type | Sequence[Type], gate: Sequence[str], ordered: bool, shared: Sequence[str] = ()
) -> Specification:
    """The arguments that describe a model, as a `Specification`."""
    kinds = tuple(types) if isinstance(types, Iterable) else (types,)
    if not kinds or not all(isinstance(kind, Type) for kind in kinds):
        raise InputError("types must be a list of mixture.Type, such as [Type(fixed=['price'])].")
    checks.check_flag("ordered", ordered)
    shared_terms = [term_name(entry) for entry in read_entries("shared", shared)]
    traits = tuple(checks.as_names(gate))
    specification = Specification(kinds, traits, bool(ordered), tuple(shared_terms))
    if len(kinds) == 1 and specification.gate:
        raise InputError("A gate sorts people between types. Give several types, or drop gate.")
    if not specification.terms and not any(kind.constants for kind in kinds):
        raise InputError("No type has an attribute. Name at least one, as Type(fixed=['price']).")
    return specification


def check_names(specification: Specification) -> None:
    """Check the parameters' names, once categories and constants have been written out."""
    type_names = [layout.name for layout in specification.layouts]
    own_names = [name for name in specification.names if name not in specification.shared_names]
    repeated = list_repeats(type_names) or list_repeats(own_names)
    if repeated:
        raise InputError(f"Two types or parameters would be called {repeated}. Rename one.")

    named = [term_name(term) for kind in specification.types for term in terms_of(kind)]
    unshared = [repr(name) for name in specification.shared if named.count(name) < 2]
    if unshared:
        raise InputError(
            f"shared has {checks.listing(unshared)}, which fewer than two types name. Add it to "
            "the types that should share it, or drop it from shared."
        )
    checks.refuse(
        [
            problem
            for name in specification.shared
            for problem in _find_unshareable(specification, name)
        ]
    )


def _find_unshareable(specification: Specification, name: str) -> list[str]:
    """The problem, if a shared term's parameters would mean different things in different types."""
    signs = set()
    partners = set()
    for kind, layout in zip(specification.types, specification.layouts, strict=True):
        names = [term_name(term) for term in terms_of(kind)]
        if name in names:
            signs.add(layout.signs[names.index(name)])
            correlated = correlated_names(kind)
            partners.add(tuple(correlated) if name in correlated else ())
    if len(signs) > 1:
        return [f"shared has {name!r}, so make it positive or negative in all its types, or none."]
    if len(partners) > 1 or not set(partners.pop()) <= set(specification.shared):
        return [
            f"shared has {name!r}, which is correlated. Give its types the same list in "
            "correlated, and share all of that list."
        ]
    return []


def read_named_values(argument: str, given: object) -> dict[str, float]:
    """An argument that gives values to parameters by name."""
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            f"{argument} must give values by name, as {{'price': -1.0}} or an estimate's .params "
            f"does, but is a {type(given).__name__}."
        )
    return {str(name): value for name, value in given.items()}


def read_params(
    argument: str,
    given: Mapping[str, float] | pd.Series,
    specification: Specification,
    defaults: np.ndarray | None = None,
) -> np.ndarray:
    """Named values as one vector. Without `defaults` to fill the gaps, all must be there."""
    names = specification.names
    distinct_names = list(dict.fromkeys(names))
    values = read_named_values(argument, given)
    unknown = [repr(name) for name in values if name not in names]
    if unknown:
        raise InputError(
            f"{argument} has {checks.listing(unknown)}, but the parameters are "
            f"{checks.listing(distinct_names, most=80)}."
        )
    if defaults is not None:
        values = dict(zip(names, defaults, strict=True)) | values
    missing = [repr(name) for name in distinct_names if name not in values]
    if missing:
        raise InputError(f"{argument} lacks {checks.listing(missing)}. Give each a value.")
    params = checks.as_numbers(argument, [values[name] for name in names], size=len(names))
    cuts = params[specification.cuts]
    if (np.diff(cuts) <= 0).any():
        raise InputError(f"The cuts in {argument} must rise, but are {cuts.tolist()}.")
    return params


def check_draws(draws: int | None, sequence: str) -> None:
    if draws is True:
        raise InputError("draws must be the number of draws, such as 128, but is True.")
    if draws is not None:
        checks.check_count("draws", draws)
    checks.check_choice("sequence", sequence, ("sobol", "halton", "random"))


# The table of choices


class UnknownKeywordError(InputError, TypeError):
    """A keyword that renames no column. It is a TypeError too, as Python's own would be."""


def column_names(renamed: Mapping[str, str | None], *more_roles: str) -> dict[str, str]:
    """Each role's column, from the keywords that rename them. None leaves a role out."""
    defaults = {role: role for role in (*_KEYS, "chosen", *more_roles)} | {"available": None}
    for keyword in renamed:
        if keyword not in defaults:
            raise UnknownKeywordError(
                f"Unexpected keyword {keyword!r}. The columns are {', '.join(defaults)}."
            )
    names = defaults | dict(renamed)
    for role, name in names.items():
        if not isinstance(name, Hashable):
            raise InputError(
                f"{role} must be a column's name, but is a {type(name).__name__}. Put the values "
                "in the table, and pass the name of their column."
            )
    return {role: name for role, name in names.items() if name is not None}


def read_panel(
    table: pd.DataFrame,
    names: Mapping[str, str],
    observed: bool = True,
    numeric: Sequence[str] = (),
    labels: Sequence[str] = (),
    attributes: Sequence[str] = (),
) -> Panel:
    """Check and sort a table of choices, whose columns have the `names` from `column_names`.

    `observed` says whether the table must show what was chosen. The `numeric` and `labels` columns
    are checked here, though they are read later, so that one error can list all bad cells. So are
    the `attributes`, which may be numbers, categories or dummies.
    """
    names = _roles_in_use(table, names, observed)
    frames.find_columns(table, [*names.values(), *numeric, *labels, *_sources(table, attributes)])
    if "available" not in names:
        return _read_available_rows(table, names, numeric, labels, attributes)
    positions = np.flatnonzero(_read_availability(table, names))
    panel = _read_available_rows(table.iloc[positions], names, numeric, labels, attributes)
    return replace(panel, source=table, available=positions)


def _roles_in_use(table: pd.DataFrame, names: Mapping[str, str], observed: bool) -> dict[str, str]:
    """The roles to read. A table with no period is a cross-section."""
    required = ["person", "option", "chosen"] if observed else ["person", "option"]
    for role in required:
        if role not in names:
            raise InputError(f"{role} must name a column, but is None. Add one to the table.")

    roles = [*required, "period", "available"]
    in_index = isinstance(table, pd.DataFrame) and "period" in table.index.names
    if names.get("period") == "period" and not frames.has(table, "period") and not in_index:
        roles.remove("period")
    return {role: name for role, name in names.items() if role in roles}


def _sources(table: pd.DataFrame, attributes: Iterable[str]) -> list[str]:
    """The columns from which attributes are read: their own, or for a dummy, its category's."""
    sources = []
    for name in attributes:
        dummy = find_dummy(table, name)
        if dummy is None:
            sources.append(name)
        elif dummy.column is not None:
            sources.append(dummy.column)
    return sources


def _read_availability(table: pd.DataFrame, names: Mapping[str, str]) -> np.ndarray:
    """Flag the rows that are available. Those that are chosen must be."""
    keys = frames.select_columns(table, {role: names[role] for role in _KEYS if role in names})
    name = names["available"]
    is_available, problems = frames.to_flags(frames.column(table, name), name, keys)
    checks.refuse(problems)
    if not is_available.any():
        raise InputError(f"Column {name!r} marks no row. It must be 1 where an option is on sale.")
    if "chosen" in names:
        is_chosen, _ = frames.to_flags(frames.column(table, names["chosen"]), names["chosen"], keys)
        impossible = is_chosen & ~is_available
        if impossible.any():
            raise InputError(
                f"Column {name!r} says that the chosen option was not available at "
                f"{checks.locate(keys[impossible])}. Correct it, or drop those choices."
            )
    return is_available


def _read_available_rows(
    table: pd.DataFrame,
    names: Mapping[str, str],
    numeric: Sequence[str],
    labels: Sequence[str],
    attributes: Sequence[str],
) -> Panel:
    """The work of `read_panel`, for a table that has every column and only available rows."""
    key_columns = {role: names[role] for role in _KEYS if role in names}
    keys, key_problems = frames.read_columns(table, key_columns, list(key_columns))
    if "period" not in names:
        keys.insert(1, "period", 1)

    problems = key_problems + _find_bad_cells(table, keys, numeric, labels)
    problems += _find_bad_attributes(table, keys, attributes)
    observed = "chosen" in names
    if observed:
        chosen_column = frames.column(table, names["chosen"])
        is_chosen, unreadable_flags = frames.to_flags(chosen_column, names["chosen"], keys)
        problems += unreadable_flags
    if key_problems:
        # Rows cannot be sorted without their keys, so report what is known so far.
        repeated_keys = keys[keys.duplicated()].dropna()
        checks.refuse(problems + _describe_repeats(repeated_keys, names))

    panel = sort_panel(table, keys)
    problems += _find_repeated_options(panel, names)
    if observed:
        is_chosen = is_chosen[panel.order]
        if not unreadable_flags:
            problems += _find_miscounted_choices(panel, is_chosen, names["chosen"])
        panel = replace(panel, chosen=np.flatnonzero(is_chosen))
    checks.refuse(problems)
    return panel


def _find_bad_cells(
    table: pd.DataFrame, keys: pd.DataFrame, numeric: Sequence[str], labels: Sequence[str]
) -> list[str]:
    """Missing values in any of the columns, and cells of `numeric` ones that are not numbers."""
    problems = []
    for name in dict.fromkeys([*numeric, *labels]):
        column = frames.column(table, name)
        problems += frames.missing_values(column, name, keys)
        if name in numeric:
            _, unreadable = frames.to_numbers(column, name, keys)
            problems += unreadable
    return problems


def _find_bad_attributes(
    table: pd.DataFrame, keys: pd.DataFrame, attributes: Sequence[str]
) -> list[str]:
    """Missing values, and columns that are neither numbers nor categories."""
    problems = _find_bad_cells(table, keys, (), _sources(table, attributes))
    for name in attributes:
        if find_dummy(table, name) is not None or is_category(frames.column(table, name)):
            continue
        _, unreadable = frames.to_numbers(frames.column(table, name), name, keys)
        hint = "A column of text gets such dummies if you convert it with astype('category')."
        problems += [f"{problem} {hint}" for problem in unreadable]
    return problems


def _find_repeated_options(panel: Panel, names: Mapping[str, str]) -> list[str]:
    """Options that stand twice in one menu. Sorting has put them next to each other."""
    same_as_next = np.diff(panel.option) == 0
    last_rows_of_menus = panel.row_starts[1:-1] - 1
    same_as_next[last_rows_of_menus] = False
    return _describe_repeats(panel.keys_at(np.flatnonzero(same_as_next)), names)


def _describe_repeats(repeated_keys: pd.DataFrame, names: Mapping[str, str]) -> list[str]:
    if repeated_keys.empty:
        return []
    if "period" in names:
        remedy = "Keep one row for each person, period and option."
    else:
        repeated_keys = repeated_keys.drop(columns="period")
        remedy = (
            "There is no column 'period', so each person is taken to choose once. If she chooses "
            "more often, pass period= with the column that tells her choices apart."
        )
    return [f"Column {names['option']!r} repeats at {checks.locate(repeated_keys)}. {remedy}"]


def _find_miscounted_choices(panel: Panel, is_chosen: np.ndarray, name: str) -> list[str]:
    """Menus in which no option is chosen, or several are."""
    counts = panel.count_in_menus(is_chosen)
    problems = []
    if (counts == 0).any():
        problems.append(
            f"Column {name!r} marks no option at {panel.locate(counts == 0)}. Mark exactly one; "
            "if choosing nothing is possible, give it a row."
        )
    if (counts > 1).any():
        problems.append(
            f"Column {name!r} marks more than one option at {panel.locate(counts > 1)}. Mark "
            "exactly one; separate choices need separate periods."
        )
    return problems


# Attributes, weights and clusters


def read_terms(panel: Panel, terms: Sequence[Sequence[str]]) -> np.ndarray:
    """The attributes, as [term, sorted row].

    They are in double precision, unless the table is huge and the user has kept all their columns
    in single precision or less, to save memory.
    """
    if len(terms) * len(panel.keys) <= _MOST_NUMBERS_IN_DOUBLE:
        return read_sums(panel, terms)
    names = _sources(panel.table, [name for term in terms for name in term])
    widths = [getattr(frames.column(panel.table, name).dtype, "itemsize", 0) for name in names]
    is_narrow = max(widths, default=0) <= np.float32().itemsize
    return read_sums(panel, terms, np.float32 if is_narrow else np.float64)


def read_sums(
    panel: Panel, groups: Sequence[Sequence[str]], dtype: type = np.float64
) -> np.ndarray:
    """The sum of each group of columns, as [group, sorted row]. An empty group gives zeros."""
    names = [name for group in groups for name in group]
    frames.find_columns(panel.table, _sources(panel.table, names))
    sums: np.ndarray = np.zeros((len(groups), len(panel.keys)), dtype)
    problems = []
    for k, group in enumerate(groups):
        for name in group:
            numbers, bad_cells = _read_column(panel, name)
            problems += bad_cells
            sums[k] += numbers
            del numbers  # In a huge table, two columns at once would raise the peak of memory.
    checks.refuse(problems)
    return sums


def _read_column(panel: Panel, name: str) -> tuple[np.ndarray, list[str]]:
    """A numeric column or a dummy, by sorted row, with the problems in its cells."""
    dummy = find_dummy(panel.table, name)
    if dummy is not None:
        gaps = _find_bad_cells(panel.table, panel.keys, (), _sources(panel.table, [name]))
        return dummy_values(panel, dummy), gaps
    column = frames.column(panel.table, name)
    numbers, unreadable = frames.to_numbers(column, name, panel.keys)
    return numbers[panel.order], unreadable + frames.missing_values(column, name, panel.keys)


def read_numbers(panel: Panel, names: Sequence[str]) -> np.ndarray:
    """Numeric columns, as [column, sorted row]."""
    return read_sums(panel, [[name] for name in names])


def read_traits(panel: Panel, names: Sequence[str]) -> np.ndarray:
    """Each person's average of each column over her periods, as [person, trait]."""
    frames.find_columns(panel.table, _sources(panel.table, names))
    traits = np.empty((len(panel.people), len(names)))
    for k, name in enumerate(names):
        traits[:, k] = panel.mean_by_person(read_numbers(panel, [name])[0])
    return traits


def read_codes(panel: Panel, name: str) -> np.ndarray:
    """A column of labels, as an integer for each sorted row."""
    column = frames.column(panel.table, name)
    checks.refuse(frames.missing_values(column, name, panel.keys))
    codes, _ = pd.factorize(column)
    return codes[panel.order]


def read_sample(
    panel: Panel, weight: str | None, cluster: str | None, weights_are_counts: bool
) -> Sample:
    """Each person's weight and cluster."""
    checks.check_strict_flag("weights_are_counts", weights_are_counts)
    weights = np.ones(len(panel.people))
    if weight is not None:
        by_row = read_numbers(panel, [weight])[0]
        weights = _one_per_person(panel, by_row, weight, "weight")
        people = pd.DataFrame({"person": panel.people})
        problems = frames.out_of_range(weights, weight, people, 0, np.inf, whole=weights_are_counts)
        checks.refuse(problems)
        if not weights.any():
            raise InputError(f"Column {weight!r} is zero for everybody. Give some people a weight.")
    elif weights_are_counts:
        raise InputError("weights_are_counts needs weight=, the column that holds the counts.")

    clusters = None
    if cluster is not None:
        clusters = _one_per_person(panel, read_codes(panel, cluster), cluster, "cluster")
        if len(np.unique(clusters[weights > 0])) < 2:
            raise InputError(f"Column {cluster!r} makes only one cluster. Choose a finer column.")
    return Sample(weight, cluster, weights, bool(weights_are_counts), clusters)


def _one_per_person(panel: Panel, by_row: np.ndarray, name: str, role: str) -> np.ndarray:
    """Each person's value of a column that must be the same in all her rows."""
    first_rows = panel.person_row_starts[:-1]
    varies = np.maximum.reduceat(by_row, first_rows) > np.minimum.reduceat(by_row, first_rows)
    if varies.any():
        people = pd.DataFrame({"person": panel.people[varies]})
        raise InputError(
            f"Column {name!r} changes between the rows of {checks.locate(people)}. The likelihood "
            f"takes a person's choices together, so she needs one {role}. If the model has one "
            "type and nothing random, you may instead pass each choice's own id as person=."
        )
    return by_row[first_rows]


def doubts_about_unused_columns(panel: Panel, used: Collection[str | None]) -> list[str]:
    """A warning if a column looks like the offset or the availability, and is not among `used`."""
    table = panel.table
    used_names = [str(name).casefold() for name in used]
    doubts = []
    if frames.has(table, "offset") and "offset" not in used_names:
        doubts.append("The table has a column 'offset' that was not used. Pass offset='offset'.")
    if frames.has(table, "available") and "available" not in used_names:
        flags, unreadable = frames.to_flags(frames.column(table, "available"), "", panel.keys)
        if not unreadable and not flags.all():
            doubts.append("The column 'available' was not used. Pass available='available'.")
    return doubts


def doubts_about_sampled_menus(specification: Specification, offset: str | None) -> list[str]:
    """A warning if options seem to have been sampled for any model but a conditional logit."""
    is_conditional_logit = len(specification.types) == 1 and not specification.is_simulated
    if offset != "offset" or is_conditional_logit:
        return []
    return [
        "Column 'offset' suggests sampled options. Its correction is exact only if everybody has "
        "the same coefficients, so these estimates are biased, however large the sample. Pass "
        "whole menus. If the options were not sampled, give the column another name."
    ]


def check_levels(panel: Panel, fitted_levels: Mapping[str, Sequence[str]]) -> None:
    """Refuse a level, or an option if there are constants, that a fit has not seen."""
    problems = []
    for category, known in fitted_levels.items():
        unseen = [repr(level) for level in levels_of(panel, category) if level not in known]
        if unseen:
            problems.append(
                f"The fit has no coefficient on {category!r} for {checks.listing(unseen)}. Drop "
                "those rows, or make a Model that gives them one and call mixture.predict."
            )
    checks.refuse(problems)


def read_costs(panel: Panel, names: Sequence[str]) -> np.ndarray:
    """Each sorted row's cost, which is the sum of some columns and cannot be negative."""
    costs = read_sums(panel, [names])[0]
    negative = np.flatnonzero(costs < 0)
    if len(negative) > 0:
        raise InputError(
            f"The cost {'+'.join(names)!r} is negative at {checks.locate(panel.keys_at(negative))}."
            " Correct it: missed savings are a share of the cost."
        )
    return costs


def check_time_order(panel: Panel) -> None:
    """Refuse periods such as "wave 9" and "wave 10", which would sort into the wrong history."""
    period = panel.keys["period"]
    if isinstance(period.dtype, pd.CategoricalDtype) and period.cat.ordered:
        return
    labels = pd.Index(list(period.unique()))
    is_text = labels.inferred_type in ("string", "mixed", "mixed-integer")
    if is_text and pd.to_numeric(pd.Series(labels), errors="coerce").isna().any():
        raise InputError(
            f"A history needs periods in order of time, but they are text, such as {labels[0]!r}. "
            "Convert them to numbers, dates or an ordered category."
        )


def read_row_values(argument: str, values: ArrayLike, table: pd.DataFrame) -> np.ndarray:
    """An argument that has a number for each of the table's rows, in the table's own order."""
    if isinstance(values, pd.Series) and not values.index.equals(table.index):
        raise InputError(
            f"{argument} must have the index of the table of choices, in the same order."
        )
    return checks.as_numbers(argument, values, size=len(table))


# The arguments of single functions


def read_criteria(
    bad: str | Sequence[str], good: str | Sequence[str]
) -> tuple[list[str], list[str]]:
    """The attributes that `dominated` compares, as two lists of names."""
    bad_names = checks.as_names(bad)
    good_names = checks.as_names(good)
    if not bad_names and not good_names:
        raise InputError("Name at least one attribute in bad or good.")
    return bad_names, good_names


def read_kept_options(panel: Panel, keep: str | None, size: int) -> np.ndarray:
    """Flag the sorted rows that `sample_options` must keep. They must leave room for one more."""
    if keep is None:
        return np.zeros(len(panel.table), bool)
    flags, problems = frames.to_flags(frames.column(panel.table, keep), keep, panel.keys)
    checks.refuse(problems)
    flags = flags[panel.order]
    crowded = (np.diff(panel.row_starts) > size) & (panel.count_in_menus(flags) >= size)
    if crowded.any():
        raise InputError(
            f"Column {keep!r} flags {size} options or more at {panel.locate(crowded)}. Raise size."
        )
    return flags


def read_regressors(
    table: pd.DataFrame, factors: str | Sequence[str], attributes: str | Sequence[str]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For `project`: each factor's integer codes and each attribute, in the table's own order."""
    row_labels = pd.DataFrame({"row": table.index})
    problems = []
    factor_codes = []
    for name in checks.as_names(factors):
        column = frames.column(table, name)
        problems += frames.missing_values(column, name, row_labels)
        codes, _ = pd.factorize(column)
        factor_codes.append(codes)
    attribute_values = []
    for name in checks.as_names(attributes):
        column = frames.column(table, name)
        numbers, unreadable = frames.to_numbers(column, name, row_labels)
        problems += unreadable + frames.missing_values(column, name, row_labels)
        attribute_values.append(numbers)
    checks.refuse(problems)
    return factor_codes, attribute_values


def read_utility_of_money(specification: Specification, params: np.ndarray, price: str) -> float:
    """Minus the first type's mean coefficient on the term `price`, which must be negative."""
    first_type = specification.layouts[0]
    terms = [term_name(specification.terms[k]) for k in first_type.terms]
    checks.check_choice("price", price, terms)
    money = -float(first_type.mean_coefficients(params)[terms.index(price)])
    if money <= 0:
        raise InputError(f"The first type must dislike {price!r}, or gains have no money value.")
    return money


def check_whole_menus(table: pd.DataFrame) -> None:
    """Refuse a table that seems to come from `sample_options`."""
    if frames.has(table, "offset"):
        raise InputError("Column 'offset' suggests sampled options. Pass whole choice sets.")


def read_options_on_sale(panel: Panel, remove: Hashable | Collection[Hashable]) -> np.ndarray:
    """Flag each of `panel.options` that is not removed. Every menu must keep at least one."""
    if isinstance(remove, Iterable) and not isinstance(remove, str):
        removed = list(remove)
    else:
        removed = [remove]
    unknown = [
        repr(option)
        for option in removed
        if not isinstance(option, Hashable) or option not in panel.options
    ]
    if unknown:
        raise InputError(f"remove has {checks.listing(unknown)}, which no choice offers.")
    on_sale = ~panel.options.isin(removed)
    emptied = panel.count_in_menus(on_sale[panel.option]) == 0
    if emptied.any():
        raise InputError(f"No option is left at {panel.locate(emptied)}. Remove fewer.")
    return on_sale


def read_taste(panel: Panel, taste: str | ArrayLike) -> np.ndarray | None:
    """The part of each sorted row's error that is a real taste; or None if all of it is."""
    if isinstance(taste, pd.Series) and taste.index.equals(panel.source.index):
        # `expected_errors` has no value for a row that is not available.
        is_available = panel.unsorted(np.ones(len(panel.option), bool))
        taste = taste.where(is_available, 0)
    if not isinstance(taste, str):
        return read_row_values("taste", taste, panel.source)[panel.positions_in_source]
    checks.check_choice("taste", taste, ("full", "none"))
    return None if taste == "full" else np.zeros(len(panel.option))


def read_switching_costs(
    switching_costs: bool | Collection[str], lagged: Sequence[str]
) -> np.ndarray:
    """Flag each of the `lagged` attributes that counts in hedonic utility."""
    if isinstance(switching_costs, bool | np.bool_):
        return np.full(len(lagged), switching_costs)
    names = checks.as_names(switching_costs)
    for name in names:
        checks.check_choice("switching_costs", name, lagged)
    return np.isin(lagged, names)

"""Open results that were saved with `pickle`, by this release or by an earlier one.

A pickle names each object's class and fields, private ones too. So it stops opening when a class
moves or a field is renamed. The tables here turn the earlier names into today's. Each upgrade
leaves an object alone if it is up to date already.
"""

import pickle
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

# An object's fields, by name.
Fields = dict[str, Any]

# The earlier full name of a class, and today's.
_MOVED = {
    "helpers.attention.period.World": "helpers.attention.problem.Problem",
    "helpers.attention.stationary.Guess": "helpers.attention.problem.Guess",
    "helpers.mixture.specification.Model": "helpers.mixture.model.Model",
    "helpers.switching.bellman.Belief": "helpers.switching.beliefs.Belief",
    "helpers.switching.fixed_point.Settings": "helpers.switching.settings.Settings",
}

# For each dataclass, the earlier names of its fields, and today's.
_RENAMED = {
    "helpers.hidden.panel.Panel": {"order": "user_row", "continues": "continues_spell"},
    "helpers.mixture.panel.Panel": {"choices": "choice_starts", "rows": "row_starts"},
    "helpers.mixture.welfare._Copy": {
        "kinds": "types",
        "own": "decision_utility",
        "hedonic": "hedonic_utility",
        "own_inertia": "decision_inertia",
        "noise": "errors_and_mistakes",
    },
    "helpers.switching.panel.Market": {"heirs": "successors", "stayers": "survivors"},
}


def read_pickle(path: str | PathLike[str]) -> Any:
    """Open a pickle that holds estimates, models or solutions from any release.

    As with `pickle.load`, the file can run code, so open only one that you trust.

    Parameters
    ----------
    path
        A file that `pickle.dump` wrote.

    Returns
    -------
    object
        What was saved, with the package's objects in today's form.

    Examples
    --------
    >>> import pickle
    >>> from helpers import mixture, read_pickle
    >>> with open("model.pickle", "wb") as file:
    ...     pickle.dump(mixture.paper_model(), file)
    >>> len(read_pickle("model.pickle").params)
    57
    """
    with Path(path).open("rb") as file:
        return _Unpickler(file).load()


class _Unpickler(pickle.Unpickler):
    """Gives pickle today's class for each name, or a stand-in that upgrades what was saved."""

    def find_class(self, module: str, name: str) -> Any:
        full_name = f"{module}.{name}"
        if full_name in _MOVED:
            module, _, name = _MOVED[full_name].rpartition(".")
        today = super().find_class(module, name)
        if full_name in _TUPLE_UPGRADES:
            return _tuple_stand_in(today, _TUPLE_UPGRADES[full_name])
        if full_name in _RENAMED or full_name in _COMPLETIONS:
            return _dataclass_stand_in(today, full_name)
        return today


def _dataclass_stand_in(today: type, full_name: str) -> type:
    """A class whose objects upgrade the fields that pickle gives them, and then become `today`."""
    renamed = _RENAMED.get(full_name, {})

    class StandIn:
        def __setstate__(self, saved: Fields) -> None:
            fields = {renamed.get(name, name): value for name, value in saved.items()}
            if full_name in _COMPLETIONS:
                _COMPLETIONS[full_name](fields)
            vars(self).update(fields)
            self.__class__ = today

    return StandIn


def _tuple_stand_in(today: type, upgrade: Callable[[type, tuple], object]) -> type:
    """The same for a named tuple, which pickle builds from its values in one call."""

    class StandIn:
        def __new__(cls, *values: object) -> Any:
            return upgrade(today, values)

    return StandIn


def _attention_period(today: type, values: tuple) -> object:
    """The earlier form lacks `expected_V`, which is scratch space that only the solver reads."""
    if len(values) == 7:
        return today(*values, expected_V=np.empty((0, 0)))
    return today(*values)


def _hidden_histories(today: type, values: tuple) -> object:
    """The earlier form comes with no values. It was only a cache, which the panel drops."""
    return today(*values) if values else SimpleNamespace()


def _hidden_panel(fields: Fields) -> None:
    for cache in ("runs", "histories"):
        fields.pop(cache, None)


def _hidden_estimate(fields: Fields) -> None:
    """An earlier fit was not compared with one that has fewer hidden states."""
    fields.setdefault("selection", pd.DataFrame())


def _mixture_panel(fields: Fields) -> None:
    """Without a column of availability, every row was available."""
    fields.setdefault("source", fields["table"])
    fields.setdefault("available", slice(None))


def _mixture_estimate(fields: Fields) -> None:
    """An earlier fit had no weights, clusters or categories, and used plain draws.

    It did not measure its simulation errors or posterior means, so they are NaN.
    """
    # Models are imported only on need, so that `import helpers` stays quick.
    from helpers.mixture.model import unpack
    from helpers.mixture.sample import Sample

    if "adapted" not in fields:
        fields["adapted"] = False
        fields["_symmetric_intervals"] = True
        names = fields["covariance"].index
        fields["simulation_errors"] = pd.Series(np.nan, names, name="simulation_error")
        specification, _ = unpack(fields["model"])
        index = fields["posterior"].index
        fields["posterior_means"] = pd.DataFrame(np.nan, index, specification.columns)
    if "_sample" in fields:
        return
    people = len(fields["posterior"])
    fields["_levels"] = {}
    fields["_sample"] = Sample(
        weight_column=None,
        cluster_column=None,
        weights=np.ones(people),
        weights_are_counts=False,
        cluster_of_person=None,
    )


def _spending_estimate(fields: Fields) -> None:
    """An earlier fit matched moments. If it saved only standard errors, covariances are NaN."""
    fields.setdefault("posterior", pd.DataFrame())
    fields.setdefault("starts", pd.DataFrame())
    if "covariance" in fields:
        return
    errors = fields["std_errors"]
    covariance = np.full((len(errors), len(errors)), np.nan)
    np.fill_diagonal(covariance, errors.to_numpy() ** 2)
    fields["covariance"] = pd.DataFrame(covariance, errors.index, errors.index)
    fields["_unreliable"] = fields["weak"]


def _switching_fixed_point(fields: Fields) -> None:
    """The continuation value and its two slopes were three fields."""
    from helpers.switching.bellman import Continuation

    if "continuation" in fields:
        return
    fields["continuation"] = Continuation(
        value=fields.pop("expected"),
        flow_slope=fields.pop("flow_slope"),
        others_slope=fields.pop("others_slope"),
    )


# For each dataclass, a function that adds the fields that it has gained, and drops those it lost.
_COMPLETIONS: dict[str, Callable[[Fields], None]] = {
    "helpers.hidden.panel.Panel": _hidden_panel,
    "helpers.hidden.result.Estimate": _hidden_estimate,
    "helpers.mixture.panel.Panel": _mixture_panel,
    "helpers.mixture.result.Estimate": _mixture_estimate,
    "helpers.spending.result.Estimate": _spending_estimate,
    "helpers.switching.fixed_point.FixedPoint": _switching_fixed_point,
}

_TUPLE_UPGRADES = {
    "helpers.attention.period.Period": _attention_period,
    "helpers.hidden.panel.Histories": _hidden_histories,
}

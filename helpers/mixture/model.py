"""A specification together with a value for every parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.mixture.categories import dummies_in_names, expand
from helpers.mixture.correlations import check_correlations, from_reported
from helpers.mixture.inputs import check_names, read_named_values, read_params, read_specification
from helpers.mixture.specification import Specification, Type
from helpers.tables import checks


@dataclass(frozen=True, eq=False)
class Model:
    """A mixture with known parameters, to simulate, predict or measure welfare with.

    Attributes
    ----------
    types
        The ways of choosing. Categories and constants are written out as the dummies that `params`
        names, such as ``"brand=ash"`` and ``"constant.car"``. Any other level has no effect.
    params
        A value for every parameter, under the name that `estimate` gives it. They are kept as a
        Series, in the order of an estimate's.
    gate
        The personal characteristics that shift the chances of types.
    ordered
        Whether they do so by an ordered logit, or by a multinomial one.
    shared
        The attributes whose parameters are the same in every type that names them.

    Examples
    --------
    >>> from helpers import mixture
    >>> model = mixture.Model([mixture.Type(random="price")], {"sd.price": 0.5, "price": -1})
    >>> model.params.to_dict()
    {'price': -1.0, 'sd.price': 0.5}
    """

    types: Sequence[Type]
    params: Mapping[str, float] | pd.Series
    gate: Sequence[str] = ()
    ordered: bool = True
    shared: Sequence[str] = ()

    def __post_init__(self) -> None:
        specification, reported = _read_model(self)
        check_correlations("params", specification, reported)
        object.__setattr__(self, "types", specification.types)
        if specification.gate != tuple(checks.as_names(self.gate)):
            # A category in the gate has been written out.
            object.__setattr__(self, "gate", list(specification.gate))
        object.__setattr__(self, "shared", specification.shared)
        by_name = pd.Series(reported, specification.names)
        object.__setattr__(self, "params", by_name.iloc[specification.distinct])


def unpack(model: Model) -> tuple[Specification, np.ndarray]:
    """A model's specification, and its parameters as one vector, with loadings in it."""
    specification, reported = _read_model(model)
    return specification, from_reported(specification, reported)


def _read_model(model: Model) -> tuple[Specification, np.ndarray]:
    if not isinstance(model, Model):
        raise InputError("model must be a mixture.Model, such as an estimate's .model.")
    written = read_specification(model.types, model.gate, model.ordered, model.shared)
    names = list(read_named_values("params", model.params))
    specification = expand(written, dummies_in_names(written, names))
    check_names(specification)
    return specification, read_params("params", model.params, specification)

"""The coordinates in which the estimator searches, and the way back from them to a model.

A *point* has one coordinate for each free parameter. Coordinates are scaled so that a change of one
is large in any of them, which lets the search treat them alike. They have no bounds: a coordinate
that passes its parameter's bound is reflected back. A logit in place of the reflection would
flatten the criterion near the bound, and trap the search there.

Parameters have the names that `Population.params` gives them. The part before the dot is the
*family*, so "mu.2" is type 2's member of the family "mu".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from helpers.spending.inputs import check_free
from helpers.spending.patients import COVARIATES, Patient, Population, stationary_share_high

_LARGEST_LOGIT = 100
# The step in a parameter with which its coordinate is differentiated.
_STEP = 1e-8


class Scale(NamedTuple):
    """An increasing map from a parameter to its coordinate, its inverse, and the bounds."""

    to_coordinate: Callable[[Any], Any]
    to_parameter: Callable[[Any], Any]
    low: float
    high: float

    def reflect(self, coordinate: float) -> tuple[float, bool]:
        """The parameter at any coordinate, and whether it rises with the coordinate there."""
        lowest = self.to_coordinate(self.low)
        highest = self.to_coordinate(self.high)
        width = highest - lowest
        # The reflected coordinate is a zigzag: it rises for one width, and falls for the next.
        phase = (coordinate - lowest) % (2 * width)
        reflected = highest - abs(phase - width)
        # Rounding could leave the parameter just outside its range.
        parameter = min(max(self.to_parameter(reflected), self.low), self.high)
        return parameter, phase <= width

    def unit(self, parameter: float) -> float:
        """The derivative of the parameter in its coordinate."""
        return float(
            _STEP / (self.to_coordinate(parameter + _STEP) - self.to_coordinate(parameter))
        )


def _linear(unit: float, low: float, high: float) -> Scale:
    """A scale on which a change of `unit` in the parameter is a change of one."""
    return Scale(lambda x: x / unit, lambda z: z * unit, low, high)


# The scale of each family. That of "risk" depends on the data, and is in `SearchSpace._scale`.
_SCALES = {
    "mu": _linear(unit=1, low=-15, high=15),
    "sigma": Scale(np.log, np.exp, low=0.01, high=5),
    "p": _linear(unit=0.25, low=0, high=1),
    "rate": Scale(logit, expit, low=1e-5, high=1 - 1e-5),
    "rate_gap": _linear(unit=0.25, low=0, high=1),
    "constant": _linear(unit=1, low=-_LARGEST_LOGIT, high=_LARGEST_LOGIT),
    "age65": _linear(unit=1, low=-_LARGEST_LOGIT, high=_LARGEST_LOGIT),
    "stay_low": _linear(unit=0.25, low=0, high=0.999),
    "stay_high": _linear(unit=0.25, low=0, high=0.999),
    # Behaviour depends on the horizon, which is about 1 / (1 - δ) weeks but at most a year. The
    # coordinate is the log of 1 / (1.02 - δ), which is 50 weeks at δ = 1.
    "discount": Scale(lambda x: -np.log(1.02 - x), lambda z: 1.02 - np.exp(-z), low=0, high=1),
}


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The map between points and models.

    Attributes
    ----------
    start, start_values
        The population at which the search starts, and all the parameters there, by name. Those that
        are not free keep these values.
    free
        The names of the free parameters, in the order of a point's coordinates.
    risk_unit
        The amount by which risk scores typically vary, to a power of ten.
    """

    start: Population
    start_values: dict[str, float]
    free: list[str]
    risk_unit: float = 1.0

    def start_point(self) -> np.ndarray:
        """The point at which the search starts. A value out of range is moved to its bound."""
        coordinates = []
        for name in self.free:
            scale = self._scale(name)
            value = np.clip(self.start_values[name], scale.low, scale.high)
            coordinates.append(scale.to_coordinate(value))
        return np.array(coordinates)

    def params(self, point: np.ndarray) -> np.ndarray:
        """The free parameters at a point."""
        values = []
        for name, coordinate in zip(self.free, point, strict=True):
            value, _ = self._scale(name).reflect(coordinate)
            values.append(value)
        return np.array(values, dtype=float)

    def derivatives(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each free parameter in its own coordinate, for the delta method."""
        derivatives = []
        for name, coordinate in zip(self.free, point, strict=True):
            scale = self._scale(name)
            value, is_rising = scale.reflect(coordinate)
            derivatives.append(scale.unit(value) if is_rising else -scale.unit(value))
        return np.array(derivatives)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest value of each free parameter."""
        scales = [self._scale(name) for name in self.free]
        return np.array([each.low for each in scales]), np.array([each.high for each in scales])

    def units(self, params: np.ndarray) -> np.ndarray:
        """The change in each free parameter that changes its coordinate by one, near `params`."""
        pairs = zip(self.free, params, strict=True)
        return np.array([self._scale(name).unit(value) for name, value in pairs])

    def model(self, point: np.ndarray) -> tuple[Population, float]:
        """The population and the discount factor at a point."""
        free_values = dict(zip(self.free, self.params(point).tolist(), strict=True))
        values = self.start_values | free_values
        types = []
        logits = []
        for number, patient in enumerate(self.start.types, start=1):
            types.append(self._patient(values, number, patient))
            # Type 1 has no coefficients among the parameters, since they are zero.
            logits.append([values.get(f"{covariate}.{number}", 0.0) for covariate in COVARIATES])
        return Population(types, np.array(logits)), values["discount"]

    def _patient(self, values: dict[str, float], number: int, at_start: Patient) -> Patient:
        """The type with this `number`, counted from 1, given the values of all parameters."""
        # A free chance of staying is common to all types. Otherwise each type keeps its own.
        stay_low = values["stay_low"] if "stay_low" in self.free else at_start.stay[0]
        stay_high = values["stay_high"] if "stay_high" in self.free else at_start.stay[1]
        stay = (stay_low, stay_high)
        return replace(
            at_start,
            mu=values[f"mu.{number}"],
            sigma=values[f"sigma.{number}"],
            p=values[f"p.{number}"],
            rates=_state_rates(values[f"rate.{number}"], values[f"rate_gap.{number}"], stay),
            stay=stay,
        )

    def _scale(self, name: str) -> Scale:
        family = name.partition(".")[0]
        if family == "risk":
            largest = _LARGEST_LOGIT / self.risk_unit
            return _linear(unit=1 / self.risk_unit, low=-largest, high=largest)
        return _SCALES[family]


def in_families(names: Sequence[str], *families: str) -> np.ndarray:
    """Flag the parameters that belong to these families."""
    return np.array([name.partition(".")[0] in families for name in names])


def _state_rates(mean_rate: float, gap: float, stay: Sequence[float]) -> list[float]:
    """The low and the high state's arrival rates that have this long-run mean and this gap.

    If that would take one of them outside [0, 1], the mean is kept and the gap is narrowed.
    """
    share_high = stationary_share_high(stay)
    deviations = [-share_high * gap, (1 - share_high) * gap]
    narrowing = 1.0
    for deviation in deviations:
        if deviation != 0:
            room = mean_rate if deviation < 0 else 1 - mean_rate
            narrowing = min(narrowing, room / abs(deviation))
    # Rounding could leave a rate just outside [0, 1].
    return [min(max(mean_rate + narrowing * deviation, 0.0), 1.0) for deviation in deviations]


def make_space(
    start: Population, discount: float, free: str | Sequence[str], risk_unit: float = 1.0
) -> SearchSpace:
    """The space in which `free` varies. It lists parameters or families, or is "all"."""
    start_values = {str(name): value for name, value in start.params(discount).items()}
    return SearchSpace(start, start_values, check_free(free, list(start_values)), risk_unit)

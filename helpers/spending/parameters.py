"""The scales on which the estimator searches, and the way back from them to a population."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from helpers.errors import InputError
from helpers.spending.patients import COVARIATES, Patient, Population
from helpers.tables.checks import as_names, listing


class Scale(NamedTuple):
    """A map to the search's scale, on which one is a large change; its inverse; and the bounds."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    low: float
    high: float


def _linear(unit: float, low: float, high: float) -> Scale:
    return Scale(lambda x: x / unit, lambda z: z * unit, low, high)


_SCALES = {
    "mu": _linear(1, -15, 15),
    "sigma": Scale(np.log, np.exp, 0.01, 5),
    "p": _linear(0.25, 0, 1),
    "rate": Scale(logit, expit, 1e-5, 1 - 1e-5),
    "rate_gap": _linear(0.25, 0, 1),
    **dict.fromkeys(COVARIATES, _linear(1, -100, 100)),
    **dict.fromkeys(["stay_low", "stay_high"], _linear(0.25, 0, 0.999)),
    # Behaviour depends on the horizon, which is about 1 / (1 - δ) weeks but at most a year.
    "discount": Scale(lambda x: -np.log(1.02 - x), lambda z: 1.02 - np.exp(-z), 0, 1),
}


@dataclass(frozen=True, eq=False)
class Space:
    """The free parameters, each mapped to the whole line. The others keep the values of `start`."""

    start: Population
    values: dict[str, float]
    free: list[str]
    risk_unit: float = 1.0

    def origin(self) -> np.ndarray:
        return np.array(
            [s.forward(np.clip(self.values[name], s.low, s.high)) for name, s in self._scales()]
        )

    def params(self, point: np.ndarray) -> np.ndarray:
        """The search is reflected at a bound. A logit would flatten out there, and trap it."""
        values = []
        for z, (_, scale) in zip(point, self._scales(), strict=True):
            low, high = scale.forward(scale.low), scale.forward(scale.high)
            folded = high - abs((z - low) % (2 * (high - low)) - (high - low))
            values.append(min(max(scale.inverse(folded), scale.low), scale.high))
        return np.array(values, dtype=float)

    def units(self, point: np.ndarray) -> np.ndarray:
        """How much each parameter changes for a unit on the search's scale."""
        pairs = zip(self.params(point), self._scales(), strict=True)
        return np.array([1e-8 / (s.forward(x + 1e-8) - s.forward(x)) for x, (_, s) in pairs])

    def model(self, point: np.ndarray) -> tuple[Population, float]:
        """The population and the discount factor."""
        values = self.values | dict(zip(self.free, self.params(point).tolist(), strict=True))
        count = len(self.start.types)
        logits = [[values.get(f"{x}.{k + 1}", 0.0) for x in COVARIATES] for k in range(count)]
        types = [self._patient(values, k + 1, old) for k, old in enumerate(self.start.types)]
        return Population(types, np.array(logits)), values["discount"]

    def _patient(self, values: dict[str, float], k: int, old: Patient) -> Patient:
        stay = [
            values[name] if name in self.free else kept
            for name, kept in zip(["stay_low", "stay_high"], old.stay, strict=True)
        ]
        high, rate, gap = (
            (1 - stay[0]) / (2 - sum(stay)),
            values[f"rate.{k}"],
            values[f"rate_gap.{k}"],
        )
        # The gap gives way where it would take a state's rate outside [0, 1].
        moves = -high * gap, (1 - high) * gap
        room = min([1.0, *((rate if x < 0 else 1 - rate) / abs(x) for x in moves if x)])
        rates = [min(max(rate + room * x, 0.0), 1.0) for x in moves]
        own = {name: values[f"{name}.{k}"] for name in ("mu", "sigma", "p")}
        return replace(old, rates=rates, stay=stay, mu=own["mu"], sigma=own["sigma"], p=own["p"])

    def _scales(self) -> list[tuple[str, Scale]]:
        scales = _SCALES | {"risk": _linear(*(x / self.risk_unit for x in (1, -100, 100)))}
        return [(name, scales[name.partition(".")[0]]) for name in self.free]


def make_space(
    start: Population, discount: float, free: str | Sequence[str], risk_unit: float = 1.0
) -> Space:
    """`free` lists parameters ("mu.2") or whole families ("mu"), or is "all"."""
    values, wanted = start.params(discount).to_dict(), as_names(free)
    names = [str(name) for name in values]
    families = [name.partition(".")[0] for name in names]
    unknown = [repr(x) for x in wanted if x not in {*names, *families, *COVARIATES, "all"}]
    chosen = [
        name
        for name, family in zip(names, families, strict=True)
        if {name, family, "all"} & set(wanted)
    ]
    if unknown or not chosen:
        raise InputError(
            f"free names {listing(unknown) or 'no parameter'}, but must list some of "
            f"{', '.join(dict.fromkeys(families))}, or one type's, such as 'mu.1'."
        )
    return Space(start, dict(zip(names, values.values(), strict=True)), chosen, risk_unit)

"""Who the patients are: one type's parameters, a mixture of types, and their preferences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from helpers.errors import InputError
from helpers.tables.checks import check_number

WEEKS = 52
DISCOUNT = 0.96
COVARIATES = ("constant", "risk", "age65")
_LARGEST_EXPONENT = 300


@dataclass(frozen=True)
class Patient:
    """One latent type.

    Parameters
    ----------
    mu, sigma
        The mean and standard deviation of the log of a prescription's price, θ, in dollars.
    p
        The chance that a prescription is discretionary: going without then costs a uniform share
        of θ. Otherwise it costs all of θ.
    rates
        The weekly chance of a prescription in the low and the high state of health.
    stay
        The chance that each of those states lasts another week.
    max_price
        A price above this is replaced by it. Risk aversion needs a finite one.
    """

    mu: float
    sigma: float
    p: float
    rates: Sequence[float]
    stay: Sequence[float] = (0.5, 0.5)
    max_price: float = math.inf

    def __post_init__(self) -> None:
        check_number("mu, the mean log price,", self.mu, -15, 15)
        check_number("sigma", self.sigma, 0, 5)
        check_number("p", self.p, 0, 1)
        if self.max_price != math.inf:
            check_number("max_price", self.max_price, 0, math.inf, "()")
        for name in ("rates", "stay"):
            pair = getattr(self, name)
            if np.shape(pair) != (2,):
                raise InputError(f"{name} must be two chances, (low, high), but is {pair!r}.")
            for state, chance in enumerate(pair):
                check_number(f"{name}[{state}]", chance, 0, 1)
            object.__setattr__(self, name, tuple(map(float, pair)))
        if min(self.stay) == 1:
            raise InputError(
                "With stay=(1, 1) the health chain has no single long-run distribution to start "
                "from. Use two types instead."
            )

    @property
    def share_high(self) -> float:
        """The long-run share of weeks in the high state."""
        return (1 - self.stay[0]) / (2 - sum(self.stay))

    @property
    def mean_rate(self) -> float:
        """The long-run chance of a prescription in a week."""
        return self.rates[0] + self.share_high * (self.rates[1] - self.rates[0])


@dataclass(frozen=True, eq=False)
class Population:
    """Latent types, and a multinomial logit for who is which.

    ``logits[k]`` holds type k's coefficients on a constant, the risk score and being 65. By default
    all types are equally likely. Tables and parameter names count types from 1.
    """

    types: Sequence[Patient]
    logits: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        types = tuple(self.types) if isinstance(self.types, Sequence) else ()
        if not types or not all(isinstance(patient, Patient) for patient in types):
            raise InputError(f"types must be a list of Patient, but is {self.types!r}.")
        shape = len(types), len(COVARIATES)
        try:
            logits = np.array(self.logits, dtype=float) if len(self.logits) else np.zeros(shape)
        except (TypeError, ValueError):
            logits = np.empty(0)
        if logits.shape != shape or not np.isfinite(logits).all():
            raise InputError(
                f"logits must have a row for each of the {len(types)} types, with three finite "
                f"numbers in it: the coefficients on {', '.join(COVARIATES)}."
            )
        object.__setattr__(self, "types", types)
        object.__setattr__(self, "logits", logits)

    def shares(self, risk: ArrayLike, age65: ArrayLike = 0) -> np.ndarray:
        """The chance of each type, along a new last axis."""
        covariates = np.stack(np.broadcast_arrays(1.0, risk, age65), axis=-1)
        return softmax(covariates @ self.logits.T, axis=-1)

    def params(self, discount: float = DISCOUNT) -> pd.Series:
        """The model under the names that `estimate` uses. ``stay`` is that of type 1."""
        types = dict(enumerate(self.types, start=1))
        own = {
            k: {"mu": t.mu, "sigma": t.sigma, "p": t.p, "rate": t.mean_rate}
            | {"rate_gap": t.rates[1] - t.rates[0]}
            for k, t in types.items()
        }
        logits = self.logits - self.logits[0]
        values = {f"{name}.{k}": own[k][name] for name in own[1] for k in types}
        for column, name in enumerate(COVARIATES):
            values |= {f"{name}.{k}": logits[k - 1, column] for k in list(types)[1:]}
        values |= {
            "stay_low": types[1].stay[0],
            "stay_high": types[1].stay[1],
            "discount": discount,
        }
        return pd.Series(values, dtype=float)


def as_population(patients: Patient | Population) -> Population:
    return patients if isinstance(patients, Population) else Population([patients])


def paper_population() -> Population:
    """The five types of Table A3 in the paper's appendix.

    The paper estimated them with delay into January, at ``discount=0.661, durability=0.612``.
    """
    stay = (0.549, 0.566)
    return Population(
        [
            Patient(-0.04, 2.46, 0.87, (0.005, 0.006), stay),
            Patient(3.98, 1.29, 0.94, (0.09, 0.12), stay),
            Patient(3.00, 1.64, 0.58, (0.44, 0.58), stay),
            Patient(4.30, 0.28, 0.59, (0.64, 0.84), stay),
            Patient(4.25, 1.46, 0.29, (0.31, 0.41), stay),
        ],
        np.array(
            [
                [0.00, 0.00, 0.00],
                [3.45, -2.49, -0.10],
                [3.94, -2.85, 1.19],
                [-4.51, 4.07, 1.08],
                [-4.43, 6.06, -1.52],
            ]
        ),
    )


@dataclass(frozen=True)
class Preferences:
    """What all types share. `solve` describes the fields."""

    discount: float = DISCOUNT
    risk_aversion: float = 0.0
    durability: float = 0.0

    def __post_init__(self) -> None:
        check_number("discount", self.discount, 0, 1)
        check_number("risk_aversion", self.risk_aversion, 0)
        check_number("durability", self.durability, 0, 1)
        if self.discount * self.durability == 1:
            raise InputError(
                "With a discount and a durability of one, going without costs an infinite "
                "amount. Lower one of them."
            )
        if self.risk_aversion and self.durability:
            raise InputError("Risk aversion and delay are separate extensions. Set one to zero.")

    def check(self, patient: Patient) -> None:
        if self.risk_aversion and self.risk_aversion * patient.max_price > _LARGEST_EXPONENT:
            raise InputError(
                "With a lognormal price and no limit, a risk-averse patient's cost is infinite. "
                f"Give each Patient a max_price of at most {_LARGEST_EXPONENT} / risk_aversion, "
                f"which is {_LARGEST_EXPONENT / self.risk_aversion:,.6g}."
            )

    def delay_weights(self) -> np.ndarray:
        """(δ δ_h)^t for t = 0, ..., 52 weeks left; the entry for t = 1 is δ δ_h itself."""
        return (float(self.discount) * self.durability) ** np.arange(WEEKS + 1)

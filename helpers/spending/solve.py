"""The value function of one patient in one plan."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from helpers.benefit import Contract
from helpers.errors import InputError
from helpers.spending import kernels
from helpers.spending.grid import Grid, make_grid, price_nodes
from helpers.spending.patients import DISCOUNT, WEEKS, Patient, Preferences
from helpers.tables.checks import as_numbers, check_number


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The solved year. Backward induction takes 52 steps, so there is nothing to converge.

    Attributes
    ----------
    expected_cost
        -E v(0, 52, λ): discounted payments plus losses from unfilled prescriptions, in dollars.
    values
        ``values[t, state, point]`` is v with t weeks to come, after a week in that state of health
        (0 is low), at the level ``spending[point]``. It is constant above the last level.
    """

    expected_cost: float
    values: np.ndarray
    discount: float
    _grid: Grid

    @property
    def spending(self) -> np.ndarray:
        return self._grid.spending

    def effective_price(
        self, spent: ArrayLike, week: ArrayLike, price: ArrayLike = 1.0, state: ArrayLike = 0
    ) -> np.ndarray:
        """C: the cost per dollar of filling a prescription, with its effect on later prices.

        `spent` is the year's total so far, `week` runs from 1 to 52, `price` is θ and `state` is
        this week's. The arguments broadcast against each other.
        """
        spent, week, price, state = np.broadcast_arrays(
            as_numbers("spent", spent, 0),
            as_numbers("week", week, 1, WEEKS, whole=True),
            as_numbers("price", price, 1e-6),
            as_numbers("state", state, 0, 1, whole=True),
        )
        outlay = (self._grid.paid - self.discount * self.values).reshape(2 * (WEEKS + 1), -1)
        rows = (2 * (WEEKS - week) + state).astype(np.int64)
        found = kernels.effective_prices(
            self._grid, outlay, rows.flatten(), spent.flatten(), price.flatten()
        )
        return found.reshape(spent.shape)[()]

    def __repr__(self) -> str:
        return f"Solution(expected_cost={self.expected_cost:.6g}, {len(self.spending)} grid points)"


def solve(
    contract: Contract,
    patient: Patient,
    discount: float = DISCOUNT,
    *,
    risk_aversion: float = 0.0,
    durability: float = 0.0,
    next_price: float | None = None,
    refine: float | None = None,
) -> Solution:
    """Solve a patient's weekly choice of whether to fill a prescription.

    Parameters
    ----------
    discount
        δ, the weekly discount factor.
    risk_aversion
        α, per dollar, in recursive CARA preferences (Appendix C.1). It needs a `max_price`.
    durability, next_price
        For delay into January (Appendix C.2): δ_h, the share of an unfilled prescription that is
        left a week later, and q, the price per dollar expected next year. At δ_h = 0 nothing lasts.
    refine
        Multiplies the numbers of grid points and of price nodes. By default it starts at one, and
        doubles for as long as that moves the cost by over 0.1%.

    References
    ----------
    Einav, Finkelstein and Schrimpf (2015), online appendix, sections B and C.
    """
    if not isinstance(patient, Patient):
        raise InputError("patient must be a Patient, such as one of a Population's types.")
    preferences = Preferences(discount, risk_aversion, durability)
    (q,) = checked_next_price(preferences, next_price, 1)

    def at(detail: float) -> Solution:
        grid, nodes = make_grid(contract, detail), price_nodes(patient, preferences, detail)
        cost = remaining_cost(grid, patient, nodes, preferences, q)
        opening = cost[WEEKS, :, 0] @ [1 - patient.share_high, patient.share_high]
        return Solution(float(opening), -cost, float(discount), grid)

    if refine is not None:
        check_number("refine", refine, 0.1, 20)
        return at(refine)
    found = at(1)
    # Risk aversion already has fifteen times the nodes.
    for detail in () if risk_aversion else (2, 4, 8):
        finer = at(detail)
        if math.isclose(found.expected_cost, finer.expected_cost, rel_tol=1e-3, abs_tol=2e-3):
            break
        found = finer
    return found


def checked_next_price(
    preferences: Preferences, next_price: ArrayLike | None, people: int
) -> np.ndarray:
    """Next year's price for each of so many people. Without delay it has no effect."""
    if next_price is None and preferences.durability:
        raise InputError("Delay needs next_price: the price per dollar expected next year, 0 to 1.")
    prices = as_numbers("next_price", 1.0 if next_price is None else next_price, 0, 1, size=people)
    return prices if preferences.durability else np.ones(people)


def remaining_cost(
    grid: Grid,
    patient: Patient,
    nodes: tuple[np.ndarray, np.ndarray],
    preferences: Preferences,
    next_price: float,
) -> np.ndarray:
    """-v by [weeks to come, state, point]."""
    cost = np.empty((WEEKS + 1, 2, len(grid.spending)))
    kernels.backward(
        grid,
        *nodes,
        (float(patient.p), patient.rates[0], patient.rates[1], patient.stay[0], patient.stay[1]),
        float(preferences.discount),
        float(preferences.risk_aversion),
        preferences.delay_weights(),
        float(next_price),
        cost,
    )
    return cost

"""Switching costs from market shares, after Miller and Yeo (2012)."""

from helpers.switching.elasticities import elasticities, elasticity_matrix
from helpers.switching.estimate import estimate
from helpers.switching.invert import invert
from helpers.switching.rates import implied_cost, switching_rates
from helpers.switching.result import Estimate
from helpers.switching.simulate import COEFFICIENTS, simulate
from helpers.switching.solution import Solution
from helpers.switching.solve import solve
from helpers.switching.welfare import welfare_loss

__all__ = [
    "COEFFICIENTS",
    "Estimate",
    "Solution",
    "elasticities",
    "elasticity_matrix",
    "estimate",
    "implied_cost",
    "invert",
    "simulate",
    "solve",
    "switching_rates",
    "welfare_loss",
]

"""Dynamic rational inattention with consideration sets, after Montanari (2023)."""

from helpers.attention.environment import binned_kernel, utility_matrix
from helpers.attention.estimate import estimate
from helpers.attention.finite import FiniteSolution, StaticSolution, solve_finite, solve_static
from helpers.attention.invert import invert
from helpers.attention.result import Estimate
from helpers.attention.simulate import simulate
from helpers.attention.solution import Solution
from helpers.attention.solve import solve

__all__ = [
    "Estimate",
    "FiniteSolution",
    "Solution",
    "StaticSolution",
    "binned_kernel",
    "estimate",
    "invert",
    "simulate",
    "solve",
    "solve_finite",
    "solve_static",
    "utility_matrix",
]

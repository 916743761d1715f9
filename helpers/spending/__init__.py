"""Drug spending under a kinked contract, after Einav, Finkelstein and Schrimpf (2015)."""

from helpers.spending.bunching import ExcessMass, excess_mass
from helpers.spending.estimate import estimate
from helpers.spending.patients import Patient, Population, paper_population
from helpers.spending.people import enrollees
from helpers.spending.result import Estimate
from helpers.spending.simulate import Simulation, simulate
from helpers.spending.solve import Solution, solve

__all__ = [
    "Estimate",
    "ExcessMass",
    "Patient",
    "Population",
    "Simulation",
    "Solution",
    "enrollees",
    "estimate",
    "excess_mass",
    "paper_population",
    "simulate",
    "solve",
]

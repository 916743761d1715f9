"""Drug spending under a kinked contract, after Einav, Finkelstein and Schrimpf (2015).

Each week a patient may get a prescription, and chooses whether to fill it. `solve` finds her value
function, `simulate` draws a year of claims, and `estimate` fits the model to claims, by matching
moments or by maximum likelihood. `excess_mass` measures bunching at a kink, and needs no model.
"""

# Where to find each part:
#
#   The model         patients.py, people.py; inputs.py checks what a user passes
#   Value function    solve.py, then grid.py, kernels.py and interpolation.py
#   Simulation        simulate.py, then cohort.py, weekly.py, years.py and accounts.py
#   Estimation        estimate.py, parameters.py and result.py
#     by moments      minimum_distance.py, then moments.py, criterion.py, search.py and variance.py
#     by likelihood   likelihood.py, then forward.py and claim_chances.py; maximum_likelihood.py,
#                     then starts.py, ascent.py and information.py
#   Bunching          bunching.py and heaping.py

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

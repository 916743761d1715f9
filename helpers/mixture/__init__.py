"""A mixture of mixed logits, and welfare, after Keane, Ketcham, Kuminoff and Neal (2019)."""

from helpers.mixture.dominance import dominated
from helpers.mixture.estimate import estimate
from helpers.mixture.history import add_history
from helpers.mixture.paper import paper_model, paper_specification
from helpers.mixture.posterior import expected_errors, predict, project
from helpers.mixture.result import Estimate
from helpers.mixture.sampling import sample_options
from helpers.mixture.simulate import simulate
from helpers.mixture.specification import Model, Type
from helpers.mixture.welfare import Population, population

__all__ = [
    "Estimate",
    "Model",
    "Population",
    "Type",
    "add_history",
    "dominated",
    "estimate",
    "expected_errors",
    "paper_model",
    "paper_specification",
    "population",
    "predict",
    "project",
    "sample_options",
    "simulate",
]

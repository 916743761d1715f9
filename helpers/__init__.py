"""Kernels and estimators for the book: one subpackage for each model, and what they share."""

from importlib.metadata import version

from helpers.errors import ConvergenceWarning, EstimationWarning, InputError

__version__ = version("partd-book")
__all__ = ["ConvergenceWarning", "EstimationWarning", "InputError"]

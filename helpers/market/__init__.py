"""The Part D plan panel: the real one (`load`) and simulated offers to stand in (`simulate`)."""

from helpers.market.files import available
from helpers.market.load import load
from helpers.market.simulate import simulate

__all__ = ["available", "load", "simulate"]

"""Part D plans: the real panel (`load`), simulated markets, and what a contract costs (`costs`)."""

from helpers.market.costs import costs
from helpers.market.enrollees import enrollees
from helpers.market.files import available
from helpers.market.load import load
from helpers.market.menus import drug_spending, menus, offers
from helpers.market.simulate import simulate

__all__ = [
    "available",
    "costs",
    "drug_spending",
    "enrollees",
    "load",
    "menus",
    "offers",
    "simulate",
]

"""What people lose by staying in a plan that is not the best for them this year."""

import numpy as np
import pandas as pd
from scipy.special import rel_entr, softmax

from helpers.switching.result import MONTHS
from helpers.switching.shares import choice_probabilities
from helpers.switching.solution import Solution
from helpers.tables.checks import check_number


def welfare_loss(
    solution: Solution, premium_coefficient: float, *, plans_only: bool = False
) -> pd.DataFrame:
    """The mean loss of each year, per eligible person, against choosing with no switching cost.

    The loss is this year's utility from the best option, less that from the one chosen, taste
    shocks included. The paper simulates it. With logit shocks it has a closed form, the
    Kullback–Leibler divergence of a person's choice probabilities from the static logit's.

    Parameters
    ----------
    plans_only
        Strike the outside option from that year's menu, to count only the choice of a worse
        plan, and not the choice to stay out for fear of being locked in.

    Returns
    -------
    DataFrame
        By year, with markets weighted by eligibles: the ``loss`` from worse choices, and the
        switching costs ``paid``, which the paper leaves out; each in utils and, for premiums
        by the month, in dollars a year (``loss_dollars``, ``paid_dollars``).

    References
    ----------
    Miller and Yeo (2012), section 5.4.
    """
    check_number("premium_coefficient", premium_coefficient, high=0, ends="()")
    rows = []
    for market, point, shares in solution._each_market():
        defaults, population = market.defaults(shares), solution._panel.population(market)
        for t, label in enumerate(market.years):
            year = market.span(t)
            flow, values = point.flow[year].copy(), point.values[year].copy()
            costs = solution._settings.leaving_costs(len(flow))
            if plans_only:
                flow[0] = values[0] = -np.inf
            choices = choice_probabilities(values, costs)
            divergence = rel_entr(choices, softmax(flow)).sum(axis=1)
            paid = costs * (1 - np.diag(choices))
            people = population[t] * defaults[year]
            rows.append((label, population[t], people @ divergence, people @ paid))
    totals = pd.DataFrame(rows, columns=["year", "people", "loss", "paid"]).groupby("year").sum()
    utils = totals[["loss", "paid"]].div(totals["people"], axis=0)
    return utils.join((utils * MONTHS / -premium_coefficient).add_suffix("_dollars"))

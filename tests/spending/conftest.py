import numpy as np
import pytest
from scipy.special import ndtri

from helpers import benefit, spending

STANDARD = benefit.standard(2008)
PAPER = spending.paper_population()
PLANS = {
    "standard": STANDARD,
    "generous": benefit.Contract([2510, 5726.25], [0.1, 0.6, 0.05]),
    "thin": benefit.Contract([2100, 5726.25], [0.5, 1, 0.05]),
}


@pytest.fixture(scope="session")
def people():
    return spending.enrollees(6000, list(PLANS), seed=1)


@pytest.fixture(scope="session")
def year(people):
    return spending.simulate(people, PLANS, PAPER, seed=1)


def everyone(size):
    return spending.enrollees(size)[["person"]]


def brute_force(contract, patient, discount, weeks, alpha=0.0, durability=0.0, next_price=1.0):
    """-v by [state, point] with `weeks` to come, on a $5 grid, with no closed form for ω.

    Prices and needs are plain midpoint sums, and each takes the best of its options.
    """
    x = np.arange(0, max(contract.thresholds) + 1, 5.0)
    price = np.exp(patient.mu + patient.sigma * ndtri((np.arange(300) + 0.5) / 300))
    price = np.minimum(price, patient.max_price)[:, None]
    need = price * np.append((np.arange(40) + 0.5) / 40, 1.0)
    chance = np.append(np.full(40, patient.p / 40), 1 - patient.p) / 300
    after = x[:, None, None] + price
    pay = contract.out_of_pocket(after) - contract.out_of_pocket(x)[:, None, None]
    chain = np.array(
        [[patient.stay[0], 1 - patient.stay[0]], [1 - patient.stay[1], patient.stay[1]]]
    )
    cost, rho = np.zeros((2, len(x))), discount * durability
    for t in range(1, weeks + 1):
        wait = need * (1 - rho**t) / (1 - rho) + rho**t * next_price * price
        skip, given_state = np.minimum(need / (1 - rho), wait), []
        for state, rate in enumerate(patient.rates):
            idle = discount * cost[state]
            fill = pay + discount * np.interp(after, x, cost[state])
            best = np.minimum(fill, skip + idle[:, None, None])
            if alpha:
                event = (np.exp(alpha * best) @ chance).sum(axis=1)
                given_state.append(np.log(rate * event + (1 - rate) * np.exp(alpha * idle)))
            else:
                given_state.append(rate * (best @ chance).sum(axis=1) + (1 - rate) * idle)
        cost = np.log(chain @ np.exp(given_state)) / alpha if alpha else chain @ given_state
    return x, cost

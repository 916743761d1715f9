import numpy as np
import pytest
from scipy.special import logsumexp

from helpers import display, market


def random_problem(seed, states=6, options=4, scale=1.5, persistence=0.7, missing=0.2):
    rng = np.random.default_rng(seed)
    utility = rng.normal(0, scale, (states, options))
    utility[:, 1:][rng.random((states, options - 1)) < missing] = -np.inf
    moves = rng.dirichlet(np.ones(states), states)
    kernel = persistence * np.eye(states) + (1 - persistence) * moves
    return utility, kernel, rng.dirichlet(3 * np.ones(states))


def conditions(solution, utility, kernel, prior, discount=0.9, cost=1.0):
    """The largest gap in (13)–(19) and in the first period's rule, written out in logs."""
    q, v = np.vstack([solution.default, solution.first_default]), solution.values / cost
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        V = logsumexp(np.log(q)[None] + v[:, None, :], axis=2)
        beliefs = np.c_[solution.joint, prior]
        held = beliefs.sum(axis=0) > 0
        terms = np.log(beliefs / beliefs.sum(axis=0))[:, :, None] + v[:, None, :] - V[:, :, None]
        terms[beliefs == 0] = -np.inf
        appeal = np.exp(logsumexp(terms, axis=0))[held]
        flows = np.exp(terms + np.log(q) + np.log(beliefs.sum(axis=0))[:, None])
        onward = np.where(kernel[:, :, None] > 0, kernel[:, :, None] * V[None, :, :-1], 0).sum(1)
        bellman = (utility / cost + discount * onward - v)[np.isfinite(utility)]
    assert np.isinf(v[np.isinf(utility)]).all() and (q >= 0).all()
    return max(
        np.abs(q.sum(axis=1) - 1).max(),
        (appeal - 1).max(),
        np.abs(appeal - 1)[q[held] > 0].max(),
        np.abs(bellman).max(),
        np.abs(kernel.T @ flows[:, :-1].sum(axis=1) - solution.joint).max(),
    )


@pytest.fixture(scope="session")
def offers():
    table = market.offers()
    table[["premium", "mean", "sd"]] /= 100
    return table


def table_2(group):
    return display.published("montanari_2023", "Table 2").loc[f"type {group}"].drop("N")

"""The exact likelihood and its scores, against plain versions."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, ndtri, softmax
from scipy.stats import lognorm

from helpers import benefit, spending
from helpers.spending import inputs
from helpers.spending.likelihood import make_layout, make_likelihood
from helpers.spending.parameters import make_space
from helpers.spending.years import sum_claims
from tests.spending.conftest import PAPER, PLANS, STANDARD

DISCOUNT = 0.9
# Dear drugs and long spells, so that a few weeks show both the kinks and the health chain.
SICK = spending.Patient(6.5, 0.8, 0.7, rates=(0.2, 0.9), stay=(0.85, 0.7))
WELL = spending.Patient(5.0, 1.2, 0.4, rates=(0.1, 0.5), stay=(0.85, 0.7))
BOTH = spending.Population([SICK, WELL], [[0, 0, 0], [0.5, -1.0, 0.3]])


def likelihood_of(claims, people, contracts, population, discount, free="all"):
    """The likelihood, and the values of its free parameters in `population`."""
    columns = [{name: name for name in table} for table in (claims, people)]
    checked, ordered = inputs.check_sample(claims, people, contracts, population, *columns)
    layout = make_layout(make_space(population, discount, free))
    likelihood = make_likelihood(checked, ordered, sum_claims(ordered), layout)
    params = layout.params(layout.start)
    return likelihood.near(params), params


def plain_tables(contract, patient, discount, first_week):
    """Functions for the chance of a fill and of no claim, from a $2 grid and 400 prices."""
    x = np.arange(0, max(contract.thresholds) + 2, 2.0)
    prices = np.exp(patient.mu + patient.sigma * ndtri((np.arange(400) + 0.5) / 400))
    stay_low, stay_high = patient.stay
    chain = np.array([[stay_low, 1 - stay_low], [1 - stay_high, stay_high]])
    later_cost = {52: np.zeros((2, len(x)))}

    def effective_price(week, state, spent, price):
        pays = contract.out_of_pocket(spent + price) - contract.out_of_pocket(spent)
        later = later_cost[week][state]
        changes = np.interp(spent + price, x, later) - np.interp(spent, x, later)
        return np.clip((pays + discount * changes) / price, 0, 1)

    for week in range(52, first_week, -1):
        cost = later_cost[week] * discount
        for state, rate in enumerate(patient.rates):
            c = effective_price(week, state, x[:, None], prices)
            cost[state] += rate * np.mean(prices * (c - patient.p * c**2 / 2), axis=1)
        later_cost[week - 1] = chain @ cost

    def fills(week, state, spent, price):
        return patient.rates[state] * (1 - patient.p * effective_price(week, state, spent, price))

    def no_claim(week, state, spent):
        return 1 - fills(week, state, spent, prices).mean()

    return fills, no_claim, chain


def sum_over_paths(amounts, patient, tables):
    """The density of a person's claims, which are by week, summed over every path of health."""
    fills, no_claim, chain = tables
    spent = 0.0
    chances = []
    for week, amount in amounts.items():
        if amount:
            density = lognorm.pdf(amount, patient.sigma, scale=np.exp(patient.mu))
            chances.append([density * fills(week, state, spent, amount) for state in (0, 1)])
        else:
            chances.append([no_claim(week, state, spent) for state in (0, 1)])
        spent += amount

    total = 0.0
    for path in itertools.product((0, 1), repeat=len(amounts)):
        chance = patient.share_high if path[0] else 1 - patient.share_high
        chance *= np.prod(chain[path[:-1], path[1:]])
        total += chance * np.prod([week[state] for week, state in zip(chances, path, strict=True)])
    return total


@pytest.mark.parametrize("contract", [STANDARD, PLANS["thin"]])
def test_the_likelihood_is_a_sum_over_every_type_and_path_of_health(contract):
    people = spending.enrollees(24).assign(first_week=np.tile([44, 45, 48, 52], 6))
    people["age65"] = people["person"] % 2
    claims = spending.simulate(people, contract, BOTH, DISCOUNT).claims
    assert claims.groupby("person")["amount"].sum().max() > 2600

    tables = [plain_tables(contract, patient, DISCOUNT, 44) for patient in BOTH.types]
    log_joint = []
    for person in people.itertuples():
        own = claims[claims["person"] == person.person].set_index("week")["amount"]
        amounts = own.reindex(range(person.first_week, 53), fill_value=0)
        prior = softmax(BOTH.logits @ [1, person.risk, person.age65])
        by_type = [sum_over_paths(amounts, *pair) for pair in zip(BOTH.types, tables, strict=True)]
        log_joint.append(np.log(prior * by_type))

    likelihood, params = likelihood_of(claims, people, contract, BOTH, DISCOUNT)
    # The usual grid has an error of its own, which the finest one all but removes.
    for refine, tolerance in [(1, 5e-3), (4, 1e-3)]:
        for row, expected in enumerate(log_joint):
            found = likelihood.on(np.array([row]), refine).near(params)(params)
            assert found.log_likelihood == pytest.approx(logsumexp(expected), abs=tolerance)
            np.testing.assert_allclose(found.posterior[0], softmax(expected), atol=1e-3)


def test_under_flat_coinsurance_claims_are_binomial_and_lognormal():
    patient = spending.Patient(4.0, 1.1, 0.6, rates=(0.4, 0.4))
    contract = benefit.Contract([], [0.3])
    people = spending.enrollees(200)
    claims = spending.simulate(people, contract, patient).claims
    population = spending.Population([patient])
    likelihood, params = likelihood_of(claims, people, contract, population, 0.96, "mu")

    chance = 0.4 * (1 - 0.6 * 0.3)
    weeks = (53 - people["first_week"].astype(int)).sum()
    expected = len(claims) * np.log(chance) + (weeks - len(claims)) * np.log(1 - chance)
    expected += lognorm.logpdf(claims["amount"], 1.1, scale=np.exp(4.0)).sum()
    assert likelihood(params).log_likelihood == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("free", ["all", ["rate", "stay_low", "stay_high"]])
def test_the_gradient_is_that_of_finite_differences(free):
    people = spending.enrollees(300, list(PLANS), seed=2)
    claims = spending.simulate(people, PLANS, BOTH, DISCOUNT, seed=2).claims
    likelihood, params = likelihood_of(claims, people, PLANS, BOTH, DISCOUNT, free)
    if free != "all":
        # With this mean, type 1's fixed gap must be narrowed to keep its high rate below one.
        params[0] = 0.6

    differences = [
        (likelihood(params + step).log_likelihood - likelihood(params - step).log_likelihood) / 2e-6
        for step in 1e-6 * np.eye(len(params))
    ]
    np.testing.assert_allclose(likelihood(params).gradient, differences, rtol=1e-4, atol=1e-3)


def test_at_the_truth_the_simulators_claims_have_a_score_of_zero():
    # The simulator has a solver and a grid of its own, so this compares the two.
    people = spending.enrollees(60_000, list(PLANS), seed=3)
    claims = spending.simulate(people, PLANS, PAPER, 0.96, seed=3).claims
    likelihood, params = likelihood_of(claims, people, PLANS, PAPER, 0.96)
    found = likelihood(params)
    assert np.abs(found.gradient / np.sqrt(np.diag(found.information))).max() < 3.8


def test_the_outer_product_of_the_scores_is_near_minus_the_hessian():
    people = spending.enrollees(30_000, list(PLANS), seed=4)
    claims = spending.simulate(people, PLANS, BOTH, DISCOUNT, seed=4).claims
    likelihood, params = likelihood_of(claims, people, PLANS, BOTH, DISCOUNT)
    information = likelihood(params).information
    hessian = [
        (likelihood(params + step).gradient - likelihood(params - step).gradient) / 2e-5
        for step in 1e-5 * np.eye(len(params))
    ]
    scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    np.testing.assert_allclose(-np.array(hessian) / scale, information / scale, atol=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_any_model_gives_any_claims_a_finite_likelihood(seed):
    rng = np.random.default_rng(seed)
    people = spending.enrollees(50, list(PLANS), seed).assign(first_week=1)
    amounts = 10.0 ** rng.uniform(-8, 7, 900)
    claims = pd.DataFrame(
        {"person": rng.integers(50, size=900), "week": rng.integers(1, 53, 900), "amount": amounts}
    )
    extreme = replace(
        SICK,
        mu=rng.choice([-15, 4, 15]),
        sigma=rng.choice([0.01, 5]),
        p=rng.choice([0, 1]),
        rates=np.sort(rng.choice([0, 0.5, 1], 2)),
        stay=rng.choice([0, 0.999], 2),
    )
    population = spending.Population([extreme])
    likelihood, params = likelihood_of(claims, people, PLANS, population, rng.choice([0, 1]))
    found = likelihood(params)
    assert np.isfinite(found.log_likelihood) and np.isfinite(found.information).all()

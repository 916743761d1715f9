"""The value function, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from helpers import InputError, benefit, display, spending
from tests.spending.conftest import PAPER, STANDARD, brute_force

SMALL = benefit.Contract([100, 400, 800], [1, 0.25, 1, 0.05])
SICK = spending.Patient(4.3, 0.7, 0.7, rates=(0.3, 0.9), stay=(0.8, 0.6), max_price=250)


def test_the_papers_types_cost_what_an_independent_fine_grid_gives():
    costs = [spending.solve(STANDARD, patient).expected_cost for patient in PAPER.types]
    np.testing.assert_allclose(costs, [1.10, 128.79, 377.01, 479.17, 729.95], 1e-3, 0.005)


def test_the_papers_population_is_its_table_a3():
    printed = display.published("einav_finkelstein_schrimpf_2015", "Table A3, parameters")
    ours = [
        [*b, t.mu, t.sigma, t.p, *t.rates] for b, t in zip(PAPER.logits, PAPER.types, strict=True)
    ]
    np.testing.assert_array_equal(np.transpose(ours), printed)


@pytest.mark.parametrize("rate", [0, 0.25, 1])
@pytest.mark.parametrize("discount", [0, 0.96, 1])
def test_flat_coinsurance_has_a_closed_form(rate, discount):
    for patient in PAPER.types:
        high = (1 - 0.549) / (2 - 0.549 - 0.566)
        weekly = np.dot(patient.rates, [1 - high, high]) * np.exp(patient.mu + patient.sigma**2 / 2)
        expected = weekly * (rate - patient.p * rate**2 / 2) * np.sum(discount ** np.arange(52.0))
        for contract in [benefit.Contract([], [rate]), benefit.Contract([0, 300], [1, rate, rate])]:
            found = spending.solve(contract, patient, discount).expected_cost
            assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"risk_aversion": 0.01},
        {"durability": 0.9, "next_price": 0.3},
        {"durability": 1.0, "next_price": 0.0},
        {"durability": 0.6, "next_price": 1.0},
    ],
    ids=str,
)
def test_values_agree_with_brute_force(options):
    alpha, durability = options.get("risk_aversion", 0), options.get("durability", 0)
    x, cost = brute_force(SMALL, SICK, 0.95, 6, alpha, durability, options.get("next_price", 1))
    solution = spending.solve(SMALL, SICK, 0.95, refine=3, **options)
    for state in range(2):
        expected = np.interp(solution.spending, x, cost[state])
        np.testing.assert_allclose(-solution.values[6, state], expected, rtol=2e-3, atol=0.05)


def test_a_whole_year_agrees_with_brute_force():
    contract = benefit.Contract([100, 400], [1, 0.25, 0.8])
    patient = replace(SICK, mu=2.8)
    _, cost = brute_force(contract, patient, 0.99, 52)
    expected = cost[:, 0] @ [2 / 3, 1 / 3]
    assert spending.solve(contract, patient, 0.99).expected_cost == pytest.approx(expected, 2e-3)


def test_the_default_grid_is_within_half_a_percent_of_a_fine_one():
    rng = np.random.default_rng(0)
    levels = [1, 50, 275, 500, 1500, 2510, 4000, 6000, 10_000, 50_000]
    for _ in range(300):
        kinks = np.unique(rng.choice(levels, rng.integers(5))).tolist()
        contract = benefit.Contract(kinks, rng.choice([0, 0.05, 0.25, 0.5, 1], len(kinks) + 1))
        ranges = (1, 6), (0.1, 2.5), (0, 1), (0.01, 0.85)
        *type_, rate = (rng.choice([*ends, *rng.uniform(*ends, 2)]) for ends in ranges)
        patient = spending.Patient(*type_, rates=(rate, rate + 0.1), stay=(0.9, 0.8))
        discount = rng.choice([0.661, 0.96, 1])
        default, fixed, fine = (
            spending.solve(contract, patient, discount, refine=r).expected_cost
            for r in (None, 1, 5)
        )
        assert default == pytest.approx(fine, rel=0.005, abs=0.01), (contract, patient)
        # The simulator's grid does not adapt, and the manual states its worst case.
        assert fixed == pytest.approx(fine, rel=0.02, abs=0.04), (contract, patient)


def test_each_extension_has_the_baseline_as_its_limit():
    patient = replace(PAPER.types[4], max_price=5000)
    base = spending.solve(STANDARD, patient, refine=2).expected_cost
    averse = [spending.solve(STANDARD, patient, risk_aversion=a) for a in (1e-12, 1e-5, 2e-5)]
    least, once, twice = (solution.expected_cost for solution in averse)
    assert least == pytest.approx(base, rel=2e-4)
    assert twice - least == pytest.approx(2 * (once - least), rel=0.01) and once > least
    fleeting = spending.solve(STANDARD, patient, durability=1e-9, next_price=0.2, refine=2)
    assert fleeting.expected_cost == pytest.approx(base, rel=1e-8)


def test_risk_aversion_under_flat_coinsurance_is_one_integral():
    patient = spending.Patient(4.25, 1.46, 0.0, rates=(0.3, 0.3), max_price=10_000)
    top = (np.log(10_000) - 4.25) / 1.46
    growth, _ = integrate.quad(
        lambda z: np.expm1(0.002 * 0.5 * np.exp(4.25 + 1.46 * z)) * stats.norm.pdf(z), -9, top
    )
    growth += np.expm1(0.002 * 0.5 * 10_000) * stats.norm.sf(top)
    expected = np.log1p(0.3 * growth) / 0.002 * (1 - 0.96**52) / 0.04
    found = spending.solve(benefit.Contract([], [0.5]), patient, risk_aversion=0.002)
    assert found.expected_cost == pytest.approx(expected, rel=1e-3)


def test_the_effective_price_is_the_spot_price_when_there_is_no_future():
    spent, price = np.array([0, 270, 2000, 2500, 5700, 9000]), 40
    spot = (STANDARD.out_of_pocket(spent + price) - STANDARD.out_of_pocket(spent)) / price
    last_week = spending.solve(STANDARD, PAPER.types[2]).effective_price(spent, 52, price)
    myopic = spending.solve(STANDARD, PAPER.types[2], 0).effective_price(spent, 10, price)
    np.testing.assert_allclose([last_week, myopic], [spot, spot], atol=1e-10)


def test_someone_patient_who_is_sure_to_pass_every_kink_faces_the_last_rate():
    heavy = spending.Patient(6.5, 0.3, 0.5, rates=(0.9, 1.0))
    prices = spending.solve(STANDARD, heavy, 1.0).effective_price([0, 1000, 3000], 1, 100)
    np.testing.assert_allclose(prices, 0.05, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(SICK, p=1.2), "p must be"),
        (lambda: replace(SICK, rates=(0.5, 1.5)), r"rates\[1\]"),
        (lambda: replace(SICK, stay=(-0.1, 0.5)), r"stay\[0\]"),
        (lambda: replace(SICK, stay=(1, 1)), "two types"),
        (lambda: replace(SICK, rates=0.5), "two chances"),
        (lambda: replace(SICK, sigma=float("nan")), "sigma"),
        (lambda: spending.Population([SICK], [[0, 1]]), "three finite"),
        (lambda: spending.solve(STANDARD, SICK, 1.1), "discount"),
        (lambda: spending.solve(2008, SICK), "benefit.standard"),
        (lambda: spending.solve(STANDARD, PAPER), "must be a Patient"),
        (lambda: spending.solve(STANDARD, PAPER.types[0], risk_aversion=1e-4), "infinite"),
        (lambda: spending.solve(STANDARD, SICK, durability=0.5), "needs next_price"),
        (lambda: spending.solve(STANDARD, SICK, 1, durability=1, next_price=0), "infinite"),
        (lambda: spending.solve(STANDARD, SICK).effective_price(0, 53), "from 1 to 52"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()

"""The shared numerical tools, each against NumPy, SciPy or a plain version written here."""

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import CubicSpline

from helpers.numerics import cholesky, differences, draws, elementary, gmm, lanes, spline
from helpers.numerics.anderson import anderson_step
from helpers.numerics.elementary import softplus
from helpers.numerics.regression import absorber, independent_columns, usual_unit


def plain_anderson_step(images, steps, weights):
    """The next iterate, from the images and steps that are remembered. The last are current."""
    step_changes = (steps[-1] - steps[:-1]).T
    image_changes = (images[-1] - images[:-1]).T
    gamma = np.linalg.lstsq(weights[:, None] * step_changes, weights * steps[-1])[0]
    return images[-1] - image_changes @ gamma


def plain_splitmix64(seed):
    """The generator's outputs one after another, in Python's integers."""
    state = seed
    while True:
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB % 2**64
        yield z ^ (z >> 31)


@numba.njit
def arithmetic_in_lanes(rows):
    """A row for each operation in `lanes`, applied to rows 1 and 2 of `rows`."""
    a = lanes.load(rows, 1)
    b = lanes.load(rows, 2)
    out = np.empty((7, lanes.WIDTH))
    lanes.store(out, 0, a + b)
    lanes.store(out, 1, a - b)
    lanes.store(out, 2, a * b)
    lanes.store(out, 3, a / b)
    lanes.store(out, 4, lanes.maximum(a, b))
    lanes.store(out, 5, lanes.repeat(2.5))
    lanes.store(out, 6, lanes.repeat(lanes.total(a)))
    return out


@numba.njit
def exp_in_lanes(x):
    out = np.empty_like(x)
    for row in range(len(x) // lanes.WIDTH):
        lanes.store(out, row, lanes.exp(lanes.load(x, row)))
    return out


def test_lanes_match_numpy():
    rows = np.random.default_rng(0).normal(size=(3, lanes.WIDTH))
    _, a, b = rows
    found = arithmetic_in_lanes(rows)
    expected = [a + b, a - b, a * b, a / b, np.maximum(a, b), np.full(lanes.WIDTH, 2.5)]
    np.testing.assert_array_equal(found[:6], expected)
    np.testing.assert_allclose(found[6], a.sum(), rtol=1e-14)


@numba.njit
def smaller_in_lanes(rows):
    out = np.empty(lanes.WIDTH)
    lanes.store(out, 0, lanes.minimum(lanes.load(rows, 0), lanes.load(rows, 1)))
    return out


def test_lanes_load_single_precision_and_find_the_minimum():
    rows = np.random.default_rng(0).normal(size=(2, lanes.WIDTH)).astype(np.float32)
    np.testing.assert_array_equal(smaller_in_lanes(rows), rows.min(axis=0))


def test_cholesky_matches_numpy():
    x = np.random.default_rng(0).normal(size=(6, 5))
    matrix = np.eye(5) + x.T @ x
    root = matrix.copy()
    solution = np.empty(5)
    cholesky.factorise(root, 1.0)
    cholesky.solve_factorised(root, x[0], solution)
    np.testing.assert_allclose(np.tril(root), np.linalg.cholesky(matrix))
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, x[0]))


def test_the_exp_of_lanes_matches_numpy():
    x = np.linspace(-300, 700, 1000 * lanes.WIDTH)
    np.testing.assert_allclose(exp_in_lanes(x), np.exp(x), rtol=1e-13)


def test_the_exp_of_lanes_stops_at_its_floor():
    x = np.repeat([-301, -np.inf], lanes.WIDTH)
    np.testing.assert_allclose(exp_in_lanes(x), np.exp(-300), rtol=1e-13)


def test_dot_and_polynomial_match_numpy():
    a, b = np.random.default_rng(0).normal(size=(2, 38))
    assert elementary.dot(a, b) == pytest.approx(a @ b, rel=1e-13)
    assert elementary.polynomial(0.7, a) == pytest.approx(np.polyval(a, 0.7), rel=1e-13)


def test_softplus_matches_numpy():
    x = np.concatenate([np.linspace(-60, 60, 20001), [-1e6, 1e6]])
    out = np.empty_like(x)
    softplus(x, out)
    np.testing.assert_allclose(out, np.logaddexp(0, x), rtol=1e-15, atol=2e-14)


def test_anderson_solves_a_linear_problem_in_about_its_dimension():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    matrix = rotation @ np.diag([0.99, 0.5, -0.3, -1.8, 0.1]) @ rotation.T
    shift = rng.normal(size=5)
    x = np.zeros(5)
    history = np.empty((2, 8, 5))
    for count in range(8):
        anderson_step(x, matrix @ x + shift - x, history, count)
    np.testing.assert_allclose(x, np.linalg.solve(np.eye(5) - matrix, shift), atol=1e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_anderson_matches_least_squares(weighted):
    rng = np.random.default_rng(0)
    size = 12
    memory = 3
    matrix = rng.normal(0, 0.3, size=(size, size))
    weights = rng.uniform(0.2, 2, size) if weighted else np.ones(size)
    x = np.zeros(size)
    history = np.empty((2, memory, size))
    images = []
    steps = []
    # More iterations than the memory holds, so that old ones are overwritten.
    for count in range(8):
        images.append(np.tanh(matrix @ x + 1))
        steps.append(images[-1] - x)
        recent = slice(-memory - 1, None)
        expected = plain_anderson_step(np.array(images[recent]), np.array(steps[recent]), weights)
        if weighted:
            anderson_step(x, steps[-1], history, count, weights)
        else:
            anderson_step(x, steps[-1], history, count)
        np.testing.assert_allclose(x, expected, atol=1e-12)


def test_central_differences_along_any_steps_are_exact_for_a_quadratic():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(5, 3))
    point = rng.normal(size=3)
    steps = rng.normal(size=(3, 3))
    found = differences.slopes(lambda x: matrix @ x**2, point, steps)
    np.testing.assert_allclose(found, matrix * 2 * point)


def test_axis_steps_move_the_residuals_by_the_signal_unless_that_is_too_far():
    jacobian = np.array([[3.0, 3.0], [1e-6, -1e-6]])
    flat, steep = differences.axis_steps(jacobian, signal=2.0, longest=5.0).T
    assert np.linalg.norm(jacobian @ steep) == pytest.approx(2)
    assert np.linalg.norm(flat) == pytest.approx(5)


@given(st.floats(-5, 14))
def test_spline_matches_scipy_and_continues_straight(position):
    values = np.random.default_rng(0).normal(size=10)
    peer = CubicSpline(range(10), values, bc_type="natural")
    inside = np.clip(position, 0, 9)
    first, weights, slopes = spline.basis(position, 10)
    coefficients = (spline.fitting_matrix(10) @ values)[first : first + 4]
    assert coefficients @ slopes == pytest.approx(peer(inside, 1))
    expected = peer(inside) + (position - inside) * peer(inside, 1)
    assert coefficients @ weights == pytest.approx(expected)


def test_expectation_matrix_matches_the_normal_closed_form():
    grid = np.arange(60.0)
    matrix = spline.expectation_matrix(15.0, 0.5, 2.0, spline.fitting_matrix(60))
    exact = np.sin((15 + 0.5 * grid) / 5) * np.exp(-0.5 * (2 / 5) ** 2)
    np.testing.assert_allclose(matrix @ np.sin(grid / 5), exact, atol=1e-5)


@given(st.integers(0, 1000), st.integers(1, 3))
def test_absorbing_equals_a_regression_on_dummies(seed, count):
    rng = np.random.default_rng(seed)
    factors = [rng.integers(levels, size=50) for levels in (3, 9, 4)[:count]]
    values = rng.normal(size=(50, 2))
    dummies = np.column_stack([pd.get_dummies(factor) for factor in factors]).astype(float)
    expected = values - dummies @ np.linalg.lstsq(dummies, values)[0]
    np.testing.assert_allclose(absorber(factors)(values), expected, atol=1e-10)


def test_redundant_columns_are_found_whatever_their_units():
    a, b = np.random.default_rng(0).normal(size=(2, 30))
    matrix = np.column_stack([1e9 * a, 1e-9 * b, a - b, np.zeros(30)])
    kept, basis = independent_columns(matrix, np.linalg.norm(matrix, axis=0))
    assert kept.tolist() == [True, True, False, False]
    np.testing.assert_allclose(basis.T @ basis, np.eye(2), atol=1e-12)


@pytest.mark.parametrize(("sd", "unit"), [(0, 1), (0.05, 1), (8, 1), (0.002, 1e-3), (700, 1e3)])
def test_only_a_regressor_on_an_unusual_scale_gets_a_new_unit(sd, unit):
    assert usual_unit(np.array([-sd, sd])) == pytest.approx(unit)


def test_two_step_correction_uses_the_true_derivative_of_the_second_step():
    rng = np.random.default_rng(0)
    intercepts = rng.normal(size=(20, 5))
    slopes = rng.normal(1, 1, size=(20, 5, 2))
    jacobian = slopes.sum(axis=0)

    def moments(b):
        return intercepts + slopes @ b

    def solve(weight):
        left = jacobian.T @ weight
        return -np.linalg.solve(left @ jacobian, left @ intercepts.sum(axis=0))

    def second_step(b):
        return solve(np.linalg.inv(moments(b).T @ moments(b)))

    first = solve(np.eye(5))
    drift = np.column_stack(
        [(second_step(first + h) - second_step(first - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    )
    spread = moments(first).T @ moments(first)
    usual = np.linalg.inv(jacobian.T @ np.linalg.solve(spread, jacobian))
    one_step = np.linalg.pinv(jacobian) @ spread @ np.linalg.pinv(jacobian).T
    expected = usual + drift @ usual + usual @ drift.T + drift @ one_step @ drift.T
    ours = gmm.two_step_covariance((moments(first), slopes), (moments(second_step(first)), slopes))
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_the_vectorised_exp_log_and_normal_quantile_agree_with_scipy():
    for x in np.linspace(-699, 699, 501):
        assert elementary.exp(x) == pytest.approx(np.exp(x), rel=5e-16, abs=0)
        assert elementary.log(np.exp(x)) == pytest.approx(x, rel=5e-16, abs=5e-16)
    assert 0 < elementary.exp(-np.inf) < 1e-300
    for u in [*np.geomspace(draws.SMALLEST_CHANCE, 0.5, 200), *np.linspace(0.01, 0.999, 200)]:
        assert draws.normal_quantile(u) == pytest.approx(stats.norm.ppf(u), abs=3e-6)


def test_many_normal_quantiles_at_once_agree_with_scipy():
    u = np.linspace(0.001, 0.999, 101)
    out = np.empty_like(u)
    draws.normal_quantiles(u, out)
    np.testing.assert_allclose(out, stats.norm.ppf(u), atol=3e-6)


@pytest.mark.parametrize("seed", [0, 2**64 - 5])
def test_bits_jump_to_any_output_of_splitmix64(seed):
    outputs = plain_splitmix64(seed)
    for counter in range(1, 20):
        assert draws.bits(np.uint64(seed), counter) == next(outputs)


def test_streams_for_different_purposes_differ_and_repeat():
    first = [draws.stream(0, purpose).random() for purpose in ("claims", "estimate", "claims")]
    assert first[0] == first[2] != first[1]

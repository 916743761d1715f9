"""The variance estimator, on linear residuals for which the answer is known."""

import numpy as np
import pytest

from helpers.spending.variance import criterion_distribution, sampling_variance

RESIDUALS = 150


def noisy_variance(jacobian, covariance, noise, seed=0):
    """The estimate for residuals ``jacobian @ point``, with this much roughness in each."""
    rng = np.random.default_rng(seed)

    def residuals(point):
        return jacobian @ point + noise * rng.standard_normal(len(jacobian))

    return sampling_variance(residuals, lambda: residuals, np.zeros(jacobian.shape[1]), covariance)


@pytest.fixture
def jacobian():
    return np.random.default_rng(1).normal(1, 3, (RESIDUALS, 4)) * [1, 2, 5, 10]


def test_without_noise_it_is_the_usual_sandwich(jacobian):
    root = np.random.default_rng(2).standard_normal((RESIDUALS, RESIDUALS))
    covariance = root @ root.T / RESIDUALS
    found = noisy_variance(jacobian, covariance, noise=0)

    bread = np.linalg.pinv(jacobian)
    np.testing.assert_allclose(found.covariance, bread @ covariance @ bread.T, rtol=1e-7)
    unfitted = (np.eye(RESIDUALS) - jacobian @ bread) @ covariance
    mean, spread = criterion_distribution(found.basis, covariance)
    assert mean == pytest.approx(np.trace(unfitted))
    assert spread == pytest.approx(np.sqrt(2 * np.trace(unfitted @ unfitted)))
    assert not found.is_weak.any()


def test_with_an_efficient_weight_the_criterion_is_chi_squared(jacobian):
    found = noisy_variance(jacobian, np.eye(RESIDUALS), noise=0.3)
    mean, spread = criterion_distribution(found.basis, np.eye(RESIDUALS))
    assert mean == pytest.approx(RESIDUALS - 4)
    assert spread == pytest.approx(np.sqrt(2 * (RESIDUALS - 4)))


def test_noise_is_not_taken_for_information(jacobian):
    # The noise in one difference has a squared length of 75, beside 100 for the signal. A single
    # Jacobian would give variances that are about 100 / 175 of the truth.
    rng = np.random.default_rng(0)

    def rough(point):
        return jacobian @ point + rng.standard_normal(RESIDUALS)

    def error_in_standard_errors():
        at_truth = rng.standard_normal(RESIDUALS)
        truth = np.zeros(4)
        found = sampling_variance(
            lambda point: at_truth + jacobian @ point, lambda: rough, truth, np.eye(RESIDUALS)
        )
        return found.correction / np.sqrt(np.diag(found.covariance))

    errors = [error_in_standard_errors() for _ in range(1500)]
    np.testing.assert_allclose(np.std(errors, axis=0), 1, atol=0.1)
    efficient = np.diag(np.linalg.inv(jacobian.T @ jacobian))
    found = [noisy_variance(jacobian, np.eye(RESIDUALS), 1.0, seed) for seed in range(30)]
    assert (np.mean([np.diag(each.covariance) for each in found], axis=0) > efficient).all()


def test_a_parameter_that_moves_only_the_noise_is_weak(jacobian):
    jacobian[:, 2] = 0
    found = noisy_variance(jacobian, np.eye(RESIDUALS), noise=0.3)
    assert found.is_weak.tolist() == [False, False, True, False]


def test_the_correction_leads_to_the_least_squares_estimate(jacobian):
    at_zero = np.random.default_rng(3).standard_normal(RESIDUALS)

    def residuals(point):
        return at_zero + jacobian @ point

    dip = np.array([0.05, -0.02, 0.01, 0.0])
    found = sampling_variance(residuals, lambda: residuals, dip, np.eye(RESIDUALS))
    expected, *_ = np.linalg.lstsq(jacobian, -at_zero)
    np.testing.assert_allclose(dip + found.correction, expected, atol=1e-10)


@pytest.mark.parametrize("wall_is_in_every_draw", [False, True])
def test_the_correction_leaves_a_dip_but_not_the_valley(jacobian, wall_is_in_every_draw):
    dip = np.array([0.2, 0.0, 0.0, 0.0])

    def smooth(point):
        return np.append(jacobian @ point, 0)

    def walled(point):
        # The last residual is large near the truth alone, so no slope shows it.
        return np.append(jacobian @ point, 50 * (np.linalg.norm(point) < 0.01))

    redrawn = walled if wall_is_in_every_draw else smooth
    found = sampling_variance(walled, lambda: redrawn, dip, np.eye(RESIDUALS + 1))
    distance = np.linalg.norm(dip + found.correction)
    assert (0.01 < distance < 0.2) if wall_is_in_every_draw else (distance < 1e-8)

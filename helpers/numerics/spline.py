"""Natural cubic splines on an even grid, continued as straight lines beyond its ends.

A position is measured in grid steps: 0 is the first point and n - 1 the last.
"""

from functools import cache

import numpy as np

from helpers.numerics.jit import kernel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@cache
def fitting_matrix(points: int) -> np.ndarray:
    """The matrix that turns values at the grid points into ``points + 2`` B-spline coefficients."""
    system = np.zeros((points + 2, points + 2))
    for i in range(points):
        system[i + 1, i : i + 3] = 1 / 6, 4 / 6, 1 / 6
    system[0, :3] = system[-1, -3:] = 1, -2, 1
    return np.ascontiguousarray(np.linalg.inv(system)[:, 1:-1])


@kernel
def basis(position: float, points: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of the four coefficients that matter at `position`, their weights and slopes."""
    # Written so that a NaN lands on the grid and cannot index outside it.
    inside = min(position, points - 1.0) if position > 0 else 0.0
    first = min(int(inside), points - 2)
    t = inside - first
    u = 1 - t
    slopes = (-u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2)
    beyond = position - inside
    weights = (
        u * u * u / 6 + beyond * slopes[0],
        2 / 3 - t * t * (1 - t / 2) + beyond * slopes[1],
        2 / 3 - u * u * (1 - u / 2) + beyond * slopes[2],
        t * t * t / 6 + beyond * slopes[3],
    )
    return first, weights, slopes


@kernel
def expectation_matrix(start: float, slope: float, sd: float, fitting: np.ndarray) -> np.ndarray:
    """The matrix that turns a function on the grid into its expectation one step of an AR(1) later.

    From grid point i, the next position is normal with mean ``start + slope * i`` and standard
    deviation `sd`. The spline is integrated by Gauss–Hermite quadrature.
    """
    points = fitting.shape[1]
    on_coefficients = np.zeros((points, points + 2))
    for i in range(points):
        for node in range(len(_NODES)):
            first, weights, _ = basis(start + slope * i + sd * _NODES[node], points)
            for k in range(4):
                on_coefficients[i, first + k] += _WEIGHTS[node] * weights[k]
    return on_coefficients @ fitting

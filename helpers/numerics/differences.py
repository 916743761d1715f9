"""Slopes of residuals that are rough or kinked, from differences of a useful size."""

from collections.abc import Callable

import numpy as np

Residuals = Callable[[np.ndarray], np.ndarray]


def slopes(residuals: Residuals, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The Jacobian, from central differences along the columns of `steps`."""
    changes = [(residuals(point + step) - residuals(point - step)) / 2 for step in steps.T]
    return np.linalg.solve(steps.T, np.array(changes)).T


def axis_steps(jacobian: np.ndarray, signal: float, longest: float) -> np.ndarray:
    """Steps along the principal axes that each move the residuals by `signal`, if not too long."""
    curvature, axes = np.linalg.eigh(jacobian.T @ jacobian)
    return axes * signal / np.sqrt(np.maximum(curvature, (signal / longest) ** 2))

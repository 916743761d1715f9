"""Elementary functions as polynomials, which the compiler can apply to eight numbers at once.

Calls to ``math.exp`` and ``math.log`` stop a numba loop from being vectorised.
"""

import math

import numpy as np

from helpers.numerics.jit import kernel

# Taylor coefficients, highest power first: exp(x), and atanh(s) / s as a series in s².
_EXP = tuple(1 / math.factorial(n) for n in range(14, -1, -1))
_ATANH = tuple(1 / (2 * n + 1) for n in range(14, -1, -1))


@kernel
def softplus(x: np.ndarray, out: np.ndarray) -> None:
    """Write log(1 + exp(x)) to `out`, with an absolute error of about 1e-14."""
    for i in range(len(x)):
        # Beyond 40 the correction is under 1e-17. Six squarings undo the division by 64.
        reduced = -min(abs(x[i]), 40.0) / 64
        small = 0.0
        for coefficient in _EXP:
            small = small * reduced + coefficient
        for _ in range(6):
            small *= small
        s = small / (2 + small)
        series = 0.0
        for coefficient in _ATANH:
            series = series * (s * s) + coefficient
        out[i] = max(x[i], 0.0) + 2 * s * series

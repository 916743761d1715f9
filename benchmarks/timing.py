"""The stopwatch that the benchmarks share."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


def timed(
    function: Callable[..., Result], *arguments: Any, repeats: int = 1, warm_up: bool = True
) -> tuple[float, Result]:
    """The shortest of several runs in seconds, and the result. A first run compiles the kernels."""
    if warm_up:
        function(*arguments)
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20

"""The error and the warnings that the package raises."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The data or an argument cannot be used. The message says where, and what to do.

    `args` has one entry for each problem.
    """

    def __str__(self) -> str:
        if len(self.args) < 2:
            return super().__str__()
        return f"{len(self.args)} problems:\n" + "\n".join(f"- {text}" for text in self.args)


class EstimationWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


class ConvergenceWarning(EstimationWarning):
    """A solver or an estimator stopped short of a solution; its result has ``converged=False``."""


def warn_of(failures: Iterable[str], doubts: Iterable[str]) -> None:
    """For an estimator to call. Each warning points at the line that called the estimator."""
    for messages, category in [(failures, ConvergenceWarning), (doubts, EstimationWarning)]:
        for message in messages:
            warnings.warn(message, category, stacklevel=3)

"""The error and the warnings that the package raises."""


class InputError(ValueError):
    """The data or an argument cannot be used. The message says where, and what to do."""


class EstimationWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


class ConvergenceWarning(EstimationWarning):
    """A solver or an estimator stopped short of a solution; its result has ``converged=False``."""

"""The error and the warnings that the package raises."""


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

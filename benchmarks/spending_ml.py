"""The spending model's two estimators on the same claims, and the likelihood's time by sample size.

Run it on an otherwise idle machine: ``python -m benchmarks.spending_ml``.
"""

import time
import warnings

import numpy as np
import pandas as pd

from helpers import EstimationWarning, benefit, spending
from helpers.numerics.memory import peak_megabytes

TRUTH = spending.paper_population()
DISCOUNT = 0.96
CONTRACTS = {
    "standard": benefit.standard(2008),
    "generous": benefit.Contract([2510, 5726.25], [0.1, 0.6, 0.05]),
    "thin": benefit.Contract([2510, 5726.25], [0.5, 1, 0.05]),
}


def sketch(patient: spending.Patient) -> spending.Patient:
    """The rough start of book/sweeps/spending_recovery.ipynb."""
    sigma = 1.5 if patient.sigma > 1 else 1.0
    rates = [0.8 * rate for rate in patient.rates]
    return spending.Patient(round(patient.mu), sigma, 0.5, rates, stay=(0.7, 0.7))


def timed_fit(
    size: int, method: str, max_evaluations: int = 20_000
) -> tuple[float, spending.Estimate]:
    """Simulate so many people, and time the estimate of all forty parameters."""
    people = spending.enrollees(size, list(CONTRACTS))
    claims = spending.simulate(people, CONTRACTS, TRUTH, DISCOUNT).claims
    start = spending.Population([sketch(each) for each in TRUTH.types], 0.7 * TRUTH.logits)
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        fit = spending.estimate(
            claims,
            people,
            CONTRACTS,
            start,
            discount=0.8,
            free="all",
            method=method,
            max_evaluations=max_evaluations,
            progress=False,
        )
    return time.perf_counter() - started, fit


def against_moments() -> pd.DataFrame:
    """Both methods on 100,000 people. Errors are compared where neither calls a parameter weak."""
    timings = {method: timed_fit(100_000, method) for method in ("ml", "moments")}
    weak = [name for _, fit in timings.values() for name in fit.weak]
    rows = {}
    for method, (seconds, fit) in timings.items():
        errors = (fit.params - TRUTH.params(DISCOUNT)).drop(weak)
        rows[method] = {
            "seconds": seconds,
            "evaluations": len(fit.trace),
            "weak": len(fit.weak),
            "median error": np.median(errors.abs()),
            "median standard error": np.median(fit.std_errors.drop(weak)),
        }
    table = pd.DataFrame(rows).T
    return table.assign(speed_up=table["seconds"]["moments"] / table["seconds"])


def against_people() -> pd.DataFrame:
    """The whole estimate by maximum likelihood. The memory includes the table of claims."""
    rows = {}
    for size in (30_000, 300_000, 1_000_000):
        seconds, fit = timed_fit(size, "ml")
        rows[size] = {
            "seconds": seconds,
            "microseconds a person": 1e6 * seconds / size,
            "evaluations on everybody": (~fit.trace["stage"].str.startswith("Search")).sum(),
            "peak MB": peak_megabytes(),
        }
    return pd.DataFrame(rows).T.rename_axis("people")


if __name__ == "__main__":
    # A tiny fit first, so that no time is spent on compiling.
    timed_fit(2000, "ml", max_evaluations=5)
    for measure in (against_moments, against_people):
        print(measure().to_string(float_format="{:.4g}".format), end="\n\n", flush=True)

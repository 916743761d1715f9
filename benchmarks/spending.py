"""One evaluation of the spending criterion beside NumPy, and its time against the number of people.

Run it on an otherwise idle machine: ``python -m benchmarks.spending``.
"""

import numba
import numpy as np
import pandas as pd

from benchmarks import spending_numpy as baseline
from benchmarks.timing import timed
from helpers import benefit, spending
from helpers.numerics.memory import peak_megabytes
from helpers.spending.criterion import Criterion, make_criterion
from helpers.spending.inputs import check_claims, check_people
from helpers.spending.years import sum_claims

POPULATION = spending.paper_population()
DISCOUNT = 0.96
CONTRACTS = {
    plan: benefit.Contract([50 + 25 * plan, 2510, 5726.25], [1, 0.42 - 0.02 * plan, 1, 0.05])
    for plan in range(10)
}


def criterion_for(size: int) -> Criterion:
    """The criterion for the simulated claims of so many people, in ten plans."""
    people = spending.enrollees(size, list(CONTRACTS))
    claims = spending.simulate(people, CONTRACTS, POPULATION).claims
    checked = check_people(people, CONTRACTS, POPULATION, {name: name for name in people.columns})
    data = sum_claims(check_claims(claims, checked, {name: name for name in claims.columns}))
    return make_criterion(checked, data, 1, np.random.default_rng(0))


def against_people() -> pd.DataFrame:
    """The time and the memory for one evaluation, at each size of sample."""
    rows = {}
    for size in (10**4, 10**5, 10**6):
        seconds, _ = timed(criterion_for(size).residuals, POPULATION, DISCOUNT, repeats=10)
        rows[size] = {"seconds": seconds, "peak MB": peak_megabytes()}
    return pd.DataFrame(rows).T.rename_axis("people")


def against_numpy() -> pd.DataFrame:
    """The time for the simulated moments in NumPy and in the package, and how far they differ."""
    criterion = criterion_for(100_000)
    cores = numba.get_num_threads()
    plans = baseline.store_draws(criterion)
    rows = {}
    seconds, theirs = timed(baseline.simulated, plans, POPULATION, DISCOUNT, repeats=10)
    rows["NumPy"] = seconds, 0.0
    for threads in (1, cores):
        numba.set_num_threads(threads)
        seconds, ours = timed(criterion.simulated, POPULATION, DISCOUNT, repeats=30)
        rows[f"helpers, {threads} threads"] = seconds, np.abs(ours - theirs).max()
    table = pd.DataFrame(rows, ["seconds", "largest difference"]).T
    return table.assign(speed_up=table["seconds"]["NumPy"] / table["seconds"])


if __name__ == "__main__":
    for measure in (against_people, against_numpy):
        print(measure().to_string(float_format="{:.3g}".format), end="\n\n")

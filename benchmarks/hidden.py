"""Maximum likelihood beside hmmlearn, and the eigendecomposition's time against its rows.

Run it as ``python -m benchmarks.hidden``, with the ``benchmarks`` extra installed.
"""

import logging
import warnings

import numpy as np
import pandas as pd
from hmmlearn.hmm import CategoricalHMM

from benchmarks.timing import timed
from helpers import EstimationWarning, hidden

SEQUENCES, LENGTH = 5000, 3
PLAIN = hidden.Laws(
    np.array([[[0.85, 0.15], [0.2, 0.8]]]),
    np.ones((1, 2, 2, 1)),
    np.array([[[[0.9, 0.1], [0.15, 0.85]]]]),
)


def peer(choices: np.ndarray, start: hidden.Laws | None, tolerance: float) -> CategoricalHMM:
    """hmmlearn with its faster implementation, from a given start or from its own."""
    model = CategoricalHMM(
        2,
        n_iter=2000,
        tol=tolerance,
        implementation="scaling",
        init_params="" if start else "ste",
        random_state=0,
    )
    if start:
        model.startprob_ = start.initial[0]
        model.transmat_, model.emissionprob_ = start.hidden_law[0, 0], start.ccp[0]
    return model.fit(choices, [LENGTH] * SEQUENCES)


def against_hmmlearn() -> pd.DataFrame:
    panel = hidden.simulate(PLAIN, SEQUENCES, LENGTH, seed=0)
    choices = panel[["choice"]].to_numpy()
    seconds, fit = timed(lambda: hidden.estimate(panel, "ml"), repeats=20)
    rows = {"helpers": (fit.log_likelihood, fit.starts["steps"].sum(), seconds)}
    spectral = hidden.estimate(panel).laws
    for name, start, tolerance in [
        ("hmmlearn, its own start and tolerance", None, 1e-2),
        ("hmmlearn, given the spectral start, to 1e-4", spectral, 1e-4),
    ]:
        seconds, model = timed(peer, choices, start, tolerance, warm_up=False)
        rows[name] = model.score(choices, [LENGTH] * SEQUENCES), model.monitor_.iter, seconds
    table = pd.DataFrame(rows, ["log-likelihood", "steps", "seconds"]).T
    return table.assign(times_ours=table["seconds"] / table["seconds"]["helpers"])


def against_rows() -> pd.DataFrame:
    laws = hidden.solve(hidden.monte_carlo_model()).laws
    rows = {}
    for size in (10**5, 10**6, 10**7):
        panel = hidden.simulate(laws, size // 5, periods=5, seed=0)
        rows[size] = {
            f"{order}, ns a row": 1e9 * timed(hidden.estimate, table, repeats=2)[0] / size
            for order, table in [
                ("sorted", panel),
                ("shuffled", panel.sample(frac=1, random_state=0)),
            ]
        }
    return pd.DataFrame(rows).T.rename_axis("rows")


if __name__ == "__main__":
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", EstimationWarning)
    print(against_hmmlearn().round(4).to_string(), against_rows().round().to_string(), sep="\n\n")

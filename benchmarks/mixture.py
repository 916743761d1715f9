"""A panel mixed logit beside xlogit: one likelihood and gradient, the whole fit, and its memory.

Run it as ``python -m benchmarks.mixture``, with the ``benchmarks`` extra installed.
"""

import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import numba
import numpy as np
import pandas as pd

from benchmarks.timing import timed
from helpers import mixture
from helpers.mixture.draws import PlainDraws
from helpers.mixture.inputs import column_names, read_panel, read_specification
from helpers.mixture.likelihood import Likelihood, build_likelihood
from helpers.numerics.memory import peak_megabytes

PEOPLE = 5000
PERIODS = 4
OPTIONS = 10
DRAWS = 100
NAMES = [f"x{k}" for k in range(8)]
TYPES = [mixture.Type(random=NAMES)]
TRUTH = np.append(np.linspace(-1, 1, 8), np.linspace(0.3, 0.8, 8))


def choices() -> pd.DataFrame:
    person, period, option = np.indices((PEOPLE, PERIODS, OPTIONS)).reshape(3, -1)
    x = np.random.default_rng(0).standard_normal((len(person), len(NAMES)))
    offers = pd.DataFrame(x, columns=NAMES).assign(person=person, period=period, option=option)
    params = pd.Series(TRUTH, read_specification(TYPES, (), True).names)
    return mixture.simulate(offers, mixture.Model(TYPES, params))


def likelihood(table: pd.DataFrame, draws: int) -> Likelihood:
    panel = read_panel(table, column_names({}))
    return build_likelihood(read_specification(TYPES, (), True), panel, draws, "sobol", seed=1)


def fit_ours(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    fit = mixture.estimate(table, TYPES, draws=DRAWS, progress=False)
    assert fit.converged
    return fit.params.to_numpy(), fit.std_errors.to_numpy()


def fit_peer(table: pd.DataFrame, calls: list[Any] | None = None) -> tuple[np.ndarray, np.ndarray]:
    """xlogit with its defaults. `calls` receives its likelihood and the arguments that it takes."""
    from xlogit import MixedLogit

    model = MixedLogit()
    if calls is not None:
        own = model._loglik_gradient

        def spy(*arguments: Any, **options: Any) -> Any:
            calls[:] = own, arguments[1:]
            return own(*arguments, **options)

        model._loglik_gradient = spy
    model.fit(
        table[NAMES],
        table["chosen"],
        NAMES,
        alts=table["option"],
        ids=table["person"] * PERIODS + table["period"],
        panels=table["person"],
        randvars=dict.fromkeys(NAMES, "n"),
        n_draws=DRAWS,
        verbose=0,
    )
    assert model.convergence
    return np.append(model.coeff_[:8], np.abs(model.coeff_[8:])), model.stderr


def on_threads(threads: int, function: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    most = numba.get_num_threads()
    numba.set_num_threads(min(threads, most))
    found = timed(function, repeats=repeats)
    numba.set_num_threads(most)
    return found


def memory(name: str) -> tuple[float, float]:
    """The peak of a process that makes the data and fits once; and what a fit itself allocates."""
    table = choices()
    fit = {"xlogit": fit_peer, "helpers": fit_ours}[name]
    fit(table)
    peak = peak_megabytes()
    tracemalloc.start()
    fit(table)
    return peak, tracemalloc.get_traced_memory()[1] / 2**20


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, whose memory holds nothing of ours."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def against_xlogit() -> list[pd.DataFrame]:
    table = choices()
    calls: list[Any] = []
    fit_ours(table)
    used = {name: alone(memory, name) for name in ("xlogit", "helpers")}
    fits = {"xlogit": timed(fit_peer, table, calls, warm_up=False)}
    peer, arguments = calls
    # Given xlogit's own draws, the two likelihoods must agree.
    normals = np.ascontiguousarray(arguments[2][::PERIODS], np.float32)
    ours = likelihood(table, DRAWS)
    ours = replace(ours, draws=PlainDraws(normals))
    seconds, (loss, slope, _) = timed(lambda: peer(TRUTH, *arguments), repeats=5)
    value = ours(TRUTH, with_hessian=False)
    once = {"xlogit": seconds}
    np.testing.assert_allclose(value.log_likelihood, -loss, 1e-8)
    np.testing.assert_allclose(value.gradient, -slope, 1e-4, 1e-3)
    for threads in (1, 2):
        name = "helpers, 1 thread" if threads == 1 else f"helpers, {threads} threads"
        once[name] = on_threads(threads, lambda: ours(TRUTH, with_hessian=False), 30)[0]
        fits[name] = on_threads(threads, lambda: fit_ours(table), 3)

    judge = likelihood(table, 2048)
    rows = {
        name: {
            "one evaluation (s)": once[name],
            "speed-up": once["xlogit"] / once[name],
            "whole fit (s)": seconds,
            "its speed-up": fits["xlogit"][0] / seconds,
            "log-likelihood at 2,048 draws": judge(params, with_hessian=False).log_likelihood,
            "mean std. error": errors.mean(),
        }
        for name, (seconds, (params, errors)) in fits.items()
    }
    return [pd.DataFrame(rows).T, pd.DataFrame(used, ["process (MB)", "fit (MB)"]).T]


if __name__ == "__main__":
    print(*(table.round(4).to_string() for table in against_xlogit()), sep="\n\n")

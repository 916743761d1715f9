"""A panel mixed logit beside xlogit: one evaluation, a plain fit, and the time to a right answer.

Run it as ``python -m benchmarks.mixture``, with the ``benchmarks`` extra installed.
"""

import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.timing import timed
from helpers import mixture
from helpers.mixture.accuracy import with_adapted_draws
from helpers.mixture.draws import PlainDraws
from helpers.mixture.inputs import column_names, read_panel, read_specification
from helpers.mixture.likelihood import Likelihood, build_likelihood
from helpers.mixture.search import Tolerance, maximise
from helpers.numerics.memory import peak_megabytes

PEOPLE = 5000
PERIODS = 4
OPTIONS = 10
DRAWS = 100
NAMES = [f"x{k}" for k in range(8)]
TYPES = [mixture.Type(random=NAMES)]
TRUTH = np.append(np.linspace(-1, 1, 8), np.linspace(0.3, 0.8, 8))
# An estimate is right if every parameter is within this many standard errors of the exact maximum.
CLOSE_ENOUGH = 0.2
# The exact maximum is found with this many adapted draws.
DRAWS_FOR_EXACT = 4096
# xlogit's memory grows with its draws, unless it takes them this many at a time.
PEER_BATCH = 400


def choices() -> pd.DataFrame:
    person, period, option = np.indices((PEOPLE, PERIODS, OPTIONS)).reshape(3, -1)
    x = np.random.default_rng(0).standard_normal((len(person), len(NAMES)))
    offers = pd.DataFrame(x, columns=NAMES).assign(person=person, period=period, option=option)
    params = pd.Series(TRUTH, read_specification(TYPES, (), True).names)
    return mixture.simulate(offers, mixture.Model(TYPES, params))


def likelihood(table: pd.DataFrame, draws: int) -> Likelihood:
    panel = read_panel(table, column_names({}))
    return build_likelihood(read_specification(TYPES, (), True), panel, draws, "sobol", seed=1)


def fit_ours(table: pd.DataFrame, draws: int | None = DRAWS) -> tuple[np.ndarray, np.ndarray]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"{DRAWS} draws are too few")
        fit = mixture.estimate(table, TYPES, draws=draws, progress=False)
    assert fit.converged
    return fit.params.to_numpy(), fit.std_errors.to_numpy()


def fit_peer(
    table: pd.DataFrame, calls: list[Any] | None = None, draws: int = DRAWS
) -> tuple[np.ndarray, np.ndarray]:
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
        n_draws=draws,
        batch_size=PEER_BATCH if draws > PEER_BATCH else None,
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
    fit = fit_peer if name == "xlogit" else fit_ours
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


def time_to_a_right_answer() -> pd.DataFrame:
    """Our default fit, beside xlogit with the fewest draws, doubling from 100, that are enough."""
    from xlogit import MixedLogit

    table = choices()
    plain = likelihood(table, 1)
    units = np.eye(len(TRUTH))
    adapted = with_adapted_draws(plain, DRAWS_FOR_EXACT, "sobol", seed=1)
    exact = maximise(adapted, units, TRUTH, 20, Tolerance(to_stop=1e-5))
    std_errors = np.sqrt(np.diag(np.linalg.inv(-exact.evaluation.hessian)))

    def distance(params: np.ndarray) -> float:
        return float(np.max(np.abs(params - exact.params) / std_errors))

    # Given xlogit's draws, our likelihood is its likelihood. So we can find the number that it
    # needs without waiting for it each time.
    draws = DRAWS
    while True:
        uniforms = MixedLogit()._generate_halton_draws(PEOPLE, draws, len(NAMES))
        peer_draws = PlainDraws(np.ascontiguousarray(ndtri(uniforms), np.float32))
        found = maximise(replace(plain, draws=peer_draws), units, exact.params, 20)
        print(f"{draws:,} of xlogit's draws end {distance(found.params):.2f} s.e. away")
        if distance(found.params) < CLOSE_ENOUGH:
            break
        draws *= 2

    fits = {
        f"xlogit, {draws:,} draws": timed(fit_peer, table, None, draws, warm_up=False),
        "helpers, default": timed(fit_ours, table, None, repeats=3),
    }
    slowest = max(seconds for seconds, _ in fits.values())
    rows = {
        name: {"seconds": seconds, "speed-up": slowest / seconds, "distance": distance(params)}
        for name, (seconds, (params, _)) in fits.items()
    }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    for result in against_xlogit():
        print(result.round(4).to_string(), end="\n\n", flush=True)
    print(time_to_a_right_answer().round(4).to_string())

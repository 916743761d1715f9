"""Estimate preferences from first choices and pairs of choices: sections 4.4 and 4.5."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.attention.criterion import Criterion
from helpers.attention.environment import CONSTANT, Attributes, read_attributes
from helpers.attention.first_stage import first_stage, is_flat
from helpers.attention.moments import read_choices, read_moments
from helpers.attention.result import Estimate
from helpers.attention.sampler import Cloud, sample
from helpers.attention.solve import solve
from helpers.attention.stationary import Guess
from helpers.attention.world import make_world
from helpers.display.progress import progress_bar
from helpers.errors import InputError, warn_of
from helpers.numerics.draws import stream
from helpers.numerics.jit import map_threads
from helpers.numerics.regression import independent_columns, usual_unit
from helpers.tables import checks

_PRIOR_SD = 100.0
_BATCHES = 8


def estimate(
    panel: pd.DataFrame,
    offers: pd.DataFrame,
    attributes: str | Sequence[str],
    transition: ArrayLike,
    prior: ArrayLike | None = None,
    discount: float = 0.9,
    *,
    outside: Hashable | None = 0,
    start: Mapping[str, float] | pd.Series | None = None,
    particles: int = 1000,
    stages: int = 100,
    moves: int = 1,
    spread: float | None = None,
    stationary: bool = False,
    seed: int | None = 0,
    progress: bool = True,
    person: str = "person",
    period: str = "period",
    option: str = "option",
    state: str = "state",
) -> Estimate:
    """Find the coefficients of utility, in units of the cost of attention, for one kind of person.

    Parameters
    ----------
    panel
        A row for each person and period, with the ``option`` that she chose. Her first row is taken
        to be her first choice.
    offers
        A row for each ``state`` and ``option`` on sale in it, with the `attributes`.
    transition, prior, discount
        As in `solve`, with states in sorted order. They are taken as known.
    outside
        The option whose utility is zero. If there is one, the others get a ``constant``.
    start
        Where Nelder–Mead begins, with zero for any coefficient not named. Without it, many random
        starts are tried.
    particles, stages, moves
        The size of the cloud, the number of temperatures, and the Metropolis steps at each. The
        defaults are the paper's.
    spread
        The first cloud's standard deviation in every direction; the paper's is 10. By default the
        cloud follows the criterion's curvature, and is three standard errors wide.
    stationary
        Match pairs to the stationary distribution, as the paper does, and not to a cohort followed
        from its first choice.
    """
    for name, count, fewest in [
        ("particles", particles, 20),
        ("stages", stages, 2),
        ("moves", moves, 1),
    ]:
        checks.check_count(name, count, fewest)
    if spread is not None:
        checks.check_number("spread", spread, 0, np.inf, "()")
    terms = [CONSTANT] * (outside is not None) + checks.as_names(attributes)
    names, problems = {"person": person, "period": period, "option": option}, list[str]()
    options = None
    with checks.gathering(problems):
        found = read_attributes(offers, terms, outside, state, option)
        options, units = found.options, _units(found, terms)
    with checks.gathering(problems):
        if options is None:
            read_choices(panel, None, names)
        else:
            moments = read_moments(panel, options, names)
    checks.refuse(problems)
    found = replace(found, values=found.values / units)
    world, _ = make_world(found.missing.T, transition, prior, discount, 1.0)
    given = {} if start is None else dict(start.items())
    if unknown := [repr(name) for name in given if name not in terms]:
        raise InputError(
            f"start names {checks.listing(unknown)}, but the coefficients are {terms}."
        )
    origin = checks.as_numbers("start", [given.get(term, 0.0) for term in terms]) * units
    criterion = Criterion(found, world, moments, stationary)

    def log_density(points: np.ndarray, near: Sequence[Guess]) -> tuple[np.ndarray, list[Guess]]:
        batches = map_threads(
            lambda rows: [criterion.distance(points[k], near[k]) for k in rows],
            np.array_split(np.arange(len(points)), _BATCHES),
        )
        distances, guesses = zip(*(pair for batch in batches for pair in batch), strict=True)
        return -0.5 * (np.array(distances) + np.sum((points / _PRIOR_SD) ** 2, 1)), list(guesses)

    with progress_bar(progress, "Nelder–Mead", stages, unit="stage") as bar:
        rng = stream(seed, "sampler")
        best, axes = first_stage(criterion, None if start is None else origin, len(terms), rng)
        centre, least = best.point, best.least
        flat = [repr(term) for term, level in zip(terms, is_flat(axes), strict=True) if level]
        if spread is not None:
            axes = spread * np.eye(len(terms))
        bar.set_description("Sampling", refresh=False)
        sizes = particles, stages, moves
        cloud = sample(log_density, centre, best.guess, axes, sizes, rng, bar.update)

    distances = -2 * cloud.densities - np.sum((cloud.points / _PRIOR_SD) ** 2, axis=1)
    unsolved = 1 - float(np.mean(criterion.solved))
    failures = _failures(cloud, distances, least)
    least, doubts = min(least, float(distances.min())), list[str]()
    if flat:
        (failures if least > moments.plausible else doubts).append(
            f"Where the search ended, the criterion is flat in {checks.listing(flat, most=10)}. "
            "Try another start, or drop an attribute."
        )
    if least > moments.plausible:
        doubts.append(
            f"The criterion is {least:,.0f}, far above the {len(moments.seen)} that sampling error "
            "might leave. The model is wrong, or this is a local minimum: try another start."
        )
    if unsolved > 0.05:
        doubts.append(f"The solver stopped short at {unsolved:.0%} of the trial parameters.")
    warn_of(failures, doubts)
    mean = cloud.weights @ cloud.points
    return Estimate(
        draws=pd.DataFrame(cloud.points / units, columns=terms),
        weights=cloud.weights,
        distances=distances,
        first_stage=pd.Series(centre / units, terms),
        trace=cloud.trace,
        criterion=least,
        cells=len(moments.seen),
        solution=solve((found.values @ mean + found.missing).T, transition, prior, discount),
        options=found.options,
        states=found.states,
        counts=_counts(found.options, moments.counts, criterion.counts(mean, None)[0]),
        people=int(moments.people[0]),
        unsolved=unsolved,
        converged=not failures,
        problems=(*failures, *doubts),
    )


def _units(found: Attributes, terms: list[str]) -> np.ndarray:
    """Each term's `usual_unit`. Only differences between options in the same state matter."""
    on_sale = (found.missing == 0)[:, :, None]
    means = found.values.sum(axis=0) / on_sale.sum(axis=0)
    differences = (found.values - means)[on_sale[:, :, 0]]
    kept, _ = independent_columns(differences, np.linalg.norm(found.values, axis=(0, 1)))
    if not terms or not kept.all():
        lost = checks.listing(repr(term) for term, new in zip(terms, kept, strict=True) if not new)
        raise InputError(
            f"Attribute {lost} does not vary within states, beyond what earlier ones do. Drop it."
            if terms
            else "There is nothing to estimate. Name at least one attribute."
        )
    return np.array([usual_unit(column) for column in differences.T])


def _failures(cloud: Cloud, distances: np.ndarray, least: float) -> list[str]:
    """In the right place, a particle's distance exceeds the least by about a χ² variable."""
    size, remedy = cloud.points.shape[1], "Raise stages or moves, or leave out spread."
    excess = float(cloud.weights @ distances - min(least, distances.min()))
    distinct = len(np.unique(cloud.points, axis=0))
    failures = []
    if excess > 2 * size + 4:
        failures.append(
            f"The cloud has not reached the best fit: its mean criterion is {excess:,.1f} above "
            f"the least, where about {size} is expected. {remedy}"
        )
    if distinct < len(cloud.points) / 4 or cloud.trace["acceptance"].tail(5).mean() < 0.02:
        failures.append(f"The cloud has stopped moving, with {distinct} distinct points. {remedy}")
    return failures


def _counts(options: pd.Index, observed: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
    previous, chosen = np.nonzero((observed > 0) | (expected > 0))
    labels = np.array([*options, None], dtype=object)
    return pd.DataFrame(
        {
            "previous": labels[previous],
            "option": labels[chosen],
            "observed": observed[previous, chosen].astype(int),
            "expected": expected[previous, chosen],
        }
    )

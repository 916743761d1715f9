"""Fit the weekly model to a table of claims, by matching moments or by maximum likelihood.

`estimate` checks the tables (inputs.py), and hands over to minimum_distance.py or to
maximum_likelihood.py. Either way, it then compares the fitted model's moments with the data's. This
file puts those steps together, and words the warnings.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from helpers.display.progress import progress_bar
from helpers.errors import warn_of
from helpers.numerics.draws import stream
from helpers.numerics.regression import usual_unit
from helpers.spending import inputs, moments
from helpers.spending.ascent import Climber
from helpers.spending.claim_chances import DISCOUNT as DISCOUNT_COLUMN
from helpers.spending.criterion import Criterion, make_criterion
from helpers.spending.likelihood import make_layout, make_likelihood, population_of
from helpers.spending.maximum_likelihood import find_maximum
from helpers.spending.minimum_distance import find_minimum
from helpers.spending.parameters import SearchSpace, in_families, make_space
from helpers.spending.patients import DISCOUNT, Patient, Population, as_population
from helpers.spending.people import Contracts
from helpers.spending.result import Estimate
from helpers.spending.variance import criterion_distribution
from helpers.spending.years import Claims, sum_claims
from helpers.tables import checks

# The fit is called poor if the criterion exceeds 1.25 times its expected value, plus five standard
# deviations. This is a rule of thumb, and not a test with a known size.
_POOR_FIT_MULTIPLE = 1.25
_POOR_FIT_DEVIATIONS = 5
_MOST_NAMES_IN_WARNING = 50


class _Fit(NamedTuple):
    """What either method finds.

    `fitted_basis` spans the residuals that the method has set to zero, as Q does in variance.py.
    `details` has the fields of `Estimate` that depend on the method.
    """

    params: np.ndarray
    covariance: np.ndarray
    population: Population
    discount: float
    is_weak: np.ndarray
    converged: bool
    doubts: list[str]
    fitted_basis: np.ndarray
    details: dict[str, Any]


def estimate(
    claims: pd.DataFrame,
    people: pd.DataFrame,
    contracts: Contracts,
    start: Patient | Population,
    discount: float = DISCOUNT,
    free: str | Sequence[str] = ("mu", "sigma", "p", "rate", "constant"),
    *,
    method: str = "moments",
    starts: int | None = None,
    simulations: int = 1,
    warm_up: bool = True,
    max_evaluations: int = 20_000,
    seed: int | None = 0,
    progress: bool = True,
    person: str = "person",
    week: str = "week",
    amount: str = "amount",
    plan: str = "plan",
    risk: str = "risk",
    age65: str = "age65",
    first_week: str = "first_week",
) -> Estimate:
    """Fit the weekly model, without risk aversion or delay, to one year of claims.

    Parameters
    ----------
    claims
        A row for each filled prescription: ``person``, ``week`` (1 to 52) and its total price,
        ``amount``. A person's claims in one week are added up.
    people, contracts
        As in `simulate`. List everybody, including those with no claim.
    start, discount
        Where the search begins, and the values of what is not free. It sets the number of types.
    free
        Families or single parameters to estimate, or ``"all"``. Each type k has ``mu.k``,
        ``sigma.k``, ``p.k``, its long-run arrival ``rate.k`` and ``rate_gap.k``, the high state's
        rate less the low one's. Types after the first have logit coefficients ``constant.k``,
        ``risk.k`` and ``age65.k``. ``stay_low``, ``stay_high`` and ``discount`` are common.
    method
        ``"moments"`` is the paper's simulated minimum distance. It minimises the *criterion*, a
        weighted distance between observed and simulated moments. ``"ml"`` maximises the exact
        likelihood of the claims, which is faster and more precise if the model is right.
    starts
        For ``"ml"``: the number of searches. All but the first start from the data. By default, a
        model with several types is searched until its highest peak has been found again.
    simulations
        The number of years simulated for each person in one evaluation of the criterion.
    warm_up
        For ``"moments"``: take Gauss–Newton steps first, and start CMA-ES, a random search, at the
        scale that they find. Without them CMA-ES starts wide, as in the paper: slower, but more
        likely to leave a local minimum.
    max_evaluations
        The most evaluations of the criterion or the likelihood that the search may use.
    seed
        The seed of the simulated years and of the search, or None for fresh draws.
    progress
        Whether to show a progress bar.
    person, week, amount, plan, risk, age65, first_week
        Your names for the columns. `person` must be the same in both tables.

    Returns
    -------
    Estimate
        The free parameters with their covariance, the fitted model, and measures of its fit.

    Warns
    -----
    ConvergenceWarning
        If the search runs out of evaluations.
    EstimationWarning
        If the data pin down a parameter poorly, if the model fits the moments badly, or if a higher
        peak of the likelihood may have been missed.

    Examples
    --------
    Recover the mean log price, which is 4, from a start at 3.5.

    >>> from dataclasses import replace
    >>> from helpers import benefit, spending
    >>> contract = benefit.Contract([], [0.25])
    >>> people = spending.enrollees(1000)
    >>> truth = spending.Patient(mu=4.0, sigma=0.5, p=0.6, rates=(0.4, 0.4))
    >>> claims = spending.simulate(people, contract, truth).claims
    >>> guess = replace(truth, mu=3.5)
    >>> fit = spending.estimate(claims, people, contract, guess, free="mu", progress=False)
    >>> print(f"{fit.params['mu.1']:.1f}")
    4.0
    >>> fit = spending.estimate(claims, people, contract, guess, free="mu", method="ml")
    >>> print(f"{fit.params['mu.1']:.1f}")
    4.0

    References
    ----------
    Einav, Finkelstein and Schrimpf (2015), online appendix, section B. The moments, the standard
    errors and the likelihood are our own. The manual's page on the spending model describes them.
    """
    population = as_population(start)
    inputs.check_method(method, starts, population)
    checks.check_number("discount", discount, 0, 1)
    checks.check_count("simulations", simulations)
    checks.check_count("max_evaluations", max_evaluations)
    claim_columns = {"person": person, "week": week, "amount": amount}
    people_columns = {
        "person": person,
        "plan": plan,
        "risk": risk,
        "age65": age65,
        "first_week": first_week,
    }
    checked, sorted_claims = inputs.check_sample(
        claims, people, contracts, population, claim_columns, people_columns
    )
    space = make_space(population, discount, free, usual_unit(checked.risk))
    rng = stream(seed, "estimate")
    criterion = make_criterion(checked, sum_claims(sorted_claims), simulations, rng)
    usable_moments = len(criterion.whitener) if method == "moments" else None
    inputs.check_estimable(space.free, checked, usable_moments, people_columns)

    with progress_bar(progress, "Starting", unit=" evaluations") as bar:
        if method == "moments":
            fit = _match_moments(criterion, space, warm_up, max_evaluations, rng, bar)
        else:
            climber = Climber(space, max_evaluations, bar)
            fit = _maximise_likelihood(criterion, sorted_claims, climber, starts, rng, person)

    simulated = criterion.simulated(fit.population, fit.discount)
    moment_covariance = criterion.moment_covariance(fit.population, fit.discount)
    criterion_value = float(np.sum((criterion.whitener @ (criterion.observed - simulated)) ** 2))
    residual_covariance = criterion.residual_covariance(moment_covariance)
    expected, spread = criterion_distribution(fit.fitted_basis, residual_covariance)

    weak = list(compress(space.free, fit.is_weak))
    failures = _convergence_warnings(fit.converged, len(fit.details["trace"]), max_evaluations)
    misfits = _fit_warnings(method, fit.converged, criterion_value, expected, spread)
    doubts = _identification_warnings(method, weak) + misfits + fit.doubts
    if len(criterion.whitener) == 0:
        doubts.append("There are too few people to test the model's fit against the moments.")
    warn_of(failures, doubts)

    return Estimate(
        params=pd.Series(fit.params, space.free, name="estimate"),
        std_errors=pd.Series(np.sqrt(np.diag(fit.covariance)), space.free, name="std_error"),
        population=fit.population,
        discount=fit.discount,
        criterion=criterion_value,
        expected_criterion=expected,
        moments=_moment_table(criterion, simulated, moment_covariance),
        weak=tuple(weak),
        people=len(people),
        converged=fit.converged,
        problems=(*failures, *doubts),
        covariance=pd.DataFrame(fit.covariance, index=space.free, columns=space.free),
        method=method,
        # No standard error means much away from the optimum, or in a model that does not fit.
        _unreliable=tuple(space.free if failures or misfits else weak),
        **fit.details,
    )


def _match_moments(
    criterion: Criterion,
    space: SearchSpace,
    warm_up: bool,
    max_evaluations: int,
    rng: np.random.Generator,
    bar: tqdm,
) -> _Fit:
    minimum = find_minimum(criterion, space, warm_up, max_evaluations, rng, bar)
    population, discount = space.model(minimum.point)
    derivatives = minimum.derivatives
    is_weak = minimum.variance.is_weak | minimum.variance.is_confounded
    # A wide gap in short spells looks like a narrow one in long spells, so the chain is weak whole.
    is_stay = in_families(space.free, "stay_low", "stay_high")
    if is_weak[is_stay].any():
        is_weak |= is_stay | in_families(space.free, "rate_gap")
    return _Fit(
        params=space.params(minimum.point),
        covariance=np.outer(derivatives, derivatives) * minimum.variance.covariance,
        population=population,
        discount=discount,
        is_weak=is_weak,
        converged=minimum.converged,
        doubts=[],
        fitted_basis=minimum.variance.basis,
        details={"trace": minimum.trace},
    )


def _maximise_likelihood(
    criterion: Criterion,
    claims: Claims,
    climber: Climber,
    starts: int | None,
    rng: np.random.Generator,
    person_column: str,
) -> _Fit:
    people = criterion.people
    layout = make_layout(climber.space)
    likelihood = make_likelihood(people, claims, criterion.data, layout)
    maximum = find_maximum(likelihood, climber, starts, rng)

    peak = maximum.peak
    table = layout.table(peak.params)
    posterior = pd.DataFrame(
        peak.evaluation.posterior[np.argsort(maximum.rows)],
        index=people.ids.rename(person_column),
        columns=pd.RangeIndex(1, len(table) + 1, name="type"),
    )
    return _Fit(
        params=peak.params,
        covariance=maximum.precision.covariance,
        population=population_of(table),
        discount=float(table[0, DISCOUNT_COLUMN]),
        is_weak=maximum.precision.is_weak,
        converged=peak.converged,
        doubts=maximum.doubts,
        # The likelihood aims at no moment, so we count none of the residuals as fitted.
        fitted_basis=np.empty((len(criterion.whitener), 0)),
        details={
            "trace": pd.DataFrame(climber.trace, columns=["log_likelihood", "stage"]),
            "log_likelihood": peak.height,
            "posterior": posterior,
            "starts": maximum.searches,
        },
    )


def _moment_table(
    criterion: Criterion, simulated: np.ndarray, moment_covariance: np.ndarray
) -> pd.DataFrame:
    """`Estimate.moments`: a row for each statistic that has some weight in the criterion."""
    columns = {
        "observed": criterion.observed,
        "simulated": simulated,
        "std_error": np.sqrt(np.diag(moment_covariance)),
    }
    index = pd.MultiIndex.from_tuples(moments.NAMES, names=["statistic", "knot"])
    matched = np.flatnonzero(criterion.whitener.any(axis=0))
    return pd.DataFrame(columns, index).iloc[matched].sort_index()


def _convergence_warnings(converged: bool, evaluations: int, max_evaluations: int) -> list[str]:
    if converged:
        return []
    if evaluations < max_evaluations:
        return [f"The search stalled after {evaluations:,} evaluations. Try another start."]
    return [
        f"The search had not settled after {evaluations:,} evaluations. Raise max_evaluations, or "
        "start again from this estimate's population."
    ]


def _identification_warnings(method: str, weak: list[str]) -> list[str]:
    if not weak:
        return []
    source = "moments" if method == "moments" else "data"
    names = checks.listing(weak, most=_MOST_NAMES_IN_WARNING)
    return [
        f"The {source} pin down {names} poorly. Their standard errors are unreliable; consider "
        "holding them fixed."
    ]


def _fit_warnings(
    method: str, converged: bool, criterion: float, expected: float, spread: float
) -> list[str]:
    if criterion <= _POOR_FIT_MULTIPLE * expected + _POOR_FIT_DEVIATIONS * spread:
        return []
    if method == "moments" or not converged:
        advice = "The model is wrong, or this is a local minimum: try other starts."
    else:
        advice = (
            "So the model is wrong, and the estimates may be off by many standard errors. See "
            "which rows of `moments` it misses, and try more types."
        )
    return [
        f"The moments' criterion is {criterion:,.0f}, far above the {expected:,.0f} that sampling "
        f"error would leave. {advice}"
    ]

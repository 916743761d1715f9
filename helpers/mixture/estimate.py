"""Estimate a mixture of mixed logits by maximum simulated likelihood.

This file runs the steps in order. `inputs.py` checks the table, `categories.py` writes out dummies
and constants, `likelihood.py` builds the log-likelihood, and `scaling.py` standardises its
parameters. `strategy.py` maximises it, `covariance.py` gives the standard errors, and `accuracy.py`
measures the error that the draws leave. `specification.py` defines the words that all of these use.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from helpers.display.progress import progress_bar
from helpers.errors import warn_of
from helpers.mixture import accuracy, categories, inputs
from helpers.mixture.correlations import doubts_about_correlations, to_reported
from helpers.mixture.covariance import covariances_at, invert_hessian
from helpers.mixture.identification import confounded_loadings
from helpers.mixture.likelihood import build_likelihood
from helpers.mixture.model import Model
from helpers.mixture.outliers import doubts_about_codes, find_bounds
from helpers.mixture.result import Estimate
from helpers.mixture.scaling import find_scaling
from helpers.mixture.search import Optimum
from helpers.mixture.separation import runaway_parameters
from helpers.mixture.specification import Specification, Type
from helpers.mixture.strategy import Searcher, find_maximum
from helpers.tables import checks

# A type has all but vanished if it holds fewer people than this, or a smaller share of them.
_FEWEST_MEMBERS = 3
_SMALLEST_SHARE = 1e-3


def estimate(
    choices: pd.DataFrame,
    types: Type | Sequence[Type],
    gate: Sequence[str] = (),
    draws: int | None = None,
    starts: int | None = None,
    seed: int | None = 0,
    *,
    ordered: bool = True,
    sequence: str = "sobol",
    start: Mapping[str, float] | pd.Series | None = None,
    max_steps: int = 200,
    progress: bool = True,
    person: str = "person",
    period: str | None = "period",
    option: str = "option",
    chosen: str = "chosen",
    offset: str | None = None,
    available: str | None = None,
    weight: str | None = None,
    weights_are_counts: bool = False,
    cluster: str | None = None,
    shared: Sequence[str] = (),
) -> Estimate:
    """Fit a conditional logit, a mixed logit, latent classes, or any mixture of them.

    Parameters
    ----------
    choices
        A row for each option available to each person in each period, in any order. `long_format`
        makes one from a table with a row for each choice.
    types
        A `Type` for each class of people, which lists the coefficients in its utility. A person
        keeps her type and her coefficients in every period.
    gate
        The personal characteristics that shift the chances of types. Each is averaged over a
        person's periods. The model of those chances is called the gate.
    draws
        By default, each person's draws are adapted to her choices, and their number is raised until
        the simulation error is small. A number gives the plain simulated likelihood with that many
        draws a person, and a warning if they are too few.
    starts
        The number of searches, of which the best is kept. By default, a model with several types is
        searched until its highest peak has been found again, with a warning if it is not. The
        default is one search for a single type, and whenever `start` is given.
    seed
        The seed for the draws and the starting points.
    ordered
        True if the gate is an ordered logit, and False if it is a multinomial one.
    sequence
        The kind of draws: scrambled ``"sobol"``, shuffled ``"halton"`` or ``"random"``.
    start
        Values, by name, for some or all parameters at the start of the first search.
    max_steps
        The limit on each search's steps.
    progress
        Whether to show a progress bar.
    person, period, option
        The columns that identify a row. Without a period, each person makes one choice.
    chosen
        The column that marks the one option that is taken in each choice.
    offset
        A column that is added to utility, such as the correction from `sample_options`.
    available
        A column that is 0 for an option that could not be chosen. Such a row is ignored, and its
        attributes may be missing.
    weight
        A column with each person's sampling weight, which multiplies her log-likelihood. Standard
        errors are then from the sandwich formula, and do not depend on the weights' units.
    weights_are_counts
        Whether a weight of 3 means instead that three people with identical rows were observed.
    cluster
        A column, such as the household, within which people may be correlated. Standard errors are
        then clustered by it.
    shared
        Attributes whose parameters are the same in every type that names them. ``"constant"``
        shares all the constants.

    Returns
    -------
    Estimate
        The parameters, their covariances, and each person's posterior chance of each type. If the
        search stops short of a strict maximum, there is also a `ConvergenceWarning`.

    Examples
    --------
    Three people in four choose the option with a star, so its coefficient is log 3.

    >>> import pandas as pd
    >>> from helpers import mixture
    >>> choices = pd.DataFrame({
    ...     "person": [1, 1, 2, 2, 3, 3, 4, 4],
    ...     "period": 1,
    ...     "option": ["a", "b"] * 4,
    ...     "star": [1, 0] * 4,
    ...     "chosen": [1, 0, 1, 0, 1, 0, 0, 1],
    ... })
    >>> fit = mixture.estimate(choices, mixture.Type(fixed="star"), progress=False)
    >>> fit.summary()[["estimate", "std_error"]].round(2)
          estimate  std_error
    star       1.1       1.15

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), section 4.1, equations (8) to (14).
    """
    if starts is not None:
        checks.check_count("starts", starts)
    checks.check_flag("progress", progress)
    checks.check_count("max_steps", max_steps)
    unexpanded = inputs.read_specification(types, gate, ordered, shared)
    columns = {"person": person, "period": period, "option": option, "chosen": chosen}
    columns["available"] = available
    panel = inputs.read_panel(
        choices,
        inputs.column_names(columns),
        numeric=[name for name in (offset, weight) if name is not None],
        labels=[] if cluster is None else [cluster],
        attributes=unexpanded.columns_and_traits,
    )
    sample = inputs.read_sample(panel, weight, cluster, weights_are_counts)
    levels = categories.levels_to_expand(panel, unexpanded, sample.weights)
    specification = categories.expand(unexpanded, categories.dummies_of_levels(levels))
    inputs.check_names(specification)
    checks.refuse(categories.describe_unmatched_dummies(panel, specification, fitting=True))

    likelihood = build_likelihood(specification, panel, draws, sequence, seed, offset)
    likelihood = replace(likelihood, weights=sample.weights / sample.mean_weight)
    bounds = find_bounds(likelihood.data.x[:, panel.chosen])
    scaling = find_scaling(likelihood, bounds)
    confounded = confounded_loadings(specification, likelihood.data)
    with progress_bar(progress, "Starting") as bar:
        searcher = Searcher(scaling, confounded, sample, max_steps, sequence, seed, bar)
        likelihood, best, searches, peak_doubts = find_maximum(likelihood, searcher, starts, start)

    personal = likelihood.personal_results(best.params)
    runaway = runaway_parameters(likelihood, best, scaling.matrix, personal.scores)
    inverse = invert_hessian(specification, best, scaling.matrix, confounded | runaway, sample)
    covariances = covariances_at(specification, best.params, inverse, personal.scores, sample)
    simulation_errors = accuracy.simulation_errors(likelihood, best, inverse, seed)

    failures = _failures(specification, best, inverse.unidentified, confounded)
    used_columns = [available, *specification.columns, None if offset is None else "offset"]
    doubts = [
        *peak_doubts,
        *accuracy.doubts_about_draws(likelihood, best, simulation_errors),
        *doubts_about_correlations(specification, best.params, inverse.with_loadings),
        *_vanishing_types(specification, best.evaluation.posterior, sample.people_observed),
        *categories.doubts_about_slopes(panel, specification),
        *doubts_about_codes(likelihood, best.params, bounds),
        *sample.doubts(),
        *inputs.doubts_about_unused_columns(panel, used_columns),
        *inputs.doubts_about_sampled_menus(specification, offset),
    ]
    warn_of(failures, doubts)

    names = specification.names
    params = dict(zip(names, to_reported(specification, best.params), strict=True))
    sandwich = _label_covariance(specification, covariances.sandwich)
    from_hessian = _label_covariance(specification, covariances.from_hessian)
    errors_by_name = pd.Series(simulation_errors, names, name="simulation_error")
    people = panel.people.rename(person)
    type_names = [layout.name for layout in specification.layouts]
    with_dummies = categories.levels_with_dummies(panel, specification)
    choices_per_person = np.diff(panel.choice_starts)
    return Estimate(
        model=Model(specification.types, params, specification.gate, ordered, specification.shared),
        covariance=sandwich if sample.needs_sandwich else from_hessian,
        clustered_covariance=sandwich,
        log_likelihood=best.evaluation.log_likelihood * sample.mean_weight,
        posterior=pd.DataFrame(best.evaluation.posterior, people, type_names),
        posterior_means=_by_column(specification, personal.coefficients, people),
        simulation_errors=errors_by_name.iloc[specification.distinct],
        starts=searches,
        observations=round(sample.people_observed @ choices_per_person),
        draws=max(likelihood.draw_count(layout) for layout in specification.layouts),
        sequence=sequence,
        adapted=likelihood.is_adapted,
        converged=not failures,
        problems=(*failures, *doubts),
        _columns=columns,
        _sample=sample,
        _levels={name: categories.levels_of(panel, name) for name in with_dummies},
    )


def _label_covariance(specification: Specification, covariance: np.ndarray) -> pd.DataFrame:
    """The covariance, with one labelled row and column for each parameter."""
    labelled = pd.DataFrame(covariance, specification.names, specification.names)
    return labelled.iloc[specification.distinct, specification.distinct]


def _by_column(
    specification: Specification, coefficients: np.ndarray, people: pd.Index
) -> pd.DataFrame:
    """Turn ``coefficients[term, person]`` into a table. Tied columns each get their term's."""
    by_column = {name: np.zeros(len(people)) for name in specification.columns}
    for term, values in zip(specification.terms, coefficients, strict=True):
        for name in term:
            by_column[name] += values
    return pd.DataFrame(by_column, people)


def _failures(
    specification: Specification, best: Optimum, unidentified: np.ndarray, confounded: np.ndarray
) -> list[str]:
    """The reasons, if any, why the estimate is not a strict maximum."""

    def listed(flags: np.ndarray) -> str:
        names = [specification.names[k] for k in specification.distinct if flags[k]]
        return checks.listing(map(repr, names), most=12)

    failures = []
    if confounded.any():
        failures.append(
            f"The Hessian is singular in {listed(confounded)}, which are not separately "
            "identified, so these have no standard errors. Only differences in utility matter, and "
            "these give the same differences in more than one way. Make one of those coefficients "
            "fixed, or drop it."
        )
    elif not best.converged:
        failures.append(
            f"The search stopped after {best.steps} steps, short of a maximum. Raise max_steps or "
            "starts, or simplify the model."
        )
    if (unidentified & ~confounded).any():
        failures.append(
            f"The Hessian is singular in {listed(unidentified & ~confounded)}, so these have no "
            "standard errors. Two types may be alike, or an attribute may predict choices "
            "perfectly. Drop a type or a coefficient."
        )
    return failures


def _vanishing_types(
    specification: Specification, posterior: np.ndarray, counts: np.ndarray
) -> list[str]:
    """A warning for each type that holds almost nobody. Each row stands for `counts` people."""
    if len(specification.types) == 1:
        return []
    people = round(counts.sum())
    doubts = []
    for layout, members in zip(specification.layouts, counts @ posterior, strict=True):
        if members < max(_FEWEST_MEMBERS, _SMALLEST_SHARE * people):
            doubts.append(
                f"Type {layout.name!r} has all but vanished: it holds {members:.1f} of {people:,} "
                "people. Drop it, or try more starts."
            )
    return doubts

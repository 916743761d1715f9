"""Maximum simulated likelihood for a mixture of mixed logits: section 4.1."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from helpers.display.progress import progress_bar
from helpers.errors import warn_of
from helpers.mixture.labels import in_order, signs
from helpers.mixture.likelihood import prepare
from helpers.mixture.panel import read_panel
from helpers.mixture.result import Estimate
from helpers.mixture.scaling import natural_units
from helpers.mixture.search import FLAT, Summit, climb
from helpers.mixture.specification import Model, Specification, Type, specify
from helpers.mixture.starts import scouted, starting_points
from helpers.numerics.draws import stream
from helpers.tables import checks, frames

_SMALLEST_SHARE = 1e-3


def estimate(
    choices: pd.DataFrame,
    types: Type | Sequence[Type],
    gate: Sequence[str] = (),
    draws: int = 200,
    starts: int = 1,
    seed: int | None = 0,
    *,
    ordered: bool = True,
    sequence: str = "sobol",
    start: Mapping[str, float] | pd.Series | None = None,
    max_steps: int = 200,
    progress: bool = True,
    person: str = "person",
    period: str = "period",
    option: str = "option",
    chosen: str = "chosen",
    offset: str | None = None,
) -> Estimate:
    """Fit a conditional logit, a mixed logit, latent classes, or any mixture of them.

    Parameters
    ----------
    choices
        A row for each option available to each person in each period, in any order.
    types
        The ways of choosing. A person keeps her type and her coefficients in every period.
    gate, ordered
        The personal characteristics that shift the chances of types, each averaged over a person's
        periods; and whether they do so by an ordered logit or by a multinomial one.
    draws, sequence
        The number of draws for each person, and their kind: scrambled ``"sobol"``, shuffled
        ``"halton"`` or ``"random"``. Too few bias the estimates.
    starts, start
        The number of searches, of which the best is kept; and values for the first to begin at.
        Without them, a mixture of mixed logits begins at the best of six fits of latent classes.
    offset
        A column that is added to utility, such as the correction from `sample_options`.

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), equations (8) to (14).
    """
    checks.check_count("starts", starts)
    checks.check_count("max_steps", max_steps)
    specification = specify(types, gate, ordered)
    names = {"person": person, "period": period, "option": option, "chosen": chosen}
    used = [name for term in specification.terms for name in term] + specification.traits
    panel = read_panel(choices, names, numeric=used + checks.as_names(offset))
    likelihood = prepare(specification, panel, draws, sequence, seed, offset)
    units = natural_units(likelihood)

    with progress_bar(progress, "Starting") as bar:

        def search(origin: np.ndarray) -> Summit:
            def advance(log_likelihood: float) -> None:
                bar.set_postfix_str(f"log-likelihood {log_likelihood:,.2f}", refresh=False)
                bar.update()

            return climb(likelihood, units, origin, max_steps, advance)

        origins = list(islice(starting_points(likelihood, units, stream(seed, "starts")), starts))
        if start is None:
            origins[0] = scouted(likelihood, units, origins[0], stream(seed, "scouts"))
        else:
            origins[0] = specification.vector("start", start, origins[0])
        summits = []
        for number, origin in enumerate(origins, 1):
            bar.set_description_str(f"Start {number} of {starts}", refresh=False)
            summits.append(search(origin))
        winner = int(np.argmax([summit.value.log_likelihood for summit in summits]))
        best = summits[winner]
        tidy = in_order(specification, best.values)
        if not np.array_equal(tidy, best.values):
            best = replace(best, values=tidy, value=likelihood(tidy))

    flips = signs(specification, best.values)
    covariance, clustered, unmeasured = _covariances(best, units * flips[:, None], flips)
    failures = _failures(best, [specification.names[k] for k in np.flatnonzero(unmeasured)])
    doubts = _vanishing(specification, best.value.posterior)
    if offset is None and frames.has(choices, "offset"):
        doubts.append("The table has a column 'offset' that was not used. Pass offset='offset'.")
    warn_of(failures, doubts)
    labels, blocks = specification.names, specification.blocks
    params = pd.Series(best.values * flips, labels)
    return Estimate(
        model=Model(specification.types, params, specification.gate, specification.ordered),
        covariance=pd.DataFrame(covariance, labels, labels),
        clustered_covariance=pd.DataFrame(clustered, labels, labels),
        log_likelihood=best.value.log_likelihood,
        posterior=pd.DataFrame(
            best.value.posterior, panel.people.rename(person), [block.name for block in blocks]
        ),
        starts=pd.DataFrame(
            [(summit.value.log_likelihood, summit.steps, summit.level) for summit in summits],
            pd.RangeIndex(1, starts + 1, name="start"),
            ["log_likelihood", "steps", "converged"],
        ),
        observations=len(panel.chosen),
        draws=max(map(likelihood.draws, blocks)),
        sequence=sequence,
        converged=not failures,
        problems=(*failures, *doubts),
        _columns=names,
    )


def _covariances(
    best: Summit, units: np.ndarray, flips: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the Hessian, and clustered by person. Parameters on a flat ridge get NaN in both."""
    both = np.outer(flips, flips)
    curvatures, axes = np.linalg.eigh(-units.T @ (best.value.hessian * both) @ units)
    firm = curvatures > max(FLAT, 1e-12 * curvatures[-1])
    directions = units @ axes
    reach = np.linalg.norm(directions[:, ~firm], axis=1) / np.linalg.norm(directions, axis=1)
    covariance = directions[:, firm] / curvatures[firm] @ directions[:, firm].T
    people = len(best.value.posterior)
    correction = people / (people - 1) if people > 1 else np.nan
    clustered = correction * covariance @ (best.value.outer * both) @ covariance
    unmeasured = reach > 0.01
    for matrix in (covariance, clustered):
        matrix[unmeasured] = matrix[:, unmeasured] = np.nan
    return covariance, clustered, unmeasured


def _failures(best: Summit, unmeasured: list[str]) -> list[str]:
    failures = []
    if not best.level:
        failures.append(
            f"The search stopped after {best.steps} steps, short of a maximum. Raise max_steps or "
            "starts, or simplify the model."
        )
    if unmeasured:
        failures.append(
            f"The Hessian is singular in {checks.listing(map(repr, unmeasured), most=12)}, so "
            "these have no standard errors. Two types may be alike, or an attribute may predict "
            "choices perfectly. Drop a type or a coefficient."
        )
    return failures


def _vanishing(specification: Specification, posterior: np.ndarray) -> list[str]:
    return [
        f"Type {block.name!r} has all but vanished: it holds {members:.1f} of {len(posterior):,} "
        "people. Drop it, or try more starts."
        for block, members in zip(specification.blocks, posterior.sum(axis=0), strict=True)
        if len(specification.blocks) > 1 and members < max(3, _SMALLEST_SHARE * len(posterior))
    ]

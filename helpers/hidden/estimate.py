"""Estimate the laws of a Markov model with a hidden state."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd

from helpers.errors import InputError, warn_of
from helpers.hidden import likelihood, spectral
from helpers.hidden.laws import Laws
from helpers.hidden.panel import Panel, build_panel
from helpers.hidden.result import Estimate
from helpers.numerics.jit import map_threads
from helpers.tables import checks

# Below this share of an observed state's periods, a hidden state counts as never visited.
_VANISHED = 1e-6


def estimate(
    panel: pd.DataFrame,
    method: str = "spectral",
    weight: str | None = None,
    *,
    hidden_states: int | None = None,
    groups: Sequence[Sequence[Hashable]] | None = None,
    order: str = "eigenvectors",
    bootstrap: int = 0,
    start: str | Laws = "spectral",
    starts: int = 1,
    max_steps: int = 20_000,
    seed: int | None = 0,
    person: str = "person",
    period: str = "period",
    choice: str = "choice",
    state: str | None = "state",
) -> Estimate:
    """Estimate choice probabilities and laws of motion when one state is hidden.

    Parameters
    ----------
    panel
        One row for each person and period, in any order. Choices and states may have any labels,
        and are taken in sorted order. A gap in a person's periods starts a new spell.
    method
        ``"spectral"``: the paper's eigendecomposition, on every run of three periods.
        ``"ml"``: maximum likelihood on whole spells.
    weight
        A column with a weight for each person.
    hidden_states
        How many there are; by default as many as choices, the most that three periods identify.
    groups
        For fewer hidden states than choices: one list of choices for each. Without it, the first
        and last choices are reduced to their most correlated combinations.
    order
        Label hidden states by the mean of next period's choice (``"eigenvectors"``, Assumption 7)
        or of this period's (``"eigenvalues"``). Under ``"ml"``, final labels always rise with the
        mean choice in each observed state.
    bootstrap
        The number of samples of people from which to compute standard errors.
    start, starts, max_steps
        For ``"ml"``: the first start (``"spectral"``, ``"random"`` or `Laws`), the number of starts
        in all, of which the rest are random, and the most steps from each.
    person, period, choice, state
        Your names for the columns. ``state=None`` gives a plain hidden Markov model.

    References
    ----------
    Hu, Shum, Tan and Xiao (2015), section 2.
    """
    checks.check_choice("method", method, ("spectral", "ml"))
    checks.check_choice("order", order, ("eigenvectors", "eigenvalues"))
    for name, count, least in [
        ("bootstrap", bootstrap, 0),
        ("starts", starts, 1),
        ("max_steps", max_steps, 1),
    ]:
        checks.check_count(name, count, least)
    if not isinstance(start, Laws):
        checks.check_choice("start", start, ("spectral", "random"))
    if method == "spectral" and (start != "spectral" or starts > 1):
        raise InputError("start and starts belong to the likelihood. Pass method='ml' as well.")
    roles = {"person": person, "period": period, "choice": choice, "state": state, "weight": weight}
    data = build_panel(panel, {role: name for role, name in roles.items() if name is not None})
    if isinstance(start, Laws) and hidden_states is None and groups is None:
        hidden_states = start.ccp.shape[1]
    options = _options(data, hidden_states, groups, order)
    start_seed, *draw_seeds = np.random.SeedSequence(seed).spawn(bootstrap + 1)

    found = _decompose(data, data.weights, options) if start == "spectral" else None
    maxima: list[likelihood.Maximum] = []
    if found and method == "spectral":
        laws = found.laws
        failures, doubts = _spectral_failures(found), _spectral_doubts(found)
    else:
        origins = _origins(data, options, found or start, starts, np.random.default_rng(start_seed))
        maxima = map_threads(lambda laws: _climb(data, data.weights, laws, max_steps), origins)
        best = max(maxima, key=lambda maximum: maximum.log_likelihood)
        laws, doubts = best.laws, _vanished_states(data, best.laws)
        failures = [f"The likelihood was still rising after {best.steps} steps. Raise max_steps."]
        failures *= not best.converged

    def refit(weights: np.ndarray) -> tuple[Laws, bool]:
        if method == "spectral":
            redone = _decompose(data, weights, options)
            return redone.laws, not _spectral_failures(redone)
        near = likelihood.smoothed(laws, data.moves(data.weights))
        maximum = _climb(data, weights, near, max_steps)
        return maximum.laws, maximum.converged

    draws = _resample(data, refit, draw_seeds)
    singular, unconverged = bootstrap - len(draws), sum(not sound for _, sound in draws)
    if singular or unconverged:
        doubts.append(
            f"Of {bootstrap} bootstrap samples, {singular} were singular and are left out, and "
            f"{unconverged} did not converge and are kept. The standard errors are rough."
        )
    warn_of(failures, doubts)
    return Estimate(
        laws=laws,
        method=method,
        converged=not failures,
        problems=(*failures, *doubts),
        diagnostics=pd.DataFrame(found.diagnostics if found else []),
        clipped=pd.Series(found.clipped if found else {}, dtype=int),
        starts=pd.DataFrame(
            [(m.log_likelihood, m.steps, m.converged) for m in maxima],
            columns=["log_likelihood", "steps", "converged"],
        ),
        draws=tuple(draw for draw, _ in draws),
        bootstrap=pd.Series({"drawn": bootstrap, "singular": singular, "unconverged": unconverged}),
        _panel=data,
    )


def _options(
    data: Panel, hidden_states: int | None, groups: Sequence[Sequence[Hashable]] | None, order: str
) -> spectral.Options:
    choices, membership = data.choices.tolist(), None
    if groups is not None:
        lists = [list(group) if pd.api.types.is_list_like(group) else [group] for group in groups]
        membership = np.array([[group.count(label) for label in choices] for group in lists], float)
        covers = len(lists) and (membership.sum(axis=0) == 1).all() and membership.any(axis=1).all()
        if not covers or sum(map(len, lists)) != len(choices):
            raise InputError(f"groups must hold each of the choices {choices} once: {groups}.")
        if hidden_states not in (None, len(lists)):
            raise InputError(
                f"{hidden_states} hidden states need as many groups, not {len(lists)}."
            )
        hidden_states = len(lists)
    hidden_states = len(choices) if hidden_states is None else hidden_states
    checks.check_count("hidden_states", hidden_states)
    if hidden_states > len(choices):
        raise InputError(
            f"{len(choices)} choices cannot identify {hidden_states} hidden states from runs of "
            "three (Assumption 4). Lower hidden_states, or divide the choices more finely."
        )
    return spectral.Options(hidden_states, membership, order, data.states.tolist())


def _decompose(
    data: Panel, weights: np.ndarray, options: spectral.Options
) -> spectral.Decomposition:
    return spectral.decompose(
        data.counts(weights), data.moves(weights), data.openings(weights), options
    )


def _climb(data: Panel, weights: np.ndarray, start: Laws, max_steps: int) -> likelihood.Maximum:
    return likelihood.maximise(start, data.histories[0], data.history_weights(weights), max_steps)


def _origins(
    data: Panel,
    options: spectral.Options,
    first: spectral.Decomposition | Laws | str,
    starts: int,
    rng: np.random.Generator,
) -> list[Laws]:
    """Where each climb of the likelihood begins."""
    moves = data.moves(data.weights)
    sizes = len(data.states), options.hidden_states, len(data.choices)
    origins = []
    if isinstance(first, Laws):
        if first.ccp.shape != sizes:
            raise InputError(f"start.ccp must have shape {sizes} here, not {first.ccp.shape}.")
        origins.append(likelihood.smoothed(first, moves))
    elif isinstance(first, spectral.Decomposition):
        # An estimate that needed no repair is used as it is, so that exact data stay exact.
        weights = data.history_weights(data.weights)
        possible = likelihood.evaluate(first.laws, data.histories[0], weights)[0] > -np.inf
        initial = first.laws.initial
        lost_a_state = ((initial == 0) & initial.any(axis=1, keepdims=True)).any()
        sound = possible and not lost_a_state and not any(first.clipped.values())
        origins.append(first.laws if sound else likelihood.smoothed(first.laws, moves))
    return origins + [
        likelihood.random_laws(sizes, moves, rng) for _ in range(starts - len(origins))
    ]


def _resample(
    data: Panel,
    refit: Callable[[np.ndarray], tuple[Laws, bool]],
    seeds: Sequence[np.random.SeedSequence],
) -> list[tuple[Laws, bool]]:
    """Refit on samples of people, drawn with replacement; a singular sample gives nothing."""
    people = len(data.weights)

    def draw(seed: np.random.SeedSequence) -> tuple[Laws, bool] | None:
        picked = np.random.default_rng(seed).integers(people, size=people)
        try:
            return refit(data.weights * np.bincount(picked, minlength=people))
        except InputError:
            return None

    return [result for result in map_threads(draw, seeds) if result is not None]


def _spectral_failures(found: spectral.Decomposition) -> list[str]:
    reasons = {
        "complex": "are complex, so no model fits the sample exactly. Use method='ml' or more data",
        "repeated": "are repeated, so the hidden states cannot be told apart (Assumption 6)",
    }
    return [
        f"The eigenvalues for the transition {checks.listing(places)} {reason}."
        for flag, reason in reasons.items()
        if (places := found.flagged(flag))
    ]


def _spectral_doubts(found: spectral.Decomposition) -> list[str]:
    doubts = []
    if clipped := [f"{count} in {name}" for name, count in found.clipped.items() if count]:
        doubts.append(
            f"Probabilities outside [0, 1] were clipped: {', '.join(clipped)}. The sample is small "
            "for this estimator, or the model is wrong; method='ml' keeps them in range."
        )
    if places := found.flagged("orders_differ"):
        doubts.append(
            f"The two ordering rules disagree for the transition {checks.listing(places)}, so the "
            "hidden states may be mislabelled there (Assumption 7). Compare both values of `order`."
        )
    return doubts


def _vanished_states(data: Panel, laws: Laws) -> list[str]:
    histories, weights = data.histories[0], data.history_weights(data.weights)
    posterior = np.nan_to_num(likelihood.evaluate(laws, histories, weights)[1])
    visits = np.zeros(laws.initial.shape)
    np.add.at(
        visits, histories.state, posterior * np.repeat(weights, np.diff(histories.starts))[:, None]
    )
    twins = np.abs(np.diff(laws.ccp, axis=1)).max(axis=2) < np.sqrt(_VANISHED)
    empty = visits < _VANISHED * visits.sum(axis=1, keepdims=True)
    states = data.states.tolist()
    return [
        f"In state {states[m]!r}, hidden state {x} {fault}, so its laws are not pinned down. Lower "
        "hidden_states, or try more starts."
        for flags, fault in [(empty, "is never visited"), (twins, "chooses just like the next one")]
        for m, x in np.argwhere(flags)
    ]

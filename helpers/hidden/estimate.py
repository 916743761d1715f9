"""Estimate the laws of a Markov model with a hidden state.

`estimate` checks its input (`inputs.py`), fits the laws by eigendecomposition (`spectral.py`) or by
maximum likelihood (`likelihood.py`), asks whether fewer hidden states would do (`selection.py`),
repeats the fit on other samples (`bootstrap.py`), and warns of whatever went wrong (`problems.py`).
"""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from helpers.errors import warn_of
from helpers.hidden import inputs, likelihood, problems, selection, spectral
from helpers.hidden.bootstrap import Refit, resample
from helpers.hidden.laws import Laws
from helpers.hidden.panel import Panel
from helpers.hidden.result import Estimate
from helpers.numerics.draws import seed_sequence
from helpers.numerics.jit import map_threads

# With more hidden states than choices there is no spectral start, and many more peaks.
_STARTS_FOR_MANY_STATES = 10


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
    starts: int | None = None,
    max_steps: int = 20_000,
    gaps: str = "split",
    weights_are_counts: bool | None = None,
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
        and are taken in sorted order.
    method
        ``"spectral"``: the paper's eigendecomposition, on every run of three periods.
        ``"ml"``: maximum likelihood on whole spells.
    weight
        A column with a weight for each person.
    hidden_states
        How many there are; by default as many as choices, the most that three periods identify.
        ``"ml"`` can fit more, if histories are long enough.
    groups
        For fewer hidden states than choices: one list of choices for each. Without it, the first
        and last choices are reduced to their most correlated combinations.
    order
        Label hidden states by the mean of next period's choice (``"eigenvectors"``, Assumption 7)
        or of this period's (``"eigenvalues"``). Under ``"ml"``, final labels always rise with the
        mean choice in each observed state.
    bootstrap
        The number of samples from which to compute standard errors. They are samples of people, or,
        if there are fewer than about 30 people, panels simulated from the estimate.
    start
        For ``"ml"``: where the first search begins. ``"spectral"``, ``"random"`` or `Laws`.
    starts
        For ``"ml"``: the number of searches. All but the first begin at random laws. The default is
        one, or ten if there are more hidden states than choices.
    max_steps
        For ``"ml"``: the most steps in each search.
    gaps
        What to do when a person misses some periods. ``"split"`` starts a new spell. ``"sum"``, for
        ``"ml"``, sums over all that could have happened in them.
    weights_are_counts
        Whether a weight of 3 means that three people had these rows, and is not a sampling weight.
        By default it does if the weights are whole numbers and the panel lists each history once.
    seed
        The seed of the random starts and of the bootstrap samples.
    person, period, choice, state
        Your names for the columns. ``state=None`` gives a plain hidden Markov model.

    Returns
    -------
    Estimate
        The three laws, their standard errors if there was a bootstrap, and diagnostics.

    Examples
    --------
    Given the population's frequencies, the estimator returns the true P(y = 0 | m, x).

    >>> from helpers import hidden
    >>> truth = hidden.solve(hidden.monte_carlo_model()).laws
    >>> fit = hidden.estimate(hidden.frequencies(truth), weight="weight")
    >>> fit.ccp[:, :, 0].round(3).tolist()
    [[0.91, 0.066], [0.906, 0.065]]
    >>> fit.converged
    True

    References
    ----------
    Hu, Shum, Tan and Xiao (2015), section 2, equations (5)–(13).
    """
    inputs.check_settings(method, order, bootstrap, start, starts, max_steps, gaps)
    columns = {
        "person": person,
        "period": period,
        "choice": choice,
        "state": state,
        "weight": weight,
    }
    data = inputs.read_panel(panel, columns, gaps, weights_are_counts)
    options = inputs.read_options(data, method, hidden_states, groups, order, start)
    start_seed, *bootstrap_seeds = seed_sequence(seed).spawn(bootstrap + 1)

    decomposition = None
    maxima = []
    comparison = pd.DataFrame()
    if method == "spectral":
        decomposition = spectral.decompose(data, data.weights, options)
        laws = decomposition.laws
        failures = problems.spectral_failures(decomposition)
        doubts = problems.spectral_doubts(decomposition)
        doubts += problems.weak_signal_doubts(decomposition, data)
        refit = partial(_refit_spectral, options)
    else:
        has_many_states = options.hidden_states > len(data.choices)
        if start == "spectral" and not has_many_states:
            decomposition = spectral.decompose(data, data.weights, options)
        if starts is None:
            starts = _STARTS_FOR_MANY_STATES if has_many_states else 1
        rng = np.random.default_rng(start_seed)
        starting_laws = _starting_laws(data, options, start, decomposition, starts, rng)
        search = partial(likelihood.maximise, panel=data, weights=data.weights, max_steps=max_steps)
        maxima = map_threads(search, starting_laws)
        best = max(maxima, key=lambda maximum: maximum.log_likelihood)
        laws = best.laws
        failures = problems.likelihood_failures(best)
        comparison = selection.compare_with_one_fewer(best, data, rng)
        doubts = problems.selection_doubts(comparison) + problems.likelihood_doubts(laws, data)
        refit = partial(
            _refit_likelihood, likelihood.smoothed(laws, data.possible_moves), max_steps
        )

    samples = resample(data, laws, refit, bootstrap_seeds)
    doubts += problems.weight_doubts(samples, data)
    doubts += problems.bootstrap_doubts(samples)
    doubts += problems.boundary_doubts(samples, data)
    warn_of(failures, doubts)

    sample_counts = {
        "drawn": samples.drawn,
        "singular": samples.singular,
        "unconverged": samples.unconverged,
    }
    return Estimate(
        laws=laws,
        method=method,
        converged=not failures,
        problems=(*failures, *doubts),
        diagnostics=pd.DataFrame(decomposition.diagnostics if decomposition else []),
        clipped=pd.Series(decomposition.clipped if decomposition else {}, dtype=int),
        starts=_table_of_searches(maxima),
        draws=samples.laws,
        bootstrap=pd.Series(sample_counts),
        _panel=data,
        selection=comparison,
        _is_parametric=samples.is_parametric,
    )


def _starting_laws(
    panel: Panel,
    options: spectral.Options,
    start: str | Laws,
    decomposition: spectral.Decomposition | None,
    starts: int,
    rng: np.random.Generator,
) -> list[Laws]:
    """Where each search begins: at the user's laws or the decomposition, and then at random."""
    moves = panel.possible_moves
    starting_laws = []
    if isinstance(start, Laws):
        starting_laws.append(likelihood.smoothed(start, moves))
    elif decomposition is not None:
        if _needs_smoothing(decomposition, panel):
            starting_laws.append(likelihood.smoothed(decomposition.laws, moves))
        else:
            # Left as it is, a start that is exact, as on a population's frequencies, stays exact.
            starting_laws.append(decomposition.laws)

    sizes = (len(panel.states), options.hidden_states, len(panel.choices))
    while len(starting_laws) < starts:
        starting_laws.append(likelihood.random_laws(sizes, moves, rng))
    return starting_laws


def _needs_smoothing(decomposition: spectral.Decomposition, panel: Panel) -> bool:
    """Whether sampling error has left zeros in the laws, from which EM could never move."""
    was_clipped = any(decomposition.clipped.values())
    allows_every_spell = likelihood.log_likelihood(decomposition.laws, panel) > -np.inf
    initial = decomposition.laws.initial
    begins_some_spell = initial.any(axis=1, keepdims=True)
    lacks_a_hidden_state = bool(((initial == 0) & begins_some_spell).any())
    lacks_a_move = bool((panel.possible_moves & ~panel.observed_moves(panel.weights)).any())
    return was_clipped or lacks_a_hidden_state or lacks_a_move or not allows_every_spell


def _refit_spectral(options: spectral.Options, panel: Panel, weights: np.ndarray) -> Refit:
    """The eigendecomposition of the bootstrap sample that has these `weights`."""
    decomposition = spectral.decompose(panel, weights, options)
    return Refit(decomposition.laws, converged=not problems.spectral_failures(decomposition))


def _refit_likelihood(start: Laws, max_steps: int, panel: Panel, weights: np.ndarray) -> Refit:
    """The maximum in the bootstrap sample that has these `weights`, sought from `start`."""
    maximum = likelihood.maximise(start, panel, weights, max_steps)
    return Refit(maximum.laws, maximum.converged)


def _table_of_searches(maxima: Sequence[likelihood.Maximum]) -> pd.DataFrame:
    rows = [(maximum.log_likelihood, maximum.steps, maximum.converged) for maximum in maxima]
    return pd.DataFrame(rows, columns=["log_likelihood", "steps", "converged"])

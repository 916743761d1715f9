"""Welfare when people choose by one utility and are judged by another.

In section 6 of Keane, Ketcham, Kuminoff and Neal (2019), a person chooses by *decision* utility U,
and her welfare is *hedonic* utility H::

    U = x'θ  + ε        θ are her own coefficients, and ε is the logit error
    H = x'θ¹ + u        θ¹ are coefficients of the first type, and u is the real taste in ε

Here x is an option's attributes, and the first type is taken to be the rational one. If her type
makes *mistakes*, U has a normal error as well, which never counts in H. The *lagged* attributes, or
*inertia*, depend on her previous choice (see `history.py`), and the others are *static*. A *sorted
row* is a row of the table in the order of person, period and option.

Neither θ nor ε is observed. `population` draws them from their posterior, given her choices, and
one such draw of everybody is a *copy*. `Population.gains` lets each copy choose with and without a
policy, and compares H.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import warn_of
from helpers.mixture import inputs
from helpers.mixture.categories import describe_unmatched_dummies
from helpers.mixture.history import DEFAULT_COST, LAGGED, Menus, choose_in_sequence, menus_for_model
from helpers.mixture.likelihood import Likelihood, build_likelihood
from helpers.mixture.model import Model, unpack
from helpers.mixture.panel import Panel
from helpers.mixture.posterior import Batch, list_cases, map_batches
from helpers.mixture.simulate import (
    draw_categories,
    inertia_coefficients,
    linear_utility,
    person_coefficients,
    static_columns,
)
from helpers.mixture.specification import Specification
from helpers.numerics.draws import stream
from helpers.numerics.jit import map_threads
from helpers.tables import checks


@dataclass(frozen=True, eq=False)
class _Copy:
    """One draw of everybody.

    Attributes
    ----------
    types
        Each person's type, counted from 0.
    decision_utility, hedonic_utility
        x'θ and x'θ¹ for each sorted row, without the lagged attributes.
    decision_inertia, hedonic_inertia
        θ and θ¹ for the lagged attributes, as [person, attribute].
    errors
        ε for each sorted row.
    errors_and_mistakes
        ε plus any normal mistake, up to a constant in each choice.
    """

    types: np.ndarray
    decision_utility: np.ndarray
    hedonic_utility: np.ndarray
    decision_inertia: np.ndarray
    hedonic_inertia: np.ndarray
    errors: np.ndarray
    errors_and_mistakes: np.ndarray


class _Experiment(NamedTuple):
    """The checked arguments of `Population.gains`."""

    taste: np.ndarray | None  # u for each sorted row; None if u = ε
    rational: bool
    on_sale: np.ndarray  # a flag for each option
    noisy: bool
    counts_in_welfare: np.ndarray  # a flag for each lagged attribute


class _Cases(NamedTuple):
    """The case that each person has in one copy. A case is a type and one of its draws."""

    types: np.ndarray  # [person]
    normals: np.ndarray  # [person, random term]
    log_chances: np.ndarray  # [sorted row]: the logit chances that they imply


class _Outcome(NamedTuple):
    """For each choice of one copy: the sorted row taken before and after, and the change in H."""

    before: np.ndarray
    after: np.ndarray
    gain: np.ndarray


@dataclass(frozen=True, eq=False)
class Population:
    """Copies of the people in a table, with what cannot be seen of them filled in.

    `population` makes one. Every policy meets the same draws.

    Attributes
    ----------
    money
        The first type's mean utility from a unit of money, by which gains are divided.
    """

    money: float
    _panel: Panel = field(repr=False)
    _menus: Menus = field(repr=False)
    _copies: list[_Copy] = field(repr=False)

    @property
    def errors(self) -> pd.DataFrame:
        """Exact draws of the logit errors given the choices, with a column for each copy."""
        by_copy = [self._panel.unsorted(copy.errors, np.nan) for copy in self._copies]
        return pd.DataFrame(np.column_stack(by_copy), self._panel.source.index)

    def gains(
        self,
        taste: str | ArrayLike = "full",
        *,
        rational: bool = False,
        remove: Hashable | Collection[Hashable] = (),
        noisy: bool = False,
        switching_costs: bool | Collection[str] = True,
    ) -> pd.DataFrame:
        """Simulate everybody's history with and without a policy: equation (15).

        Parameters
        ----------
        taste
            The part of the error that counts in hedonic utility: ``"full"``, which is an exact
            draw of it; ``"none"``; or a number for each row, such as `project` gives. For the
            full error the paper uses its mean given the choices, which `expected_errors` gives.
        rational
            Whether the policy makes everybody choose by their hedonic coefficients.
        remove
            The option, or the options, that the policy takes off the market.
        noisy
            Whether the part of the error that is not `taste`, and any mistake, still sway choices.
            In the paper's appendix B they do not. The choices with no policy are sure to be the
            observed ones only if `noisy` is true or `taste` is ``"full"``.
        switching_costs
            Whether the lagged attributes count in hedonic utility, as they do in the paper; or the
            names of those that count.

        Returns
        -------
        DataFrame
            A row for each ``copy``, ``person`` and ``period``, with her ``type``, whether it is her
            ``first`` choice, and the position in the table of the row that she takes ``before`` and
            ``after``. The mean ``gain`` is the planner's willingness to pay, equation (C2), in the
            units of the price.
        """
        checks.check_flag("rational", rational)
        checks.check_flag("noisy", noisy)
        experiment = _Experiment(
            on_sale=inputs.read_options_on_sale(self._panel, remove),
            taste=inputs.read_taste(self._panel, taste),
            counts_in_welfare=inputs.read_switching_costs(switching_costs, LAGGED),
            rational=rational,
            noisy=noisy,
        )
        outcomes = map_threads(lambda copy: self._run(experiment, copy), self._copies)
        return self._tabulate(outcomes)

    def _run(self, experiment: _Experiment, copy: _Copy) -> _Outcome:
        """Let one copy choose without the policy and with it."""
        taste = copy.errors if experiment.taste is None else experiment.taste

        # Either the whole error sways choices, or only the taste. The rational make no mistakes.
        if experiment.noisy or experiment.taste is None:
            decision_error = copy.errors_and_mistakes
            rational_error = copy.errors
        else:
            decision_error = taste
            rational_error = taste

        utility = copy.decision_utility + decision_error
        inertia = copy.decision_inertia
        all_on_sale = np.ones_like(experiment.on_sale)
        before, lagged_before = choose_in_sequence(self._menus, all_on_sale, utility, inertia)
        if experiment.rational:
            utility = copy.hedonic_utility + rational_error
            inertia = copy.hedonic_inertia
        after, lagged_after = choose_in_sequence(self._menus, experiment.on_sale, utility, inertia)

        # The change in H: first the static attributes and the taste, then the lagged attributes.
        welfare_before = copy.hedonic_utility[before] + taste[before]
        welfare_after = copy.hedonic_utility[after] + taste[after]
        gain = welfare_after - welfare_before
        counted_inertia = np.where(experiment.counts_in_welfare, copy.hedonic_inertia, 0.0)
        lagged_change = lagged_after - lagged_before
        gain += np.sum(self._panel.to_choices(counted_inertia) * lagged_change, axis=1)
        return _Outcome(before, after, gain)

    def _tabulate(self, outcomes: list[_Outcome]) -> pd.DataFrame:
        """Stack the copies' outcomes into the table that `gains` returns."""
        panel = self._panel
        before = np.concatenate([outcome.before for outcome in outcomes])
        after = np.concatenate([outcome.after for outcome in outcomes])
        keys = panel.keys_at(before)
        is_first = np.zeros(len(panel.chosen), bool)
        is_first[panel.choice_starts[:-1]] = True
        return pd.DataFrame(
            {
                "copy": np.repeat(np.arange(len(outcomes)), len(panel.chosen)),
                "person": keys["person"].array,
                "period": keys["period"].array,
                "type": np.concatenate([panel.to_choices(copy.types + 1) for copy in self._copies]),
                "first": np.tile(is_first, len(outcomes)),
                "before": panel.positions_in_source[before],
                "after": panel.positions_in_source[after],
                "gain": np.concatenate([outcome.gain for outcome in outcomes]) / self.money,
            }
        )


def population(
    choices: pd.DataFrame,
    model: Model,
    price: str = "premium+oop",
    copies: int = 10,
    draws: int | None = None,
    seed: int | None = 0,
    cost: str | Sequence[str] = DEFAULT_COST,
    **columns: str | None,
) -> Population:
    """Draw each person's type, coefficients and errors from their posterior, to measure welfare.

    The first type is the rational one. Its members are judged by their own coefficients, and
    everybody else by a fresh draw of the first type's.

    Parameters
    ----------
    choices
        The observed choices, with whole choice sets. Any lagged attributes must be those that
        `add_history` makes with the same `cost`.
    model
        The types, the gate and their parameters.
    price
        The name of the first type's coefficient on money. Its mean must be negative.
    copies
        The number of times that each person is drawn.
    draws
        The number of candidate coefficients for each person and type, among which copies are drawn.
        A number gives plain draws. By default there are 128 that are adapted to her choices.
    seed
        The seed for all the draws.
    cost
        The columns whose sum is an option's cost, if the model uses ``missed_savings``.
    **columns
        Other names for the columns ``person``, ``period``, ``option``, ``chosen`` and ``brand``.
        ``available`` names a column that is 0 for an option that could not be chosen.

    Returns
    -------
    Population
        The copies, whose method `gains` evaluates a policy.

    Examples
    --------
    If errors are not real tastes, removing the cheaper option costs her the difference in price.

    >>> import pandas as pd
    >>> from helpers import mixture
    >>> menu = pd.DataFrame({"person": 1, "period": 1, "option": ["a", "b"], "price": [1, 4]})
    >>> model = mixture.Model([mixture.Type(fixed="price")], {"price": -0.5})
    >>> people = mixture.population(menu.assign(chosen=[1, 0]), model, price="price", copies=1)
    >>> people.gains(taste="none", remove=["a"])[["before", "after", "gain"]]
       before  after  gain
    0       0      1  -3.0

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), section 6, equation (15), and appendices A to C.
    """
    checks.check_count("copies", copies)
    specification, params = unpack(model)
    names = inputs.column_names(columns, "brand")
    money = inputs.read_utility_of_money(specification, params, price)
    inputs.check_whole_menus(choices)
    panel = inputs.read_panel(choices, names)
    warn_of([], describe_unmatched_dummies(panel, specification, fitting=False))
    likelihood = build_likelihood(specification, panel, draws, "sobol", seed)
    menus = menus_for_model(panel, specification.columns, names, cost)

    rng = stream(seed, "population")
    uniforms = rng.random((int(copies), len(panel.people)))
    cases = _draw_cases(likelihood, params, uniforms)
    # The static columns and then the lagged ones, with zeros for any that the model does not use.
    groups = [[name] for name in static_columns(specification)]
    groups += [[name] if name in specification.columns else [] for name in LAGGED]
    x = inputs.read_sums(panel, groups)
    drawn = [_draw_copy(panel, specification, params, x, of_copy, rng) for of_copy in cases]
    return Population(money, panel, menus, drawn)


def _draw_cases(likelihood: Likelihood, params: np.ndarray, uniforms: np.ndarray) -> list[_Cases]:
    """Draw a case from the posterior for each of ``uniforms[copy, person]``."""
    case_types = list_cases(likelihood)

    def draw_in_batch(batch: Batch) -> list[_Cases]:
        people = np.arange(len(batch.weights))
        rows = np.arange(len(batch.person_of_row))
        by_copy = []
        for of_copy in uniforms[:, batch.people]:
            case = draw_categories(batch.weights, of_copy)
            log_chances = batch.log_chances[rows, case[batch.person_of_row]]
            by_copy.append(_Cases(case_types[case], batch.normals[people, :, case], log_chances))
        return by_copy

    def join(batches: Sequence[_Cases]) -> _Cases:
        return _Cases(*(np.concatenate(field) for field in zip(*batches, strict=True)))

    by_batch = map_batches(draw_in_batch, likelihood, params, informed=True)
    return [join(batches) for batches in zip(*by_batch, strict=True)]


def _draw_copy(
    panel: Panel,
    specification: Specification,
    params: np.ndarray,
    x: np.ndarray,
    cases: _Cases,
    rng: np.random.Generator,
) -> _Copy:
    """Complete a copy, given each person's case: draw her hedonic coefficients and her errors."""
    types, normals, log_chances = cases
    decision = person_coefficients(specification, params, types, normals)

    all_first_type = np.zeros_like(types)
    fresh_normals = rng.standard_normal(normals.shape)
    fresh = person_coefficients(specification, params, all_first_type, fresh_normals)
    hedonic = np.where(types[:, None] == 0, decision, fresh)

    errors = _draw_errors(panel, log_chances, rng)
    if specification.has_mistake:
        # A row's log chance is x'θ plus the mistake, less a constant in each choice. Subtracting
        # x'θ leaves the mistake, up to that constant.
        errors_and_mistakes = errors + log_chances - linear_utility(panel, x, decision)
    else:
        errors_and_mistakes = errors

    static_x = x[: -len(LAGGED)]
    return _Copy(
        types=types,
        decision_utility=linear_utility(panel, static_x, decision),
        hedonic_utility=linear_utility(panel, static_x, hedonic),
        decision_inertia=inertia_coefficients(decision),
        hedonic_inertia=inertia_coefficients(hedonic),
        errors=errors,
        errors_and_mistakes=errors_and_mistakes,
    )


def _draw_errors(panel: Panel, log_chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exact draws of the logit errors, given that option y was chosen.

    The highest utility has the same Gumbel distribution whichever option attains it, and the other
    utilities are Gumbels that are truncated at it. With P_j for option j's logit chance, and
    independent standard exponentials e_j::

        ε_y = -log(e_y P_y),    ε_j = -log(e_j + e_y P_j) for the other options
    """
    exponentials = rng.exponential(size=len(log_chances))
    at_chosen = exponentials[panel.chosen]
    errors = -np.log(exponentials + panel.to_rows(at_chosen) * np.exp(log_chances))
    errors[panel.chosen] = -np.log(at_chosen) - log_chances[panel.chosen]
    return errors

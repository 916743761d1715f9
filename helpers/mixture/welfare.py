"""Welfare when people choose by one utility and are judged by another: section 6."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers.errors import InputError
from helpers.mixture.history import COST, LAGGED, Menus, follow, menus_for
from helpers.mixture.likelihood import prepare
from helpers.mixture.panel import Panel, column_names, read_panel
from helpers.mixture.posterior import Batch, aligned, cases, map_batches
from helpers.mixture.simulate import coefficients, inertia, pick, static_columns, static_utility
from helpers.mixture.specification import Model, unpack
from helpers.numerics.draws import stream
from helpers.numerics.jit import map_threads
from helpers.tables import checks, frames


@dataclass(frozen=True, eq=False)
class _Copy:
    """One draw of everybody. `own` and `hedonic` utility leave out errors and lagged attributes.

    `noise` is `errors` plus any normal mistake, up to a constant in each choice.
    """

    kinds: np.ndarray
    own: np.ndarray
    hedonic: np.ndarray
    own_inertia: np.ndarray
    hedonic_inertia: np.ndarray
    errors: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class Population:
    """Copies of the people in a table, with what cannot be seen of them filled in.

    Every policy meets the same draws. `money` is the first type's mean utility from a unit of it.
    """

    money: float
    _panel: Panel = field(repr=False)
    _menus: Menus = field(repr=False)
    _copies: list[_Copy] = field(repr=False)

    @property
    def errors(self) -> pd.DataFrame:
        """Exact draws of the logit errors given the choices, with a column for each copy."""
        drawn = [self._panel.unsorted(copy.errors) for copy in self._copies]
        return pd.DataFrame(np.column_stack(drawn), self._panel.table.index)

    def gains(
        self,
        taste: str | ArrayLike = "full",
        *,
        rational: bool = False,
        remove: Collection[Hashable] = (),
        noisy: bool = False,
        switching_costs: bool | Collection[str] = True,
    ) -> pd.DataFrame:
        """Simulate everybody's history with and without a policy: equation (15).

        Parameters
        ----------
        taste
            The part of the error that counts in hedonic utility: ``"full"``, which is an exact
            draw of it; ``"none"``; or a number for each row, such as `project` gives. The paper's
            full error is not a draw but the mean, which `expected_errors` gives.
        rational, remove
            The policy: everybody chooses by their hedonic coefficients; these options are gone.
        noisy
            Whether the rest of the error still sways choices. In the paper's appendix B it does
            not. Choices with no policy are the observed ones only if it does, or with ``"full"``.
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
        panel, on_sale = self._panel, self._on_sale(remove)
        if isinstance(taste, str):
            checks.check_choice("taste", taste, ("full", "none"))
            given = None if taste == "full" else np.zeros(len(panel.option))
        else:
            given = aligned("taste", taste, panel.table)[panel.order]
        if isinstance(switching_costs, bool | np.bool_):
            switching_costs = LAGGED if switching_costs else ()
        for name in (names := checks.as_names(switching_costs)):
            checks.check_choice("switching_costs", name, LAGGED)
        counted = np.isin(LAGGED, names)
        positions = np.arange(len(panel.option))[panel.order]

        def one(copy: _Copy) -> tuple[np.ndarray, ...]:
            liking = copy.errors if given is None else given
            felt = copy.noise if noisy or given is None else given
            rule = copy.own + felt, copy.own_inertia
            before, lagged_before = follow(self._menus, np.ones_like(on_sale), *rule)
            if rational:
                rule = (
                    copy.hedonic + (copy.errors if felt is copy.noise else felt),
                    copy.hedonic_inertia,
                )
            after, lagged_after = follow(self._menus, on_sale, *rule)
            gain = copy.hedonic[after] + liking[after] - (copy.hedonic[before] + liking[before])
            weights = panel.by_choice(copy.hedonic_inertia) * counted
            gain += np.sum(weights * (lagged_after - lagged_before), axis=1)
            return panel.by_choice(copy.kinds + 1), positions[before], positions[after], gain

        found = zip(*map_threads(one, self._copies), strict=True)
        kinds, before, after, gain = map(np.concatenate, found)
        first = np.zeros(len(panel.chosen), bool)
        first[panel.choices[:-1]] = True
        copies, keys = len(self._copies), panel.keys.iloc[before]
        return pd.DataFrame(
            {
                "copy": np.repeat(np.arange(copies), len(first)),
                "person": keys["person"].array,
                "period": keys["period"].array,
                "type": kinds,
                "first": np.tile(first, copies),
                "before": before,
                "after": after,
                "gain": gain / self.money,
            }
        )

    def _on_sale(self, remove: Collection[Hashable]) -> np.ndarray:
        panel, gone = self._panel, [remove] if isinstance(remove, str) else list(remove)
        if unknown := [repr(option) for option in gone if option not in panel.options]:
            raise InputError(f"remove has {checks.listing(unknown)}, which no choice offers.")
        on_sale = ~panel.options.isin(gone)
        if not (left := np.logical_or.reduceat(on_sale[panel.option], panel.rows[:-1])).all():
            raise InputError(f"No option is left at {panel.locate(~left)}. Remove fewer.")
        return on_sale


def population(
    choices: pd.DataFrame,
    model: Model,
    price: str = "premium+oop",
    copies: int = 10,
    draws: int = 200,
    seed: int | None = 0,
    cost: str | Sequence[str] = COST,
    **columns: str,
) -> Population:
    """Draw each person's type, coefficients and errors from their posterior, `copies` times.

    The first type is the rational one. Its members are judged by their own coefficients, and
    everybody else by a fresh draw of them. `price` names its coefficient on money. `choices` must
    have whole choice sets, and any lagged attributes must be those of `add_history` with `cost`.
    """
    checks.check_count("copies", copies)
    specification, values = unpack(model)
    rational, names = specification.blocks[0], column_names(columns, "brand")
    terms = ["+".join(specification.terms[k]) for k in rational.terms]
    checks.check_choice("price", price, terms)
    if (money := -float(rational.mean(values)[terms.index(price)])) <= 0:
        raise InputError(f"The first type must dislike {price!r}, or gains have no money value.")
    if frames.has(choices, "offset"):
        raise InputError("Column 'offset' suggests sampled options. Pass whole choice sets.")
    panel, used = read_panel(choices, names), [n for term in specification.terms for n in term]
    likelihood = prepare(specification, panel, draws, "sobol", seed)
    menus, rng = menus_for(panel, used, names, cost), stream(seed, "population")
    uniforms = rng.random((copies, len(panel.people)))

    def draw_cases(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        picked = np.array([pick(batch.weights, row[batch.people]) for row in uniforms])
        return picked, batch.log_chances[np.arange(len(batch.owner)), picked[:, batch.owner]]

    drawn = map_batches(draw_cases, likelihood, values, informed=True)
    picked, log_chances = (np.hstack(part) for part in zip(*drawn, strict=True))
    lagged = [[name] if name in used else [] for name in LAGGED]
    x = panel.numbers([[name] for name in static_columns(specification)] + lagged)
    static, made = x[: -len(LAGGED)], []
    for case, logs in zip(picked, log_chances, strict=True):
        kinds, draw = (part[case] for part in cases(likelihood))
        normals = likelihood.data.normals[np.arange(len(case)), :, draw]
        own = coefficients(specification, values, kinds, normals)
        fresh = coefficients(specification, values, 0 * kinds, rng.standard_normal(normals.shape))
        hedonic = np.where(kinds[:, None] == 0, own, fresh)
        errors = noise = _errors_given(panel, logs, rng)
        if any(block.errs for block in specification.blocks):
            noise = errors + logs - static_utility(panel, x, own)
        utilities = static_utility(panel, static, own), static_utility(panel, static, hedonic)
        made.append(_Copy(kinds, *utilities, inertia(own), inertia(hedonic), errors, noise))
    return Population(money, panel, menus, made)


def _errors_given(panel: Panel, log_chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The best utility is a Gumbel whatever is chosen. The others are Gumbels cut off at it."""
    own = rng.exponential(size=len(log_chances))
    best = panel.by_row(own[panel.chosen])
    errors = -np.log(own + best * np.exp(log_chances))
    errors[panel.chosen] = -np.log(own[panel.chosen]) - log_chances[panel.chosen]
    return errors

"""The likelihood of only some of the people, on which a search can make its first steps cheaply."""

from dataclasses import replace

import numpy as np

from helpers.mixture.likelihood import Likelihood

_SMALLEST_STAGE = 5000
_GROWTH = 10


def stages(likelihood: Likelihood) -> list[Likelihood]:
    """Subsamples of 5,000 people, 50,000 and so on, of at most half of them; and then everybody."""
    subsamples = []
    size = _SMALLEST_STAGE
    while 2 * size <= np.count_nonzero(likelihood.weights):
        subsamples.append(subsample(likelihood, size))
        size *= _GROWTH
    return [*subsamples, likelihood]


def subsample(likelihood: Likelihood, size: int) -> Likelihood:
    """The likelihood of `size` people, chosen at random among those who have a weight."""
    candidates = np.flatnonzero(likelihood.weights)
    if len(candidates) <= size:
        return likelihood

    # Even spacing could fall into step with a pattern in the table. The seed is always the same.
    people = np.random.default_rng(0).choice(candidates, size, replace=False)
    keep_person = np.zeros(likelihood.people, bool)
    keep_person[people] = True

    data = likelihood.data
    choices_per_person = np.diff(data.choice_starts)
    menu_sizes = np.diff(data.row_starts)
    keep_choice = np.repeat(keep_person, choices_per_person)
    kept_rows = np.flatnonzero(np.repeat(keep_choice, menu_sizes))
    row_starts = np.append(0, np.cumsum(menu_sizes[keep_choice]))
    chosen_within_menu = data.chosen - data.row_starts[:-1]
    kept_data = data._replace(
        x=data.x.take(kept_rows, axis=1),
        offset=data.offset[kept_rows] if len(data.offset) > 0 else data.offset,
        choice_starts=np.append(0, np.cumsum(choices_per_person[keep_person])),
        row_starts=row_starts,
        chosen=row_starts[:-1] + chosen_within_menu[keep_choice],
    )
    weights = likelihood.weights[keep_person]
    return replace(
        likelihood,
        data=kept_data,
        draws=likelihood.draws.subsample(keep_person),
        traits=likelihood.traits[keep_person],
        weights=weights / weights.mean(),
    )

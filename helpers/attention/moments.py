"""The moments of section 4.4: counts of first choices and of pairs of choices, and their weight."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from helpers.errors import InputError
from helpers.tables import checks


@dataclass(frozen=True, eq=False)
class Moments:
    """`counts` is by [previous option or newcomer, option]; ``people[t]`` reach their period t.

    `whitener` applies to the cells that are `seen`. An empty cell has a variance of one.
    """

    counts: np.ndarray
    people: np.ndarray
    seen: np.ndarray
    whitener: np.ndarray

    @property
    def plausible(self) -> float:
        """A criterion that sampling error would hardly ever exceed."""
        return len(self.seen) + 5 * (2 * len(self.seen)) ** 0.5

    def residuals(self, expected: np.ndarray) -> np.ndarray:
        """Their sum of squares is -2 n Q of equation (29)."""
        gaps = (self.counts - expected).ravel()
        # Not a matrix product, since that would start threads of its own inside each of ours.
        gaps[self.seen] = np.einsum("ij,j->i", self.whitener, gaps[self.seen])
        return gaps


def read_moments(panel: pd.DataFrame, options: pd.Index, names: Mapping[str, str]) -> Moments:
    table = checks.select_columns(panel, names)
    keys, problems = table[["person", "period"]], []
    for role, name in names.items():
        problems += checks.missing_values(table[role], name, keys)
    period, unreadable = checks.to_numbers(table["period"], names["period"], keys)
    checks.refuse(problems + unreadable)
    option = options.get_indexer(pd.Index(table["option"]))
    if (option < 0).any():
        raise InputError(
            f"Column {names['option']!r} has '{table['option'][option < 0].iloc[0]}' at "
            f"{checks.locate(keys[option < 0])}, which is not among the offers. Add it to them, "
            "or recode it as the outside option."
        )
    person = pd.factorize(table["person"])[0]
    order = np.lexsort([period, person])
    person, period, option = person[order], period[order], option[order]
    continues, step = np.diff(person, prepend=-1) == 0, np.diff(period, prepend=0)
    faults = {
        "appears twice in one period": ("Keep one row, for the chosen option", step == 0),
        "skips a period": ("Drop her rows from there on", (step != 0) & (step != 1)),
    }
    checks.refuse(
        [
            f"A person {fault}: {checks.locate(keys.iloc[order[continues & bad]])}. {remedy}."
            for fault, (remedy, bad) in faults.items()
            if (continues & bad).any()
        ]
    )

    size = len(options)
    cell = np.where(continues, np.roll(option, 1), size) * size + option
    counts, lengths = np.bincount(cell, minlength=(size + 1) * size), np.bincount(person)
    seen = np.flatnonzero(counts)
    # A person's pairs are far from independent, so the covariance is taken across whole people.
    # How long each is observed is given, so each is compared with those observed as long.
    own = sparse.csr_array((np.ones(len(cell)), (person, np.searchsorted(seen, cell))))
    covariance = (own.T @ own).toarray() + np.eye(len(seen))
    for length in np.unique(lengths):
        total = own[lengths == length].sum(axis=0)
        covariance -= np.outer(total, total) / (lengths == length).sum()
    root = np.linalg.cholesky(covariance)
    return Moments(
        counts.reshape(size + 1, size).astype(float),
        np.bincount(lengths)[::-1].cumsum()[::-1][1:].astype(float),
        seen,
        linalg.solve_triangular(root, np.eye(len(seen)), lower=True),
    )

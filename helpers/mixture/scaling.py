"""Standardise the parameters, so that the search does not depend on the units of the data.

Each term is divided by its root-mean-square difference from the chosen option. Each trait is
centred, and divided by its standard deviation. The map back to the user's units is linear::

    params = matrix @ standardised

A lognormal coefficient's parameters are logs, which need no scaling.
Rows with a far value, such as a price of 9999, are left out (see `outliers.py`).
`specification.py` defines terms, traits, the gate and its cuts.
"""

from typing import NamedTuple

import numpy as np

from helpers.mixture.identification import check_collinearity, check_variation
from helpers.mixture.kernels import ChoiceData, cross_products
from helpers.mixture.likelihood import Likelihood
from helpers.mixture.outliers import Bounds

# Differences are formed for this many choices at a time, to limit the memory that they take.
_CHOICES_AT_ONCE = 2000


class Scaling(NamedTuple):
    """The `matrix`, and one over each term's root-mean-square difference."""

    matrix: np.ndarray
    units: np.ndarray


def find_scaling(likelihood: Likelihood, bounds: Bounds) -> Scaling:
    """Measure the terms and the traits, and refuse any that are constant or collinear."""
    specification = likelihood.specification
    traits = likelihood.traits
    trait_means = traits.mean(axis=0)
    trait_sds = traits.std(axis=0)
    centred_traits = np.ascontiguousarray((traits - trait_means).T)
    term_moments = _moments_within_menus(likelihood.data, bounds)
    check_variation(specification, likelihood.data.x, term_moments, traits)
    check_collinearity(specification, term_moments, cross_products(centred_traits, centred_traits))

    scaling = np.eye(len(specification.names))
    units = 1 / np.sqrt(np.diag(term_moments))
    for layout in specification.layouts:
        own_units = np.where(layout.signs == 0, units[layout.terms], 1)
        loading_rows, _ = layout.loading_places
        scaling[layout.means] *= own_units[: layout.mean_count, None]
        scaling[layout.loadings] *= own_units[layout.fixed_count + loading_rows, None]
        if layout.has_mistake:
            used = layout.mistake_traits
            block = _index_scaling(trait_means[used], trait_sds[used])
            scaling[layout.mistake, layout.mistake] = block

    # The gate's traits come first among all the traits.
    trait_count = len(specification.gate)
    gate_means = trait_means[:trait_count]
    gate_sds = trait_sds[:trait_count]
    gate_start = specification.gate_slice.start
    if specification.ordered:
        # Each cut is its standardised value plus Σ (standardised slope × mean / sd) over traits.
        slopes = slice(gate_start, gate_start + trait_count)
        scaling[slopes] /= gate_sds[:, None]
        scaling[specification.cuts, slopes] = gate_means / gate_sds
    else:
        for first in range(gate_start, len(scaling), trait_count + 1):
            one_type = slice(first, first + trait_count + 1)
            scaling[one_type, one_type] = _index_scaling(gate_means, gate_sds)
    return Scaling(scaling, units)


def _index_scaling(means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The block of the matrix for a constant followed by slopes, on traits with these moments."""
    block = np.diag(np.append(1, 1 / sds))
    block[0, 1:] = -means / sds
    return block


def _moments_within_menus(data: ChoiceData, bounds: Bounds) -> np.ndarray:
    """The mean outer product of each row's difference from the chosen row, as [term, term].

    A difference is left out if either row has a far value.
    """
    typical_sums = np.zeros((len(data.x), len(data.x)))
    far_squares = np.zeros(len(data.x))
    far_count = 0
    for first in range(0, len(data.chosen), _CHOICES_AT_ONCE):
        row_starts = data.row_starts[first : first + _CHOICES_AT_ONCE + 1]
        chosen = data.chosen[first : first + _CHOICES_AT_ONCE]
        x = data.x[:, row_starts[0] : row_starts[-1]]
        chosen_of_row = np.repeat(chosen - row_starts[0], np.diff(row_starts))
        differences = np.ascontiguousarray(x - x[:, chosen_of_row], float)

        row_is_far = bounds.flag_rows(x)
        is_far = row_is_far | row_is_far[chosen_of_row]
        far_squares += np.sum(differences[:, is_far] ** 2, axis=1)
        differences[:, is_far] = 0
        typical_sums += cross_products(differences, differences)
        far_count += int(is_far.sum())

    # A term that varies only in those rows must take its scale from them.
    varies_only_there = np.diag(typical_sums) == 0
    typical_sums += np.diag(far_squares * varies_only_there)
    return typical_sums / max(data.row_starts[-1] - far_count, 1)

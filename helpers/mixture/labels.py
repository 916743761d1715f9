"""Put types in a standard order, so that two searches report one optimum alike.

Two types with the same specification can swap their parameters, which is called label switching.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from helpers.mixture.gate import evaluate_gate
from helpers.mixture.specification import Specification, Type

# A floor on a type's share, which keeps the cuts finite and distinct.
_SMALLEST_SHARE = 1e-12


def sort_types(specification: Specification, params: np.ndarray) -> np.ndarray:
    """The same model, with types of one specification in rising order of their first parameter.

    A parameter that the types share is passed over.
    """
    order = _type_order(specification, params)
    if order == sorted(order):
        return params
    by_type = [params[specification.layouts[s].whole] for s in order]
    return np.concatenate([*by_type, _reordered_gate(specification, params, order)])


def are_alike(first: Type, second: Type) -> bool:
    """Whether two types differ in nothing but their names."""
    return replace(first, name=None) == replace(second, name=None)


def are_reversible(types: tuple[Type, ...]) -> bool:
    """Whether the types read the same backwards, apart from their names."""
    return all(map(are_alike, types, types[::-1]))


def _type_order(specification: Specification, params: np.ndarray) -> list[int]:
    """The type that should stand in each place."""
    types = specification.types
    # A sort key is a list of one number, or is empty for a type with no parameters of its own.
    is_own = ~np.isin(specification.names, list(specification.shared_names))
    own_params = [params[layout.whole][is_own[layout.whole]] for layout in specification.layouts]
    sort_keys = [own[:1].tolist() for own in own_params]
    order = list(range(len(types)))

    if specification.gate_ranks_types:
        # An ordered gate with traits ranks the types, so the only freedom is to reverse them all.
        if are_reversible(types) and sort_keys[::-1] < sort_keys:
            order.reverse()
        return order

    for kind in types:
        places = [s for s, other in enumerate(types) if are_alike(kind, other)]
        ranked = sorted(places, key=lambda s: sort_keys[s])
        for place, s in zip(places, ranked, strict=True):
            order[place] = s
    return order


def _reordered_gate(
    specification: Specification, params: np.ndarray, order: list[int]
) -> np.ndarray:
    """The gate's parameters that leave each type its chance when the types are put in `order`."""
    gate_params = params[specification.gate_slice]
    trait_count = len(specification.gate)

    if not specification.ordered:
        # Reorder each type's constant and slopes, and measure them from the new first type's.
        with_first_type = np.append(np.zeros(trait_count + 1), gate_params)
        by_type = with_first_type.reshape(len(order), -1)[order]
        return (by_type[1:] - by_type[0]).ravel()

    if trait_count > 0:
        # The order is reversed, so the index and the cuts are reflected about zero.
        slopes = gate_params[:trait_count]
        cuts = gate_params[trait_count:]
        return -np.append(slopes, cuts[::-1])

    # Without traits everybody has the same shares, and the cuts are logits of their running sum.
    no_traits = np.empty((1, 0))
    shares = np.exp(evaluate_gate(specification, params, no_traits).log_shares[0])
    shares = np.maximum(shares[order], _SMALLEST_SHARE)
    return logit(np.cumsum(shares)[:-1] / shares.sum())

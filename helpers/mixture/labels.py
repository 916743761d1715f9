"""Settle what the likelihood leaves open: the signs of spreads, and the order of like types."""

import numpy as np
from scipy.special import logit

from helpers.mixture.gate import gate
from helpers.mixture.specification import Specification, exchangeable


def signs(specification: Specification, values: np.ndarray) -> np.ndarray:
    """-1 for each negative standard deviation, and 1 for every other parameter."""
    flips = np.ones(len(values))
    for block in specification.blocks:
        flips[block.sds] = np.where(values[block.sds] < 0, -1, 1)
    return flips


def in_order(specification: Specification, values: np.ndarray) -> np.ndarray:
    """The same model, with types of one specification in rising order of their first parameter.

    An ordered gate with characteristics fixes the order, except that it can be read backwards.
    """
    types, blocks, shared = specification.types, specification.blocks, specification.gate_slice
    firsts = [values[block.whole][:1].tolist() for block in blocks]
    order, ranked = list(range(len(types))), specification.ordered and specification.gate
    if not ranked:
        for kind in types:
            alike = [s for s, other in enumerate(types) if exchangeable(kind, other)]
            for place, s in zip(alike, sorted(alike, key=firsts.__getitem__), strict=True):
                order[place] = s
    elif all(map(exchangeable, types, types[::-1])) and firsts[::-1] < firsts:
        order.reverse()
    if order == sorted(order):
        return values

    own, size = values[shared], len(specification.gate)
    if ranked:
        own = -np.append(own[:size], own[size:][::-1])
    elif specification.ordered:
        shares = np.exp(gate(specification, values, np.empty((1, 0))).log_shares[0])
        shares = np.maximum(shares[order], 1e-12)
        own = logit(np.cumsum(shares)[:-1] / shares.sum())
    else:
        rows = np.append(np.zeros(size + 1), own).reshape(len(types), -1)[order]
        own = (rows[1:] - rows[0]).ravel()
    return np.concatenate([*(values[blocks[s].whole] for s in order), own])

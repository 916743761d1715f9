"""Where searches begin. A mixture has several peaks, and the start decides which is found."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import logit

from helpers.mixture.likelihood import Likelihood
from helpers.mixture.search import climb
from helpers.mixture.specification import Block, Specification, Type

_FIRST_SD = 0.5
_SCOUTS, _SCOUT_STEPS, _SCOUT_PEOPLE = 6, 12, 5000


def starting_points(
    likelihood: Likelihood, units: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Each type starts near a conditional logit with its attributes; later starts stray further."""
    specification = likelihood.specification
    centre, logits = np.zeros(len(units)), dict[bytes, np.ndarray]()
    for kind, block in zip(specification.types, specification.blocks, strict=True):
        terms = _with_means(block)
        if len(terms) and terms.tobytes() not in logits:
            plain = _without_spreads(Specification((kind,), (), True), [block])
            own = units[block.means, block.means]
            found = climb(replace(likelihood, specification=plain), own, np.zeros(len(own)), 8)
            logits[terms.tobytes()] = np.linalg.solve(own, found.values)
        centre[block.means], centre[block.sds] = logits.get(terms.tobytes(), 0), _FIRST_SD
    count = len(specification.types)
    if specification.ordered:
        centre[specification.cuts] = logit(np.arange(1, count) / count)

    # Types that start alike would stay alike.
    stray = 0.0 if count == 1 else 0.2
    while True:
        point = centre.copy()
        for block in specification.blocks:
            means = point[block.means]
            means += stray * (0.5 + 0.5 * np.abs(means)) * rng.standard_normal(len(means))
            point[block.sds] *= np.exp(stray * rng.standard_normal(block.random))
        yield units @ point
        stray = 0.8


def scouted(
    likelihood: Likelihood, units: np.ndarray, origin: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Move `origin` to the best of several short fits of plain latent classes.

    A type with spreads can stretch to explain people who belong elsewhere, and then keeps them.
    Without spreads, a wrong division of the people shows at once in the likelihood.
    """
    specification = likelihood.specification
    blocks = specification.blocks
    if len(blocks) == 1 or not any(block.random for block in blocks):
        return origin
    kept = np.r_[*(block.means for block in blocks), specification.gate_slice]
    classes = replace(_thinned(likelihood), specification=_without_spreads(specification, blocks))
    own = units[np.ix_(kept, kept)]
    summits = [
        climb(classes, own, start, _SCOUT_STEPS)
        for start in islice(starting_points(classes, own, rng), _SCOUTS)
    ]
    moved = origin.copy()
    moved[kept] = max(summits, key=lambda summit: summit.value.log_likelihood).values
    return moved


def _with_means(block: Block) -> np.ndarray:
    return block.terms[: block.means.stop - block.means.start]


def _without_spreads(specification: Specification, blocks: list[Block]) -> Specification:
    types = tuple(Type([*kind.fixed, *kind.random]) for kind in specification.types)
    plain = replace(specification, types=types)
    # The data keep their layout, so each type must look for its terms where they are.
    for s, block in enumerate(blocks):
        plain.blocks[s] = replace(plain.blocks[s], terms=_with_means(block))
    return plain


def _thinned(likelihood: Likelihood) -> Likelihood:
    """Evenly spaced people, so that scouting costs no more in a larger sample."""
    data, count = likelihood.data, len(likelihood.traits)
    if count <= _SCOUT_PEOPLE:
        return likelihood
    people = np.zeros(count, bool)
    people[np.arange(_SCOUT_PEOPLE) * count // _SCOUT_PEOPLE] = True
    lengths, sizes = np.diff(data.choices), np.diff(data.rows)
    choices = np.repeat(people, lengths)
    rows = np.repeat(choices, sizes)
    starts = np.append(0, np.cumsum(sizes[choices]))
    fewer = data._replace(
        x=np.ascontiguousarray(data.x[:, rows]),
        offset=data.offset[rows] if len(data.offset) else data.offset,
        choices=np.append(0, np.cumsum(lengths[people])),
        rows=starts,
        chosen=starts[:-1] + (data.chosen - data.rows[:-1])[choices],
        normals=data.normals[people],
    )
    return replace(likelihood, data=fewer, traits=likelihood.traits[people])

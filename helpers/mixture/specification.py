"""What is estimated: each type's coefficients, the gate, and the names of the parameters."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from helpers.errors import InputError
from helpers.tables import checks

# The columns that share one coefficient.
Term = tuple[str, ...]


@dataclass(frozen=True)
class Type:
    """One way of choosing. An attribute that it does not name has a coefficient of zero.

    An entry is a column's name, or a tuple of names that are tied: they share one coefficient and
    one draw, which is reported under a name such as ``"premium+oop"``.

    Parameters
    ----------
    fixed
        Coefficients that are the same for everybody of this type.
    random
        Coefficients that are normal across people, independently, with a mean and an ``sd``.
    mean_zero
        Random coefficients whose mean is held at zero.
    mistake
        Adds an independent normal error to every option in every period. The log of its standard
        deviation is linear in these personal characteristics; ``[]`` makes it a constant.
    name
        By default ``type1``, ``type2`` and so on.
    """

    fixed: Sequence[str | Term] = ()
    random: Sequence[str | Term] = ()
    mean_zero: Sequence[str | Term] = ()
    mistake: Sequence[str] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        for kind in ("fixed", "random", "mean_zero"):
            given = getattr(self, kind)
            entries = [given] if isinstance(given, str) else given
            object.__setattr__(self, kind, tuple(_entry(kind, entry) for entry in entries))
        if self.mistake is not None:
            object.__setattr__(self, "mistake", tuple(checks.as_names(self.mistake)))
        if repeated := _repeated("+".join(term) for term in terms_of(self)):
            raise InputError(
                f"A type names {repeated} twice. List it once: a random coefficient has a mean too."
            )


def _entry(kind: str, entry: object) -> str | Term:
    if isinstance(entry, str):
        return entry
    if isinstance(entry, tuple | list) and entry and all(isinstance(name, str) for name in entry):
        return tuple(entry)
    raise InputError(f"{kind} must list column names, or tuples of them, but has {entry!r}.")


def _repeated(names: Iterable[str]) -> str:
    return checks.listing(repr(name) for name, count in Counter(names).items() if count > 1)


def terms_of(kind: Type) -> list[Term]:
    """Fixed terms, then random ones, then those with a mean of zero."""
    entries = (*kind.fixed, *kind.random, *kind.mean_zero)
    return [(entry,) if isinstance(entry, str) else entry for entry in entries]


@dataclass(frozen=True, eq=False)
class Block:
    """Where one type's parameters lie in the whole vector, and its terms among all terms."""

    name: str
    terms: np.ndarray
    means: slice
    sds: slice
    mistake: slice
    traits: list[int]

    @property
    def whole(self) -> slice:
        return slice(self.means.start, self.mistake.stop)

    @property
    def random(self) -> int:
        return self.sds.stop - self.sds.start

    @property
    def errs(self) -> bool:
        return self.mistake.stop > self.mistake.start

    def mean(self, values: np.ndarray) -> np.ndarray:
        """One for every term. The last `random` terms also have a standard deviation."""
        mean = np.zeros(len(self.terms))
        mean[: self.means.stop - self.means.start] = values[self.means]
        return mean

    def mistake_sizes(self, values: np.ndarray, traits: np.ndarray) -> np.ndarray:
        if not self.errs:
            return np.zeros(len(traits))
        constant, *slopes = values[self.mistake]
        return np.exp(np.clip(constant + traits[:, self.traits] @ np.array(slopes), -30, 30))


@dataclass(frozen=True, eq=False)
class Specification:
    """Parameters run type by type, as means, standard deviations and mistake; then the gate's."""

    types: tuple[Type, ...]
    gate: tuple[str, ...]
    ordered: bool

    @cached_property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(term for kind in self.types for term in terms_of(kind)))

    @cached_property
    def traits(self) -> list[str]:
        """Personal characteristics, with the gate's first."""
        others = (name for kind in self.types for name in kind.mistake or ())
        return list(dict.fromkeys([*self.gate, *others]))

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, start = [], 0
        for number, kind in enumerate(self.types, 1):
            ends = list(accumulate(map(len, _names(kind)), initial=start))
            means, sds, mistake = (slice(*pair) for pair in pairwise(ends))
            terms = np.array([self.terms.index(term) for term in terms_of(kind)], np.int64)
            traits = [self.traits.index(name) for name in kind.mistake or ()]
            blocks.append(Block(kind.name or f"type{number}", terms, means, sds, mistake, traits))
            start = ends[-1]
        return blocks

    @property
    def gate_slice(self) -> slice:
        return slice(self.blocks[-1].whole.stop, len(self.names))

    @property
    def cuts(self) -> slice:
        return slice(len(self.names) - self.ordered * (len(self.types) - 1), len(self.names))

    @cached_property
    def names(self) -> list[str]:
        names = [
            f"{block.name}.{name}" if len(self.types) > 1 else name
            for kind, block in zip(self.types, self.blocks, strict=True)
            for part in _names(kind)
            for name in part
        ]
        if self.ordered:
            cuts = [f"cut.{number}" for number in range(1, len(self.types))]
            return [*names, *(f"gate.{name}" for name in self.gate), *cuts]
        traits = ("constant", *self.gate)
        return names + [f"gate.{block.name}.{name}" for block in self.blocks[1:] for name in traits]

    def vector(
        self, what: str, given: Mapping[str, float] | pd.Series, rest: np.ndarray | None = None
    ) -> np.ndarray:
        """Named values in order. Without `rest` to fill the gaps, all must be there."""
        named = dict(given.items())
        if unknown := [repr(name) for name in named if name not in self.names]:
            raise InputError(
                f"{what} has {checks.listing(unknown)}, but the parameters are "
                f"{checks.listing(self.names, most=80)}."
            )
        if rest is not None:
            named = dict(zip(self.names, rest, strict=True)) | named
        if missing := [repr(name) for name in self.names if name not in named]:
            raise InputError(f"{what} lacks {checks.listing(missing)}. Give each a value.")
        values = checks.as_numbers(what, [named[name] for name in self.names])
        if (np.diff(values[self.cuts]) <= 0).any():
            raise InputError(f"The cuts in {what} must rise, but are {values[self.cuts].tolist()}.")
        return values


def _names(kind: Type) -> tuple[list[str], list[str], list[str]]:
    terms = ["+".join(term) for term in terms_of(kind)]
    traits = () if kind.mistake is None else ("constant", *kind.mistake)
    return (
        terms[: len(kind.fixed) + len(kind.random)],
        [f"sd.{term}" for term in terms[len(kind.fixed) :]],
        [f"mistake.{trait}" for trait in traits],
    )


def specify(types: Type | Sequence[Type], gate: Sequence[str], ordered: bool) -> Specification:
    kinds = (types,) if isinstance(types, Type) else tuple(types)
    if not kinds or not all(isinstance(kind, Type) for kind in kinds):
        raise InputError("types must be a list of mixture.Type, such as [Type(fixed=['price'])].")
    found = Specification(kinds, tuple(checks.as_names(gate)), bool(ordered))
    if len(kinds) == 1 and found.gate:
        raise InputError("A gate sorts people between types. Give several types, or drop gate.")
    if not found.terms:
        raise InputError("No type has an attribute. Name at least one, as Type(fixed=['price']).")
    if repeated := _repeated(block.name for block in found.blocks) or _repeated(found.names):
        raise InputError(f"Two types or parameters would be called {repeated}. Rename one.")
    return found


def exchangeable(first: Type, second: Type) -> bool:
    return replace(first, name=None) == replace(second, name=None)


@dataclass(frozen=True, eq=False)
class Model:
    """Types and a gate, as in `estimate`, with a value in `params` for every parameter."""

    types: Sequence[Type]
    params: Mapping[str, float] | pd.Series
    gate: Sequence[str] = ()
    ordered: bool = True

    def __post_init__(self) -> None:
        found, values = unpack(self)
        object.__setattr__(self, "types", found.types)
        object.__setattr__(self, "params", pd.Series(values, found.names))


def unpack(model: Model) -> tuple[Specification, np.ndarray]:
    if not isinstance(model, Model):
        raise InputError("model must be a mixture.Model, such as an estimate's .model.")
    found = specify(model.types, model.gate, model.ordered)
    return found, found.vector("params", model.params)

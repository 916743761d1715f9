"""What is estimated: each type's coefficients, the gate, and the order and names of parameters.

The words used throughout this package are:

type
    One way of choosing: a list of coefficients, some of which may be random. A variable that holds
    a `Type` is called ``kind``, since Python uses the name ``type``.
term
    An attribute with one coefficient. It is a column of the table, or the sum of *tied* columns,
    which share a coefficient.
trait
    A personal characteristic, such as age, averaged over the person's periods.
gate
    The model of each type's chance, given traits. See `gate.py`.
cut
    In an ordered gate, the constant that divides one type from the next.
mistake
    An extra normal error in utility: ω ρ in equation (2b)' of Keane, Ketcham, Kuminoff and Neal
    (2019). Here ω is standard normal, and the log of the standard deviation ρ is linear in traits.
loading
    A number that multiplies one of a person's standard normal draws, in one of her coefficients.
    For an independent coefficient, it is the standard deviation. See `correlations.py`.
layout
    Where one type's parameters lie in `params`, and its terms in the data. See `TypeLayout`.
doubt
    The text of a warning about an estimate.

All parameters lie in one vector, `params`. It has the first type's means, loadings and mistake
parameters, then the same for each later type, and last the gate's parameters. A parameter that
types *share* has a place in each of them, with the same name and the same value.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from helpers.errors import InputError
from helpers.tables import checks

# The columns that share one coefficient.
Term = tuple[str, ...]

# log ρ is held within this of zero, so that a wild step in the search cannot overflow.
_LOG_MISTAKE_LIMIT = 30
# The same for the log of a lognormal coefficient.
LOG_COEFFICIENT_LIMIT = 100.0

# The fields of a `Type` that list its terms, in the order in which the terms are numbered.
TERM_FIELDS = ("fixed", "random", "positive", "negative", "mean_zero")


@dataclass(frozen=True)
class Type:
    """One way of choosing. An attribute that it does not name has a coefficient of zero.

    An entry is a column's name, or a tuple of names that are tied: they share one coefficient and
    one draw, which is reported under a name such as ``"premium+oop"``.

    A column of text labels is a category. It gets a dummy for each level but the first, with a name
    such as ``"brand=ash"``. An entry may also name one such dummy, or one option's constant, such
    as ``"constant.car"``.

    Attributes
    ----------
    fixed
        Coefficients that are the same for everybody of this type.
    random
        Coefficients that are normal across people, with a mean and an ``sd``.
    mean_zero
        Random coefficients whose mean is held at zero.
    mistake
        Adds an independent normal error to every option in every period. The log of its standard
        deviation is linear in these personal characteristics; ``[]`` makes it a constant, and
        ``None`` leaves the error out.
    name
        By default ``type1``, ``type2`` and so on.
    constants
        Whether to add a fixed constant for each option but the first in sorted order.
    positive, negative
        Lognormal coefficients: the exponential of a normal, or minus that. The parameters
        ``"price"`` and ``"sd.price"`` are then the mean and standard deviation of that normal.
    correlated
        Two or more of the random coefficients, whose normals are correlated. Each pair has a
        parameter such as ``"corr.a.b"``. All other random coefficients are independent.

    Examples
    --------
    >>> from helpers import mixture
    >>> rational = mixture.Type(fixed="quality", random=[("premium", "oop")])
    >>> rational.fixed, rational.random
    (('quality',), (('premium', 'oop'),))
    """

    fixed: Sequence[str | Term] = ()
    random: Sequence[str | Term] = ()
    mean_zero: Sequence[str | Term] = ()
    mistake: Sequence[str] | None = None
    name: str | None = None
    _: KW_ONLY
    constants: bool = False
    positive: Sequence[str | Term] = ()
    negative: Sequence[str | Term] = ()
    correlated: Sequence[str | Term] = ()

    def __post_init__(self) -> None:
        for field in (*TERM_FIELDS, "correlated"):
            object.__setattr__(self, field, read_entries(field, getattr(self, field)))
        if not isinstance(self.name, Hashable):
            raise InputError(f"A type's name must be text, but is {self.name!r}.")
        checks.check_strict_flag("constants", self.constants)
        if self.mistake is not None:
            object.__setattr__(self, "mistake", tuple(checks.as_names(self.mistake)))
        repeated = list_repeats(term_name(term) for term in terms_of(self))
        if repeated:
            raise InputError(
                f"A type names {repeated} twice. List it once: a random coefficient has a mean "
                "too, and a positive or negative one is random already."
            )
        _check_correlated(self)


def _check_correlated(kind: Type) -> None:
    random_names = [term_name(term) for term in terms_of(kind)[len(kind.fixed) :]]
    names = correlated_names(kind)
    not_random = [repr(name) for name in names if name not in random_names]
    if not_random:
        raise InputError(
            f"correlated has {checks.listing(not_random)}, which the type does not list as "
            "random. Add it to random, positive or negative."
        )
    if list_repeats(names):
        raise InputError(f"correlated has {list_repeats(names)} twice. List it once.")


def read_entries(field: str, given: object) -> tuple[str | Term, ...]:
    """An argument that lists terms, or is a single name, or is None."""
    if given is None:
        return ()
    if isinstance(given, str):
        return (given,)
    if not isinstance(given, Iterable):
        raise InputError(f"{field} must list column names, such as ['price'], but is {given!r}.")
    # xlogit takes a dict of distributions, in which "n" is the normal. Others must not pass for it.
    values = given.values() if isinstance(given, Mapping) else ()
    if any(isinstance(value, str) and value != "n" for value in values):
        raise InputError(
            f"{field} must list column names, without distributions, but is {given!r}. List a "
            "lognormal coefficient in positive or negative."
        )
    return tuple(_read_entry(field, entry) for entry in given)


def _read_entry(field: str, entry: object) -> str | Term:
    """One entry of a `Type`'s field, as a name or a tuple of names."""
    if isinstance(entry, str):
        return entry
    if isinstance(entry, tuple | list) and entry and all(isinstance(name, str) for name in entry):
        return tuple(entry)
    raise InputError(f"{field} must list column names, or tuples of them, but has {entry!r}.")


def list_repeats(names: Iterable[str]) -> str:
    """The names that occur more than once, as text for a message. It is empty if none do."""
    return checks.listing(repr(name) for name, count in Counter(names).items() if count > 1)


def terms_of(kind: Type) -> list[Term]:
    """A type's terms, in the order of `TERM_FIELDS`."""
    entries = [entry for field in TERM_FIELDS for entry in getattr(kind, field)]
    return [(entry,) if isinstance(entry, str) else entry for entry in entries]


def term_name(term: str | Term) -> str:
    return term if isinstance(term, str) else "+".join(term)


def correlated_names(kind: Type) -> list[str]:
    return [term_name(entry) for entry in kind.correlated]


def _parameter_names(kind: Type) -> list[list[str]]:
    """The names of a type's means, standard deviations, correlations and mistake parameters."""
    terms = [term_name(term) for term in terms_of(kind)]
    means = terms[: len(terms) - len(kind.mean_zero)]
    sds = [f"sd.{term}" for term in terms[len(kind.fixed) :]]
    correlations = [f"corr.{a}.{b}" for a, b in combinations(correlated_names(kind), 2)]
    traits = () if kind.mistake is None else ("constant", *kind.mistake)
    return [means, sds, correlations, [f"mistake.{trait}" for trait in traits]]


def _signs(kind: Type) -> np.ndarray:
    """For each term, 1 if it is positive, -1 if it is negative, and 0 if it is not lognormal."""
    sign_of_field = {"positive": 1.0, "negative": -1.0}
    signs = [sign_of_field.get(field, 0.0) for field in TERM_FIELDS for _ in getattr(kind, field)]
    return np.array(signs)


@dataclass(frozen=True, eq=False)
class TypeLayout:
    """Where to find one type's parameters and data.

    Attributes
    ----------
    name
        The type's name.
    terms
        The positions of its terms in `Specification.terms`, in the order of `terms_of`.
    signs
        For each term, 1 or -1 if its coefficient is that times a lognormal, and otherwise 0.
    correlated
        The positions of the correlated terms among its random ones.
    means, sds, correlations, mistake
        The positions of its parameters in `params`. The places of the standard deviations and the
        correlations hold loadings. The mistake has a constant and then slopes.
    mistake_traits
        The positions in `Specification.traits` of the traits that those slopes multiply.
    """

    name: str
    terms: np.ndarray
    signs: np.ndarray
    correlated: list[int]
    means: slice
    sds: slice
    correlations: slice
    mistake: slice
    mistake_traits: list[int]

    @property
    def whole(self) -> slice:
        """The positions of all the type's parameters."""
        return slice(self.means.start, self.mistake.stop)

    @property
    def tastes(self) -> slice:
        """The positions of the means and the loadings."""
        return slice(self.means.start, self.correlations.stop)

    @property
    def loadings(self) -> slice:
        return slice(self.sds.start, self.correlations.stop)

    @cached_property
    def loading_places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each loading in `loading_matrix`."""
        diagonal = [(k, k) for k in range(self.random_count)]
        others = [(later, earlier) for earlier, later in combinations(self.correlated, 2)]
        rows, columns = np.array(diagonal + others, np.int64).reshape(-1, 2).T
        return rows, columns

    @property
    def mean_count(self) -> int:
        """The number of terms whose mean is estimated. They come first."""
        return self.means.stop - self.means.start

    @property
    def random_count(self) -> int:
        """The number of terms with a standard deviation. They come last."""
        return self.sds.stop - self.sds.start

    @property
    def fixed_count(self) -> int:
        return len(self.terms) - self.random_count

    @property
    def terms_with_mean(self) -> np.ndarray:
        return self.terms[: self.mean_count]

    @property
    def has_mistake(self) -> bool:
        return self.mistake.stop > self.mistake.start

    @property
    def is_simulated(self) -> bool:
        """Whether the type's likelihood is an integral, which needs draws."""
        return self.random_count > 0 or self.has_mistake

    def normal_means(self, params: np.ndarray) -> np.ndarray:
        """The mean of every term's normal, including the means that are held at zero."""
        means = np.zeros(len(self.terms))
        means[: self.mean_count] = params[self.means]
        return means

    def loading_matrix(self, params: np.ndarray) -> np.ndarray:
        """The matrix Λ for which the random terms' normals are ``mean + Λ @ z``."""
        matrix = np.zeros((self.random_count, self.random_count))
        matrix[self.loading_places] = params[self.loadings]
        return matrix

    def coefficients(self, params: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Coefficients as [..., term], for the standard normals ``z[..., random term]``."""
        normals = np.tile(self.normal_means(params), (*z.shape[:-1], 1))
        normals[..., self.fixed_count :] += z @ self.loading_matrix(params).T
        return self._exponentiate_lognormals(normals)

    def median_coefficients(self, params: np.ndarray) -> np.ndarray:
        """Each coefficient's median across people."""
        return self._exponentiate_lognormals(self.normal_means(params))

    def mean_coefficients(self, params: np.ndarray) -> np.ndarray:
        """Each coefficient's mean across people. A lognormal's is exp(mean + variance / 2)."""
        variances = np.zeros(len(self.terms))
        variances[self.fixed_count :] = np.sum(self.loading_matrix(params) ** 2, axis=1)
        shifts = np.where(self.signs == 0, 0, variances / 2)
        return self._exponentiate_lognormals(self.normal_means(params) + shifts)

    def _exponentiate_lognormals(self, normals: np.ndarray) -> np.ndarray:
        """Overwrite the lognormal terms' normals with their coefficients."""
        for k in np.flatnonzero(self.signs):
            logs = np.minimum(normals[..., k], LOG_COEFFICIENT_LIMIT)
            normals[..., k] = self.signs[k] * np.exp(logs)
        return normals

    def mistake_sds(self, params: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """ρ for each person in ``traits[person, trait]``; zero if the type makes no mistakes."""
        if not self.has_mistake:
            return np.zeros(len(traits))
        constant, *slopes = params[self.mistake]
        log_sds = constant + traits[:, self.mistake_traits] @ np.array(slopes)
        return np.exp(np.clip(log_sds, -_LOG_MISTAKE_LIMIT, _LOG_MISTAKE_LIMIT))


@dataclass(frozen=True, eq=False)
class Specification:
    """A model without values.

    It has the types, the traits in the gate, whether the gate is ordered, and the names of the
    terms whose parameters the types share. If it is to be used on data that were read for another
    specification, `terms_in_data` has that one's `terms`.
    """

    types: tuple[Type, ...]
    gate: tuple[str, ...]
    ordered: bool
    shared: tuple[str, ...] = ()
    terms_in_data: tuple[Term, ...] | None = None

    @cached_property
    def terms(self) -> list[Term]:
        """Every type's terms, each listed once."""
        if self.terms_in_data is not None:
            return list(self.terms_in_data)
        return list(dict.fromkeys(term for kind in self.types for term in terms_of(kind)))

    @property
    def columns(self) -> list[str]:
        """The columns that the terms are made of, each listed once."""
        return list(dict.fromkeys(name for term in self.terms for name in term))

    @cached_property
    def traits(self) -> list[str]:
        """The gate's traits, and then any others on which a mistake depends."""
        traits = list(self.gate)
        for kind in self.types:
            traits.extend(kind.mistake or ())
        return list(dict.fromkeys(traits))

    @property
    def columns_and_traits(self) -> list[str]:
        """Every column of the table that the model names, each listed once."""
        return list(dict.fromkeys([*self.columns, *self.traits]))

    @cached_property
    def layouts(self) -> list[TypeLayout]:
        """A layout for each type."""
        layouts = []
        start = 0
        for number, kind in enumerate(self.types, 1):
            mean_names, sd_names, correlation_names, mistake_names = _parameter_names(kind)
            means = slice(start, start + len(mean_names))
            sds = slice(means.stop, means.stop + len(sd_names))
            correlations = slice(sds.stop, sds.stop + len(correlation_names))
            mistake = slice(correlations.stop, correlations.stop + len(mistake_names))
            layout = TypeLayout(
                name=kind.name or f"type{number}",
                terms=np.array([self.terms.index(term) for term in terms_of(kind)], np.int64),
                signs=_signs(kind),
                correlated=[sd_names.index(f"sd.{name}") for name in correlated_names(kind)],
                means=means,
                sds=sds,
                correlations=correlations,
                mistake=mistake,
                mistake_traits=[self.traits.index(name) for name in kind.mistake or ()],
            )
            layouts.append(layout)
            start = mistake.stop
        return layouts

    @property
    def most_random_terms(self) -> int:
        """The largest number of random coefficients in any one type."""
        return max(layout.random_count for layout in self.layouts)

    @property
    def has_mistake(self) -> bool:
        return any(layout.has_mistake for layout in self.layouts)

    @property
    def is_simulated(self) -> bool:
        """Whether any type's likelihood needs draws."""
        return any(layout.is_simulated for layout in self.layouts)

    @property
    def is_sd(self) -> np.ndarray:
        """Flags the places of standard deviations in `params`."""
        return self._flag(layout.sds for layout in self.layouts)

    @property
    def is_correlation(self) -> np.ndarray:
        return self._flag(layout.correlations for layout in self.layouts)

    def _flag(self, slices: Iterable[slice]) -> np.ndarray:
        flags = np.zeros(len(self.names), bool)
        for positions in slices:
            flags[positions] = True
        return flags

    @property
    def gate_slice(self) -> slice:
        """The positions of the gate's parameters in `params`, cuts included."""
        return slice(self.layouts[-1].whole.stop, len(self.names))

    @property
    def cuts(self) -> slice:
        """The positions of an ordered gate's cuts, which come last. Other gates have none."""
        count = len(self.types) - 1 if self.ordered else 0
        return slice(len(self.names) - count, len(self.names))

    @property
    def gate_constants(self) -> slice:
        """The positions of the gate's intercepts: its cuts, or a multinomial gate's constants."""
        if self.ordered:
            return self.cuts
        # Each type but the first has a constant, followed by a slope for each trait.
        return slice(self.gate_slice.start, self.gate_slice.stop, len(self.gate) + 1)

    @property
    def gate_ranks_types(self) -> bool:
        """Whether the gate is ordered and has traits, so that the order of the types matters."""
        return self.ordered and len(self.gate) > 0

    def prefix(self, layout: TypeLayout) -> str:
        """What stands before the names of a type's own parameters."""
        return f"{layout.name}." if len(self.types) > 1 else ""

    @cached_property
    def shared_names(self) -> set[str]:
        """The names of the shared terms' means, standard deviations and correlations."""
        sds = [f"sd.{term}" for term in self.shared]
        correlations = [f"corr.{a}.{b}" for a in self.shared for b in self.shared]
        return {*self.shared, *sds, *correlations}

    @cached_property
    def distinct(self) -> list[int]:
        """The first position in `params` of each parameter. Only shared ones have several."""
        return [self.names.index(name) for name in dict.fromkeys(self.names)]

    @cached_property
    def sharing(self) -> np.ndarray:
        """The matrix of zeros and ones for which ``params = sharing @ params[distinct]``."""
        names = np.array(self.names)
        return (names[:, None] == names[self.distinct]).astype(float)

    @cached_property
    def names(self) -> list[str]:
        """The name of each entry of `params`."""
        names: list[str] = []
        for kind, layout in zip(self.types, self.layouts, strict=True):
            means, sds, correlations, mistake = _parameter_names(kind)
            for name in means + sds + correlations + mistake:
                names.append(name if name in self.shared_names else self.prefix(layout) + name)
        if self.ordered:
            names.extend(f"gate.{trait}" for trait in self.gate)
            names.extend(f"cut.{number}" for number in range(1, len(self.types)))
        else:
            for layout in self.layouts[1:]:
                names.extend(f"gate.{layout.name}.{trait}" for trait in ("constant", *self.gate))
        return names

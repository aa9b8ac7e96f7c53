"""Truncated Taylor arithmetic, which gives a log density's exact derivatives from its formula.

A variable with index 0 or more is a linear predictor, and is followed to the jet's order. One with
a negative index is a scalar parameter, of which the criteria need only first derivatives.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesgam.autodiff import tails
from bayesgam.autodiff.wright import log_wright_series, log_wright_with_means

Key: TypeAlias = tuple[int, ...]

_TERMS_AT_ONCE = 2**15  # of a sum, over all rows and draws
_MANY_ROWS = 100  # from which it pays to share the gamma functions of Wright's series


@cache
def _product_key(a: Key, b: Key, order: int) -> Key | None:
    key = tuple(sorted(a + b))
    return key if len(key) <= order and sum(index < 0 for index in key) <= 1 else None


class Jet:
    """A polynomial in small changes of the variables, keyed by the variables of each monomial."""

    __array_ufunc__ = None  # so that array * jet comes here

    def __init__(self, terms: dict[Key, Any], order: int) -> None:
        self.terms, self.order = terms, order

    @classmethod
    def variable(cls, value: Any, index: int, order: int) -> "Jet":
        return cls({(): value, (index,): 1.0}, order)

    @property
    def value(self) -> Any:
        return self.terms[()]

    @property
    def change(self) -> "Jet":
        """The jet less its value."""
        return Jet({key: term for key, term in self.terms.items() if key}, self.order)

    def derivative(self, *variables: int) -> Any:
        repeats = math.prod(math.factorial(variables.count(index)) for index in set(variables))
        return repeats * self.terms.get(tuple(sorted(variables)), 0.0)

    def map(self, linear: Callable[[Any], Any]) -> "Jet":
        return Jet({key: linear(term) for key, term in self.terms.items()}, self.order)

    def __add__(self, other: Any) -> "Jet":
        terms = dict(self.terms)
        for key, term in (other.terms if isinstance(other, Jet) else {(): other}).items():
            terms[key] = terms[key] + term if key in terms else term
        return Jet(terms, self.order)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return self.map(lambda term: term * other)
        terms: dict[Key, Any] = {}
        partners: dict[int, list[tuple[Key, Any]]] = {}  # for each degree, those within the order
        for a, left in self.terms.items():
            if len(a) not in partners:
                room = self.order - len(a)
                partners[len(a)] = [(b, term) for b, term in other.terms.items() if len(b) <= room]
            for b, right in partners[len(a)]:
                if (key := _product_key(a, b, self.order)) is not None:
                    terms[key] = terms[key] + left * right if key in terms else left * right
        return Jet(terms, self.order)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    def __truediv__(self, other: Any) -> "Jet":
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> "Jet":
        return self**-1.0 * other

    def __rpow__(self, base: Any) -> "Jet":
        return NumericOps.exp(self * np.log(base))

    def __pow__(self, power: Any) -> "Jet":
        if isinstance(power, Jet):
            return NumericOps.exp(power * NumericOps.log(self))
        if np.ndim(power) == 0 and power == 2:
            return self * self
        x = np.asarray(self.value, dtype=float)
        return self.compose(lambda n: math.prod(power - k for k in range(n)) * x ** (power - n))

    def compose(self, derivative: Callable[[int], Any]) -> "Jet":
        """f(self), given the n-th derivative of f at the value."""
        change = self.change
        result, power, n = Jet({(): derivative(0)}, self.order), change, 1
        while power.terms:
            result = result + power * (derivative(n) / math.factorial(n))
            power, n = power * change, n + 1
        return result


def _lift(function: Callable[[Any], Any], slopes: Callable[[Any, Any, int], Any]) -> Any:
    """Extend a function to jets, given its n-th derivative from its argument and value."""

    def lifted(x: Any) -> Any:
        if not isinstance(x, Jet):
            return function(x)
        value = function(x.value)
        return x.compose(lambda n: slopes(np.asarray(x.value), value, n) if n else value)

    return staticmethod(lifted)


def _log_slopes(x: Any, _: Any, n: int) -> Any:
    inverse = 1 / x
    return inverse if n == 1 else -inverse * inverse if n == 2 else 2 * inverse * inverse * inverse


def _softplus(x: Any) -> Any:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _softplus_slopes(x: Any, value: Any, n: int) -> Any:
    if n == 1:
        return np.exp(x - value)
    second = np.exp(x - 2 * value)
    return second if n == 2 else -second * np.tanh(x / 2)


def _expit(x: Any) -> Any:
    """SciPy's takes one number at a time."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


def _expit_slopes(x: Any, value: Any, n: int) -> Any:
    first = value * _expit(-x)
    return first if n == 1 else first * (1 - 2 * value if n == 2 else 1 - 6 * first)


def _log_ndtr_slopes(x: Any, value: Any, n: int) -> Any:
    ratio = np.exp(-x * x / 2 - value) / np.sqrt(2 * np.pi)
    return ratio * (1 if n == 1 else -(x + ratio) if n == 2 else (x + ratio) * (x + 2 * ratio) - 1)


def _log1mexp_slopes(x: Any, value: Any, n: int) -> Any:
    odds = np.exp(x - value)
    return -odds * (1 if n == 1 else 1 + odds if n == 2 else (1 + odds) * (1 + 2 * odds))


class NumericOps:
    """`Ops` on arrays and jets."""

    exp = _lift(np.exp, lambda x, value, n: value)
    expm1 = _lift(np.expm1, lambda x, value, n: np.exp(x))
    log = _lift(np.log, _log_slopes)
    log1p = _lift(np.log1p, lambda x, value, n: _log_slopes(1 + x, value, n))
    softplus = _lift(_softplus, _softplus_slopes)
    expit = _lift(_expit, _expit_slopes)
    log1mexp = _lift(lambda x: np.log(-np.expm1(x)), _log1mexp_slopes)
    log_ndtr = _lift(special.log_ndtr, _log_ndtr_slopes)
    gammaln = _lift(
        special.gammaln,
        lambda x, value, n: special.polygamma(n - 1, x) if n > 1 else special.psi(x),
    )
    arctan = _lift(
        np.arctan, lambda x, value, n: (1, -2 * x, 6 * x * x - 2)[n - 1] / (1 + x * x) ** n
    )
    sin = _lift(np.sin, lambda x, value, n: np.sin(x + n * np.pi / 2))
    floor = staticmethod(np.floor)
    searchsorted = staticmethod(np.searchsorted)
    log_gamma_tails = classmethod(tails.log_gamma_tails)
    log_beta_tails = classmethod(tails.log_beta_tails)
    beta_integral = classmethod(tails.beta_integral)

    @staticmethod
    def constant(x: Any) -> Any:
        """The value, without its derivatives."""
        return x.value if isinstance(x, Jet) else x

    @staticmethod
    def dot(matrix: Any, x: Any) -> Any:
        return x.map(matrix.__matmul__) if isinstance(x, Jet) else matrix @ x

    @classmethod
    def gather(cls, table: Any, places: Any) -> Any:
        """A table with a column for each draw takes places as rows by draws."""
        if isinstance(table, Jet):
            return table.map(lambda term: cls.gather(term, places))
        return table[places] if table.ndim == 1 else np.take_along_axis(table, places, axis=0)

    @staticmethod
    def where(condition: Any, a: Any, b: Any) -> Any:
        jets = [x for x in (a, b) if isinstance(x, Jet)]
        if not jets:
            return np.where(condition, a, b)
        first, second = (x.terms if isinstance(x, Jet) else {(): x} for x in (a, b))
        keys: list[Any] = [*first, *(key for key in second if key not in first)]
        terms = {
            key: np.where(condition, first.get(key, 0.0), second.get(key, 0.0)) for key in keys
        }
        return Jet(terms, jets[0].order)

    @classmethod
    def logsumexp(cls, x: Any) -> Any:
        """Over the first axis."""
        top = cls.constant(x).max(axis=0)
        shares = cls.exp(x - top)
        total = shares.map(lambda t: t.sum(axis=0)) if isinstance(x, Jet) else shares.sum(axis=0)
        return cls.log(total) + top

    @classmethod
    def log_sum(cls, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        shape = np.broadcast_shapes(*(np.shape(cls.constant(x)) for x in arguments))
        indices = np.arange(count).reshape(-1, *[1] * len(shape))
        blocks = min(count, 1 + count * math.prod(shape) // _TERMS_AT_ONCE)
        sums = (cls.logsumexp(term(k, *arguments)) for k in np.array_split(indices, blocks))
        return reduce(cls._logaddexp, sums)

    @classmethod
    def _logaddexp(cls, a: Any, b: Any) -> Any:
        top = np.maximum(cls.constant(a), cls.constant(b))
        return cls.log(cls.exp(a - top) + cls.exp(b - top)) + top

    @classmethod
    def log_wright(cls, log_z: Any, shape: Any) -> Any:
        size, shapes = np.shape(cls.constant(log_z)), np.asarray(cls.constant(shape))
        has_jets = isinstance(log_z, Jet) or isinstance(shape, Jet)
        if len(size) == 1 and not shapes.ndim and size[0] >= _MANY_ROWS:
            return _log_wright_of_one_shape(log_z, shape)
        if (
            len(size) == 2
            and shapes.shape == (size[0], 1)
            and size[1] >= _MANY_ROWS
            and not has_jets
        ):
            return np.array(list(map(_log_wright_of_one_shape, log_z, shapes[:, 0])))
        return log_wright_series(cls, log_z, shape)


def _log_wright_of_one_shape(log_z: Any, shape: Any) -> Any:
    """Its Taylor series in the two arguments, into which their changes are then put."""
    powers = _powers_of_changes(log_z, shape)
    order, level = max(map(len, powers), default=0), float(NumericOps.constant(shape))

    def growths(counts: Any) -> Any:
        """The Taylor coefficients of each term of the series, over its value."""
        if not powers:
            return np.empty((0, len(counts)))
        log_term = Jet.variable(0.0, 0, order) * counts
        log_term = log_term - NumericOps.gammaln(Jet.variable(level, 1, order) * counts)
        growth = NumericOps.exp(log_term - log_term.value)
        return np.array([growth.terms[key] for key in powers])

    value, means = log_wright_with_means(NumericOps.constant(log_z), level, growths)
    if not powers:
        return value
    change = sum(power * mean for power, mean in zip(powers.values(), means, strict=True))
    return NumericOps.log(change + 1.0) + value


def _powers_of_changes(*arguments: Any) -> dict[Key, Jet]:
    """The products of jets' changes that lie within their order, by the places of the factors."""
    changes = {k: x.change for k, x in enumerate(arguments) if isinstance(x, Jet)}
    powers: dict[Key, Jet] = {}
    latest: dict[Key, Jet] = {(k,): change for k, change in changes.items()}
    while latest := {key: power for key, power in latest.items() if power.terms}:
        powers |= latest
        pairs = itertools.product(latest, changes)
        latest = {(*key, k): latest[key] * changes[k] for key, k in pairs if k >= key[-1]}
    return powers

"""What a basis is: frozen state built from training values, and its evaluation anywhere."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayesgam import limits
from bayesgam.bases.traits import Domain, Smoothness
from bayesgam.errors import DataError, FormulaError, warn
from bayesgam.state import Array


@dataclass(frozen=True)
class BasisOptions:
    """The arguments of a smooth. `knots` has one column per covariate; NaN in `m` is a default."""

    label: str = "s(x)"
    k: int | None = None
    m: tuple[float, ...] = ()
    knots: Array | None = None
    xt: Mapping[str, Any] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()  # their names
    levels: tuple[str, ...] = ()  # what the codes stand for, where the covariate is a factor
    default_k: int | None = None  # a tensor product's margins are smaller than a lone smooth
    loop_k: tuple[int | None, ...] = ()  # a soap film's k, if it has one for each boundary loop

    def dimension(self, default: int, least: int, distinct: int | None = None) -> int:
        """The basis dimension, between `least` and the number of distinct covariate values."""
        k = self.k or max(self.default_k or default, least)
        limits.check_size(self.label, k)
        if k < least:
            warn(f"{self.label}: k={k} is too small for this basis, and was raised to {least}.")
            k = least
        if distinct is None or k <= distinct:
            return k
        found = f"{self.label} has {distinct} distinct covariate values"
        if distinct < least:
            raise DataError(
                f"{found}, and this basis needs {least}. Write the covariate as a parametric "
                "term, such as x or factor(x)."
            )
        if self.k:
            raise DataError(f"{found}, fewer than k={k}. Write k={distinct} or less.")
        warn(f"{found}, so k was lowered from {k} to {distinct}.")
        return distinct

    def order(self, place: int, default: float) -> float:
        """An entry of m."""
        return default if place >= len(self.m) or np.isnan(self.m[place]) else self.m[place]

    def whole_order(self, place: int, default: int, least: int = 0, most: int = 10) -> int:
        """An entry of m that must be a whole number."""
        value = self.order(place, default)
        if not (least <= value <= most and value == int(value)):
            raise FormulaError(
                f"{self.label}: m={value:g} must be a whole number from {least} to {most}."
            )
        return int(value)

    def sorted_knots(self, *counts: int) -> Array | None:
        """The knots of a single covariate, of which there must be one of `counts`."""
        if self.knots is None:
            return None
        knots = np.sort(self.knots[:, 0])
        if len(knots) not in counts or (np.diff(knots) == 0).any():
            raise FormulaError(
                f"{self.label} takes {' or '.join(map(str, counts))} distinct knots, not "
                f"{len(knots)} ({len(set(knots))} distinct). Change the knots or k."
            )
        return knots


class Basis:
    """A set of functions of one or more covariates.

    A subclass is a frozen dataclass of arrays, numbers and text. `by`, centring and the scaling of
    penalties are done outside it.
    """

    covariates: ClassVar[int | None] = None  # how many it takes; None for any number
    by_values: ClassVar[bool] = False  # whether its coefficients are the function's values

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple["Basis", list[Array]]:
        """The basis for training values x (rows by covariates), and its penalty matrices."""
        raise NotImplementedError

    @classmethod
    def unit_powers(cls, built: Any) -> Array | None:
        """For a basis that `build` gave, the power of the covariates' unit in each function.

        It is None if the sizes of the functions do not follow the unit.
        """
        return None

    def evaluate(self, x: Array) -> Array:
        """The functions at x, as rows by functions."""
        raise NotImplementedError

    @property
    def null_dimension(self) -> int | None:
        """How many functions no penalty touches. None leaves it to the eigenvalues."""
        return None

    @property
    def cycle(self) -> tuple[float, float] | None:
        """The ends of the period, if the functions repeat."""
        return None

    @property
    def pinned(self) -> bool:
        """Whether the function's level is known somewhere, so that it must not be centred."""
        return False

    def contains(self, x: Array) -> Array:
        """Which rows lie in the domain."""
        return np.ones(len(x), dtype=bool)

    # These two are private so that they cannot clash with the fields of a user's subclass.

    @property
    def _domain(self) -> Domain:
        return Domain()

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness()


def spread_knots(x: Array, count: int) -> Array:
    """Knots evenly spread through the distinct values."""
    return np.quantile(np.unique(x), np.linspace(0, 1, count))


def difference_matrix(size: int, order: int, cyclic: bool = False) -> Array:
    """The matrix that takes differences of neighbouring coefficients."""
    identity = np.eye(size)
    if cyclic:
        return np.linalg.matrix_power(np.roll(identity, 1, axis=1) - identity, order)
    return np.diff(identity, order, axis=0)


def wrap(x: Array, start: float, end: float) -> Array:
    return start + np.mod(x - start, end - start)


def cyclic_knots(x: Array, options: BasisOptions, count: int) -> Array | None:
    """The knots given for a cyclic basis, with a warning where the range is a poor period."""
    knots = options.sorted_knots(2, count)
    low, high = x.min(), x.max()
    if knots is None and high - low < 1000 and (x == np.round(x)).all():
        warn(
            f"{options.label} wraps at the range of the data, so {low:g} and {high:g} get the same "
            f"value. If {low:g} follows {high:g}, as January does December, add "
            f"period={high - low + 1:g}; if they are the same point, period={high - low:g}."
        )
    return knots

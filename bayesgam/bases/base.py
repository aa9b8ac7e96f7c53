"""What a basis is: frozen state built from training values, and its evaluation anywhere."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayesgam import limits
from bayesgam.bases.forms import Form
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
    """The base class for a basis of your own: a set of functions of one or more covariates.

    A subclass is a frozen dataclass of arrays, numbers and text, with the two methods `build` and
    `evaluate`. Make it known to formulas with `register_basis`. `by`, centring, the scaling of
    penalties and tensor products are done for you.

    Set the class attribute `covariates` to the number of covariates that the basis takes, or leave
    it None for any number. Set `by_values` if its coefficients are the function's values at some
    points, so that a tensor product need not convert them to such values.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Fourier(bg.Basis):
        ...     frequencies: np.ndarray
        ...     covariates = 1
        ...
        ...     @classmethod
        ...     def build(cls, x, options):
        ...         pairs = (options.k or 9) // 2
        ...         frequencies = 2 * np.pi * np.arange(1, pairs + 1) / options.xt["period"]
        ...         return cls(frequencies), [np.diag([0, *frequencies**4, *frequencies**4])]
        ...
        ...     def evaluate(self, x):
        ...         angles = x * self.frequencies
        ...         return np.hstack([np.ones_like(x), np.sin(angles), np.cos(angles)])
        >>> bg.register_basis("fourier", Fourier)
        >>> data = bg.datasets.load("nottem")
        >>> fit = bg.GAM("temp ~ s(month, bs='fourier', xt=list(period=12))", data).fit()
        >>> fit.predict({"month": [1, 7]})["mean"].round().tolist()
        [39.0, 62.0]
    """

    covariates: ClassVar[int | None] = None  # how many it takes; None for any number
    by_values: ClassVar[bool] = False  # whether its coefficients are the function's values

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple["Basis", list[Array]]:
        """Make the basis for the training data, and its penalties.

        Args:
            x: The covariates' training values, as rows by covariates.
            options: The arguments of the smooth: `k` (None if it was not given), `m` (a tuple),
                `knots` (knots by covariates, or None), `xt` (a mapping) and its `label`.

        Returns:
            The basis, and a list of penalty matrices. Each is symmetric and positive semi-definite,
            with a row for each function, and gets a smoothing parameter.

        Example:
            >>> from bayesgam.bases.base import BasisOptions
            >>> x = np.linspace(0, 1, 20)[:, None]
            >>> basis, penalties = bg.bases.BASES["cr"].build(x, BasisOptions(k=5))
            >>> [penalty.shape for penalty in penalties]
            [(5, 5)]
        """
        raise NotImplementedError

    @classmethod
    def unit_powers(cls, built: Any) -> Array | None:
        """Say how the size of each function follows the unit of the covariates.

        Overriding this is optional. It keeps polynomial functions accurate when the covariates are
        extremely large or small.

        Args:
            built: A basis that `build` gave.

        Returns:
            For each function, the power of the unit that it is proportional to, such as 1 for a
            straight line. The default, None, means that the sizes do not follow the unit.

        Example:
            >>> print(bg.Basis.unit_powers(bg.Basis()))
            None
        """
        return None

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions, at the training data or anywhere else.

        Args:
            x: The covariates' values, as rows by covariates.

        Returns:
            Finite values, as rows by functions.

        Example:
            >>> bg.bases.BASES["tent"](knots=np.array([0.0, 1, 2])).evaluate(np.array([[0.25]]))
            array([[0.75, 0.25, 0.  ]])
        """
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
        """Say where the functions are defined. Override this if the basis has a boundary.

        A prediction outside the domain is an error, and plots leave such points blank.

        Args:
            x: The covariates' values, as rows by covariates.

        Returns:
            For each row, whether it lies in the domain. By default, all do.

        Example:
            >>> bg.Basis().contains(np.array([[0.0], [1e6]])).tolist()
            [True, True]
        """
        return np.ones(len(x), dtype=bool)

    # These are private so that they cannot clash with the fields of a user's subclass.

    @property
    def _domain(self) -> Domain:
        return Domain()

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness()

    @property
    def _form(self) -> Form | None:
        return None


def spread_knots(x: Array, count: int) -> Array:
    """Knots that are evenly spread through the distinct values of x."""
    return np.quantile(np.unique(x), np.linspace(0, 1, count))


def difference_matrix(size: int, order: int, cyclic: bool = False) -> Array:
    """The matrix that takes differences of neighbouring coefficients."""
    identity = np.eye(size)
    if cyclic:
        return np.linalg.matrix_power(np.roll(identity, 1, axis=1) - identity, order)
    return np.diff(identity, order, axis=0)


def wrap(x: Array, start: float, end: float) -> Array:
    """x, moved by whole periods into the period from `start` to `end`."""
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

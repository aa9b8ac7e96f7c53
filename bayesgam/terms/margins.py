"""A basis bound to its covariates: the whole of an s(), or one margin of a tensor product."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgam.bases import BASES, GROUPED, LATENT
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.forms import Form
from bayesgam.bases.markov_field import MarkovField
from bayesgam.bases.traits import Domain, Smoothness
from bayesgam.bases.unknown_range import UnknownRangeProcess
from bayesgam.errors import DataError, FormulaError, ModelError, listing, suggest, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Factor, Numeric, as_levels, to_column
from bayesgam.tables.table import Table
from bayesgam.terms.levels import codes_of

_LEAST_WIDTH = 1e-3  # of a covariate's range
_MOST_PRODUCT = 1e10  # of that width and the covariate's size, by which rounding errors grow


@frozen("basis of indicators")
class Indicators(Basis):
    """One function per level of a factor."""

    size: int
    by_values = True

    def evaluate(self, x: Array) -> Array:
        return (x == np.arange(self.size)).astype(float)

    @property
    def _domain(self) -> Domain:
        return Domain("levels")


@frozen("margin")
class Margin:
    """A basis with the variables that it reads, and any change of its functions."""

    variables: tuple[str, ...]
    basis: Basis
    levels: tuple[str, ...] = ()  # where the covariate is a factor
    transform: Array | None = None
    clamp: tuple[float, float] | None = None  # the range beyond which the margin stays level

    def points(self, frame: Table) -> Array:
        return covariate_points(self.variables, frame, self.levels)

    def evaluate(self, points: Array) -> Array:
        values = self.basis.evaluate(np.clip(points, *self.clamp) if self.clamp else points)
        return values if self.transform is None else values @ self.transform

    def transformed(self, transform: Array) -> "Margin":
        whole = transform if self.transform is None else self.transform @ transform
        return replace(self, transform=whole)

    @property
    def domain(self) -> Domain:
        return self.basis._domain

    @property
    def smoothness(self) -> Smoothness:
        return self.basis._smoothness

    @property
    def form(self) -> Form | None:
        """The closed form of the basis, if it states one."""
        return self.basis._form

    @property
    def is_indicators(self) -> bool:
        """Whether its functions are the indicators of its levels, as they stand."""
        return isinstance(self.basis, Indicators) and self.transform is None

    @property
    def has_boundary(self) -> bool:
        """Whether the basis is undefined at some values of its covariates."""
        return type(self.basis).contains is not Basis.contains


@dataclass(frozen=True)
class BuiltMargin:
    """A margin with its penalties, and its covariates and functions at the training data."""

    margin: Margin
    penalties: list[Array]
    null_dimension: int | None
    points: Array
    values: Array
    divisors: Array | None = None  # of the basis's functions, which the units of sp leave out

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def transformed(self, transform: Array) -> "BuiltMargin":
        penalties = [transform.T @ penalty @ transform for penalty in self.penalties]
        margin = self.margin.transformed(transform)
        values = self.values @ transform
        return replace(self, margin=margin, penalties=penalties, values=values, divisors=None)

    def in_unit_range(self, unit_powers: Array | None) -> "BuiltMargin":
        """The margin as if its covariates had the range 1, if their units are extreme.

        Beside a line that rises by 10¹¹, a constant is lost in rounding. Other units are kept,
        since in mgcv they bear on ML, on `select` and on tensor products.
        """
        width = np.ptp(self.points, axis=0).max()
        is_moderate = width > _LEAST_WIDTH and width * np.abs(self.points).max() < _MOST_PRODUCT
        if unit_powers is None or is_moderate:
            return self
        divisors = width**unit_powers
        return replace(self.transformed(np.diag(1 / divisors)), divisors=divisors)


def covariate_points(
    variables: tuple[str, ...], frame: Table, levels: tuple[str, ...] = ()
) -> Array:
    """The covariates as rows by variables, with any matrix arguments unrolled."""
    if levels:
        return codes_of(variables[0], frame, levels).reshape(-1, 1).astype(float)
    return np.column_stack([np.ravel(as_numbers(name, frame[name], frame)) for name in variables])


def build_margin(
    name: str,
    options: BasisOptions,
    frame: Table,
    knots: Mapping[str, Any],
    period: float = np.nan,
) -> BuiltMargin:
    """Build the basis called `name` on the covariates that `options` names."""
    variables, label = options.covariates, options.label
    if name == "re" and len(variables) == 1:
        return factor_margin(variables[0], frame)
    if name not in BASES:
        others = (*GROUPED, *LATENT)
        hint = "It cannot be a margin." if name in others else suggest(name, [*BASES, *others])
        raise FormulaError(f"{label}: unknown basis '{name}'. {hint}")
    kind = UnknownRangeProcess if name == "gp" and "range" in options.xt else BASES[name]
    if kind.covariates not in (None, len(variables)):
        raise FormulaError(
            f'{label}: bs="{name}" takes {kind.covariates} covariate(s), not {len(variables)}. '
            'Use te(), or bs="tp".'
        )
    if kind is MarkovField:
        observed = as_levels(frame[variables[0]]).levels
        options = replace(options, levels=MarkovField.regions(options, observed))
    points = covariate_points(variables, frame, options.levels)
    for variable, spread in zip(variables, np.ptp(points, axis=0), strict=True):
        if spread == 0:
            raise DataError(f"{label}: '{variable}' is constant. Remove it from the model.")
    given = None if options.levels else given_knots(variables, frame, knots, label)
    if not np.isnan(period):
        given = _period_ends(points, period, given, label)
    basis, penalties = kind.build(points, replace(options, knots=given))
    if not np.isnan(period) and basis.cycle is None:
        raise FormulaError(f'{label}: period needs a cyclic basis. Add bs="cc" or bs="cp".')
    values = np.asarray(basis.evaluate(points), dtype=float)
    penalties = [np.asarray(penalty, dtype=float) for penalty in penalties]
    _check_matrices(name, len(points), values, penalties, type(basis).__module__)
    margin = Margin(variables, basis, options.levels)
    built = BuiltMargin(margin, penalties, basis.null_dimension, points, values)
    return built.in_unit_range(kind.unit_powers(basis))


def factor_margin(variable: str, frame: Table) -> BuiltMargin:
    """Indicators of a factor's levels, with the identity as penalty."""
    levels = as_levels(frame[variable]).levels
    margin = Margin((variable,), Indicators(len(levels)), levels)
    points = margin.points(frame)
    return BuiltMargin(margin, [np.eye(len(levels))], 0, points, margin.evaluate(points))


def _period_ends(points: Array, period: float, knots: Array | None, label: str) -> Array:
    if period <= 0 or knots is not None:
        raise FormulaError(f"{label}: give a positive period, or knots, but not both.")
    start = (points.min() + points.max() - period) / 2 if np.ptp(points) <= period else points.min()
    return np.array([[start], [start + period]])


def given_knots(
    variables: tuple[str, ...], frame: Table, knots: Mapping[str, Any], label: str
) -> Array | None:
    """The user's knots as rows by variables, if every variable has some."""
    given = [name for name in variables if name in knots]
    if not given:
        return None
    if len(given) < len(variables):
        warn(
            f"{label} needs knots for all its covariates, so it ignores those of {listing(given)}."
        )
        return None
    columns = [to_column(f"knots of {name}", knots[name]) for name in variables]
    for name, column in zip(variables, columns, strict=True):
        covariate = frame[name]
        dated = isinstance(covariate, Numeric) and covariate.clock is not None
        if isinstance(column, Factor) or not len(column) or not np.isfinite(column.values).all():
            raise ModelError(
                f"The knots of '{name}' must be finite {'dates' if dated else 'numbers'}."
            )
    if len(set(map(len, columns))) > 1:
        raise ModelError(f"{label}: each knot needs a value for every covariate. Even the lists.")
    return np.column_stack([as_numbers("knots", column, frame) for column in columns])


def _check_matrices(name: str, rows: int, values: Array, penalties: list[Array], home: str) -> None:
    if values.ndim != 2 or len(values) != rows or not np.isfinite(values).all():
        raise ModelError(f"The basis '{name}' must give finite values, as rows by functions.")
    if home.startswith("bayesgam."):
        return
    for penalty in penalties:
        square = penalty.shape == (values.shape[1],) * 2 and np.isfinite(penalty).all()
        slack = 1e-8 * np.abs(penalty).max()
        if not (square and np.abs(penalty - penalty.T).max() < slack) or (
            np.linalg.eigvalsh(penalty)[0] < -slack
        ):
            raise ModelError(
                f"Each penalty of the basis '{name}' must be a symmetric, positive semi-definite "
                f"matrix with {values.shape[1]} rows, one per function."
            )

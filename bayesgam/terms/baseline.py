"""The terms of a Cox model: its baseline's curve, and covariates that are centred beside it."""

from collections.abc import Collection
from dataclasses import fields, replace

import numpy as np

from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.cubic import CubicSpline
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.terms import construction
from bayesgam.terms.base import Term
from bayesgam.terms.drafts import Draft
from bayesgam.terms.margins import BuiltMargin, Margin
from bayesgam.terms.multipliers import multipliers
from bayesgam.terms.parametric import Parametric
from bayesgam.terms.products import Product
from bayesgam.terms.smooth import Smooth


@frozen("basis in log time")
class LogTimeSpline(Basis):
    """A natural cubic spline in log(1 + t/shift), whose straight line is nearly a Weibull's."""

    spline: Basis
    shift: float
    covariates = 1

    def evaluate(self, x: Array) -> Array:
        return self.spline.evaluate(np.log1p(np.maximum(x, -self.shift / 2) / self.shift))


def baseline_curves(
    time: str, knots: Array, shift: float, times: Array, strata: str | None, frame: Table
) -> list[Smooth]:
    """A baseline for each stratum, summing to 0 over `times`, with one smoothing parameter."""
    label = f"baseline({time})"
    log_knots = np.log1p(knots / shift)[:, None]
    spline, penalties = CubicSpline.build(log_knots, BasisOptions(label, knots=log_knots))
    assert isinstance(spline, CubicSpline)
    margin = Margin((time,), LogTimeSpline(spline, shift))
    values = margin.evaluate(times[:, None])
    built = BuiltMargin(margin, penalties, spline.null_dimension, times[:, None], values)
    coordinates = construction.single(built, fixed=False).coordinates
    draft = Draft(label, (margin,), None, coordinates, values.T @ values / len(values))
    curve = draft.constrained(values.mean(axis=0)).finish(select=False)
    return [
        replace(curve, label=label + (by.suffix if by else ""), by=by)
        for by in multipliers(strata, frame)
    ]


@frozen("centred parametric term")
class Centred(Parametric):
    """Columns less their means, so that a relative hazard is against a typical row."""

    means: Array | float = 0.0

    def block(self, frame: Table) -> Array:
        return super().block(frame) - self.means

    def products(self, column_weights: Array) -> list[Product] | None:
        level = Product((), np.asarray(-np.sum(self.means * column_weights)))
        return [*(super().products(column_weights) or ()), level]


@frozen("centred product with time")
class CentredProduct(Parametric):
    """x·g(t) less x̄·g(t), so that the baseline stays that of a typical row at every time."""

    steady: tuple[str, ...] = ()  # the variables that are free of time
    means: tuple[Array, ...] = ()  # of each, by column

    def block(self, frame: Table) -> Array:
        typical = {
            name: Numeric(np.tile(means, (len(frame), 1)))
            for name, means in zip(self.steady, self.means, strict=True)
        }
        return super().block(frame) - super().block(frame.with_columns(typical))

    def products(self, column_weights: Array) -> list[Product] | None:
        return None


def less_means(term: Term, means: Array) -> Centred | None:
    """A parametric term with `means` taken from its columns; None for any other term."""
    if not isinstance(term, Parametric):
        return None
    state = {field.name: getattr(term, field.name) for field in fields(Parametric)}
    return Centred(**state, means=means)


def centre(term: Term, frame: Table, weights: Array, varying: Collection[str]) -> Term:
    """Centre a term if it is parametric. `varying` names the variables that follow time."""
    if not isinstance(term, Parametric):
        return term
    state = {field.name: getattr(term, field.name) for field in fields(term)}
    steady = [coding for coding in term.codings if coding.variable not in varying]
    if len(steady) == len(term.codings):
        means = _references(term.block(frame), weights)
        return Centred(**state, means=means) if means.any() else term
    each = tuple(_references(coding.columns(frame), weights) for coding in steady)
    if any(coding.levels for coding in steady) or not any(means.any() for means in each):
        return term
    return CentredProduct(**state, steady=tuple(coding.variable for coding in steady), means=each)


def _references(columns: Array, weights: Array) -> Array:
    """Their means. As in R's coxph, a column of only −1, 0 and 1 keeps 0 as its reference."""
    is_indicator = np.isin(columns, (-1, 0, 1)).all(axis=0)
    return np.where(is_indicator, 0.0, np.average(columns, axis=0, weights=weights))

"""Terms restated so that they keep no value of a training row, or else refused by name."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.bases.base import Basis
from bayesgam.bases.cubic import CubicSpline
from bayesgam.bases.interpolant import interpolate
from bayesgam.bases.neutral import KeepsValues, on_neutral_points
from bayesgam.errors import ModelError, warn
from bayesgam.processes.matern import Matern
from bayesgam.processes.series import Series
from bayesgam.state import TAGS, Array, leaves, rebuilt
from bayesgam.tables.columns import Numeric
from bayesgam.tables.rounding import rare_values
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.baseline import LogTimeSpline
from bayesgam.terms.margins import Margin
from bayesgam.terms.penalty import CorrelatedPenalty


class NeutralTerms:
    """Restates the terms of one fit. Those that share a basis go on sharing it.

    `frame` has the training rows. Unless it `has_all_rows`, a basis may have knots from others.
    """

    def __init__(self, frame: Table, has_all_rows: bool) -> None:
        self._frame, self._has_all_rows = frame, has_all_rows
        self._bases: dict[int, Basis] = {}

    def within(self, state: Any) -> Any:
        """Any state, with each term in it restated."""
        return rebuilt(state, lambda part: self.of(part) if isinstance(part, Term) else part)

    def of(self, term: Term) -> Term:
        """The term on neutral points, or itself if it keeps no value."""

        def change(part: Any) -> Any:
            if isinstance(part, CorrelatedPenalty) and part.shift is not None:
                self._check_origins(term, part.shift)
            if not isinstance(part, Margin) or part.levels:
                return part
            if id(part.basis) not in self._bases:
                self._bases[id(part.basis)] = self._basis(part, term.label)
            basis = self._bases[id(part.basis)]
            return part if basis is part.basis else replace(part, basis=basis)

        try:
            return rebuilt(term, change)
        except KeepsValues as error:
            raise ModelError(f"{term.label} cannot be saved with data=False: {error}") from None

    def _basis(self, margin: Margin, label: str) -> Basis:
        basis, points = margin.basis, margin.points(self._frame)
        if isinstance(basis, LogTimeSpline):
            return _in_neutral_log_time(basis)
        if isinstance(basis, Series):
            _check_times(basis, label)
        elif isinstance(basis, Matern) and _holds_any(basis.vertices, points):
            raise KeepsValues(
                "its mesh has vertices at the coordinates of training rows. Give it a mesh of your "
                "own, by xt=list(mesh=...)."
            )
        elif TAGS.get(type(basis), "").startswith("user "):
            if _holds_any(basis, points):
                raise KeepsValues("its basis holds values of training rows. Round them in `build`.")
            warn(
                f"{label} has a basis of your own, which is saved as it is. Make sure that it "
                "holds nothing from which training values can be told."
            )
        return on_neutral_points(basis, points if self._has_all_rows else None)

    def _check_origins(self, term: Term, shift: Array) -> None:
        """A covariate far from 0 is counted from the end of its range, and the penalty says so."""
        for name in term.variables:
            column = self._frame[name]
            if isinstance(column, Numeric) and name not in term.factors:
                ends = np.intersect1d(
                    rare_values(column.values), [column.values.min(), column.values.max()]
                )
                if np.isclose(-shift.reshape(-1, 1), ends[ends != 0], 1e-10, 0).any():
                    raise KeepsValues(
                        f"its slopes are counted from one row's {name}. Subtract a round number "
                        f"from {name}, so that 0 is near its values."
                    )


def _holds_any(state: Any, points: Array) -> bool:
    numbers = [np.ravel(leaf) for leaf in leaves(state) if np.asarray(leaf).dtype.kind == "f"]
    values = rare_values(points)
    # A number of few digits, such as 0.5, may be there by chance.
    return bool(np.isin(values[values != np.round(values, 2)], np.hstack([[], *numbers])).any())


def _check_times(series: Series, label: str) -> None:
    """A series has a coefficient for each time, as a factor has one for each level."""
    if not series.times.step.on_grid:
        raise KeepsValues(
            "a series keeps its times, and these uneven ones are the rows' own. Round them to "
            "whole steps, or use a spline."
        )
    warn(f"The file keeps the {len(series.times):,} times at which {label} has its coefficients.")


def _in_neutral_log_time(basis: LogTimeSpline) -> Basis:
    """A Cox model's baseline, whose `shift` follows from the first event's time."""
    assert isinstance(basis.spline, CubicSpline)
    shift = float(f"{basis.shift:.0e}")

    def evaluate(logs: Array) -> Array:
        return basis.evaluate(shift * np.expm1(np.clip(logs, -1, 500)))

    knots = np.log1p(np.expm1(basis.spline.knots) * basis.shift / shift)
    return LogTimeSpline(interpolate(evaluate, knots), shift)

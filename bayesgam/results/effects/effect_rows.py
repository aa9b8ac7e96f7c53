"""The rows at which terms are looked at: the user's, or a grid, less those far from the data."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, listing, warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation import data_support
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity
from bayesgam.results.evaluation.extrapolation import (
    FAR,
    outside_fit,
    outside_levels,
    warn_of_extrapolation,
)
from bayesgam.results.evaluation.grids import shown_columns, shown_variables, term_grid
from bayesgam.results.evaluation.inputs import Inputs, as_source, available, read_inputs
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric, as_factor, row_shape
from bayesgam.tables.table import Source, Table


@dataclass(frozen=True)
class View:
    """Where terms are looked at: at the rows of `data`, or else on a grid."""

    data: Any = None
    points: int | None = None
    too_far: float | None = None
    parameter: str | None = None
    unconditional: bool = False
    new_groups: str = "error"
    level_ranges: bool = False  # whether each level's grid spans only that level's data
    drawn: bool = False  # for a plot, where `too_far` cuts a curve's ends, but never its middle

    def __post_init__(self) -> None:
        if not isinstance(self.too_far, numbers.Real | None):
            raise ModelError(f"too_far must be a number such as 0.1, not {self.too_far!r}.")


@dataclass(frozen=True)
class Compared:
    """Levels of a factor, at each of which the terms are evaluated in every row."""

    factor: str
    levels: tuple[str, ...]

    def label(self, note: str) -> str:
        """The heading of a difference between the levels."""
        return f"{self.factor}: {' − '.join(self.levels)} ({note})"


class Located:
    """Terms, and the rows at which they are asked for.

    `inputs.frame` has the variables `names` at the rows that get an answer. `columns` has those
    rows too, as the data's columns if `raw` or for a parametric term such as poly(x, 2), and
    otherwise as the same variables.
    """

    def __init__(
        self,
        fitted: Fitted,
        terms: Sequence[Placed],
        view: View,
        raw: bool = False,
        names: Sequence[str] | None = None,
        compared: Compared | None = None,
    ) -> None:
        self.fitted = fitted
        self.terms = terms
        self.view = view
        self.compared = compared
        self.belief = fitted.belief(view.unconditional)
        self.names = shown_variables(terms) if names is None else list(names)
        self.grid: pd.DataFrame | None = None
        self.source: Source | None = None
        if view.data is None:
            self._on_grid(raw)
        else:
            self._at_data(raw, with_multipliers=names is None)
        if view.too_far is not None and len(self.columns):
            self.keep(self._distances() <= max(view.too_far, 0))

    def _on_grid(self, raw: bool) -> None:
        fitted, view = self.fitted, self.view
        if view.level_ranges and not fitted.has_points:
            fitted.whole()  # which refuses, since the answer depends on the exact ends of the data
        grid = term_grid(fitted, self.terms, view.points, raw, self.names, view.level_ranges)
        self.inputs = Inputs(grid.frame(fitted, self.names), grid.shown.index, grid.keep)
        self.grid = grid.shown.to_frame()
        self.columns = grid.shown.take(grid.keep)
        self.raw = grid.raw

    def _at_data(self, raw: bool, with_multipliers: bool) -> None:
        structure = self.fitted.structure
        self.source = source = as_source(structure, self.view.data)
        if self.view.points is not None:
            warn("points has no effect with data, whose rows take the place of the grid.")
        if with_multipliers:
            variables = [name for placed in self.terms for name in placed.term.variables]
            given = [name for name in variables if available(structure, source, name)]
            self.names = list(dict.fromkeys(self.names + given))
        grouped = [p for p in self.terms if p.term.grouping and with_multipliers]
        self.inputs = read_inputs(structure, source, self.names, grouped)
        self.raw = raw or all(placed.is_parametric for placed in self.terms)
        self.columns = self.inputs.frame
        if self.raw:
            wanted = shown_columns(self.fitted, self.names, raw=True)
            self.columns = source.table(wanted).take(self.inputs.present)

    @property
    def _training(self) -> Table:
        """The training rows, in the form of `columns`."""
        return self.fitted.table if self.raw else self.fitted.frame

    def keep(self, rows: Array) -> None:
        """Blank all but the rows of `columns` that a mask marks."""
        self.inputs = self.inputs.keeping(rows)
        self.columns = self.columns.take(rows)

    def frames(self) -> list[Table]:
        """`inputs.frame`, once for each compared level."""
        frame = self.inputs.frame
        if self.compared is None:
            return [frame]
        return [
            frame.with_columns({self.compared.factor: data_support.level_column(level, len(frame))})
            for level in self.compared.levels
        ]

    def _curves(self, with_random: bool = False) -> list[data_support.Curves]:
        """The curves that the rows lie on, for terms that have one for each level."""
        training, every_level = self.fitted.curve_rows, self.compared is not None
        return [
            curves
            for frame in self.frames()
            for curves in data_support.curves_at(
                training, self.terms, frame, every_level, with_random
            )
        ]

    def _axes(self, names: Sequence[str]) -> list[str]:
        """The numeric columns behind these variables, less those that only name levels."""
        factors = {name for placed in self.terms for name in placed.term.factors}
        axes = []
        for name in names:
            variable = self.fitted.frame[name]
            discrete = name in factors or isinstance(variable, Factor)
            for key in shown_columns(self.fitted, [name], self.raw):
                column = self._training[key]
                if key not in self.columns.columns or isinstance(column, Factor):
                    continue
                if discrete and row_shape(variable):
                    continue
                if not (discrete and data_support.is_determined(column, as_factor(variable))):
                    axes.append(key)
        return list(dict.fromkeys(axes))

    def _distances(self) -> Array:
        """How far each row lies from the data, and from its level's data, for `too_far`.

        Distances are measured in a mesh's coordinates, or else in the first two covariates.
        """
        columns, training = self.columns, self._training
        margins = [m for placed in self.terms for m in placed.term.margins]
        coordinates = [n for m in margins if m.domain.kind == "mesh" for n in m.variables]
        axes = self._axes([*coordinates, *shown_variables(self.terms)])[:2]
        distances = np.zeros(len(columns))
        ends_only = self.view.drawn and len(axes) < 2
        if not axes and not self.view.drawn:
            labels = listing(placed.label for placed in self.terms)
            warn(f"too_far has no effect, since {labels} has no continuous covariate.")
        if axes and not ends_only:
            distances = data_support.distance_to_data(columns, training, axes)
        for curves in self._curves(with_random=True):
            covariates = curves.split.bounded if ends_only else curves.split.covariates
            along = [name for name in self._axes(covariates) if name in axes]
            if not along:
                continue
            asked, data = columns[along[0]], training[along[0]]
            if ends_only and isinstance(asked, Numeric) and isinstance(data, Numeric):
                to_level = data_support.distance_beyond_level(curves, asked, data)
            else:
                to_level = data_support.distance_to_level(curves, columns, training, along)
            distances = np.maximum(distances, to_level)
        return distances

    def warn_of_extrapolation(self) -> None:
        """Warn of rows outside the data. On a grid, only of those far beyond their level's."""
        fitted, view = self.fitted, self.view
        if self.grid is None:
            every_level = self.compared is not None
            warn_of_extrapolation(
                excess
                for frame in self.frames()
                for excess in outside_fit(fitted, self.terms, frame, every_level)
            )
        elif view.too_far is None and not view.drawn:
            warn_of_extrapolation(
                outside_levels(fitted.curve_rows, self._curves(), self.inputs.frame, FAR),
                advice=" Choose the rows with new=, or blank a table there with too_far=.",
            )

    def answer(self, label: str, quantity: Quantity, **notes: Any) -> Answer:
        """A quantity at these rows, as an `Answer`."""
        index, present = self.inputs.index, self.inputs.present
        return Answer(label, quantity, self.belief, index, present, self.grid, notes=notes)

    def linear_answer(self, label: str, build: Callable[[slice], Linear], **notes: Any) -> Answer:
        """An `Answer` for the sum of terms that `build` gives at a slice of these rows."""
        return self.answer(
            label, linear_quantity(len(self.inputs.frame), build, self.belief), **notes
        )

    def variables_at(self, columns: Table) -> Table:
        """The frame of variables, for a table in the form of `columns`."""
        if not self.raw:
            return columns
        variables = self.fitted.structure.variables
        return evaluate_all((variables[name] for name in self.names), columns)

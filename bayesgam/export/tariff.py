"""A fit as rating tables: a base, and a table for each set of columns that some terms read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesgam.errors import BayesGAMError, listing
from bayesgam.export.graph import NotExportable
from bayesgam.export.tariff_axes import GridAxis, LevelAxis, TableAxis, axes_of
from bayesgam.families.links import Link
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import ModelMatrix, dense
from bayesgam.predictors.placed import Placed, known_parts
from bayesgam.results.evaluation.bands import Interval, Quantity, summarize
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.grids import crossed
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.tables.table import Table

TOLERANCE = 1e-3  # of interpolation: a share of a relativity, or of the typical size of an effect
_MOST_POINTS = (400, 60, 16, 8)  # along each grid of a table that has one, two, three or more
_MOST_GRID_ROWS = 50_000
_MOST_ROWS = 500_000
_CHECKS = (8, 4, 2)  # the parts into which each step of those grids is cut, to measure the error


@dataclass(frozen=True)
class RatingTable:
    """`values` has the estimate and its limits, for each row of the `keys`."""

    predictor: str
    labels: list[str]
    axes: list[TableAxis]
    keys: Table
    values: Array
    error: float  # the largest of interpolation: relative for relativities, and else absolute
    is_rough: bool  # whether that is over ten times the tolerance
    beyond: dict[str, str]  # for each grid: "level", "straight" or "unknown" past its ends


@dataclass(frozen=True)
class Tariff:
    """The values multiply if `is_multiplicative`, and otherwise add up to each predictor."""

    is_multiplicative: bool
    bases: dict[str, Array]
    tables: list[RatingTable]


@dataclass
class _Sum:
    """Some terms on a grid, less their columns at a reference row, which the base takes over."""

    fitted: Fitted
    terms: list[Placed]
    is_multiplicative: bool
    references: dict[Placed, Array] = field(default_factory=dict)

    def frame(self, axes: Sequence[TableAxis]) -> Table:
        return crossed([axis.variables(self.fitted) for axis in axes], list(map(len, axes)))

    def quantity(self, axes: Sequence[TableAxis]) -> Quantity:
        frame = self.frame(axes)

        def linear(rows: slice) -> Linear:
            part, blocks = frame.take(rows), []
            for placed in self.terms:
                block = placed.term.block(part)
                if placed in self.references:
                    block = block - self.references[placed]
                blocks.append((block, placed.places))
            matrix = ModelMatrix(blocks, len(part), self.fitted.structure.size)
            return Linear(matrix, known_parts(self.terms, part))

        return linear_quantity(len(frame), linear, self.fitted.belief())

    def effects(self, axes: Sequence[TableAxis]) -> Array:
        """The estimates on the scale of the link, with a dimension for each axis."""
        frame, centre = self.frame(axes), self.fitted.belief().centre
        step = 2_000_000 // sum(placed.term.width for placed in self.terms) + 1
        values = np.zeros(len(frame))
        for rows in spans(len(frame), step):
            part = frame.take(rows)
            for placed in self.terms:
                weights = centre[placed.places]
                values[rows] += placed.term.block(part) @ weights + placed.term.known_part(part)
        level = sum(float(row[0] @ centre[p.places]) for p, row in self.references.items())
        return values.reshape(list(map(len, axes))) - level

    def errors(self, axes: list[TableAxis], parts: dict[int, int]) -> Array:
        """Those of linear interpolation, where each step of some grids is cut into parts."""
        finer = list(axes)
        for place, count in parts.items():
            grid = axes[place]
            assert isinstance(grid, GridAxis)
            finer[place] = grid.at(_between(grid.points, 0, count))
        exact = self.effects(finer)
        exact = np.exp(exact) if self.is_multiplicative else exact
        found = exact[tuple(slice(None, None, parts.get(place)) for place in range(len(axes)))]
        for place, count in parts.items():
            found = _between(found, place, count)
        return np.abs(found / exact - 1 if self.is_multiplicative else found - exact)


def _between(values: Array, axis: int, parts: int) -> Array:
    """The values, with straight lines cut into parts between neighbours along an axis."""
    values = np.moveaxis(values, axis, -1)
    inner = values[..., :-1, None] + np.diff(values)[..., None] * np.arange(parts) / parts
    joined = np.concatenate([inner.reshape(*values.shape[:-1], -1), values[..., -1:]], axis=-1)
    return np.moveaxis(joined, -1, axis)


def tariff_of(evaluator: Evaluator) -> Tariff:
    """The base and the tables of each predictor that the prediction reads."""
    fitted, target = evaluator.fitted, evaluator.target
    is_multiplicative = not (target.function or target.sums) and target.link == Link("log")
    bases, tables = {}, []
    for name in target.predictors:
        terms = [placed for placed in evaluator.terms if placed.predictor == name]
        constants: dict[Placed, Array] = {}
        for some in _grouped(fitted, terms):
            summed = _Sum(fitted, some, is_multiplicative)
            if axes := axes_of(fitted, some):
                tables.append(_table(summed, axes))
                constants |= summed.references
            else:
                constants |= {p: dense(p.term.block(summed.frame([]))) for p in some}
        blocks = [(row, placed.places) for placed, row in constants.items()]
        base = Linear(ModelMatrix(list(blocks), 1, fitted.structure.size), target.level)
        bases[name] = _shown(_one_row(base, fitted), fitted, is_multiplicative)[0]
    return Tariff(is_multiplicative, bases, tables)


def _one_row(linear: Linear, fitted: Fitted) -> Quantity:
    return linear_quantity(1, lambda rows: linear, fitted.belief())


def _grouped(fitted: Fitted, terms: list[Placed]) -> list[list[Placed]]:
    """The terms, together where they are looked up by the same things."""
    found: dict[frozenset[object], list[Placed]] = {}
    for placed in terms:
        try:
            axes = axes_of(fitted, [placed])
        except NotExportable as reason:
            raise NotExportable(
                f"{placed.label} cannot be a rating table: {reason}. Compute that variable as a "
                "column beforehand, or export SQL or ONNX."
            ) from None
        keys = frozenset(axis if isinstance(axis, LevelAxis) else axis.name for axis in axes)
        found.setdefault(keys, []).append(placed)
    return list(found.values())


def _shown(quantity: Quantity, fitted: Fitted, is_multiplicative: bool) -> Array:
    values = summarize(quantity, fitted.belief(), Interval())[:, [0, 2, 3]]
    return np.exp(values) if is_multiplicative else values


def _table(summed: _Sum, axes: list[TableAxis]) -> RatingTable:
    fitted, terms = summed.fitted, summed.terms
    labels = [placed.term.label for placed in terms]
    if (rows := math.prod(map(len, axes))) > _MOST_ROWS:
        raise NotExportable(
            f"The rating table of {listing(labels)} would have {rows:,} rows. Use fewer levels "
            "or variables in that term, or export SQL or ONNX."
        )
    grids = {place: axis for place, axis in enumerate(axes) if isinstance(axis, GridAxis)}
    if grids and all(placed.is_parametric for placed in terms):
        # A line through zero, such as that of a year, would leave an absurd base.
        middles = [a.at(a.points[[len(a) // 2]]) if isinstance(a, GridAxis) else a for a in axes]
        row = summed.frame(middles).take(slice(1))
        summed.references = {placed: dense(placed.term.block(row)) for placed in terms}
    spread = 1.0 if summed.is_multiplicative else fitted.structure.named[terms[0].predictor].spread
    error = 0.0
    if grids:
        axes = _refined(summed, axes, TOLERANCE * spread / len(grids))
        parts = _CHECKS[min(len(grids), len(_CHECKS)) - 1]
        error = float(summed.errors(axes, dict.fromkeys(grids, parts)).max())
    return RatingTable(
        predictor=terms[0].predictor,
        labels=labels,
        axes=axes,
        keys=crossed([axis.columns() for axis in axes], list(map(len, axes))),
        values=_shown(summed.quantity(axes), fitted, summed.is_multiplicative),
        error=error,
        is_rough=not error <= 10 * TOLERANCE * spread,
        beyond={grid.name: _beyond(summed, axes, place) for place, grid in grids.items()},
    )


def _refined(summed: _Sum, axes: list[TableAxis], tolerance: float) -> list[TableAxis]:
    """The axes with their roughest steps halved, until all are smooth or the table is full."""
    axes = list(axes)
    grids = {p: axis for p, axis in enumerate(axes) if isinstance(axis, GridAxis) and len(axis) > 1}
    levels = math.prod(len(axis) for axis in axes if isinstance(axis, LevelAxis))
    most = _MOST_POINTS[min(len(grids), len(_MOST_POINTS)) - 1]
    most = min(most, int((_MOST_GRID_ROWS / levels) ** (1 / max(len(grids), 1))))
    while grids:
        for place, grid in list(grids.items()):
            errors = np.moveaxis(summed.errors(axes, {place: 3}), place, 0)[:-1]
            by_step = errors.reshape(len(grid) - 1, -1).max(axis=1)
            worst = np.argsort(-by_step)[: max(most - len(grid), 0)]
            worst = worst[by_step[worst] > max(0.8 * tolerance, by_step.max() / 8)]
            points = np.union1d(grid.points, [_round_middle(grid.points, step) for step in worst])
            if len(points) == len(grid):
                del grids[place]
            else:
                axes[place] = grids[place] = grid.at(points)
    return axes


def _round_middle(points: Array, step: int) -> float:
    """The roundest number near the middle of a step."""
    low, high = points[step : step + 2]
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 13))
    return next((x for x in rounded if abs(x - middle) <= 0.101 * (high - low)), float(low))


def _beyond(summed: _Sum, axes: list[TableAxis], place: int) -> str:
    """Whether the effect stays level past both ends of a grid, or follows the last two rows."""
    grid = axes[place]
    assert isinstance(grid, GridAxis)
    if len(grid) < 2:
        return "unknown"
    x, reaches = grid.points, np.ptp(grid.points) * np.array([0.013, 0.37, 11.3])
    points = np.concatenate([x[[0, 1, -1, -2]], x[0] - reaches, x[-1] + reaches])
    try:
        values = summed.effects([*axes[:place], grid.at(points), *axes[place + 1 :]])
    except BayesGAMError:
        return "unknown"
    values = np.moveaxis(values, place, -1)
    ends, inner = np.repeat([0, 2], 3), np.repeat([1, 3], 3)
    slopes = (values[..., ends] - values[..., inner]) / (points[ends] - points[inner])
    rises, slack = values[..., 4:] - values[..., ends], 1e-7 * np.ptp(values)
    if np.abs(rises).max() <= slack:
        return "level"
    is_straight = np.abs(rises - slopes * (points[4:] - points[ends])).max() <= slack
    return "straight" if is_straight else "unknown"

"""Panels of a non-linear mean against the columns of its expression, for `plot()`."""

import functools
from typing import Any

from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.options import Style
from bayesgam.plots.over_data import Picture, curve_table, typical_note, with_groups_of
from bayesgam.plots.painter import Panel
from bayesgam.plots.style import COLOURS, GREY, name_axes
from bayesgam.results.effects.conditions import conditions
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.tables.columns import Numeric, row_shape


def expression_columns(fitted: Fitted) -> list[str]:
    """The numeric columns that the expression reads, with those that take most values first."""
    names = fitted.structure.inputs_of(fitted.observation_model.expression_variables)
    columns = {name: fitted.table[name] for name in names}
    counts = {
        name: len(set(column.values))
        for name, column in columns.items()
        if isinstance(column, Numeric) and not row_shape(column)
    }
    return sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])


def expression_panels(fitted: Fitted, style: Style) -> list[Panel]:
    """Each has the mean of a typical group over the data, with the other columns typical."""
    return [functools.partial(_draw, fitted, style, name) for name in expression_columns(fitted)]


def _draw(fitted: Fitted, style: Style, name: str, ax: Any) -> None:
    asked = Estimand("typical", request=Request(unconditional=style.unconditional))
    evaluator, groups = with_groups_of(fitted, asked, [name])
    found = conditions(evaluator, name, [], None)
    picture = Picture(evaluator, found, asked, "linear")
    picture.points(ax, picture.data, GREY)
    picture.curve(ax, curve_table(evaluator, found, style.interval), COLOURS[0])
    name_axes(ax, name, picture.label, typical_note(evaluator, found, groups))

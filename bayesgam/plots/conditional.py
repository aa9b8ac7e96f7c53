"""`plot_conditional()`: the response against a column, in colours and panels by two more."""

from dataclasses import replace
from typing import Any

from bayesgam.errors import ModelError
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.over_data import (
    Picture,
    curve_table,
    grid_of_panels,
    matching,
    parts_of,
    typical_note,
    with_groups_of,
)
from bayesgam.plots.style import GREY, legend, name_axes, palette, spell
from bayesgam.plots.tables import MOST_BANDS
from bayesgam.results.averages import scenarios
from bayesgam.results.effects.conditions import at_conditions, conditions
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.inference.estimability import warn_unless_estimable
from bayesgam.results.kinds import answerer_of


def plot_conditional(
    fitted: Fitted,
    names: tuple[str, str | None, str | None],
    at: Any,
    asked: Estimand,
    interval: Interval,
    axis: str | None,
) -> Any:
    """`names` are the columns for x, the colours and the panels."""
    x, colour, panel = names
    if x is None:
        raise ModelError("x must be the name of a column, such as 'Time'.")
    whole = answerer_of(fitted.whole()).evaluator(replace(asked, groups="fitted"))
    shown = [scenarios.model_column(whole, name, "A plot") for name in names if name is not None]
    found = conditions(whole, x, shown[1:], at)
    known = [*shown, *(at or ())]
    expected, groups = with_groups_of(fitted, asked, known)
    table = curve_table(expected, found, interval)
    warn_unless_estimable(
        fitted, lambda copy: at_conditions(with_groups_of(copy, asked, known)[0], found)
    )
    if expected.target.value_labels:
        if colour and panel:
            raise ModelError(
                f"Each {expected.target.dimension} needs a colour or a panel. Use parameter=."
            )
        colour, panel = (
            (colour, expected.target.dimension) if colour else (expected.target.dimension, panel)
        )
    picture = Picture(expected, found, asked, axis)
    levels = list(parts_of(table, [colour] if colour else []))
    colours = dict(zip(levels, palette(len(levels)), strict=True))
    by_panel = parts_of(table, [panel] if panel else [])
    figure, axes = grid_of_panels(len(by_panel))
    handles = {}
    for ax, (key, part) in zip(axes, by_panel.items(), strict=True):
        data = matching(picture.data, [panel] if panel else [], key)
        for level, curve in parts_of(part, [colour] if colour else []).items():
            shift = 0.7 * (levels.index(level) - (len(levels) - 1) / 2) / len(levels)
            rows = matching(data, [colour] if colour else [], level)
            picture.points(ax, rows, colours[level] if colour else GREY, shift)
            if len(levels) > MOST_BANDS:
                picture.line(ax, curve, color=colours[level], linewidth=0.9)
            else:
                handles[level] = picture.curve(ax, curve, colours[level], shift)
        if panel:
            name_axes(ax, title=f"{panel} = {spell(key[0])}")
    if colour and handles:
        legend(figure, [(handles[level], spell(level[0])) for level in levels], colour)
    return picture.finish(figure, axes, typical_note(expected, found, groups))

"""`plot()`: one panel per term."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, each_warning_once, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots import fields, tables
from bayesgam.plots.expression import expression_panels
from bayesgam.plots.group_painter import GroupPainter
from bayesgam.plots.map_painter import MapPainter
from bayesgam.plots.options import APPLIES_TO, Style, requested
from bayesgam.plots.painter import Painter, Panel
from bayesgam.plots.style import (
    Sheet,
    panels_and_sheets,
    plain,
)
from bayesgam.predictors.placed import Placed
from bayesgam.terms.multipliers import By

MakePainter: TypeAlias = Callable[[Fitted, Sequence[Placed], Style, Fitted | None], Painter]


def plot_terms(
    fitted: Fitted,
    names: str | Sequence[str] | None,
    style: Style,
    overlay: Fitted | None = None,
    make: MakePainter | None = None,
) -> Any:
    """A figure of the named terms, or of all, with a warning for each option that is unused.

    A pooled fit has its own way to `make` painters, and no panels of a non-linear mean.
    """
    structure = fitted.structure
    if names is None:
        chosen = _all_terms(fitted)
    else:
        several = isinstance(names, Iterable) and not isinstance(names, str)
        listed: list[Any] = list(names) if several else [names]
        chosen = [placed for name in listed for placed in structure.find(name)]
    curves = expression_panels(fitted, style) if names is None and not make else []
    if make and not chosen and fitted.structure.mean:
        raise ModelError("A pooled fit draws only terms. For its mean, plot average(at=...).")
    if not (chosen or curves):
        raise ModelError("The model has no term to plot, only an intercept.")
    if style.residuals and style.scale != "link":
        raise ModelError("Partial residuals are on the link scale. Remove scale or residuals.")
    families = _painters(fitted, chosen, style, overlay, make)
    found = [*curves, *(panel for family in families for panel in _panels(family, style))]
    figure = _draw(found, families)
    honoured = {option for family in families for painter in family for option in painter.honoured}
    honoured |= {"simultaneous", "unconditional"} if curves else set()
    for option in requested(style, fitted, overlay):
        if option not in honoured:
            warn(f"{option} has no effect on these panels. It applies to {APPLIES_TO[option]}.")
    return figure


def plot_responses(
    responses: Mapping[str, Fitted], style: Style, makers: Mapping[str, MakePainter] | None = None
) -> Any:
    """A figure of all terms of several responses, with the response's name over each panel."""
    found: list[Panel | Sheet] = []
    families = []
    for name, fitted in responses.items():
        make = makers[name] if makers else None
        families += (own := _painters(fitted, _all_terms(fitted), style, None, make))
        of_terms = [panel for family in own for panel in _panels(family, style)]
        curves = [] if make else expression_panels(fitted, style)
        found += [_titled(each, name) for each in [*curves, *of_terms]]
    if not found:
        raise ModelError("The model has no term to plot, only intercepts.")
    return _draw(found, families)


def _titled(panel: Panel | Sheet, name: str) -> Panel | Sheet:
    def draw(where: Any) -> None:
        if isinstance(panel, Sheet):
            panel.draw(where)
            where.suptitle(f"{plain(name)}: {where.get_suptitle()}".removesuffix(": "))
        else:
            panel(where)
            title = f"{plain(name)}: {where.get_title()}".removesuffix(": ")
            where.set_title(title, fontsize="medium")

    return Sheet(panel.size, draw) if isinstance(panel, Sheet) else draw


def _all_terms(fitted: Fitted) -> list[Placed]:
    smooths, terms = fitted.structure.smooths, fitted.structure.placed
    return [*smooths, *(p for p in terms if p not in smooths and p.term.variables)]


def _painters(
    fitted: Fitted,
    chosen: Sequence[Placed],
    style: Style,
    overlay: Fitted | None,
    make: MakePainter | None,
) -> list[list[Painter]]:
    with each_warning_once():
        painters = [
            (make or (GroupPainter if terms[0].term.grouping else MapPainter))(
                fitted, terms, style, overlay
            )
            for terms in fields.drawn_together(chosen)
        ]
    return _by_factor(painters)


def _draw(found: Sequence[Panel | Sheet], families: Sequence[Sequence[Painter]]) -> Any:
    single = [panel for panel in found if not isinstance(panel, Sheet)]
    figure, axes = panels_and_sheets(len(single), [s for s in found if isinstance(s, Sheet)])
    for ax, panel in zip(axes, single, strict=True):
        panel(ax)
    for family in families:
        _share_axes([ax for painter in family for ax in painter.curve_axes])
    return figure


def _level_of(placed: Placed) -> By | None:
    """A smooth's `by`, if that is a level of a factor."""
    by = placed.term.by
    return by if by and by.level is not None and placed.term.margins else None


def _by_factor(painters: Sequence[Painter]) -> list[list[Painter]]:
    """The painters in lists: successive levels of one smooth together, and any other alone."""

    def stem(painter: Painter) -> object:
        placed = painter.placed
        if by := _level_of(placed):
            return placed.predictor, placed.term.label.removesuffix(by.suffix), by.variable
        return painter

    return [list(family) for _, family in itertools.groupby(painters, stem)]


def _panels(family: Sequence[Painter], style: Style) -> list[Panel | Sheet]:
    """A panel for each level, unless their curves are wanted together."""
    by = _level_of(family[0].placed)
    if by and style.together and not family[0].labels[1:]:
        curves = {
            level: painter.single_curve()
            for painter in family
            if (level := _level_of(painter.placed))
        }
        parts = {level.level: table for level, table in curves.items() if table is not None}
        if len(parts) == len(family):
            first = next(iter(parts.values()))
            table = pd.concat(parts, names=[by.variable]).reset_index(level=0)
            label = first.attrs["label"].removesuffix(by.suffix)
            table.attrs = {"label": label, "covariates": [*first.attrs["covariates"], by.variable]}
            return [functools.partial(tables.draw, table=table)]
    return [panel for painter in family for panel in painter.panels()]


def _share_axes(axes: Sequence[Any]) -> None:
    if axes[1:]:
        limits = np.array([[ax.get_xlim(), ax.get_ylim()] for ax in axes])
        for ax in axes[1:]:
            ax.sharey(axes[0])
        axes[0].set_ylim(limits[:, 1].min(), limits[:, 1].max())
        for ax in axes:
            ax.set_xlim(limits[:, 0].min(), limits[:, 0].max())

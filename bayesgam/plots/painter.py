"""The panels of one term."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesgam.bases.traits import Domain
from bayesgam.errors import warn
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots import maps, tables
from bayesgam.plots.options import Style, requested
from bayesgam.plots.style import (
    COLOURS,
    GREY,
    Sheet,
    legend,
    name_axes,
    positions,
)
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.effects.term_effects import is_multiplied
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.data_support import split_of
from bayesgam.results.evaluation.term_sums import sum_of
from bayesgam.results.inference import goodness, parameters
from bayesgam.results.inference.goodness import residuals_for
from bayesgam.results.kinds import answerer_of
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric

Panel: TypeAlias = Callable[[Any], None]
_MOST_POINTS = 5000


def _method(fitted: Fitted) -> str:
    """How a fit was made, for a legend."""
    return fitted.result.method if isinstance(fitted.result, Estimate) else "NUTS"


class Painter:
    """Draws one term as curves, surfaces or points. Its subclasses draw groups and maps.

    It notes in `honoured` the options that its panels made use of.
    """

    def __init__(
        self, fitted: Fitted, terms: Sequence[Placed], style: Style, overlay: Fitted | None
    ) -> None:
        placed = terms[0]
        self.labels = [each.label for each in terms]
        self.fitted, self.placed, self.style, self.term = fitted, placed, style, placed.term
        shared = overlay is not None and any(
            p.label == placed.label for p in overlay.structure.placed
        )
        self.overlay = overlay if shared else None
        self.domain = self.term.margins[0].domain if len(self.term.margins) == 1 else Domain()
        self.view = View(unconditional=style.unconditional, too_far=style.too_far, drawn=True)
        self.intercept = style.intercept and style.scale == "link" and not is_multiplied([placed])
        self.honoured: set[str] = set()
        self.curve_axes: list[Any] = []  # those on which it has drawn a single curve
        if not fitted.has_points:
            self._do_without_points()

    def _do_without_points(self) -> None:
        """Draw no rug, and blank nothing by default. A distance that the user chose still fails."""
        self.style = replace(self.style, rug=False)
        if self.style.too_far == Style.too_far:
            self.view = replace(self.view, too_far=None)
            split = split_of(self.term, self.fitted.curve_rows)
            if len(self.term.bounded) > 1 or (split and not split.random):
                warn(
                    "The fit was saved without its rows, so surfaces and the curves of levels are "
                    "also drawn where they had no data nearby. Pass too_far=None to silence this."
                )

    @functools.cached_property
    def rows(self) -> Array:
        """Some of the training rows that inform the term."""
        fitted, by = self.fitted, self.term.by
        is_of_level = by and by.level is not None and not self.labels[1:]
        rows = np.flatnonzero(by.values(fitted.frame) if by and is_of_level else fitted.used)
        return np.sort(np.random.default_rng(0).permutation(rows[fitted.used[rows]])[:_MOST_POINTS])

    def _answer(self, fitted: Fitted, view: View) -> Answer:
        """The term's effect in a fit, which may be the overlay."""
        self.honoured |= {"scale", "unconditional"}
        if self.intercept:
            self.honoured.add("intercept")
        return self._effect(fitted, view)

    def _effect(self, fitted: Fitted, view: View) -> Answer:
        return answerer_of(fitted).effect(
            self.labels, view, self.style.scale, "typical", self.intercept
        )

    def _coefficients(self, interval: Interval) -> pd.DataFrame:
        return parameters.coefficient_table(self.fitted, self.placed.places, interval)

    def _edf(self) -> float:
        return self.fitted.edf[self.placed]

    def _method(self) -> str:
        return _method(self.fitted)

    def panels(self) -> Sequence[Panel | Sheet]:
        """A function that draws each panel, or a `Sheet` of many."""
        term, interval = self.term, self.style.interval
        columns = [
            self.fitted.table[key]
            for name in term.variables
            for key in self.fitted.structure.variables[name].inputs
        ]
        if self.placed.is_parametric and (
            not columns
            or len(columns) > 3
            or any(np.ndim(getattr(c, "values", 0)) > 1 for c in columns)
        ):
            self.honoured.add("prob")
            table = self._coefficients(Interval(interval.prob))
            table.attrs = {"label": "coefficient"}
            return [functools.partial(tables.draw, table=table)]
        view = self.view
        if self.domain.loops or self.domain.kind == "mesh":
            # The boundary says where a film is meant to be seen, unless the user asks for less.
            asked = "too_far" in requested(self.style, self.fitted, None)
            masked = asked or split_of(term, self.fitted.curve_rows)
            view = replace(view, points=120, too_far=view.too_far if masked else None)
        answer = self._answer(self.fitted, view)
        table = answer.table(interval)
        if self.domain.outlines and self.style.scale == "link":
            self.honoured -= {"intercept", "unconditional"}  # a map shows no uncertainty
            return [lambda ax: maps.regions(ax, table, self.domain.outlines)]
        return [functools.partial(self._panel, part, answer) for part in tables.split(table)]

    def single_curve(self) -> pd.DataFrame | None:
        """The table of the term's effect if that is one curve, and otherwise None."""
        table = self._answer(self.fitted, self.view).table(self.style.interval)
        continuous, others = tables.axes_of(table)
        if len(continuous) != 1 or others:
            return None
        self.honoured |= {"prob", "simultaneous", "too_far", "together"}
        return table

    def _panel(self, table: pd.DataFrame, answer: Answer, ax: Any) -> None:
        """Draw one part of the effect's table, with any overlay, rug and boundary."""
        continuous, others = tables.axes_of(table)
        other = (
            self._answer(self.overlay, self.view).table(self.style.interval)
            if self.overlay and len(continuous) < 2
            else None
        )
        if len(continuous) < 2:
            self.honoured |= {"prob", "simultaneous"}
        if len(continuous) == 2 or (continuous and split_of(self.term, self.fitted.curve_rows)):
            self.honoured.add("too_far")
        if other is not None and (continuous or len(other) == len(table)):
            self.honoured.add("overlay")
        handles = []
        if len(continuous) == 1 and not others:
            handles = [tables.band(ax, table, continuous[0], COLOURS[0])]
            handles += (
                [tables.band(ax, other, continuous[0], COLOURS[1], outline=True)]
                if other is not None
                else []
            )
            name_axes(ax, continuous[0], table.attrs["label"])
            self.curve_axes.append(ax)
            self._curve_extras(ax, table, answer, continuous[0])
        elif continuous:
            tables.draw(ax, table)
            for _, part in other.groupby(others) if other is not None else ():
                tables.band(ax, part, continuous[0], GREY, outline=True)
        else:
            order = (
                np.argsort(table["mean"].to_numpy()) if len(table) > 30 else np.arange(len(table))
            )
            handles = [tables.points(ax, table.iloc[order], others)]
            handles += (
                [tables.points(ax, other.iloc[order], others, True)]
                if other is not None and len(other) == len(table)
                else []
            )
        if self.overlay and len(handles) == 2:
            names = [self._method(), _method(self.overlay)]
            legend(
                ax,
                list(
                    zip(
                        handles,
                        names if len(set(names)) == 2 else ["this fit", "overlay"],
                        strict=True,
                    )
                ),
            )
        observed = [self._observed(name) for name in continuous if self.style.rug]
        if self.style.rug and len(continuous) == 1:
            ax.plot(
                observed[0],
                np.full(len(observed[0]), 0.012),
                "|",
                color=GREY,
                alpha=0.5,
                transform=ax.get_xaxis_transform(),
            )
        elif self.style.rug and len(continuous) == 2:
            ax.plot(
                *observed, ".", color="0.1", markersize=1.5, alpha=0.35, scalex=False, scaley=False
            )
        for loop in self.domain.loops:
            ax.plot(*loop.T, color="black", linewidth=1.2)
            ax.set_aspect("equal")
        if (
            self.style.scale == "link"
            and not self.placed.is_parametric
            and len(continuous) == 1
            and self.fitted.structure.response
            and not self.style.of_prior
        ):
            name_axes(ax, y=f"{self.placed.label}, edf {self._edf():.1f}")

    def _observed(self, name: str) -> Any:
        """The plotted positions of a covariate, in some of the term's training rows."""
        columns = {**self.fitted.table.columns, **self.fitted.frame.columns}
        column = columns[name if name in columns else name.removesuffix("_")].take(self.rows)
        assert isinstance(column, Numeric)
        return positions(replace(column, values=column.values.ravel()[:_MOST_POINTS]).display())

    def _curve_extras(self, ax: Any, table: pd.DataFrame, answer: Answer, along: str) -> None:
        """Add any draws of the curve, and any partial residuals."""
        fitted, style, by = self.fitted, self.style, self.term.by
        if style.curves:
            self.honoured.add("curves")
            draws = answer.quantity.all_draws(answer.belief)
            chosen = np.random.default_rng(0).permutation(draws.shape[1])[: int(style.curves)]
            ax.plot(
                positions(table[along])[answer.present],
                draws[:, chosen],
                color=COLOURS[0],
                alpha=0.3,
                linewidth=0.6,
            )
        if not style.residuals:
            return
        single = len(self._observed(along)) == len(self.rows) and (
            by is None or by.level is not None
        )
        if single and (working := self._working_residuals()) is not None:
            self.honoured.add("residuals")
            working = working[np.cumsum(fitted.used)[self.rows] - 1]
            of_term = sum_of(fitted.structure, [self.placed], fitted.frame.take(self.rows)).centre(
                fitted.belief()
            )
            ax.plot(
                self._observed(along),
                of_term + working,
                ".",
                color=GREY,
                markersize=4,
                alpha=0.55,
                zorder=1,
            )

    def _working_residuals(self) -> Any:
        """The residuals that are drawn about the term's curve, or None if it has none."""
        model = self.fitted.observation_model
        if (kind := model.partial_residual_kind(self.placed)) is None:
            return None
        if model.outcomes is not None:
            return residuals_for(self.fitted, self.placed, kind)
        return goodness.residuals(self.fitted, kind).to_numpy()

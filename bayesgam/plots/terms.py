"""`plot()`: one panel per term."""

import functools
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesgam.assembly.structure import Placed
from bayesgam.bases.sphere import SphericalSpline
from bayesgam.errors import ModelError, choose, warn
from bayesgam.plots import fields, maps, tables
from bayesgam.plots.style import (
    COLOURS,
    GREY,
    Sheet,
    legend,
    name_axes,
    panels_and_sheets,
    positions,
)
from bayesgam.processes.matern import Matern
from bayesgam.reml.estimate import Estimate
from bayesgam.results import goodness, outcomes, parameters
from bayesgam.results.answer import Answer
from bayesgam.results.bands import COLUMNS, Interval
from bayesgam.results.coverage import split_of
from bayesgam.results.effects import effect, effect_at_points, is_multiplied
from bayesgam.results.fitted import Fitted
from bayesgam.results.grids import shown_variables
from bayesgam.results.linear import sum_of
from bayesgam.results.location import Located, View
from bayesgam.results.outcome_residuals import residuals_for
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.latent import Latent
from bayesgam.terms.smooth import Smooth

Panel: TypeAlias = Callable[[Any], None]
_MOST_POINTS = 5000
_MOST_CURVES = 100
_APPLIES_TO = {
    "prob": "bands and intervals, and not to maps or surfaces",
    "simultaneous": "the bands of curves and of parametric terms",
    "residuals": "single curves of the first formula, without a numeric by",
    "curves": "single curves",
    "intercept": "a term's curve or surface on the link scale, without a numeric by",
    "scale": "curves, surfaces and parametric terms, and not to random effects",
    "unconditional": "the bands of curves, surfaces and parametric terms",
    "too_far": "surfaces, and the ends of each level's curve",
    "overlay": "curves and parametric terms that both fits have, with the same label",
}


@dataclass(frozen=True)
class Style:
    interval: Interval
    residuals: bool = False
    curves: int = 0
    rug: bool = True
    intercept: bool = False
    scale: str = "link"
    unconditional: bool = False
    too_far: float | None = 0.1
    of_prior: bool = False

    def __post_init__(self) -> None:
        choose("scale", self.scale, ("link", "response"))
        if not isinstance(self.curves or 0, numbers.Real):
            raise ModelError(f"curves must be a number of draws, such as 20, not {self.curves!r}.")


def plot_terms(
    fitted: Fitted, names: str | Sequence[str] | None, style: Style, overlay: Fitted | None = None
) -> Any:
    structure = fitted.structure
    if names is None:
        chosen = [
            *structure.smooths,
            *(p for p in structure.placed if p not in structure.smooths and p.term.variables),
        ]
    else:
        several = isinstance(names, Iterable) and not isinstance(names, str)
        listed: list[Any] = list(names) if several else [names]
        chosen = [placed for name in listed for placed in structure.find(name)]
    if not chosen:
        raise ModelError("The model has no term to plot, only an intercept.")
    if style.residuals and style.scale != "link":
        raise ModelError("Partial residuals are on the link scale. Remove scale or residuals.")
    painters = [_Painter(fitted, terms, style, overlay) for terms in fields.drawn_together(chosen)]
    found = [panel for painter in painters for panel in painter.panels()]
    single = [panel for panel in found if not isinstance(panel, Sheet)]
    figure, axes = panels_and_sheets(len(single), [s for s in found if isinstance(s, Sheet)])
    for ax, panel in zip(axes, single, strict=True):
        panel(ax)
    honoured = {option for painter in painters for option in painter.honoured}
    for option in _requested(style, fitted, overlay):
        if option not in honoured:
            warn(f"{option} has no effect on these panels. It applies to {_APPLIES_TO[option]}.")
    return figure


def _requested(style: Style, fitted: Fitted, overlay: Fitted | None) -> list[str]:
    """The options that ask for something which a plot would not have without them."""
    default = Style(Interval())
    asked = {
        "prob": style.interval.prob != default.interval.prob,
        "simultaneous": style.interval.simultaneous,
        "residuals": style.residuals,
        "curves": style.curves,
        "intercept": style.intercept,
        "scale": style.scale != default.scale,
        "unconditional": style.unconditional and isinstance(fitted.outcome, Estimate),
        "too_far": style.too_far not in (default.too_far, None),
        "overlay": overlay is not None,
    }
    return [option for option, wanted in asked.items() if wanted]


def _method(fitted: Fitted) -> str:
    return fitted.outcome.method if isinstance(fitted.outcome, Estimate) else "NUTS"


class _Painter:
    """Draws one term, or many levels of a latent one.

    It notes in `honoured` the options that its panels made use of.
    """

    def __init__(
        self, fitted: Fitted, terms: Sequence[Placed], style: Style, overlay: Fitted | None
    ) -> None:
        placed = terms[0]
        self.labels = [own.label for own in terms]
        self.fitted, self.placed, self.style, self.term = fitted, placed, style, placed.term
        shared = overlay is not None and any(
            p.label == placed.label for p in overlay.structure.placed
        )
        self.overlay = overlay if shared else None
        self.basis = (
            self.term.margins[0].basis
            if isinstance(self.term, Smooth) and len(self.term.margins) == 1
            else None
        )
        self.view = View(unconditional=style.unconditional, too_far=style.too_far, drawn=True)
        self.intercept = style.intercept and style.scale == "link" and not is_multiplied([placed])
        self.honoured: set[str] = set()
        by = getattr(self.term, "by", None)
        rows = np.flatnonzero(
            by.values(fitted.frame)
            if by and by.level is not None and not terms[1:]
            else fitted.used
        )
        self.rows = np.sort(
            np.random.default_rng(0).permutation(rows[fitted.used[rows]])[:_MOST_POINTS]
        )

    def _answer(self, fitted: Fitted, view: View) -> Answer:
        self.honoured |= {"scale", "unconditional"}
        if self.intercept:
            self.honoured.add("intercept")
        find = outcomes.effect if fitted.structure.family.outcomes else effect
        return find(fitted, self.labels, view, self.style.scale, "typical", self.intercept)

    def panels(self) -> Sequence[Panel | Sheet]:
        term, interval = self.term, self.style.interval
        if isinstance(term, Latent) and (of_latent := self._latent_panels(term)):
            return of_latent
        if isinstance(term, Grouped):
            curved = (
                any(effect.bounded for effect in term.effects)
                and term.by is None
                and term.grouping.variables
            )
            found = [self._group_curves] if curved and len(self._covariates()) == 1 else []
            if found and isinstance(term.effects[0], Smooth):
                return list(found)
            if not isinstance(term.effects[0], Smooth):
                self.honoured.add("prob")
                table = parameters.group_effects(
                    self.fitted, self.placed.label, Interval(interval.prob), None
                )
                return [
                    *(functools.partial(tables.draw, table=part) for part in tables.split(table)),
                    *found,
                ]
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
            table = parameters.coefficient_table(
                self.fitted, self.placed.places, Interval(interval.prob)
            )
            table.attrs = {"label": "coefficient"}
            return [functools.partial(tables.draw, table=table)]
        if isinstance(self.basis, SphericalSpline) and self.style.scale == "link":
            return self._globes()
        view = self.view
        if hasattr(self.basis, "loops"):
            # The boundary says where a film is meant to be seen, unless the user asks for less.
            asked = "too_far" in _requested(self.style, self.fitted, None)
            masked = asked or split_of(term, self.fitted.frame)
            view = replace(view, points=120, too_far=view.too_far if masked else None)
        answer = self._answer(self.fitted, view)
        table = answer.table(interval)
        if getattr(self.basis, "outlines", ()) and self.style.scale == "link":
            self.honoured -= {"intercept", "unconditional"}  # a map shows no uncertainty
            return [lambda ax: maps.regions(ax, table, self.basis.outlines)]  # type: ignore[union-attr]
        return [functools.partial(self._panel, part, answer) for part in tables.split(table)]

    def _latent_panels(self, term: Latent) -> Sequence[Panel | Sheet]:
        """Maps, or the curves of many levels. Empty where it is drawn as any smooth is."""
        margin = fields.mapped_margin(term)
        variables = self.fitted.structure.variables
        if margin and self.style.scale != "link":
            # That grid is of the data's own columns, which a map's coordinates may not be.
            is_plain = all(list(variables[name].inputs) == [name] for name in margin.variables)
            margin = margin if is_plain else None
        if margin is None and not self.labels[1:]:
            return []
        view = replace(self.view, too_far=None)
        observed = None
        if margin and isinstance(margin.basis, Matern):
            self.honoured.add("too_far")
            # A boundary says where the field is meant to be seen, unless the user asks for less.
            masked = not margin.basis.loops or "too_far" in _requested(
                self.style, self.fitted, None
            )
            points = fields.resolution(term, self.fitted.frame, len(self.labels))
            view = replace(self.view if masked else view, points=points)
            if self.style.rug:
                columns = {name: self.fitted.frame[name] for name in term.variables}
                observed = Table(columns, self.fitted.frame.index).take(self.rows).to_frame()
        table = self._answer(self.fitted, view).table(Interval())
        if self.labels[1:] and self.style.scale == "link":
            table.attrs["label"] = fields.without_level(self.placed)
        if margin:
            return fields.FieldMaps(margin, table, observed).panels()
        self.honoured -= {"intercept", "unconditional"}  # so many curves get no bands
        return [functools.partial(tables.draw, table=table)]

    def _panel(self, table: pd.DataFrame, answer: Answer, ax: Any) -> None:
        continuous, others = tables.axes_of(table)
        other = (
            self._answer(self.overlay, self.view).table(self.style.interval)
            if self.overlay and len(continuous) < 2
            else None
        )
        if len(continuous) < 2:
            self.honoured |= {"prob", "simultaneous"}
        if len(continuous) == 2 or (continuous and split_of(self.term, self.fitted.frame)):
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
            names = [_method(self.fitted), _method(self.overlay)]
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
        observed = [self._observed(name) for name in continuous]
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
        for loop in getattr(self.basis, "loops", ()):
            ax.plot(*loop.T, color="black", linewidth=1.2)
            ax.set_aspect("equal")
        if (
            self.style.scale == "link"
            and not self.placed.is_parametric
            and len(continuous) == 1
            and self.fitted.structure.response
        ):
            name_axes(ax, y=f"{self.placed.label}, edf {self.fitted.edf[self.placed]:.1f}")

    def _observed(self, name: str) -> Any:
        columns = {**self.fitted.table.columns, **self.fitted.frame.columns}
        column = columns[name if name in columns else name.removesuffix("_")].take(self.rows)
        assert isinstance(column, Numeric)
        return positions(replace(column, values=column.values.ravel()[:_MOST_POINTS]).display())

    def _curve_extras(self, ax: Any, table: pd.DataFrame, answer: Answer, along: str) -> None:
        fitted, style, by = self.fitted, self.style, getattr(self.term, "by", None)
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
        single = len(self._observed(along)) == len(self.rows) and (
            by is None or by.level is not None
        )
        if style.residuals and single and (working := self._working_residuals()) is not None:
            self.honoured.add("residuals")
            working = working[np.cumsum(fitted.used)[self.rows] - 1]
            own = sum_of(fitted.structure, [self.placed], fitted.frame.take(self.rows)).centre(
                fitted.belief()
            )
            ax.plot(
                self._observed(along),
                own + working,
                ".",
                color=GREY,
                markersize=4,
                alpha=0.55,
                zorder=1,
            )

    def _working_residuals(self) -> Any:
        """Those of the term's own linear predictor, or None if it has none."""
        if self.fitted.structure.family.outcomes:
            return residuals_for(self.fitted, self.placed, "working")
        if self.fitted.structure.follows_time(self.placed):
            return None
        if self.fitted.structure.timeline:  # an early event's working residual is enormous
            return goodness.residuals(self.fitted, "response").to_numpy()
        if self.placed.predictor == 0:
            return goodness.residuals(self.fitted, "working").to_numpy()
        return None

    def _covariates(self) -> set[str]:
        """The data's columns along which a grouped term varies within a group."""
        return {
            key
            for name in self.term.bounded
            for key in self.fitted.structure.variables[name].inputs
        }

    def _group_curves(self, ax: Any) -> None:
        """Each group's curve about the population's, which sums the other terms in its x."""
        fitted, structure, (along,) = self.fitted, self.fitted.structure, self._covariates()
        assert isinstance(self.term, Grouped)

        def reads(placed: Placed) -> set[str]:
            return {
                key for name in placed.term.variables for key in structure.variables[name].inputs
            }

        peers = [p for p in structure.placed if p.predictor == self.placed.predictor]
        shared = [p for p in peers if not isinstance(p.term, Grouped) and reads(p) <= {along}]
        own = [p for p in peers if isinstance(p.term, Grouped) and reads(p) <= reads(self.placed)]
        located = Located(
            fitted,
            own,
            replace(self.view, points=50),
            raw=True,
            names=shown_variables(own + shared),
        )
        curves = located.columns.to_frame().assign(
            _mean=sum_of(structure, shared + own, located.inputs.frame).centre(located.belief)
        )
        groups = list(
            curves.groupby([name for name in located.columns.columns if name != along], sort=False)
        )
        for _, part in groups[:: -(-len(groups) // _MOST_CURVES)]:
            (line,) = ax.plot(
                positions(part[along], ax.xaxis),
                part["_mean"],
                color=COLOURS[0],
                alpha=0.45,
                linewidth=0.8,
            )
        if any(split_of(placed.term, fitted.frame) for placed in own):
            self.honoured.add("too_far")
        entries = [(line, ":".join(self.term.grouping.variables))]
        if any(reads(placed) for placed in shared):
            self.honoured |= {"prob", "simultaneous", "unconditional"}
            values = curves[along].drop_duplicates().sort_values()
            view = replace(self.view, data={along: values.to_numpy()}, too_far=None)
            population = effect(fitted, [p.label for p in shared], view, "link", "typical", False)
            table = population.table(self.style.interval)[COLUMNS].assign(_x=values.array)
            entries.append((tables.band(ax, table, "_x", COLOURS[1]), "population"))
        legend(ax, entries)
        name_axes(ax, along, f"population + {self.placed.label}")

    def _globes(self) -> list[Panel]:
        assert isinstance(self.term, Smooth)
        self.honoured |= {"too_far", "unconditional", *["intercept"] * self.intercept}
        frame, by = self.fitted.frame, self.term.by
        if by and split_of(self.term, frame):
            frame = frame.take(by.values(frame) != 0)
        degrees = self.term.margins[0].points(frame)
        front, found = maps.Globe(degrees), []
        for globe in [front, maps.Globe(degrees, behind=True)] if front.wraps else [front]:
            grid = globe.grid(self.style.too_far)
            shown = ~np.isnan(grid[:, 0])
            table = effect_at_points(
                self.fitted, self.placed, grid[shown], self.view, self.intercept
            ).table(self.style.interval)
            found.append((globe, table.set_axis(np.flatnonzero(shown)).reindex(range(len(grid)))))
        means = pd.concat([table["mean"] for _, table in found])
        for _, table in found:
            table.attrs = {"label": self.placed.label, "range": (means.min(), means.max())}
        return [
            functools.partial(globe.draw, table=table, rug=self.style.rug) for globe, table in found
        ]

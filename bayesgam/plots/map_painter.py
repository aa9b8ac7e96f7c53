"""The panels of a latent series or field, or of a smooth on the sphere."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgam.plots import fields, maps, tables
from bayesgam.plots.options import requested
from bayesgam.plots.painter import Painter, Panel
from bayesgam.plots.style import (
    Sheet,
)
from bayesgam.results.effects.term_effects import effect_at_points
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.data_support import split_of
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role


class MapPainter(Painter):
    """Draws latent fields and smooths on the sphere as maps, and other terms as `Painter` does."""

    def panels(self) -> Sequence[Panel | Sheet]:
        if self.term.role is Role.LATENT and (found := self._latent_panels()):
            return found
        if self.domain.kind == "sphere" and self.style.scale == "link":
            return self._globes()
        return super().panels()

    def _latent_panels(self) -> Sequence[Panel | Sheet]:
        """Maps, or the curves of many levels. Empty if the term is drawn as any smooth is."""
        term = self.term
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
        if margin and margin.domain.kind == "mesh":
            self.honoured.add("too_far")
            # A boundary says where the field is meant to be seen, unless the user asks for less.
            masked = not margin.domain.loops or "too_far" in requested(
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

    def _globes(self) -> list[Panel]:
        """The hemisphere that faces the data, and the other if they reach it."""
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

"""The panels of a random effect, or of a factor smooth."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesgam.plots import tables
from bayesgam.plots.painter import Painter, Panel
from bayesgam.plots.style import (
    COLOURS,
    Sheet,
    legend,
    name_axes,
    positions,
)
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import Located
from bayesgam.results.effects.term_effects import effect
from bayesgam.results.evaluation.bands import COLUMNS, Interval
from bayesgam.results.evaluation.data_support import split_of
from bayesgam.results.evaluation.grids import shown_variables
from bayesgam.results.evaluation.term_sums import sum_of
from bayesgam.results.inference import parameters

_MOST_CURVES = 100


class GroupPainter(Painter):
    """Draws the groups' effects as points, and their curves if they vary along one column."""

    def panels(self) -> Sequence[Panel | Sheet]:
        term, interval = self.term, self.style.interval
        curved = term.bounded and term.by is None and term.group_variables
        found = [self._group_curves] if curved and len(self._covariates()) == 1 else []
        if found and term.curve_margins:
            return list(found)
        if not term.curve_margins:
            self.honoured.add("prob")
            table = parameters.group_effects(
                self.fitted, self.placed.label, Interval(interval.prob), None
            )
            return [
                *(functools.partial(tables.draw, table=part) for part in tables.split(table)),
                *found,
            ]
        return super().panels()

    def _covariates(self) -> set[str]:
        """The data's columns along which a grouped term varies within a group."""
        return set(self.fitted.structure.inputs_of(self.term.bounded))

    def _group_curves(self, ax: Any) -> None:
        """Each group's curve about the population's, which sums the other terms in its x."""
        fitted, structure, (along,) = self.fitted, self.fitted.structure, self._covariates()

        def reads(placed: Placed) -> set[str]:
            return set(structure.inputs_of(placed.term.variables))

        peers = structure.terms_of(self.placed.predictor)
        shared = [p for p in peers if not p.term.grouping and reads(p) <= {along}]
        of_groups = [p for p in peers if p.term.grouping and reads(p) <= reads(self.placed)]
        located = Located(
            fitted,
            of_groups,
            replace(self.view, points=50),
            raw=True,
            names=shown_variables(of_groups + shared),
        )
        curves = located.columns.to_frame().assign(
            _mean=sum_of(structure, shared + of_groups, located.inputs.frame).centre(located.belief)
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
        if any(split_of(placed.term, fitted.curve_rows) for placed in of_groups):
            self.honoured.add("too_far")
        entries = [(line, ":".join(self.term.group_variables))]
        if any(reads(placed) for placed in shared):
            self.honoured |= {"prob", "simultaneous", "unconditional"}
            values = curves[along].drop_duplicates().sort_values()
            view = replace(self.view, data={along: values.to_numpy()}, too_far=None)
            population = effect(fitted, [p.label for p in shared], view, "link", "typical", False)
            table = population.table(self.style.interval)[COLUMNS].assign(_x=values.array)
            entries.append((tables.band(ax, table, "_x", COLOURS[1]), "population"))
        legend(ax, entries)
        name_axes(ax, along, f"population + {self.placed.label}")

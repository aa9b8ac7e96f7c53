"""The panels of a pooled fit's terms."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from bayesgam.fitted.fitted import Fitted
from bayesgam.plots import tables
from bayesgam.plots.map_painter import MapPainter
from bayesgam.plots.options import Style
from bayesgam.plots.painter import Painter, Panel
from bayesgam.plots.style import Sheet
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.pooling import coefficients
from bayesgam.results.pooling.common_rows import AmongOthers
from bayesgam.results.pooling.reports import mean_edf


@dataclass(frozen=True)
class PooledTerms:
    """What the painters need of a pooled fit."""

    fits: Sequence[AmongOthers]
    effect: Callable[[Sequence[str], View, str, str, bool], Answer]

    def painter(
        self, fitted: Fitted, terms: Sequence[Placed], style: Style, overlay: Fitted | None
    ) -> Painter:
        return _PooledPainter(self, terms, style, overlay)


class _PooledPainter(MapPainter):
    """The first fit says how a term is drawn, and every number comes from all of them."""

    def __init__(
        self, pooled: PooledTerms, terms: Sequence[Placed], style: Style, overlay: Fitted | None
    ) -> None:
        super().__init__(pooled.fits[0], terms, style, overlay)
        self.pooled, self.own = pooled, [fit.own for fit in pooled.fits]

    def panels(self) -> Sequence[Panel | Sheet]:
        if self.term.grouping and not self.term.curve_margins:
            self.honoured.add("prob")
            interval = Interval(self.style.interval.prob)
            table = coefficients.group_effects(self.own, self.placed.label, interval, None)
            return [functools.partial(tables.draw, table=part) for part in tables.split(table)]
        if self.term.grouping or self.domain.kind == "sphere":
            return Painter.panels(self)
        return super().panels()

    def _effect(self, fitted: Fitted, view: View) -> Answer:
        if fitted is not self.fitted:
            return super()._effect(fitted, view)
        return self.pooled.effect(self.labels, view, self.style.scale, "typical", self.intercept)

    def _coefficients(self, interval: Interval) -> pd.DataFrame:
        common = coefficients.common_names(self.pooled.fits)
        names = [self.fitted.structure.coefficient_names[place] for place in self.placed.places]
        return coefficients.coefficient_table(self.own, [n for n in names if n in common], interval)

    def _edf(self) -> float:
        return mean_edf(self.own)[self.placed.label]

    def _method(self) -> str:
        return "pooled"

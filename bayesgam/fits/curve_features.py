"""Where a term's curve rises, falls or peaks."""

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.results.effects import curve_features
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.evaluation.bands import Interval


@shared_arguments
class CurveFeatures(Questions):
    def stretches(
        self,
        term: Terms,
        prob: float = 0.95,
        simultaneous: bool = True,
        *,
        order: int = 1,
        along: str | None = None,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> pd.DataFrame:
        """Where a curve credibly rises or falls; with `order=2`, where it is convex or concave."""
        view = View(None, points, None, parameter, unconditional)
        return curve_features.stretches(
            self._fitted, term, view, Interval(prob, simultaneous), order, along
        )

    def peak(
        self,
        term: Terms,
        prob: float = 0.95,
        *,
        lowest: bool = False,
        along: str | None = None,
        hdi: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> pd.DataFrame:
        """Where a curve is highest, or `lowest`. `at_edge` is the chance that this is at an end."""
        view = View(None, points, None, parameter, unconditional)
        return curve_features.peak(self._fitted, term, view, Interval(prob, hdi=hdi), lowest, along)

    def monotone(
        self,
        term: Terms,
        *,
        along: str | None = None,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> pd.DataFrame:
        """The probabilities that a curve is increasing, and decreasing, over its data's range."""
        return curve_features.monotone(
            self._fitted, term, View(None, points, None, parameter, unconditional), along
        )

"""Where a term's curve rises, falls or peaks."""

import pandas as pd

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions, Terms
from bayesgam.results.effects import curve_features
from bayesgam.results.effects.derivatives import Derivative, derivative
from bayesgam.results.effects.effect_rows import View
from bayesgam.results.evaluation.bands import Interval


@shared_arguments
class CurveFeatures(Questions):
    """The features of a term's curve, with their uncertainty."""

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
        """The stretches of a covariate over which a term's curve credibly rises or falls.

        They are where the credible band of the curve's derivative leaves out zero.

        Args:
            order: 1 for where the curve is rising or falling, and 2 for where it is convex or
                concave.

        Returns:
            A DataFrame with a row for each stretch, and the columns direction, start and end. Any
            other covariates of the term come first.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.stretches("s(times)", simultaneous=False).round().head(2)
              direction  start   end
            0   falling   12.0  21.0
            1    rising   22.0  31.0
        """
        band = Interval(prob, simultaneous)
        view = View(None, points, None, parameter, unconditional, level_ranges=True)
        answer = self._term_answer(derivative, term, view, Derivative(order, along), is_part=True)
        return curve_features.stretches(answer, band, order)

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
        """The value of a covariate at which a term's curve is highest, with its credible interval.

        Args:
            lowest: whether to find the curve's lowest point instead.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and a row for each curve. The
            column at_edge is the probability that the peak lies at an end of the data's range.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.peak("s(times)", lowest=True)["mean"].round().tolist()
            [21.0]
        """
        view = View(None, points, None, parameter, unconditional)
        return curve_features.peak(
            self._curve_source, term, view, Interval(prob, hdi=hdi), lowest, along
        )

    def monotone(
        self,
        term: Terms,
        *,
        along: str | None = None,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
    ) -> pd.DataFrame:
        """The probabilities that a term's curve only rises, and only falls, over its data's range.

        Returns:
            A DataFrame with a row for each curve, and the columns increasing and decreasing.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.monotone("s(times)")
               increasing  decreasing
            0         0.0         0.0
        """
        return curve_features.monotone(
            self._curve_source, term, View(None, points, None, parameter, unconditional), along
        )

    @property
    def _curve_source(self) -> curve_features.CurveSource:
        return curve_features.CurveSource([self._fitted])

"""Draws from a model's prior."""

from typing import TYPE_CHECKING

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.lags import Lags
from bayesgam.fits.questions import Terms
from bayesgam.fits.survival import Survival
from bayesgam.fits.tables import Tables
from bayesgam.results.evaluation.bands import Interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@shared_arguments
class Prior(Lags, Survival, Tables):
    """Draws from a model's prior, as `GAM.sample_prior` returns them.

    It has a fit's `predict`, `simulate`, `effect`, `average` and their like, which then show what
    the priors imply.
    """

    def __repr__(self) -> str:
        return f"<Prior of {';  '.join(self._fitted.structure.formulas)}>"

    def plot(
        self,
        term: Terms | None = None,
        prob: float = 0.95,
        *,
        curves: int = 30,
        scale: str = "link",
    ) -> "Figure":
        """A figure with a panel for each term, which shows some draws of the prior over its band.

        Args:
            term: the label of a term, such as "s(x)", or a list of labels. By default all are
                drawn.
            curves: how many draws of each curve to show.
            scale: "link" for each term's part of the linear predictor, or "response" for the mean
                response, with the other columns at typical values.

        Returns:
            The matplotlib figure.

        Example:
            >>> model = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle"))
            >>> prior = model.sample_prior(seed=1)  # warns that flat priors cannot be drawn from
            >>> figure = prior.plot(curves=10)
        """
        from bayesgam.plots.options import Style
        from bayesgam.plots.terms import plot_terms

        style = Style(Interval(prob), curves=curves, scale=scale, of_prior=True)
        return plot_terms(self._fitted, term, style)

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
    """What `GAM.sample_prior` returns. It has the tables of a fit, and `simulate`."""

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
        """One panel per term, with some `curves` that the prior allows, over its band."""
        from bayesgam.plots.options import Style
        from bayesgam.plots.terms import plot_terms

        style = Style(Interval(prob), curves=curves, scale=scale, of_prior=True)
        return plot_terms(self._fitted, term, style)

"""The public faces of a fit: thin fronts to `results` and `plots`."""

from bayesgam.fits.functions import anova, compare, load, plot
from bayesgam.fits.mode import Mode
from bayesgam.fits.posterior import Posterior

__all__ = ["Mode", "Posterior", "anova", "compare", "load", "plot"]

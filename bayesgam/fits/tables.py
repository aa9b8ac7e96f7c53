"""The questions that a fit, a prior and a `Predictor`'s draws all answer."""

from bayesgam.fits.averages import Averages
from bayesgam.fits.coefficients import Coefficients
from bayesgam.fits.curve_features import CurveFeatures
from bayesgam.fits.effects import Effects
from bayesgam.fits.predictions import Predictions


class Tables(Predictions, Effects, CurveFeatures, Coefficients, Averages):
    """Predictions, effects, coefficients and averages, as tables or as draws."""

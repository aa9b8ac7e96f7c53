"""The residuals of rows that each have one response."""

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array

KINDS = ("deviance", "pearson", "quantile", "response", "working")


def row_residuals(
    family: Family,
    kind: str,
    data: Observations,
    at: Values,
    generator: np.random.Generator,
    sigma: float,
) -> Array:
    """Residuals of one of the `KINDS`. Pearson's keep the scale σ, which is `sigma`."""
    if kind == "quantile":  # Dunn and Smyth (1996)
        below, upto = family.cdf(data, at)
        shares = below + generator.random(len(data)) * (upto - below)
        return special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15))
    if (defined := family.own_residuals(kind, data, at)) is not None:
        return defined
    if kind == "deviance":
        sizes = np.sqrt(np.maximum(family.deviance(data, at), 0))
        if family.two_part:
            return np.copysign(sizes, data.y - family.expectation(at))
        return np.sign(eta_scores(family, data, at) * family.transform.slope(at["eta"])) * sizes
    gaps = data.y - family.expectation(at)
    if kind == "working":
        return gaps / family.transform.slope(at["eta"])
    return gaps if kind == "response" else gaps * sigma / np.sqrt(family.variance(data, at))


def eta_scores(family: Family, data: Observations, at: Values) -> Array:
    """The slope of each row's log density in the linear predictor of μ."""
    eta = Jet.variable(at["eta"], 0, 1)
    moving = {**at, "eta": eta, "mu": family.transform.inverse(eta)}
    return family.log_density(NumericOps, data, moving).derivative(0)

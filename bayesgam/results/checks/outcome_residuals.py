"""Residuals and deviance where each category or response has a linear predictor."""

import numpy as np
import pandas as pd
import scipy

from bayesgam.errors import choose
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.inference import goodness
from bayesgam.state import Array


def residuals(fitted: Fitted, kind: str, seed: int = 0) -> pd.Series | pd.DataFrame:
    """Residuals with a column for each outcome, unless this kind belongs to a whole row."""
    choose("kind of residual", kind, goodness.RESIDUALS)
    family, data, index = fitted.structure.family, fitted.data, fitted.used_frame.index
    assert family.outcomes is not None
    values = family.outcome_residuals(data, fitted.at, kind)
    if values is not None:
        names = family.categories or family.outcomes.names
        columns = pd.Index(names, name="category" if family.categorical else "response")
        return pd.DataFrame(values, index, columns)
    if kind == "quantile":
        return goodness.residuals(fitted, kind, seed)
    is_likeliest = family.cdf(data, fitted.at)[1] > 1 - 1e-12
    sizes = np.sqrt(np.maximum(family.deviance(data, fitted.at), 0))
    return pd.Series(np.where(is_likeliest, sizes, -sizes), index, name="deviance residual")


def residuals_for(fitted: Fitted, placed: Placed, kind: str) -> Array | None:
    """The residuals of the outcome that a term belongs to, or None if it belongs to none."""
    structure = fitted.structure
    layout, title = structure.family.outcomes, structure.titles[placed.predictor]
    if layout is None or title not in layout.names:
        return None
    return residuals(fitted, kind)[title].to_numpy()


def deviance_explained(fitted: Fitted) -> float:
    """The share of the null deviance that the fit explains.

    The null model has a constant and the offsets for each outcome, and other parameters as fitted.
    """
    structure, data = fitted.structure, fitted.whole().data
    layout = structure.family.outcomes
    assert layout is not None
    offsets = fitted.rows.offsets
    spreads = {predictor.parameter: predictor.spread for predictor in structure.predictors}
    of_outcomes = layout.parameters[: len(layout.names)]
    bare = {**fitted.at, **{name: offsets[name] for name in layout.parameters}}
    gaps = [
        np.mean(layout.eta(k, fitted.at) - layout.eta(k, bare)) for k in range(len(of_outcomes))
    ]

    def null(steps: Array) -> float:
        levels = {
            name: offsets[name] + gap + step * spreads[name]
            for name, gap, step in zip(of_outcomes, gaps, steps, strict=True)
        }
        return float(structure.family.deviance(data, bare | levels).sum())

    least = scipy.optimize.minimize(null, np.zeros(len(of_outcomes))).fun
    return float(1 - goodness.deviance(fitted) / least)

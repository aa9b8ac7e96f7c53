"""The scores of rows that are not independent: those of a Cox model, or with ar1() errors.

Their log likelihood is still a sum with a term for each row, whose slopes are uncorrelated. For
cox.ph they are the score residuals of Lin and Wei (1989), since its baseline follows β.
"""

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.model import Use
from bayesgam.reml.sandwich import Clusters, Directions, correction
from bayesgam.state import Array

_STEP = 1e-3  # in posterior standard deviations


def slopes(fitted: Fitted, directions: Array) -> Array:
    """The slope of each row's log likelihood along each direction, as rows by directions.

    `directions` has a column for each move of the column weights.
    """
    centre = fitted.belief().centre

    def terms(column_weights: Array) -> Array:
        at = fitted.rows.at(column_weights, fitted.theta)
        return fitted.rows.log_densities(NumericOps, at)

    changes = [terms(centre + step) - terms(centre - step) for step in _STEP * directions.T]
    return np.reshape(changes, (-1, len(fitted.data))).T / (2 * _STEP)


def whitened_sandwich(fitted: Fitted, root: Array, kind: str, clusters: Clusters | None) -> Array:
    """The sandwich covariance in the coordinates of `root`, where V is the identity.

    It is that of reml/sandwich.py, with the observed information.
    """
    if kind == "HC3":
        fitted.observation_model.require(Use.ROWS_LEFT_OUT)
    directions = Directions.of(fitted.structure, root, clusters)
    information = fitted.likelihood.expand(fitted.belief().centre, fitted.theta).information
    assumed = directions.direct.T @ (information @ directions.whole)
    pulls = slopes(fitted, directions.direct)
    factor = correction(kind, len(pulls), float(np.trace(assumed)), clusters)
    if clusters is not None:
        pulls = clusters.totals(pulls, np.arange(len(pulls)))
    return directions.among_all(factor * pulls.T @ pulls + np.eye(len(assumed)) - assumed)

"""How much a mode leans on each row, and how much its terms lean on each other."""

import numpy as np
import pandas as pd

from bayesgam.assembly.submodels import is_random
from bayesgam.errors import ModelError
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.reml.sandwich import Scores, root_of_weights
from bayesgam.results.inference import goodness, large_terms, linked_rows
from bayesgam.results.inference.robust import cell_covariance, model_based_root


def leverage(fitted: Fitted) -> pd.Series:
    """The diagonal of the influence matrix, for each row that the fit used."""
    belief = fitted.with_sandwich(None).belief()
    values = fitted.likelihood.leverage(belief.centre, fitted.theta, belief.covariance)
    return pd.Series(values, fitted.used_frame.index, name="leverage")


def influence(fitted: Fitted) -> pd.DataFrame:
    """Each row's leverage, standardized residual and Cook's distance.

    Cook's distance is δᵀV⁻¹δ/edf, where leaving the row out moves β by δ in one Newton step. A row
    that alone decides its fit has neither that nor a standardized residual.
    """
    structure, estimate = fitted.structure, fitted.result
    assert isinstance(estimate, Estimate)
    root = model_based_root(fitted, "Cook's distance")
    if not fitted.observation_model.is_row_wise:
        slopes = linked_rows.slopes(fitted, root_of_weights(structure, estimate.coefficients, root))
        hats = leverage(fitted).to_numpy()[:, None]
        distances = np.sum(slopes**2, axis=1) / np.maximum(1 - hats[:, 0], 1e-9) ** 2
    else:
        scores = Scores(structure, fitted.rows, estimate.coefficients, fitted.theta, root)
        spreads = scores.spreads(cell_covariance(fitted))
        pulls = scores.left_out(spreads)[:, : spreads.shape[1]]
        hats = np.einsum("iab,iba->ia", scores.derivatives.assumed, spreads)
        distances = np.einsum("ia,iab,ib->i", pulls, spreads, pulls)
    scale = goodness.pearson_scale(fitted)
    distances *= np.exp(2 * structure.log_sigma(estimate.hyper)) / scale
    table = pd.DataFrame({"leverage": hats.sum(axis=1)}, fitted.used_frame.index)
    if fitted.observation_model.outcomes is None:  # so that a row has one residual
        left = np.where(np.isnan(distances), np.nan, np.maximum(1 - hats[:, 0], 1e-9))
        residuals = goodness.residuals(fitted, "deviance").to_numpy()
        table["standardized_residual"] = residuals / np.sqrt(scale * left)
    table["cooks_distance"] = distances / sum(fitted.edf.values())
    return table


def variance_inflation(fitted: Fitted) -> pd.DataFrame:
    """Fox and Monette's (1992) generalized factors, given the other fixed terms of each formula.

    `sd_ratio` is the factor by which a term's sds grow, which can be compared between terms.
    """
    structure, fitted = fitted.structure, fitted.with_sandwich(None)
    if structure.constraints:
        raise ModelError("Variance inflation needs free coefficients. Fit without the constraints.")
    covered = large_terms.covered_places(fitted)
    covariance = large_terms.covariance_among(fitted, "bayesian", covered)
    rows = {}
    for name in structure.named:
        terms = [p for p in structure.terms_of(name) if not is_random(p)]
        if not any(placed.is_parametric and placed.term.variables for placed in terms):
            continue
        if (
            all(placed.term.variables for placed in terms)
            and not fitted.observation_model.absorbs_constant
        ):
            raise ModelError("Variance inflation is measured beside an intercept. Add one.")
        terms = [p for p in terms if p.term.variables and np.isin(p.places, covered).all()]
        places = np.concatenate([np.arange(0), *(placed.places for placed in terms)])
        block = covariance[np.ix_(*[np.searchsorted(covered, places)] * 2)]
        sds = np.sqrt(np.diag(block))
        correlation = block / sds / sds[:, None]
        inverse = np.linalg.inv(correlation)
        for placed in terms:
            if placed.is_parametric and placed not in structure.baseline:
                of_term = np.ix_(*[np.isin(places, placed.places)] * 2)
                log = (
                    np.linalg.slogdet(correlation[of_term])[1]
                    + np.linalg.slogdet(inverse[of_term])[1]
                )
                size = placed.term.size
                rows[placed.label] = (np.exp(log), size, np.exp(log / (2 * size)))
    if not rows:
        raise ModelError("The model has no parametric terms. For smooths, see concurvity().")
    return pd.DataFrame(list(rows.values()), list(rows), ["vif", "df", "sd_ratio"])

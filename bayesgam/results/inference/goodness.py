"""Residuals, the log likelihood, and measures of fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose, warn
from bayesgam.families.observed import Observations, Values
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.remembered import remembered
from bayesgam.observations.model import Use
from bayesgam.observations.residuals import KINDS
from bayesgam.predictors.placed import Placed
from bayesgam.results.unknowns.likelihood import log_likelihoods
from bayesgam.state import Array
from bayesgam.tables.chunks import spans


def residual_generator(seed: Any) -> np.random.Generator:
    """A generator apart from default_rng(seed), from which a user may have drawn a covariate."""
    return np.random.default_rng(np.random.default_rng(seed).integers(2**63))


def residuals(fitted: Fitted, kind: str, seed: int = 0) -> pd.Series:
    """A residual for each row with weight."""
    choose("kind of residual", kind, KINDS)
    model, index = fitted.observation_model, fitted.used_frame.index
    if kind == "quantile":
        model.warn_of_rough_distribution()
    elif kind != "deviance" and model.is_one_number:
        warn_of_latent_mean(fitted, f"A {kind} residual", " Use quantile or deviance residuals.")
    values = residuals_of(fitted, fitted.data, fitted.at, kind, residual_generator(seed))
    if kind not in ("response", "working"):
        values = fitted.rows.decorrelated(values, fitted.at)
    return pd.Series(values, index, name=f"{kind} residual")


def residual_table(fitted: Fitted, kind: str, seed: int = 0) -> pd.Series | pd.DataFrame:
    """A column for each category or response if this kind has those, and else `residuals`."""
    choose("kind of residual", kind, KINDS)
    model = fitted.observation_model
    if (values := model.outcome_residuals(kind, fitted.data, fitted.at)) is None:
        return residuals(fitted, kind, seed)
    return pd.DataFrame(values, fitted.used_frame.index, model.outcomes)


def residuals_for(fitted: Fitted, placed: Placed, kind: str) -> Array | None:
    """The residuals of the category or response that a term belongs to, if there is such a one."""
    outcomes, title = fitted.observation_model.outcomes, fitted.structure.titles[placed.predictor]
    if outcomes is None or title not in outcomes:
        return None
    return residual_table(fitted, kind)[title].to_numpy()


def warn_of_latent_mean(fitted: Fitted, result: str, mend: str = "") -> None:
    data = fitted.data
    if np.any(data.side) or np.isfinite([np.max(data.lowest), np.min(data.highest)]).any():
        warn(
            f"{result} compares each recorded value with the latent mean, and takes no account of "
            f"censoring or truncation.{mend}"
        )


def residuals_of(
    fitted: Fitted, data: Observations, at: Values, kind: str, generator: np.random.Generator
) -> Array:
    """The residuals of any responses, such as simulated ones, at the family's parameters `at`."""
    sigma = np.exp(fitted.structure.log_sigma(fitted.belief().hyper_centre))
    return fitted.observation_model.residuals(kind, data, at, generator, float(sigma))


def pointwise_log_likelihood(fitted: Fitted) -> Array:
    """Each row's log density given the other rows, as draws by rows."""
    if len(fitted.whole().data) * len(fitted.belief().hyper) > 5e8:
        raise ModelError(
            "The log likelihood of every row at every draw would not fit in memory. With so many "
            "rows, compare modes by AIC."
        )
    if completion := fitted.completion:
        return log_likelihoods(completion, completion.draws())
    chunks = spans(len(fitted.belief().hyper), 50_000 // len(fitted.data))
    return np.vstack(
        [fitted.rows.log_densities_given_others(fitted.at_draws(draws)) for draws in chunks]
    )


def central_log_likelihood(fitted: Fitted) -> Array:
    """Each row's log density given the other rows, at a mode's estimates."""
    if completion := fitted.completion:
        return log_likelihoods(completion, completion.centre)[0]
    return fitted.rows.log_densities_given_others(fitted.at)


def replicates(fitted: Fitted, seed: int) -> Array:
    """New responses in the rows with weight, as draws by rows, and then by any responses."""
    belief = fitted.belief(seed=seed)
    generator = belief.stream.generator("replicates")
    thetas = belief.hyper.T[fitted.structure.first_scalar :]
    chunks = spans(len(belief.hyper), 500_000 // len(fitted.data))
    parts = [
        fitted.rows.replicates(generator, belief.column_weights[:, c], thetas[:, c]) for c in chunks
    ]
    return np.concatenate(parts)


@remembered("deviance")
def deviance(fitted: Fitted) -> float:
    return float(fitted.structure.family.deviance(fitted.whole().data, fitted.at).sum())


@remembered("adjusted R2")
def adjusted_r2(fitted: Fitted) -> float:
    fitted.observation_model.require(Use.R_SQUARED)
    data, n = fitted.whole().data, fitted.count
    warn_of_latent_mean(fitted, "R²")
    left, total = (
        np.var(np.sqrt(data.mass) * (data.y - m))
        for m in (fitted.structure.family.expectation(fitted.at), data.average)
    )
    return float(1 - left / total * (n - 1) / max(n - sum(fitted.edf.values()), 1e-300))


class Complexity(NamedTuple):
    """What the information criteria are made of."""

    loss: float  # −2 times the log likelihood
    parameters: float
    rows: float

    def criterion(self, name: str) -> float:
        """AIC, AICc (Hurvich and Tsai 1989) or BIC."""
        if name == "BIC":
            return self.loss + self.parameters * float(np.log(self.rows))
        left = self.rows - self.parameters - 1
        if name == "AICc":
            return self.loss + 2 * self.parameters * self.rows / left if left > 0 else np.inf
        return self.loss + 2 * self.parameters


def complexity(fitted: Fitted) -> Complexity:
    """The parts of AIC, with degrees of freedom that allow for smoothing uncertainty.

    That correction is from Wood, Pya and Säfken (2016).
    """
    return Complexity(*parts_of_criteria(fitted))


@remembered("complexity")
def parts_of_criteria(fitted: Fitted) -> tuple[float, float, float]:
    """The fields of a mode's `Complexity`."""
    estimate, structure = fitted.whole().result, fitted.structure
    assert isinstance(estimate, Estimate)
    theta = fitted.theta.copy()
    parameters = estimate.corrected_edf + len(theta)
    rows = fitted.observation_model.informative_rows(fitted.data)
    if not structure.family.has_likelihood:
        return np.nan, parameters, rows
    if fitted.completion:
        return -2 * central_log_likelihood(fitted).sum(), parameters, rows
    if structure.sigma_place is not None:
        # As in mgcv: the maximum likelihood φ for a Gaussian, and otherwise the criterion's own.
        is_normal = structure.family.normal_errors or structure.family.sums_squares
        gaussian = is_normal and fitted.observation_model.is_row_wise
        phi = deviance(fitted) / len(fitted.data) if gaussian else estimate.criterion_scale
        theta[structure.sigma_place - structure.first_scalar] = np.log(phi) / 2
    loss = -2 * fitted.likelihood.value(fitted.belief().centre, theta)
    if structure.family.aic_profiles_scale and len(theta):
        loss += len(fitted.data) - deviance(fitted) / estimate.criterion_scale
    return loss, parameters, rows


def aic(fitted: Fitted) -> float:
    return complexity(fitted).criterion("AIC")


def pearson_scale(fitted: Fitted) -> float:
    """φ as R's glm has it, which lacks the correction that a mode's own has. Else the mode's."""
    if not fitted.structure.is_plain or fitted.structure.sigma_place is None:
        return float(np.exp(2 * fitted.structure.log_sigma(fitted.belief().hyper_centre)))
    squares = residuals_of(fitted, fitted.data, fitted.at, "pearson", residual_generator(0)) ** 2
    return float(squares.sum() / max(len(squares) - sum(fitted.edf.values()), 1e-3))


def mallows_cp(fitted: Fitted, scale: float) -> float:
    """deviance/φ + 2·edf − n."""
    if not fitted.structure.is_plain:
        raise ModelError(
            "Mallows' Cp needs an exponential family, one formula and no ar1(). Use AIC."
        )
    return deviance(fitted) / scale + 2 * sum(fitted.edf.values()) - len(fitted.data)

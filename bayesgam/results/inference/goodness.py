"""Residuals, the log likelihood, and measures of fit."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import special

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.errors import ModelError, choose, warn
from bayesgam.families.base import SEEN, Observations, Values
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.cox.full_likelihood import HazardLikelihood
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import spans

RESIDUALS = ("deviance", "pearson", "quantile", "response", "working")
_SEARCHED_ROWS = 20_000  # on which the null model's level is first looked for


def own_generator(seed: Any) -> np.random.Generator:
    """Not the stream of default_rng(seed), from which a user may have drawn a covariate."""
    return np.random.default_rng(np.random.default_rng(seed).integers(2**63))


def residuals(fitted: Fitted, kind: str, seed: int = 0) -> pd.Series:
    choose("kind of residual", kind, RESIDUALS)
    if kind == "quantile":
        fitted.structure.family.warn_of_rough_distribution()
    elif kind != "deviance" and not fitted.structure.timeline:
        warn_of_latent_mean(fitted, f"A {kind} residual", " Use quantile or deviance residuals.")
    values = residuals_of(fitted, fitted.data, fitted.at, kind, own_generator(seed))
    if fitted.series and kind not in ("response", "working"):
        values = fitted.series.innovations(values, fitted.at["rho"])
    return pd.Series(values, fitted.used_frame.index, name=f"{kind} residual")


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
    family = fitted.structure.family
    if kind == "quantile":  # Dunn and Smyth (1996)
        below, upto = family.cdf(data, at)
        return special.ndtri(
            np.clip(below + generator.random(len(data)) * (upto - below), 1e-15, 1 - 1e-15)
        )
    if (own := family.own_residuals(kind, data, at)) is not None:
        return own
    if kind == "working":
        return (data.y - family.expectation(at)) / family.transform.slope(at["eta"])
    if kind == "deviance" and family.two_part:
        sizes = np.sqrt(np.maximum(family.deviance(data, at), 0))
        return np.copysign(sizes, data.y - family.expectation(at))
    if kind == "deviance":
        eta = Jet.variable(at["eta"], 0, 1)
        slope = family.log_density(
            NumericOps, data, {**at, "eta": eta, "mu": family.transform.inverse(eta)}
        ).derivative(0)
        return np.sign(slope * family.transform.slope(at["eta"])) * np.sqrt(
            np.maximum(family.deviance(data, at), 0)
        )
    gap = data.y - family.expectation(at)
    scale = np.exp(fitted.structure.log_sigma(fitted.belief().hyper_centre))
    return gap if kind == "response" else gap * scale / np.sqrt(family.variance(data, at))


def pointwise_log_likelihood(fitted: Fitted) -> Array:
    """Draws by rows."""
    if len(fitted.whole().data) * len(fitted.belief().hyper) > 5e8:
        raise ModelError(
            "The log likelihood of every row at every draw would not fit in memory. With so many "
            "rows, compare modes by AIC."
        )
    chunks = spans(len(fitted.belief().hyper), 50_000 // len(fitted.data))
    return np.vstack([given_others(fitted, fitted.at_draws(draws)) for draws in chunks])


def replicates(fitted: Fitted, seed: int) -> Array:
    """New responses in the rows with weight, as draws by rows, and then by any responses."""
    rows, belief = fitted.rows, fitted.belief(seed=seed)
    generator = belief.stream.generator("replicates")
    if isinstance(rows, HazardLikelihood):
        return np.array([rows.replicate(generator, weights) for weights in belief.weights.T])
    replicate = fitted.structure.family.replicate_response
    chunks = spans(len(belief.hyper), 500_000 // len(fitted.data))
    parts = [replicate(generator, fitted.data, fitted.at_draws(c), fitted.series) for c in chunks]
    return np.concatenate(parts)


def given_others(fitted: Fitted, at: Values) -> Array:
    """Each row's log density, given the other rows."""
    return fitted.structure.family.leave_one_out_densities(fitted.data, at, fitted.series)


def deviance(fitted: Fitted) -> float:
    return float(fitted.structure.family.deviance(fitted.whole().data, fitted.at).sum())


def deviance_explained(fitted: Fitted) -> float:
    """Against the model with only its intercept and offsets, and the other parameters as fitted."""
    family, data, offset = fitted.structure.family, fitted.data, fitted.rows.mu_offset
    if isinstance(fitted.rows, HazardLikelihood):
        return 1 - deviance(fitted) / fitted.rows.null_deviance(fitted.belief().centre)

    def null(level: float, rows: slice = slice(None)) -> float:
        with np.errstate(all="ignore"):
            at = {name: v[rows] if np.ndim(v) else v for name, v in fitted.at.items()}
            at["eta"] = offset[rows] + level
            at["mu"] = family.transform.inverse(at["eta"])
            misfit = family.misfit(data.take(rows), at).sum()
        return float(np.nan_to_num(misfit, nan=1e300, posinf=1e300))

    if not _has_intercept(fitted):
        least = null(0.0)
    elif (level := _known_null_level(fitted)) is not None:
        least = null(level)
    else:
        least = _least_misfit(fitted, null)
    if least >= 1e300:
        return np.nan
    gain = least - float(family.misfit(data, fitted.at).sum())
    return gain / (deviance(fitted) + gain)


@np.errstate(all="ignore")
def _known_null_level(fitted: Fitted) -> float | None:
    """The null model's intercept, where it has a closed form."""
    family, data, offset = fitted.structure.family, fitted.data, fitted.rows.mu_offset
    level = np.nan
    if fitted.structure.is_plain and not offset.any():
        level = family.transform(np.float64(data.average))
    elif fitted.structure.is_plain and family.log_linear:
        level = np.log(data.mass @ data.y) - special.logsumexp(offset, b=data.mass)
    return float(level) if np.isfinite(level) else None


def _least_misfit(fitted: Fitted, null: Callable[..., float]) -> float:
    """The minimum of `null`, which takes an intercept and a slice of the rows."""
    effects = fitted.at["eta"] - fitted.rows.mu_offset
    margin = fitted.structure.mu_predictor.spread / 10
    levels = np.linspace(effects.min() - margin, effects.max() + margin, 20)
    some = slice(None, None, max(len(effects) // _SEARCHED_ROWS, 1))
    place = int(np.argmin([null(level, some) for level in levels]))
    at_level = cache(lambda k: null(float(levels[k])) if 0 <= k < len(levels) else np.inf)
    while (lower := min(place, place - 1, place + 1, key=at_level)) != place:
        place = lower
    best, step = levels[place], levels[1] - levels[0]
    found = scipy.optimize.minimize_scalar(
        lambda t: null(best + t * step), bounds=(-1, 1), options={"xatol": 1e-7}
    )
    return float(found.fun)


def _has_intercept(fitted: Fitted) -> bool:
    """Whether a parametric term's columns sum to one, as all the levels of a factor do."""
    terms = [
        p.term for p in fitted.structure.terms_of(fitted.structure.parameters.mu) if p.is_parametric
    ]
    return any(np.allclose(term.block(fitted.used_frame).sum(axis=1), 1) for term in terms)


def adjusted_r2(fitted: Fitted) -> float:
    if fitted.structure.family.outcomes or fitted.structure.family.members:
        raise ModelError("R² is for one numeric response. Use deviance_explained.")
    if fitted.structure.timeline:
        raise ModelError("A Cox model has no mean time, and so no R². Use deviance_explained.")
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


def informative_rows(structure: Structure, data: Observations) -> float:
    """Each row as often as its weight repeats it. In a Cox model, only events count."""
    family = structure.family
    counts = data.weights if family.repeats_rows and not family.has_trials else np.ones(len(data))
    return float(np.sum(counts * (data.side == SEEN if structure.timeline else 1)))


def complexity(fitted: Fitted) -> Complexity:
    """With the degrees of freedom corrected for smoothing uncertainty (Wood, Pya, Säfken 2016)."""
    estimate, structure = fitted.whole().outcome, fitted.structure
    assert isinstance(estimate, Estimate)
    theta = fitted.theta.copy()
    parameters = estimate.corrected_edf + len(theta)
    rows = informative_rows(structure, fitted.data)
    if not structure.family.has_likelihood:
        return Complexity(np.nan, parameters, rows)
    if structure.sigma_place is not None:
        # As in mgcv: the maximum likelihood φ for a Gaussian, and otherwise the criterion's own.
        is_normal = structure.family.normal_errors or structure.family.sums_squares
        gaussian = is_normal and fitted.series is None
        phi = deviance(fitted) / len(fitted.data) if gaussian else estimate.criterion_scale
        theta[structure.sigma_place - structure.first_scalar] = np.log(phi) / 2
    loss = -2 * fitted.likelihood.value(fitted.belief().centre, theta)
    if structure.family.aic_profiles_scale and len(theta):
        loss += len(fitted.data) - deviance(fitted) / estimate.criterion_scale
    return Complexity(loss, parameters, rows)


def aic(fitted: Fitted) -> float:
    return complexity(fitted).criterion("AIC")


def pearson_scale(fitted: Fitted) -> float:
    """φ as R's glm has it, which lacks the correction that a mode's own has. Else the mode's."""
    if not fitted.structure.is_plain or fitted.structure.sigma_place is None:
        return float(np.exp(2 * fitted.structure.log_sigma(fitted.belief().hyper_centre)))
    squares = residuals_of(fitted, fitted.data, fitted.at, "pearson", own_generator(0)) ** 2
    return float(squares.sum() / max(len(squares) - sum(fitted.edf.values()), 1e-3))


def mallows_cp(fitted: Fitted, scale: float) -> float:
    """deviance/φ + 2·edf − n."""
    if not fitted.structure.is_plain:
        raise ModelError(
            "Mallows' Cp needs an exponential family, one formula and no ar1(). Use AIC."
        )
    return deviance(fitted) / scale + 2 * sum(fitted.edf.values()) - len(fitted.data)

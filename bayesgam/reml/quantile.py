"""Tune a quantile model's loss, row by row, from pilot fits. docs/families.md gives the method.

Where y has density f at the quantile p, a row's estimate has the variance p(1 − p)/f², while a
pinball loss of weight r claims 1/(r·f). They agree at r = f/(p(1 − p)), which an asymmetric Laplace
likelihood ignores. Any positive weights leave the estimate consistent. 1/f is called the sparsity.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.special import expit

from bayesgam.assembly.build import Assembly
from bayesgam.errors import DataError, warn
from bayesgam.families.base import Family
from bayesgam.families.gamma import Gamma
from bayesgam.families.gaussian import Gaussian
from bayesgam.families.observed import Observations
from bayesgam.families.poisson import Poisson
from bayesgam.families.quantile import Quantile, Tuning, tied_rows
from bayesgam.families.shared.loss import shares
from bayesgam.observations.losses.likelihood import PinballLikelihood
from bayesgam.reml.auxiliary import (
    Auxiliary,
    column_weights,
    fit_auxiliary,
    warn_of_unsettled,
    with_curves,
)
from bayesgam.reml.pirls import penalized_irls
from bayesgam.state import Array

_CORNER = 0.5  # its width, in standard errors of the fit
_NORMAL_SPARSITY = 3.7  # at the median of normal noise, in units of (mean √|noise|)²
_TIED_SPARSITY = 3.7  # the least, in those units, where the density is a point mass
_ROUNDS = 6
_SETTLED = 0.5  # the change in a log scale or sparsity at which another round would do little


@dataclass(frozen=True)
class Scale:
    """The size of each row's noise, (mean √|residual|)², which even Cauchy noise has."""

    values: Array
    log_weights: Array  # of the model's columns
    unit: float
    residuals: Array  # about the median, as if each row had been left out
    edf: float


def tune_quantile(assembly: Assembly, data: Observations, family: Quantile) -> Quantile:
    """The family for some rows, which all have weight and no offset."""
    plain = replace(data, weights=data.weights / data.weights.mean())
    return replace(family, tuning=_tune(assembly, plain, family.probability))


def _tune(assembly: Assembly, data: Observations, probability: float) -> Tuning:
    scale = _find_scale(assembly, data)
    beyond = min(probability, 1 - probability) * len(data)
    if beyond < max(10, 2 * scale.edf):
        warn(
            f"Only about {beyond:.0f} rows lie beyond the {probability:g} quantile, so its bands "
            "are unreliable. Choose a less extreme one, or a family for the whole distribution."
        )
    reach = _window(probability, len(data) / scale.edf)
    standard = scale.residuals / scale.values
    low, high = _quantiles(standard, data.weights, probability + reach * np.array([-1, 1]))
    pooled = scale.values * max((high - low) / (2 * reach), 0.1)
    loss = _rounded(data, probability, pooled, np.inf, scale.edf)
    for number in range(1, 2 * _ROUNDS + 1):
        fit = fit_auxiliary(assembly, _family(probability, loss), loss)
        sparsity = _find_sparsity(assembly, fit, probability, reach, scale.values, pooled)
        change = np.log(sparsity / loss.sparsity)
        if number > _ROUNDS:  # the rounds swing between two states, so the steps are shortened
            sparsity = loss.sparsity * np.exp(change / (number - _ROUNDS + 1))
        errors = np.sqrt(fit.variances) / loss.sparsity
        loss = _rounded(data, probability, sparsity, errors, fit.edf)
        # The rows beside a tie may never settle, so in the end it is enough that most rows do.
        if np.quantile(np.abs(change), 0.95 if number < _ROUNDS else 0.5) < _SETTLED:
            break
    else:
        warn_of_unsettled(Quantile.name)
    count = min(len(data), 1000)
    noise = _quantiles(standard, data.weights, np.append(shares(count), probability))
    return replace(
        _family(probability, loss).tuned,
        log_scale=scale.log_weights,
        unit=scale.unit,
        noise=noise[:-1] - noise[-1],
        sparsities=loss.sparsity,
        corners=loss.corner,
        one_shape=bool(np.std(np.log(sparsity / pooled)) < 0.4 and tied_rows(data.y).mean() < 0.1),
    )


def _family(probability: float, loss: Observations) -> Quantile:
    """For rows that carry their own sparsity and corner."""
    # Rounding takes its width off the variance of the loss's slope.
    variance = probability * (1 - probability)
    variance -= min(np.mean(loss.corner / loss.sparsity), variance / 3)
    tuning = Tuning(
        log_scale=np.empty(0),
        unit=1.0,
        noise=np.empty(0),
        width=1.0,
        above=1 - probability,
        rate=1 / variance,
        density=1.0,
    )
    return Quantile("identity", probability=probability, tuning=tuning)


def _rounded(
    data: Observations, probability: float, sparsity: Array, errors: Array | float, edf: float
) -> Observations:
    """With corners so narrow that rounding cannot move the fit by much of its standard error.

    `errors` are those standard errors over the sparsities.
    """
    least = np.sqrt(probability * (1 - probability) / len(data))
    errors = np.clip(errors, least, least * np.sqrt(edf))
    widths = np.where(tied_rows(data.y), _tied_width(errors), _CORNER * errors)
    return replace(data, sparsity=sparsity, corner=widths * sparsity)


def _tied_width(errors: Array) -> Array:
    """Tied rows hold the fit far more tightly than others, so their corners shrink as 1/n."""
    return np.minimum(_CORNER * errors, 4 * errors**2)


def _find_scale(assembly: Assembly, data: Observations) -> Scale:
    """From the residuals of the mean, and then of the median, which outliers do not move."""
    fit: Auxiliary[Family] = fit_auxiliary(assembly, Gaussian("identity"), data)
    sigma = np.exp(fit.problem.structure.log_sigma(fit.at.hyper))
    scale = _smooth_residuals(assembly, data, fit, data.weights * fit.variances / sigma**2, 0.0)
    for _ in range(_ROUNDS):
        loss = _rounded(data, 0.5, _NORMAL_SPARSITY * scale.values, np.inf, scale.edf)
        fit = fit_auxiliary(assembly, _family(0.5, loss), loss)
        leverages = 4 * data.weights * fit.variances / loss.sparsity**2
        # Without a row, the median moves away from it by its leverage times half the sparsity.
        pulls = np.tanh((data.y - fit.fitted) / loss.corner / 2) * leverages * loss.sparsity / 2
        before, scale = scale, _smooth_residuals(assembly, data, fit, leverages, pulls)
        if np.quantile(np.abs(np.log(scale.values / before.values)), 0.95) < _SETTLED:
            return scale
    if np.median(np.abs(np.log(scale.values / before.values))) >= _SETTLED:
        warn_of_unsettled(Quantile.name)
    return scale


def _smooth_residuals(
    assembly: Assembly,
    data: Observations,
    fit: Auxiliary[Family],
    leverages: Array,
    pulls: Array | float,
) -> Scale:
    residuals = data.y - fit.fitted + pulls
    roots = np.sqrt(np.abs(residuals))
    typical = float(roots.mean())
    if not typical**2 > 1e-10 * np.abs(data.y - np.median(data.y)).mean():
        raise DataError("The terms fit the response exactly, so its quantiles all coincide.")
    weights = data.weights * np.clip(1 - leverages, 1e-3, 1)
    sizes = replace(data, y=roots / typical + 0.01, weights=weights)
    sized = fit_auxiliary(assembly, Gamma("log"), sizes)
    return Scale(
        values=(typical * np.exp(sized.fitted)) ** 2,
        log_weights=2 * column_weights(assembly, sized),
        unit=typical**2,
        residuals=residuals,
        edf=fit.edf,
    )


def _window(probability: float, rows: float) -> float:
    """Hall and Sheather's (1988) bandwidth in probability, kept well inside the tail."""
    z = scipy.stats.norm.ppf(probability)
    bandwidth = (1.96**2 * 1.5 * scipy.stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / rows) ** (1 / 3)
    return float(min(bandwidth, 0.6 * probability, 0.6 * (1 - probability)))


def _find_sparsity(
    assembly: Assembly,
    fit: Auxiliary[Quantile],
    probability: float,
    reach: float,
    scale: Array,
    pooled: Array,
) -> Array:
    """From the rows between the fits at probability ± reach (Hendricks and Koenker 1992).

    The density is their share over the gap between those fits. A Poisson regression smooths it,
    towards 1/`pooled`, which is right if the noise has one shape.
    """
    data = fit.problem.data
    lower, upper = _refit(fit, probability - reach), _refit(fit, probability + reach)
    inside = expit((data.y - lower) / data.corner) - expit((data.y - upper) / data.corner)
    gaps = np.maximum(upper - lower, 0.01 * data.corner)
    gaps = np.maximum(gaps, _holds_a_tie(fit, lower, upper) * 2 * reach * _TIED_SPARSITY * scale)
    counts = replace(data, y=np.maximum(inside, 0), weights=data.weights / (1 - 2 * reach))
    assembly, curves = with_curves(assembly, np.log(scale))
    density = fit_auxiliary(assembly, Poisson("log"), counts, np.log(gaps / pooled), curves)
    return np.maximum(pooled / np.exp(density.fitted), _sparsity_at_jumps(fit, probability))


def _sparsity_at_jumps(fit: Auxiliary[Quantile], probability: float) -> Array | float:
    """Beside a point mass the quantile function jumps, or bends sharply.

    This is the least sparsity with which a band reaches the fits two standard errors away in
    probability, which are the ends of the interval from order statistics.
    """
    data = fit.problem.data
    if not tied_rows(data.y).any():
        return 0.0
    tail = min(probability, 1 - probability)
    reach = np.clip(2 * np.sqrt(fit.variances) / data.sparsity, 1e-9, 0.9 * tail)
    lower, upper = _refit(fit, probability - reach), _refit(fit, probability + reach)
    furthest = np.maximum(upper - fit.fitted, fit.fitted - lower)
    return _holds_a_tie(fit, lower, upper) * furthest / (0.75 * reach)


def _holds_a_tie(fit: Auxiliary[Family], lower: Array, upper: Array) -> Array:
    """For each row, whether a point mass lies within its limits, give or take their rounding.

    It does not depend on the row's own response, which would bias the fit through the weights.
    """
    data = fit.problem.data
    ties = np.unique(data.y[tied_rows(data.y)])
    slack = 4 * data.sparsity * _tied_width(np.sqrt(fit.variances) / data.sparsity)
    return np.searchsorted(ties, upper + slack) > np.searchsorted(ties, lower - slack)


def _refit(fit: Auxiliary[Quantile], probability: Array | float) -> Array:
    """The fitted values of another quantile, with the same weights and penalties."""
    problem, matrix = fit.problem, fit.problem.mu_matrix
    likelihood = PinballLikelihood(fit.family, problem.data, matrix, problem.mu_offset)
    likelihood.above = 1 - probability
    prior = fit.criterion.prior(fit.at.hyper)
    with np.errstate(all="ignore"):
        return matrix.dot(penalized_irls(likelihood, prior, np.empty(0), fit.at.inner.beta).beta)


def _quantiles(values: Array, weights: Array, wanted: Array) -> Array:
    order = np.argsort(values)
    below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.interp(wanted, below, values[order])

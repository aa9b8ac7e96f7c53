"""Tune a family's loss by pilot fits. A quantile's is tuned in quantile.py, and the others here."""

from dataclasses import replace

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, warn
from bayesgam.families.base import Family
from bayesgam.families.gamma import Gamma
from bayesgam.families.gaussian import Gaussian
from bayesgam.families.m_estimators import Calibration, MEstimator
from bayesgam.families.observed import Observations
from bayesgam.families.shared.loss import shares
from bayesgam.observations.losses.likelihood import LossLikelihood
from bayesgam.observations.losses.model import PooledLoss, QuantileLoss
from bayesgam.reml.auxiliary import Auxiliary, fit_auxiliary, warn_of_unsettled
from bayesgam.reml.pirls import penalized_irls
from bayesgam.reml.quantile import tune_quantile
from bayesgam.reml.sandwich import small_effects
from bayesgam.state import Array

_ROUNDS = 20
_SETTLED = 0.05  # the change in the log of a row's information, at which a round would do little
_MOST_STEPS = 200
_ONE_SIZE = 0.2  # the sd of the log size of the noise, up to which the rows may be pooled
_FEWEST_ROWS = 3  # effective ones for each degree of freedom


def tune_loss(assembly: Assembly) -> Assembly:
    """The assembly with its loss tuned. That of a family with a likelihood is returned as it is."""
    structure, data = assembly.structure, assembly.data
    model = structure.observation_model
    if not isinstance(model, PooledLoss | QuantileLoss) or data is None:
        return assembly
    rows = assembly.take(data.weights > 0)
    assert rows.data is not None
    plain = replace(rows.data, y=rows.data.y - structure.mu_predictor.offset(rows.frame))
    if isinstance(model, PooledLoss):
        structure = replace(structure, family=_tune(rows, plain, model.family))
    else:
        structure = replace(structure, family=tune_quantile(rows, plain, model.family))
    return replace(assembly, structure=structure, data=structure.observations(assembly.frame))


def _tune(assembly: Assembly, data: Observations, family: MEstimator) -> MEstimator:
    """From least squares, the smoothing parameters and the scale are found in turn."""
    fit: Auxiliary[Family] = fit_auxiliary(assembly, Gaussian("identity"), data)
    family = _calibrated(family, data, fit.fitted, *_used_up(fit))
    for _ in range(_ROUNDS):
        before = _log_information(family)
        fit = fit_auxiliary(assembly, family, data)
        family, fitted, is_settled = _settle_scale(fit, family)
        change = abs(_log_information(family) - before)
        if change < _SETTLED:
            break
    if change >= _SETTLED or not is_settled:
        warn_of_unsettled(family.name)
    z = (data.y - fitted) / family.noise_scale(data)
    _warn_of_few_rows(family, z, fit)
    roots = np.sqrt(np.minimum(np.abs(z), 10)) + 0.01
    sizes = fit_auxiliary(assembly, Gamma("log"), replace(data, y=roots, weights=np.ones(len(z))))
    variance = np.var(sizes.fitted) - np.mean(sizes.variances)  # beyond what noise would give
    one_size = bool(4 * variance < _ONE_SIZE**2)
    return replace(family, calibration=replace(family.tuned, one_size=one_size))


def _log_information(family: MEstimator) -> float:
    return float(np.log(family.tuned.rate * family.tuned.curvature / family.tuned.scale**2))


def _used_up(fit: Auxiliary[Family]) -> tuple[Array | float, float]:
    """The degrees of freedom, either as each row's leverage or else as a total.

    The effects of small groups take up so much of their rows' noise that the residuals must be
    enlarged one by one. Otherwise the scale is that of the plain residuals, as in `MASS::rlm`.
    """
    problem = fit.problem
    if not small_effects(problem.structure, problem.frame).any():
        return 0.0, fit.edf
    at = problem.rows.at(fit.at.inner.beta, fit.at.hyper[fit.criterion.scalars])
    information = problem.structure.family.information(NumericOps, problem.data, at)
    return np.clip(information * fit.variances, 0, 0.99), 0.0


def _settle_scale(fit: Auxiliary[Family], family: MEstimator) -> tuple[MEstimator, Array, bool]:
    """The family whose scale is that of its own residuals, and its fit under the same prior.

    The last result says whether that scale was reached.
    """
    problem, used = fit.problem, _used_up(fit)
    data, matrix = problem.data, problem.mu_matrix
    prior, beta = fit.criterion.prior(fit.at.hyper), fit.at.inner.beta
    for _ in range(_MOST_STEPS):
        before = family.tuned.scale
        family = _calibrated(family, data, matrix.dot(beta), *used)
        if (change := abs(np.log(family.tuned.scale / before))) < 1e-7:
            break
        likelihood = LossLikelihood(family, data, matrix, problem.mu_offset)
        beta = penalized_irls(likelihood, prior, np.empty(0), beta).beta
    return family, matrix.dot(beta), bool(change < _SETTLED / 10)


def _calibrated(
    family: MEstimator, data: Observations, fitted: Array, leverages: Array | float, edf: float
) -> MEstimator:
    residuals = _enlarged(family, np.sqrt(data.weights) * (data.y - fitted), leverages)
    scale, count = family.scale_of(residuals), len(data)
    if not scale > 1e-12 * np.median(np.sqrt(data.weights) * (np.abs(data.y) + np.abs(fitted))):
        raise DataError(
            f"The terms fit half of the rows or more exactly, so {family.name} has no scale. With "
            "so many ties, use a family for counts or with a point mass."
        )
    slopes, curvatures = family.slopes(residuals / scale)
    curvature = max(float(np.mean(curvatures)), 1 / count)
    variance = float(slopes @ slopes) / max(count - edf, 1)
    noise = np.quantile(residuals / scale, shares(min(count, 1000)))
    return replace(family, calibration=Calibration(scale, curvature / variance, curvature, noise))


def _enlarged(family: MEstimator, residuals: Array, leverages: Array | float) -> Array:
    """Each row's residual at the fit without it, shrunk to the size of the noise alone.

    A row pulls its fit by the slope of its loss. Before any tuning, that is least squares.
    """
    pulls = residuals
    if (tuned := family.calibration) is not None:
        pulls = tuned.scale * family.slopes(residuals / tuned.scale)[0] / tuned.curvature
    return (residuals + pulls * leverages / (1 - leverages)) * np.sqrt(1 - leverages)


def _warn_of_few_rows(family: MEstimator, z: Array, fit: Auxiliary[Family]) -> None:
    """An extreme expectile rests on the few rows beyond it, whose loss has the most curvature."""
    curvatures = family.slopes(z)[1]
    effective = curvatures.sum() ** 2 / max(curvatures @ curvatures, 1e-300)
    # The effects of small groups need half as many, since their own rows do not set their bands.
    edf, small = fit.edf, small_effects(fit.problem.structure, fit.problem.frame)
    if effective < _FEWEST_ROWS * (edf + min(edf, float(np.sum(~small)))) / 2:
        warn(
            f"This {family.name} fit rests on about {effective:.0f} rows for its {edf:.0f} degrees "
            "of freedom, so its bands are unreliable. Simplify it, or use a family for the whole "
            "distribution."
        )

"""Tune a family's loss by pilot fits. A quantile's is tuned in quantile.py, and the others here."""

from dataclasses import replace
from typing import cast

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.losses import LossLikelihood
from bayesgam.errors import DataError, warn
from bayesgam.families.base import Family, Observations
from bayesgam.families.gamma import Gamma
from bayesgam.families.gaussian import Gaussian
from bayesgam.families.loss import shares
from bayesgam.families.m_estimators import Calibration, MEstimator
from bayesgam.families.quantile import Quantile
from bayesgam.reml.auxiliary import Auxiliary, fit_auxiliary
from bayesgam.reml.pirls import penalized_irls
from bayesgam.reml.quantile import tune_quantile
from bayesgam.state import Array

_ROUNDS = 8
_SETTLED = 0.05  # the change in the log of a row's information, at which a round would do little
_MOST_STEPS = 200
_ONE_SIZE = 0.2  # the sd of the log size of the noise, up to which the rows may be pooled
_FEWEST_ROWS = 3  # effective ones for each degree of freedom


def tune_loss(assembly: Assembly) -> Assembly:
    """The assembly of a family with a likelihood is returned as it is."""
    structure, data = assembly.structure, assembly.data
    if not structure.family.tuned_loss or data is None:
        return assembly
    rows = assembly.take(data.weights > 0)
    assert rows.data is not None
    plain = replace(rows.data, y=rows.data.y - structure.predictors[0].offset(rows.frame))
    family: Family
    if structure.family.sandwiched:
        family = _tune(rows, plain, cast(MEstimator, structure.family))
    else:
        family = tune_quantile(rows, plain, cast(Quantile, structure.family))
    structure = replace(structure, family=family)
    return replace(assembly, structure=structure, data=structure.observations(assembly.frame))


def _tune(assembly: Assembly, data: Observations, family: MEstimator) -> MEstimator:
    """From least squares, the smoothing parameters and the scale are found in turn."""
    fit = fit_auxiliary(assembly, Gaussian("identity"), data)
    family = _calibrated(family, data, fit.fitted, fit.edf)
    for _ in range(_ROUNDS):
        before = _log_information(family)
        fit = fit_auxiliary(assembly, family, data)
        family, fitted = _settle_scale(fit, family)
        if abs(_log_information(family) - before) < _SETTLED:
            break
    z = (data.y - fitted) / family.noise_scale(data)
    _warn_of_few_rows(family, z, fit.edf)
    roots = np.sqrt(np.minimum(np.abs(z), 10)) + 0.01
    sizes = fit_auxiliary(assembly, Gamma("log"), replace(data, y=roots, weights=np.ones(len(z))))
    variance = np.var(sizes.fitted) - np.mean(sizes.variances)  # beyond what noise would give
    one_size = bool(4 * variance < _ONE_SIZE**2)
    return replace(family, calibration=replace(family.tuned, one_size=one_size))


def _log_information(family: MEstimator) -> float:
    return float(np.log(family.tuned.rate * family.tuned.curvature / family.tuned.scale**2))


def _settle_scale(fit: Auxiliary, family: MEstimator) -> tuple[MEstimator, Array]:
    """The family whose scale is that of its own residuals, and its fit, under the same prior."""
    problem, edf = fit.problem, fit.edf
    data, matrix = problem.data, problem.matrices[0]
    prior, beta = fit.criterion.prior(fit.at.hyper), fit.at.inner.beta
    for _ in range(_MOST_STEPS):
        before = family.tuned.scale
        family = _calibrated(family, data, matrix.dot(beta), edf)
        if abs(np.log(family.tuned.scale / before)) < 1e-7:
            break
        likelihood = LossLikelihood(family, data, matrix, problem.offsets[0])
        beta = penalized_irls(likelihood, prior, np.empty(0), beta).beta
    return family, matrix.dot(beta)


def _calibrated(family: MEstimator, data: Observations, fitted: Array, edf: float) -> MEstimator:
    residuals = np.sqrt(data.weights) * (data.y - fitted)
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


def _warn_of_few_rows(family: MEstimator, z: Array, edf: float) -> None:
    """An extreme expectile rests on the few rows beyond it, whose loss has the most curvature."""
    curvatures = family.slopes(z)[1]
    effective = curvatures.sum() ** 2 / max(curvatures @ curvatures, 1e-300)
    if effective < _FEWEST_ROWS * edf:
        warn(
            f"This {family.name} fit rests on about {effective:.0f} rows for its {edf:.0f} degrees "
            "of freedom, so its bands are unreliable. Simplify it, or use a family for the whole "
            "distribution."
        )

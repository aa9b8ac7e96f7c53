"""Tune a quantile model's loss from pilot fits of the response's location and scale.

Where y has density f at the quantile and the loss's slope has variance v, the estimate's variance
is v/f² per row, while a loss of weight r claims 1/(r·f). They agree at r = f/v, which an asymmetric
Laplace likelihood ignores.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.priors import PriorRequest
from bayesgam.assembly.problem import Problem
from bayesgam.assembly.structure import Structure
from bayesgam.errors import DataError, warn
from bayesgam.families.base import Observations
from bayesgam.families.exponential import Gamma, Gaussian
from bayesgam.families.quantile import Quantile, Tuning
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.search import optimize
from bayesgam.reml.start import check_rows
from bayesgam.state import Array
from bayesgam.terms.arrow import trace_of_product
from bayesgam.terms.base import Term
from bayesgam.terms.smooth import Smooth

_LOGISTIC_SD = np.pi / np.sqrt(3)


def tune_quantile(assembly: Assembly) -> Assembly:
    """Any other family's assembly is returned as it is."""
    structure, data, frame = assembly.structure, assembly.data, assembly.frame
    if not isinstance(family := structure.family, Quantile) or data is None:
        return assembly
    matrix, used = structure.matrix(0, frame), data.weights > 0
    target, scale = data.y - structure.predictors[0].offset(frame), np.ones(len(data))
    for _ in range(2):
        located = replace(data, y=target, weights=data.weights / scale**2)
        weights, edf = _pilot(assembly, Gaussian("identity"), located)
        residuals = (target - matrix.dot(weights)) / np.sqrt(max(1 - edf / used.sum(), 0.1))
        unit = float(np.abs(residuals[used]).mean())
        if not unit > 1e-10 * np.ptp(data.y):
            raise DataError("The terms fit the response exactly, so its quantiles all coincide.")
        sizes = replace(data, y=np.abs(residuals) / unit + 0.01)
        log_scale = _pilot(assembly, Gamma("log"), sizes)[0]
        scale = np.exp(matrix.dot(log_scale))
    standard = (residuals / (unit * scale))[used]
    tuning = _tuning(standard, data.weights[used], family.probability, edf, log_scale, unit)
    structure = replace(structure, family=replace(family, tuning=tuning))
    return replace(assembly, structure=structure, data=structure.observations(frame))


def _tuning(
    standard: Array, mass: Array, probability: float, edf: float, log_scale: Array, unit: float
) -> Tuning:
    def quantiles(shares: Array) -> Array:
        order = np.argsort(standard)
        below = (np.cumsum(mass[order]) - mass[order] / 2) / mass.sum()
        return np.interp(shares, below, standard[order])

    tail = min(probability, 1 - probability)
    if tail * len(standard) < max(10, 2 * edf):
        warn(
            f"Only about {tail * len(standard):.0f} rows lie beyond the {probability:g} quantile, "
            "so its bands are unreliable. Choose a less extreme one, or a family for the whole "
            "distribution."
        )
    # The corner spans enough of the tail for each degree of freedom to feel some rows.
    reach = tail * min(0.9, (edf / (tail * len(standard))) ** (1 / 3))
    low, level, high = quantiles(probability + reach * np.array([-1, 0, 1]))
    width = max((high - low) / (2 * _LOGISTIC_SD), 0.02)
    slopes = expit((standard - level) / width)
    density = np.average(slopes * (1 - slopes), weights=mass) / width
    count = min(len(standard), 1000)
    noise = quantiles((np.arange(count) + 0.5) / count) - level
    above = np.average(slopes, weights=mass)
    # Rounding steadies the score, except in the curve's level, which the tilt ties to the quantile.
    variance = np.average((slopes - above) ** 2, weights=mass)
    variance += (probability * (1 - probability) - variance) / edf
    return Tuning(log_scale, unit, noise, width, above, density / variance, density)


def _pilot(assembly: Assembly, family: Gaussian | Gamma, data: Observations) -> tuple[Array, float]:
    """The weights of the model's columns, and the edf, in a fit with no shape, sp or offset."""
    predictor = assembly.structure.predictors[0]
    terms = tuple(map(_freed, predictor.terms))
    spread = predictor.spread if isinstance(family, Gaussian) else 1.0
    predictors = (replace(predictor, terms=terms, offsets=(), spread=spread),)
    structure: Structure = replace(assembly.structure, family=family, predictors=predictors)
    priors = PriorRequest(None).resolve(structure, family.typical_sigma(data))
    # What the user's priors keep from aliasing stays so, under a prior that says next to nothing.
    priors.precision[assembly.priors.precision > 0] = (1e3 * spread) ** -2
    problem = Problem(replace(assembly, structure=structure, priors=priors, data=data))
    check_rows(problem)
    at = optimize(Laplace(problem, priors.precision))[1].at
    weights = problem.to_model(at.inner.beta)
    for placed in assembly.structure.placed:
        if placed.warp:
            weights[placed.places] = placed.warp.mixing @ weights[placed.places]
    return weights, max(trace_of_product(at.covariance, at.inner.expansion.information), 1.0)


def _freed(term: Term) -> Term:
    if isinstance(term, Smooth) and term.warp:
        term = replace(term, transform=term.transform @ term.warp.mixing, warp=None)
    if term.penalty is None:
        return term
    return replace(term, penalty=replace(term.penalty, fixed=term.penalty.fixed * np.nan))

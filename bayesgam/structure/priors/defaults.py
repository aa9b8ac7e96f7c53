"""The priors that a model has where the user gives none."""

import numpy as np

from bayesgam.families.parameter import Parameter
from bayesgam.predictors.placed import Placed
from bayesgam.processes.base import Extra
from bayesgam.state import Array
from bayesgam.structure.priors import origins
from bayesgam.structure.priors.hyperpriors import (
    PC,
    Frechet,
    HalfT,
    Hyperprior,
    Normal,
    SymmetricBeta,
    Weibull,
)
from bayesgam.structure.structure import Structure

DEFAULT_SCALE = 2.5
LKJ_SHAPE = 2.0
_SHAPE_SCALE = 4.0


def default_hyperpriors(structure: Structure, sigma: float) -> list[Hyperprior]:
    """A prior for each hyperparameter. `sigma` is the typical size of the family's σ."""
    found: dict[int, Hyperprior] = {}
    for placed in structure.penalized[::-1]:
        penalty, spread = placed.term.penalty, structure.named[placed.predictor].spread
        assert penalty is not None
        of_term: list[Hyperprior] = [
            HalfT(3, DEFAULT_SCALE * spread / reach) for reach in penalty.reach
        ]
        if placed.warp:
            of_term = _shape_hyperpriors(placed)
        elif penalty.correlated:
            # Under LKJ, the partial correlations are independent betas (Lewandowski et al. 2009).
            d = len(penalty.names)
            of_term += [
                SymmetricBeta(LKJ_SHAPE + (d - 2 - j) / 2) for i in range(d) for j in range(i)
            ]
        elif penalty.local:
            local = Weibull(2) if penalty.local.kind == "lasso" else HalfT(1)
            of_term += [local] * penalty.rank
        elif any(extra.kind == "range" for extra in penalty.reported):  # the joint PC prior
            of_term = [
                exponential_of(PC(DEFAULT_SCALE * spread / reach)) for reach in penalty.reach
            ]
        of_term += map(_extra_hyperprior, penalty.reported)
        found |= dict(zip(placed.hyper, of_term, strict=True))
    scalars = [_scalar_hyperprior(parameter, sigma) for parameter in structure.scalars]
    return [found[place] for place in range(structure.first_scalar)] + scalars


def default_coefficient_priors(structure: Structure) -> tuple[Array, Array]:
    """The mean and precision of each coefficient's normal prior, which is flat at precision 0.

    It is proper only where the likelihood levels off, so that the posterior would be improper,
    and for the effect of a gap, which few rows may have.
    """
    mean, precision = np.zeros(structure.size), np.zeros(structure.size)
    for placed in structure.placed:
        predictor, free = structure.named[placed.predictor], placed.places[: placed.term.free]
        if warp := placed.warp:
            is_softened = np.abs(warp.softness @ warp.mixing[:, : len(free)] ** 2) > 0
            precision[free[is_softened]] = (DEFAULT_SCALE * predictor.spread) ** -2
        if placed.term.label in structure.gap_variables:
            precision[free] = predictor.spread**-2
        if placed.is_intercept:
            mean[free], precision[free] = origins.default_intercept(structure, placed.predictor)
    return mean, precision


def exponential_of(prior: PC) -> Hyperprior:
    """The exponential distribution that a PC prior gives a standard deviation."""
    return Weibull(1, -prior.upper / np.log(prior.probability))


def _extra_hyperprior(extra: Extra) -> Hyperprior:
    """The default prior of a range, which is its PC prior, or of a correlation or a share."""
    if extra.kind == "range":
        return Frechet.with_tail(extra.dimension / 2, extra.short, 0.05)
    return SymmetricBeta(1.0)


def _scalar_hyperprior(parameter: Parameter, sigma: float) -> Hyperprior:
    if parameter.name == "sigma" or parameter.half_t_unit:
        return HalfT(3, DEFAULT_SCALE * (parameter.half_t_unit or sigma))
    if parameter.beta_shape:
        return SymmetricBeta(parameter.beta_shape)
    return Normal(parameter.prior_mean, parameter.prior_sd)


def _shape_hyperpriors(placed: Placed) -> list[Hyperprior]:
    """The default priors of the τ of a smooth with a shape.

    A shape keeps a curve smooth whatever τ is, so the data barely bound τ from above, and the prior
    must. It has a normal tail, on the scale of the increments in units of their softness.
    """
    warp, penalty = placed.warp, placed.term.penalty
    matrices = penalty.fixed_matrices() if penalty else None
    assert warp and matrices is not None
    soft = warp.softness > 0
    rows = warp.mixing[soft, placed.term.free :] / warp.softness[soft, None]
    variance = np.sum(rows * np.linalg.solve(matrices.sum(axis=0), rows.T).T) / len(rows)
    return [Weibull(2, _SHAPE_SCALE / np.sqrt(variance))] * len(matrices)

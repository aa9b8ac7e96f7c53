"""The log posterior at a point: the free hyperparameters, then the whitened coefficients."""

from typing import NamedTuple

import numpy as np

from bayesgam.assembly import hyperpriors
from bayesgam.sampling.kernels.algebra import add_multiple, compiled, dot
from bayesgam.sampling.kernels.banded import BandArrays
from bayesgam.sampling.kernels.likelihood import DataArrays, log_likelihood
from bayesgam.sampling.kernels.prior import PriorArrays, features_of, finish_prior, log_prior
from bayesgam.sampling.kernels.special import softplus
from bayesgam.sampling.kernels.whitening import MapArrays, backward, forward
from bayesgam.state import Array

_log_kernel = compiled(hyperpriors.log_kernel)


class HyperArrays(NamedTuple):
    """`matrix` and `offset` give all hyperparameters, the likelihood's two scalars, and log r."""

    matrix: Array
    offset: Array
    priors: Array  # kind, a and b for each free one
    knees: Array  # where one is positive, τ = knee·softplus(x), and not exp(x)


@compiled
def _expand(layout: HyperArrays, point: Array) -> tuple[Array, Array]:
    """The free hyperparameters, and all that `matrix` gives."""
    free, hyper = np.empty(len(layout.knees)), np.empty(len(layout.offset))
    for k, knee in enumerate(layout.knees):
        free[k] = np.log(knee * softplus(point[k])) if knee else point[k]
    for h in range(len(hyper)):
        hyper[h] = layout.offset[h] + dot(layout.matrix[h], free)
    return free, hyper


@compiled
def log_density(
    layout: HyperArrays,
    prior: PriorArrays,
    plan: MapArrays,
    band: BandArrays,
    data: DataArrays,
    point: Array,
) -> tuple[float, Array]:
    free, (sampled, expanded) = len(layout.priors), _expand(layout, point)
    hyper, ratio, z = expanded[:-3], np.exp(expanded[-1]), point[free:]
    features = features_of(prior, hyper)
    beta, upper, mean, total = forward(plan, band, features, ratio, z)
    gradient, by_hyper = np.zeros(len(point)), np.zeros(len(expanded))
    by_beta, by_features = np.zeros(len(beta)), np.zeros(len(features))
    value, by_hyper[-3], by_hyper[-2] = log_likelihood(
        data, beta, expanded[-3], expanded[-2], by_beta
    )
    total += value + log_prior(prior, features, beta, by_beta, by_features)
    by_hyper[-1] = backward(
        plan, band, features, ratio, z, upper, mean, by_beta, gradient[free:], by_features
    )
    total += finish_prior(prior, hyper, features, by_features, by_hyper)
    for h in range(len(by_hyper)):
        add_multiple(gradient[:free], by_hyper[h], layout.matrix[h])
    for k in range(free):
        value, slope = _log_kernel(
            int(layout.priors[k, 0]), layout.priors[k, 1], layout.priors[k, 2], sampled[k]
        )
        total, gradient[k] = total + value, gradient[k] + slope
        if layout.knees[k]:
            level = softplus(point[k])
            share = np.exp(point[k] - level)
            total += np.log(share / level)
            gradient[k] = (gradient[k] - 1) * share / level + 1 - share
    if not np.isfinite(total + dot(gradient, gradient)):
        return -np.inf, np.zeros(len(point))
    return total, gradient


@compiled
def state_at(
    layout: HyperArrays, prior: PriorArrays, plan: MapArrays, band: BandArrays, point: Array
) -> tuple[Array, Array]:
    """All hyperparameters, and the working coefficients."""
    expanded = _expand(layout, point)[1]
    hyper, z = expanded[:-3], point[len(layout.priors) :]
    return hyper, forward(plan, band, features_of(prior, hyper), np.exp(expanded[-1]), z)[0]

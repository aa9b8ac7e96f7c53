"""The prior precision as a sum of sparse matrices, each times a feature of the hyperparameters."""

from typing import NamedTuple

import numpy as np

from bayesgam.sampling.kernels.algebra import compiled, dot, sum_of_logs
from bayesgam.state import Array


class PriorArrays(NamedTuple):
    exponents: Array  # the first features are exp(exponents·hyper)
    blocks: Array  # per correlated term: dimension, groups, first feature, first of `block_hyper`
    block_hyper: Array
    features: int
    rows: Array  # a row of one feature's matrix, the feature, and its span of columns and weights
    diagonal: Array  # its weight on the diagonal
    columns: Array
    weights: Array
    mean: Array
    precision: Array


@compiled
def _inverse_covariance(parameters: Array, d: int) -> Array:
    """Σ⁻¹ from complex log sds and partial correlations, for a complex-step derivative."""
    root, inverse = np.zeros((d, d), np.complex128), np.zeros((d, d), np.complex128)
    place = d
    for i in range(d):
        left = np.exp(parameters[i])
        for j in range(i):
            grow = np.exp(parameters[place] / 2)
            root[i, j] = left * (grow - 1 / grow) / (grow + 1 / grow)
            left, place = left * 2 / (grow + 1 / grow), place + 1
        inverse[i, i] = 1 / (left + 1e-300)
        for j in range(i):
            for k in range(j, i):
                inverse[i, j] -= root[i, k] * inverse[k, j] * inverse[i, i]
    result = np.zeros(d * d, np.complex128)
    for i in range(d):
        for j in range(d):
            for k in range(d):
                result[i * d + j] += inverse[k, i] * inverse[k, j]
    return result


@compiled
def _block(prior: PriorArrays, block: int, hyper: Array, nudged: int) -> Array:
    d, start = prior.blocks[block, 0], prior.blocks[block, 3]
    parameters = np.empty(d * (d + 1) // 2, np.complex128)
    for k in range(len(parameters)):
        parameters[k] = complex(hyper[prior.block_hyper[start + k]], 1e-30 * (k == nudged))
    return _inverse_covariance(parameters, d)


@compiled
def features_of(prior: PriorArrays, hyper: Array) -> Array:
    features = np.empty(prior.features)
    for f in range(len(prior.exponents)):
        features[f] = np.exp(dot(prior.exponents[f], hyper))
    for block in range(len(prior.blocks)):
        for k, value in enumerate(_block(prior, block, hyper, np.int64(-1))):
            features[prior.blocks[block, 2] + k] = value.real
    return features


@compiled
def log_prior(
    prior: PriorArrays, features: Array, beta: Array, by_beta: Array, by_features: Array
) -> float:
    """The log prior of the coefficients, but for the determinants of correlated terms.

    Any other penalty's determinant is that of its diagonal, up to a constant factor.
    """
    total, diagonal, rows = 0.0, np.zeros(len(beta)), prior.rows
    for r in range(len(rows)):
        row, f, pull = rows[r, 0], rows[r, 1], 0.0
        for k in range(np.uint64(rows[r, 2]), np.uint64(rows[r, 3])):
            pull += prior.weights[k] * beta[np.uint64(prior.columns[k])]
        total -= 0.5 * features[f] * pull * beta[row]
        by_beta[row] -= features[f] * pull
        by_features[f] -= 0.5 * pull * beta[row]
        if f < len(prior.exponents):
            diagonal[row] += features[f] * prior.diagonal[r]
    for r in range(len(rows)):
        if rows[r, 1] < len(prior.exponents):
            by_features[rows[r, 1]] += 0.5 * prior.diagonal[r] / diagonal[rows[r, 0]]
    for i in range(len(beta)):
        pull = prior.precision[i] * (beta[i] - prior.mean[i])
        total -= 0.5 * pull * (beta[i] - prior.mean[i])
        by_beta[i] -= pull
        diagonal[i] = diagonal[i] if diagonal[i] > 0 else 1.0
    return total + 0.5 * sum_of_logs(diagonal)


@compiled
def finish_prior(
    prior: PriorArrays, hyper: Array, features: Array, by_features: Array, by_hyper: Array
) -> float:
    """Carry the gradient from features to hyperparameters, and add the remaining determinants."""
    total = 0.0
    for f in range(len(prior.exponents)):
        for h in range(len(hyper)):
            by_hyper[h] += by_features[f] * features[f] * prior.exponents[f, h]
    for block in range(len(prior.blocks)):
        d, groups = prior.blocks[block, 0], prior.blocks[block, 1]
        for k in range(d * (d + 1) // 2):
            h = prior.block_hyper[prior.blocks[block, 3] + k]
            for entry, value in enumerate(_block(prior, block, hyper, k)):
                by_hyper[h] += by_features[prior.blocks[block, 2] + entry] * value.imag * 1e30
            total += groups * (-hyper[h] if k < d else np.log(np.cosh(hyper[h] / 2)))
            by_hyper[h] += groups * (-1.0 if k < d else np.tanh(hyper[h] / 2) / 2)
    return total

"""The log likelihood of all rows, up to a constant, with its gradient."""

from typing import NamedTuple

import numpy as np

from bayesgam.sampling.kernels.algebra import (
    add_multiple,
    add_sparse,
    add_transposed,
    compiled,
    dot,
)
from bayesgam.sampling.kernels.families import PRODUCTS, row_sums, shape_of, tally_sums
from bayesgam.sampling.kernels.special import softplus
from bayesgam.state import Array

BLOCK = 256  # rows, which stay in the processor's cache between the two products with them


class DataArrays(NamedTuple):
    """For PRODUCTS, `dense` has whole rows of the cross products, and `y` is the reference."""

    family: int
    link: int
    dense: Array  # each block of rows, transposed
    dense_places: Array
    starts: Array  # the sparse columns, in CSR form
    sparse_places: Array
    sparse: Array
    offset: Array
    y: Array
    mass: Array
    tally: Array  # distinct values with their totals, for the sums of log Γ
    limits: Array  # of a second scalar
    mixing: Array  # of shape-constrained terms; empty without any
    softness: Array


@compiled
def _products(data: DataArrays, beta: Array, precision: float, by_beta: Array) -> float:
    """An arrow's cells are sparse, and the rest of their rows is the border's, transposed."""
    vector, image = np.ones(len(beta) + 1), np.zeros(len(beta) + 1)
    for i in range(len(beta)):
        vector[i] = data.y[i] - beta[i]
    if len(data.dense) < len(vector):
        add_sparse(data.starts, data.sparse_places, data.sparse, vector, image)
        for k, place in enumerate(data.dense_places):
            add_multiple(image, vector[place], data.dense[k])
    for k, place in enumerate(data.dense_places):
        image[place] = dot(vector, data.dense[k])
    add_multiple(by_beta, precision, image)
    return -0.5 * precision * dot(vector, image)


@compiled
def _rows(
    data: DataArrays, beta: Array, x: float, shape: float, by_beta: Array
) -> tuple[float, float, float]:
    total, by_x, by_shape, work, width = 0.0, 0.0, 0.0, np.empty(BLOCK), len(data.dense_places)
    for block in range(-(-len(data.y) // BLOCK)):
        start = block * BLOCK
        eta = work[: min(BLOCK, len(data.y) - start)]
        for i in range(len(eta)):
            eta[i] = data.offset[start + i]
        for k, place in enumerate(data.dense_places):
            add_multiple(eta, beta[place], data.dense[block * width + k])
        if len(data.sparse):
            add_sparse(data.starts[start:], data.sparse_places, data.sparse, beta, eta)
        sums = row_sums(data.family, data.link, data.y[start:], data.mass[start:], x, shape, eta)
        total, by_x, by_shape = total + sums[0], by_x + sums[1], by_shape + sums[2]
        for k, place in enumerate(data.dense_places):
            by_beta[place] += dot(eta, data.dense[block * width + k])
        if len(data.sparse):
            add_transposed(data.starts[start:], data.sparse_places, data.sparse, eta, by_beta)
    return total, by_x, by_shape


@compiled
def log_likelihood(
    data: DataArrays, beta: Array, x: float, second: float, by_beta: Array
) -> tuple[float, float, float]:
    """With its derivatives in x, which is log σ or log θ, and in any second scalar.

    `by_beta` must start at zero.
    """
    weights, by_weights, slopes = beta, by_beta, np.ones(len(data.mixing))
    if len(data.mixing):
        weights, by_weights = np.empty(len(beta)), np.zeros(len(beta))
    for i in range(len(data.mixing)):
        weights[i] = dot(beta, data.mixing[i])
        if data.softness[i] > 0:
            argument = weights[i] / data.softness[i]
            level = softplus(argument)
            weights[i], slopes[i] = data.softness[i] * level, np.exp(argument - level)
    shape, stretch = shape_of(data.family, data.limits, second)
    if data.family == PRODUCTS:
        total = _products(data, weights, np.exp(-2 * x), by_weights)
        by_x, by_shape = -2 * total, 0.0
    else:
        total, by_x, by_shape = _rows(data, weights, x, shape, by_weights)
    for i in range(len(data.mixing)):
        add_multiple(by_beta, by_weights[i] * slopes[i], data.mixing[i])
    rest = tally_sums(data.family, data.tally, x, shape)
    return total + rest[0], by_x + rest[1], (by_shape + rest[2]) * stretch

"""Penalties, model matrices and log densities as PyTensor expressions."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf
from pytensor.gradient import disconnected_grad
from scipy import sparse

from bayesgam.assembly.structure import Structure
from bayesgam.state import Array
from bayesgam.terms.band import BandInverse, padded
from bayesgam.terms.matrix import ModelMatrix
from bayesgam.terms.penalty import (
    CorrelatedPenalty,
    DensePenalty,
    DiagonalPenalty,
    LocalPenalty,
    Penalty,
    SparsePenalty,
)


class TensorOps:
    """The twin of `NumericOps`."""

    exp, log, log1p, softplus = map(staticmethod, (pt.exp, pt.log, pt.log1p, pt.softplus))
    log1mexp, gammaln, arctan = map(staticmethod, (pt.log1mexp, pt.gammaln, pt.arctan))
    floor, where = staticmethod(pt.floor), staticmethod(pt.switch)

    @staticmethod
    def log_ndtr(x: Any) -> Any:
        return normal_lcdf(0.0, 1.0, x)

    @staticmethod
    def constant(x: Any) -> Any:
        return disconnected_grad(pt.as_tensor(x))

    @staticmethod
    def logsumexp(x: Any) -> Any:
        top = disconnected_grad(x.max(axis=0))
        return pt.log(pt.exp(x - top).sum(axis=0)) + top


def scatter(size: int, parts: list[tuple[Array, Any]]) -> Any:
    """The vector with each part's values at its places, and zero elsewhere."""
    parts = [(places, values) for places, values in parts if len(places)]
    places = np.concatenate([np.arange(0), *(places for places, _ in parts)]).astype(int)
    rest = np.setdiff1d(np.arange(size), places)
    joined = pt.concatenate([*(pt.atleast_1d(values) for _, values in parts), np.zeros(len(rest))])
    return pt.specify_shape(joined[np.argsort(np.concatenate([places, rest]))], (size,))


def correlation_root(penalty: CorrelatedPenalty, parameters: Any) -> list[list[Any]]:
    """The rows of the Cholesky factor, as scalars."""
    d = place = len(penalty.names)
    rows = []
    for row in range(d):
        entries, left = [], pt.constant(1.0, dtype="float64")
        for _ in range(row):
            entries.append(left * pt.tanh(parameters[place] / 2))
            left, place = left / pt.cosh(parameters[place] / 2), place + 1
        rows.append([*entries, left, *[pt.constant(0.0, dtype="float64")] * (d - row - 1)])
    return rows


def covariance_root(penalty: CorrelatedPenalty, parameters: Any) -> Any:
    root = pt.stack([pt.stack(row) for row in correlation_root(penalty, parameters)])
    return pt.exp(parameters[: len(penalty.names), None]) * root


def penalty_entries(penalty: Penalty, parameters: Any) -> tuple[Any, Any]:
    """The values at `penalty.entries`, and the log determinant."""
    if isinstance(penalty, CorrelatedPenalty):
        root = covariance_root(penalty, parameters)
        inverse = pt.linalg.solve_triangular(root, np.eye(len(penalty.names)), lower=True)
        values = (inverse.T @ inverse).ravel()[
            np.tile(np.arange(len(penalty.names) ** 2), penalty.groups)
        ]
        return values, -2 * penalty.groups * pt.log(pt.diag(root)).sum()
    if isinstance(penalty, DensePenalty):
        values = pt.exp(-2 * parameters) @ penalty.matrices.reshape(len(penalty.names), -1)
        return values, 2 * pt.log(pt.diag(cholesky(values.reshape((penalty.rank,) * 2)))).sum()
    if isinstance(penalty, SparsePenalty):
        log_determinant = penalty.inverse.log_determinant - 2 * penalty.rank * parameters[0]
        return pt.exp(-2 * parameters[0]) * penalty.matrix.data, log_determinant
    if isinstance(penalty, LocalPenalty):
        values = penalty.weights * pt.exp(-2 * (parameters[0] + parameters[1:]))
    else:
        assert isinstance(penalty, DiagonalPenalty)
        values = (pt.exp(-2 * parameters)[:, None] * penalty.weights).sum(axis=0)
    return values, pt.log(values).sum()


def cholesky(matrix: Any) -> Any:
    """The lower factor, or NaN where there is none."""
    return pt.linalg.cholesky(matrix, lower=True)


def sparse_dot(matrix: sparse.csr_array, vector: Any) -> Any:
    thin = matrix.tocoo()
    return pt.inc_subtensor(
        pt.zeros(matrix.shape[0], "float64")[thin.row], thin.data * vector[thin.col]
    )


def band_root_times(inverse: BandInverse, vector: Any, transposed: bool = False) -> Any:
    """The twin of `BandInverse.root_times`."""
    (roots, links), size, width = inverse.recursion, len(inverse), inverse.width
    order = slice(None, None, 1 if transposed else -1)
    blocks = pt.concatenate([vector, np.zeros(-size % width)]).reshape((len(roots), width))
    if transposed:
        links = np.roll(links, 1, axis=0).mT
    else:
        blocks = (roots * blocks[:, None, :]).sum(axis=2)
    solved = pytensor.scan(
        lambda link, own, before: own - link @ before,
        [pt.as_tensor(links[order].copy()), blocks[order]],
        pt.zeros(width, "float64"),
        return_updates=False,
    )[order]
    return ((roots * solved[:, :, None]).sum(axis=1) if transposed else solved).ravel()[:size]


def column_weights(structure: Structure, beta: Any) -> Any:
    """The twin of `Structure.weights_of`."""
    for placed in structure.placed:
        if warp := placed.warp:
            mixed, softness = (
                warp.mixing @ beta[placed.places],
                np.where(warp.softness > 0, warp.softness, 1),
            )
            weights = pt.switch(warp.softness > 0, softness * pt.softplus(mixed / softness), mixed)
            beta = pt.set_subtensor(beta[placed.places], weights)
    return beta


def linear_predictor(matrix: ModelMatrix, offset: Array, weights: Any) -> Any:
    eta = pt.as_tensor(offset)
    if len(matrix.dense_places):
        eta = eta + pt.dot(matrix.dense, weights[matrix.dense_places])
    for values, columns in zip(*(part.T for part in padded(matrix.sparse)), strict=True):
        eta = eta + values * weights[matrix.sparse_places[columns]]
    return eta

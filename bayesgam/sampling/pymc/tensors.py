"""The functions of a formula, on PyTensor's tensors."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf
from pytensor.gradient import disconnected_grad
from scipy import sparse

from bayesgam.autodiff import tails
from bayesgam.autodiff.ops import BlockPrecision, Matrix, Profile, Value
from bayesgam.autodiff.wright import log_wright_series
from bayesgam.linalg.band import BandInverse
from bayesgam.state import Array


def _in_double(function: Callable[[Value], Value]) -> "staticmethod[[Value], Value]":
    """A function in double precision. PyTensor would take 0.5, and so its log, in single."""
    return staticmethod(lambda x: function(pt.cast(x, "float64")))


class TensorOps:
    """`VectorOps` on tensors."""

    exp = _in_double(pt.exp)
    expm1 = _in_double(pt.expm1)
    log = _in_double(pt.log)
    log1p = _in_double(pt.log1p)
    softplus = _in_double(pt.softplus)
    log1mexp = _in_double(pt.log1mexp)
    gammaln = _in_double(pt.gammaln)
    arctan = _in_double(pt.arctan)
    sin = _in_double(pt.sin)
    floor = staticmethod(pt.floor)
    where = staticmethod(pt.switch)
    sum = staticmethod(pt.sum)

    @staticmethod
    def log_ndtr(x: Value) -> Value:
        return normal_lcdf(0.0, 1.0, x)

    @staticmethod
    def constant(x: Value) -> Value:
        return disconnected_grad(pt.as_tensor(x))

    @staticmethod
    def logsumexp(x: Value) -> Value:
        top = disconnected_grad(x.max(axis=0))
        return pt.log(pt.exp(x - top).sum(axis=0)) + top

    @classmethod
    def log_sum(cls, term: Callable[..., Value], count: int, *arguments: Value) -> Value:
        tensors = [pt.cast(x, "float64") for x in arguments]
        indices = np.arange(count).reshape(-1, *[1] * max(x.ndim for x in tensors))
        return cls.logsumexp(term(indices, *tensors))

    @classmethod
    def log_gamma_tails(cls, shape: Value, log_x: Value) -> tuple[Value, Value]:
        return tails.log_gamma_tails(cls, shape, pt.cast(log_x, "float64"))

    @staticmethod
    def log_beta_tails(a: Value, b: Value, logit: Value) -> tuple[Value, Value]:
        from bayesgam.sampling.pymc.tensor_tails import (
            log_beta_tails,
        )  # which loads the interpreter

        return log_beta_tails(a, b, logit)

    @classmethod
    def log_wright(cls, log_z: Value, shape: Value) -> Value:
        return log_wright_series(cls, pt.as_tensor(log_z), shape)

    @staticmethod
    def dot(matrix: Matrix, x: Value) -> Value:
        rows, columns = matrix.shape
        zeros = pt.zeros((rows,), "float64")
        if not matrix.size:
            return zeros
        if isinstance(matrix, np.ndarray):
            return pt.dot(matrix, x)
        if 4 * matrix.nnz > rows * columns:
            return pt.dot(matrix.toarray(), x)
        entries = matrix.tocoo()
        return pt.inc_subtensor(zeros[entries.row], entries.data * x[entries.col])

    @classmethod
    def quadratic_form(cls, matrix: Matrix, x: Value) -> Value:
        return (x * cls.dot(matrix, x)).sum()

    @staticmethod
    def searchsorted(edges: Array, x: Value) -> Value:
        return pt.searchsorted(edges, disconnected_grad(x))

    @staticmethod
    def gather(table: Value, places: Value) -> Value:
        return pt.as_tensor(table)[places]

    @staticmethod
    def concatenate(parts: Sequence[Value]) -> Value:
        return pt.concatenate([np.empty(0), *map(pt.atleast_1d, parts)])

    @classmethod
    def scatter(cls, size: int, parts: Sequence[tuple[Array, Value]]) -> Value:
        parts = [(places, values) for places, values in parts if len(places)]
        places = np.concatenate([np.arange(0), *(places for places, _ in parts)]).astype(int)
        rest = np.setdiff1d(np.arange(size), places)
        joined = cls.concatenate([*(values for _, values in parts), np.zeros(len(rest))])
        return pt.specify_shape(joined[np.argsort(np.concatenate([places, rest]))], (size,))

    @staticmethod
    def band_solve(factor: Array, x: Value, transposed: bool = False) -> Value:
        """Solve with a band factor, by a scan: PyTensor has no triangular band solver."""
        inverse = BandInverse(factor)
        roots, links = inverse.recursion
        padded = pt.concatenate([x, np.zeros(-len(inverse) % inverse.width)])
        blocks = padded.reshape((len(roots), inverse.width))
        if transposed:
            solved = _recur(links[::-1], (roots * blocks[:, None, :]).sum(axis=2)[::-1])[::-1]
        else:
            solved = (roots * _recur(np.roll(links, 1, axis=0).mT, blocks)[:, :, None]).sum(axis=1)
        return solved.ravel()[: len(inverse)]

    @staticmethod
    def triangular_solve(lower: sparse.csc_array, x: Value, transposed: bool = False) -> Value:
        from bayesgam.sampling.pymc import tensor_solvers

        return tensor_solvers.triangular_solve(lower, x, transposed)

    @staticmethod
    def solve_band(
        profile: Profile, entries: Value, target: Value, z: Value
    ) -> tuple[Value, Value]:
        from bayesgam.sampling.pymc import tensor_solvers

        return tensor_solvers.solve_band(profile, entries, target, z)

    @staticmethod
    def solve_blocks(
        precision: BlockPrecision, prior: Value, target: Value, z: Value
    ) -> tuple[Value, Value]:
        count, width, _ = precision.information.shape
        shape = (width,) if count == 1 else (count, width)
        upper = pt.set_subtensor(pt.zeros((count * width**2,), "float64")[precision.slots], prior)
        upper = upper.reshape((*shape, width))
        mirrored = upper.mT * (1 - np.eye(width))
        root = cholesky(precision.information.reshape((*shape, width)) + upper + mirrored)
        half = pt.linalg.solve_triangular(root, pt.reshape(target, shape), lower=True, b_ndim=1)
        u = pt.linalg.solve_triangular(root.mT, half + pt.reshape(z, shape), lower=False, b_ndim=1)
        return u.ravel(), pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum()


def _recur(links: Array, blocks: Value) -> Value:
    """u[k] = blocks[k] − links[k]·u[k − 1], from zero."""
    return pytensor.scan(
        lambda link, block, before: block - link @ before,
        [pt.as_tensor(links.copy()), blocks],
        pt.zeros(links.shape[1], "float64"),
        return_updates=False,
    )


def cholesky(matrix: Value) -> Value:
    """The lower factor, or NaN where there is none."""
    return pt.linalg.cholesky(matrix, lower=True)

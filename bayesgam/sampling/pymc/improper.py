"""Improper distributions: the Gaussian that a penalty stands for, a flat one, and a whitened one.

They refuse to be drawn from. But `pm.model_to_graphviz` finds each variable's shape by running its
graph, draws and all, without compiling it. So where a graph was not compiled they give zeros.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.tensor.rewriting.basic import register_canonicalize

from bayesgam.errors import ModelError
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.sampling.pymc.tensors import cholesky
from bayesgam.terms.coordinates import diagonalize, orthogonalize


class IsCompiled(Op):
    """A PyTensor operation whose value is False, until compiling a graph replaces it by True."""

    __props__ = ()

    def make_node(self) -> Any:
        return Apply(self, [], [pt.scalar(dtype="bool")])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = np.array(False)

    def do_constant_folding(self, graph: Any, node: Any) -> bool:
        return False


@register_canonicalize("fast_compile")
@node_rewriter([IsCompiled])
def mark_as_compiled(graph: Any, node: Any) -> list[Any]:
    return [pt.constant(np.array(True))]


def flat(size: int) -> Any:
    """A vector with a flat prior, as `pm.Flat.dist` gives."""
    return pm.CustomDist.dist(
        IsCompiled()(),
        logp=_flat_log_density,
        random=_refuse_flat_draws,
        shape=size,
        class_name="Flat",
    )


def with_density(size: int, log_density: Callable[..., Any], parameters: Sequence[Any]) -> Any:
    """A vector whose joint log density is a function of it and of some vectors and scalars."""
    shapes = [f"(p{place})" if x.ndim else "()" for place, x in enumerate(parameters)]

    def refuse(
        zeros: Any, is_compiled: Any, *values: Any, rng: Any = None, size: Any = None
    ) -> Any:
        return _refuse_flat_draws(is_compiled, size=(*(size or ()), zeros.shape[-1]))

    return pm.CustomDist.dist(
        np.zeros(size),
        IsCompiled()(),
        *parameters,
        logp=lambda value, zeros, is_compiled, *values: log_density(value, *values),
        support_point=lambda variable, batch, zeros, *values: zeros,
        random=refuse,
        signature=f"(n),(),{','.join(shapes)}->(n)",
        class_name="Whitened",
    )


def _flat_log_density(value: Any, is_compiled: Any) -> Any:
    return pt.zeros_like(value)


def _refuse_flat_draws(is_compiled: Any, rng: Any = None, size: Any = None) -> Any:
    if np.any(is_compiled):
        raise NotImplementedError(
            "Cannot sample from flat variable, or from a whitened one. For prior draws, give a "
            "Predictor proper priors and no pilot, or use GAM.sample_prior()."
        )
    return np.zeros(size)


class ImproperGaussian:
    """A PyMC distribution with mean zero and the precision matrix Q = Σ precision[j]·penalty[j].

    It is flat on the null space of Q, so it has no random draws. Its log density is ½ log|Q|₊ − ½
    rank·log 2π − ½ βᵀQβ, where |Q|₊ is the product of the positive eigenvalues.

    Args:
        name: the variable's name in the PyMC model.
        penalty: a symmetric, positive semi-definite matrix, or a list of them.
        precision: the multiplier of each penalty, which may be a random variable.
        **options: PyMC's own arguments for any variable, such as `dims`, `shape`, `initval` and
            `observed`, which are passed on to it.

    Example:
        >>> import pymc as pm
        >>> differences = np.diff(np.eye(5), 2, axis=0)
        >>> with pm.Model():
        ...     tau = pm.HalfNormal("tau")
        ...     beta = bg.ImproperGaussian("beta", differences.T @ differences, tau**-2)
    """

    def __new__(cls, name: str, penalty: Any, precision: Any = 1.0, **options: Any) -> Any:
        return pm.CustomDist(name, *_parameters(penalty, precision), **_FUNCTIONS, **options)

    @classmethod
    def dist(cls, penalty: Any, precision: Any = 1.0, **options: Any) -> Any:
        """The distribution without a name, outside any model.

        Args:
            penalty: a symmetric, positive semi-definite matrix, or a list of them.
            precision: the multiplier of each penalty, which may be a random variable.
            **options: PyMC's own arguments for any distribution, such as `shape`, which are passed
                on to it.

        Returns:
            A tensor, which `pm.logp` takes.

        Example:
            >>> import pymc as pm
            >>> walk = bg.ImproperGaussian.dist([[1, -1], [-1, 1]], precision=4)
            >>> log_density = pm.logp(walk, [0.0, 0.5])
        """
        return pm.CustomDist.dist(*_parameters(penalty, precision), **_FUNCTIONS, **options)


def _parameters(penalty: Any, precision: Any) -> tuple[Any, Any, Any]:
    """Q, the log of the normalizer, and whether the graph is compiled."""
    stack = np.array(penalty, dtype=float, ndmin=3)
    square = stack.ndim == 3 and stack.shape[1] == stack.shape[2] and np.isfinite(stack).all()
    slack = 1e-8 * np.abs(stack).max()
    if (
        not square
        or np.abs(stack - stack.mT).max() >= slack
        or np.linalg.eigvalsh(stack).min() < -slack
    ):
        raise ModelError("Each penalty must be a symmetric, positive semi-definite matrix.")
    precision = pt.as_tensor(precision).astype("float64") + np.zeros(len(stack))
    coordinates = orthogonalize(diagonalize(list(stack), stack.shape[1]))
    weights = coordinates.weights
    if weights.ndim == 2:
        log_determinant = pt.log((precision[:, None] * weights).sum(axis=0)).sum()
    else:
        root = cholesky((precision[:, None, None] * weights).sum(axis=0))
        log_determinant = 2 * pt.log(pt.diag(root)).sum()
    volume = np.log(np.linalg.svd(coordinates.penalized, compute_uv=False)).sum()
    normalizer = (log_determinant - weights.shape[1] * LOG_2PI) / 2 - volume
    return (precision[:, None, None] * stack).sum(axis=0), normalizer, IsCompiled()()


def _log_density(value: Any, matrix: Any, normalizer: Any, is_compiled: Any) -> Any:
    return normalizer - (value[..., :, None] * matrix * value[..., None, :]).sum(axis=(-1, -2)) / 2


def _start(variable: Any, size: Any, *parameters: Any) -> Any:
    return pt.zeros_like(variable)


def _refuse_draws(
    matrix: Any, normalizer: Any, is_compiled: Any, rng: Any = None, size: Any = None
) -> Any:
    if np.any(is_compiled):
        raise NotImplementedError("An improper Gaussian has no random draws.")
    return np.zeros(matrix.shape[:-1] if size is None else (*size, matrix.shape[-1]))


_FUNCTIONS = {
    "logp": _log_density,
    "support_point": _start,
    "random": _refuse_draws,
    "signature": "(n,n),(),()->(n)",
    "class_name": "ImproperGaussian",
}

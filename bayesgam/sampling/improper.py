"""The improper Gaussian distribution that a smoothing penalty stands for."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesgam.errors import ModelError
from bayesgam.families.exponential import LOG_2PI
from bayesgam.sampling.tensors import cholesky
from bayesgam.terms.coordinates import diagonalize, orthogonalize


class ImproperGaussian:
    """A PyMC distribution with mean zero and precision Q = Σ precision[j]·penalty[j].

    It is flat on the null space of Q, and its log density is
    ½ log|Q|₊ − ½ rank·log 2π − ½ βᵀQβ. `penalty` is a positive semi-definite array, or a list of
    them; `precision` may be random::

        with pm.Model():
            tau = pm.HalfNormal("tau")
            beta = bg.ImproperGaussian("beta", penalty, precision=tau**-2)
    """

    def __new__(cls, name: str, penalty: Any, precision: Any = 1.0, **options: Any) -> Any:
        return pm.CustomDist(name, *_parameters(penalty, precision), **_FUNCTIONS, **options)

    @classmethod
    def dist(cls, penalty: Any, precision: Any = 1.0, **options: Any) -> Any:
        return pm.CustomDist.dist(*_parameters(penalty, precision), **_FUNCTIONS, **options)


def _parameters(penalty: Any, precision: Any) -> tuple[Any, Any]:
    """Q, and the log of the normalizer."""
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
    return (precision[:, None, None] * stack).sum(axis=0), normalizer


def _log_density(value: Any, matrix: Any, normalizer: Any) -> Any:
    return normalizer - (value[..., :, None] * matrix * value[..., None, :]).sum(axis=(-1, -2)) / 2


def _start(variable: Any, size: Any, matrix: Any, normalizer: Any) -> Any:
    return pt.zeros_like(variable)


def _refuse_draws(*parameters: Any, rng: Any = None, size: Any = None) -> Any:
    raise NotImplementedError("An improper Gaussian has no random draws.")


_FUNCTIONS = {
    "logp": _log_density,
    "support_point": _start,
    "random": _refuse_draws,
    "signature": "(n,n),()->(n)",
    "class_name": "ImproperGaussian",
}

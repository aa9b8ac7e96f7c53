"""A common scale for the loadings of an rr() term, which is integrated out of their prior.

Under independent wide priors, many loadings have far more room at a large size than at a small one,
and all their sds would be too high. So their sd is itself unknown: it is c/|z|, for a standard
normal z. That has the tail of a half-Cauchy, and makes the loadings a multivariate Cauchy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.state import Array

_SHARE = 0.02  # c, as a share of the sd of the independent priors


@dataclass(frozen=True)
class CommonScale:
    """It turns the independent priors of some hyperparameters into that joint one."""

    places: Array
    sds: Array  # of the independent priors
    is_log: Array  # 1 where a hyperparameter is the log of its loading, and else 0
    count: int  # of the loadings, with those that the rotation has made zero

    def log_ratio(self, ops: VectorOps, hyper: Value) -> Value:
        """The log of the joint density over the independent one, at some hyperparameters."""
        linked = hyper[self.places]
        loadings = (1 - self.is_log) * linked + self.is_log * ops.exp(self.is_log * linked)
        squares, half = ops.sum((loadings / self.sds) ** 2), (self.count + 1) / 2
        constant = special.gammaln(half) + self.count * np.log(2**0.5 / _SHARE) - np.log(np.pi) / 2
        return constant - half * ops.log(1 + squares / _SHARE**2) + squares / 2

    def rescale(self, generator: np.random.Generator, hyper: Array) -> None:
        """Turn rows of draws from the independent priors into draws from the joint one."""
        factors = _SHARE / np.abs(generator.standard_normal((len(hyper), 1)))
        linked = hyper[:, self.places]
        hyper[:, self.places] = np.where(self.is_log, linked + np.log(factors), linked * factors)

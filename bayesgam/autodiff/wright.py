"""Wright's function as a sum over a fixed number of terms, for arrays, jets and tensors."""

from typing import Any

import numpy as np

_TERMS = np.arange(32.0)


def log_wright_series(ops: Any, log_z: Any, shape: Any) -> Any:
    """log Σ zʲ / (j! Γ(j·shape)), as in Dunn and Smyth (2005). `ops` must have `logsumexp`.

    The terms form a bell. Where it is wide, every `stride`-th term gives the same sum to rounding.
    """
    level = ops.constant(shape)
    peak = ops.exp((ops.constant(log_z) - level * ops.log(level)) / (1 + level))
    stride = ops.floor(0.5 * (peak / (1 + level)) ** 0.5 + 1)
    first = ops.floor(peak) - 14 * stride
    stride = ops.where(peak < 9, 1.0, stride)
    count = ops.where(first < 1, 1.0, first) + stride * _TERMS.reshape(-1, *[1] * first.ndim)
    terms = count * log_z - ops.gammaln(count + 1) - ops.gammaln(count * shape)
    return ops.logsumexp(terms) + ops.log(stride)

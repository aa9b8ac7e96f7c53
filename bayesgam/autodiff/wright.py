"""Wright's function as a sum over a fixed number of terms, for arrays, jets and tensors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesgam.state import Array

_TERMS = np.arange(32.0)
_NEGLIGIBLE = 37.0  # the fall in a term's log, beyond which it is lost in rounding
_ROWS_AT_ONCE = 2048


def _counts(ops: Any, log_z: Any, shape: Any) -> tuple[Any, Any]:
    """The first j that is summed, and the stride to each next one.

    The terms form a bell. Where it is wide, every `stride`-th term gives the same sum to rounding.
    """
    peak = ops.exp((log_z - shape * ops.log(shape)) / (1 + shape))
    stride = ops.floor(0.5 * (peak / (1 + shape)) ** 0.5 + 1)
    first = ops.floor(peak) - 14 * stride
    return ops.where(first < 1, 1.0, first), ops.where(peak < 9, 1.0, stride)


def log_wright_series(ops: Any, log_z: Any, shape: Any) -> Any:
    """log Σ zʲ / (j! Γ(j·shape)), as in Dunn and Smyth (2005). `ops` must have `logsumexp`."""
    first, stride = _counts(ops, ops.constant(log_z), ops.constant(shape))
    count = first + stride * _TERMS.reshape(-1, *[1] * first.ndim)
    terms = count * log_z - ops.gammaln(count + 1) - ops.gammaln(count * shape)
    return ops.logsumexp(terms) + ops.log(stride)


def log_wright_with_means(
    log_z: Array, shape: float, functions: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The series for a vector with one shape, and the means of functions of j under its terms.

    `functions` takes a vector of j, and gives a row for each function. Derivatives are such means.
    The rows share most of their j, so the gamma functions are computed once for all.
    """
    first, stride = _counts(np, log_z, shape)
    gain = log_z - np.log(2) - special.gammaln(2 * shape) + special.gammaln(shape)
    is_first_alone = gain < -_NEGLIGIBLE  # as for a response of zero
    is_common = (first == 1) & (stride == 1) & ~is_first_alone
    values, means = np.empty(len(log_z)), np.empty((len(functions(np.ones(1))), len(log_z)))
    for mask, counts in ((is_first_alone, np.ones(1)), (is_common, 1 + _TERMS)):
        log_gammas, table = _log_gammas(counts, shape)[:, None], functions(counts)
        for rows in _in_parts(mask):
            values[rows], shares = _log_sum(counts[:, None] * log_z[rows] - log_gammas)
            means[:, rows] = table @ shares
    for rows in _in_parts(~(is_first_alone | is_common)):
        counts = first[rows] + stride[rows] * _TERMS[:, None]
        distinct, places = _distinct(counts)
        logs, shares = _log_sum(counts * log_z[rows] - _log_gammas(distinct, shape)[places])
        values[rows] = logs + np.log(stride[rows])
        means[:, rows] = np.einsum("kji,ji->ki", functions(distinct)[:, places], shares)
    return values, means


def _in_parts(mask: Array) -> list[Array]:
    rows = np.flatnonzero(mask)
    return [rows[start : start + _ROWS_AT_ONCE] for start in range(0, len(rows), _ROWS_AT_ONCE)]


def _log_gammas(counts: Array, shape: float) -> Array:
    return special.gammaln(counts + 1) + special.gammaln(counts * shape)


def _log_sum(terms: Array) -> tuple[Array, Array]:
    """The log of the sum of the exponentials down each column, and each one's share of that sum."""
    top = terms.max(axis=0)
    shares = np.exp(terms - top)
    total = shares.sum(axis=0)
    return top + np.log(total), shares / total


def _distinct(counts: Array) -> tuple[Array, Array]:
    """Few whole numbers that include these, and the place of each among them."""
    if counts.max() <= counts.size:
        return np.arange(1.0, counts.max() + 1), counts.astype(int) - 1
    return counts.ravel(), np.arange(counts.size).reshape(counts.shape)

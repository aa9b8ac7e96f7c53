"""The limits of very many rows of draws, from only the draws that lie far from each row's mean.

Importing this loads Numba, which takes half a second.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from scipy.special import ndtri

from bayesgam.caches import cached_callback
from bayesgam.state import Array

_INSIDE = 0.87  # times a normal's limit, in sds: the draws beyond this are sorted
_ADDRESS, _COUNT = types.voidptr, types.int64


@numba.njit(fastmath={"contract", "reassoc"}, error_model="numpy")
def _moments(values: Array) -> tuple[float, float]:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    squares = 0.0
    for i in range(len(values)):
        squares += (values[i] - mean) ** 2
    return mean, np.sqrt(squares / (len(values) - 1))


@cached_callback(_COUNT(_COUNT, _COUNT, types.float64, _ADDRESS, _ADDRESS, _ADDRESS))
def _gather(
    rows: int, count: int, reach: float, draws_at: Any, far_at: Any, moments_at: Any
) -> int:
    """Write each row's moments, and its draws beyond `reach` sds. Return the most that any has.

    Rows with fewer are filled up with their mean.
    """
    draws = numba.carray(draws_at, (rows, count), np.float64)
    far = numba.carray(far_at, (rows, count), np.float64)
    moments = numba.carray(moments_at, (rows, 2), np.float64)
    found = np.zeros(rows, np.int64)
    for row in range(rows):
        values, kept = draws[row], far[row]
        mean, sd = _moments(values)
        moments[row, 0] = mean
        moments[row, 1] = sd
        place = np.uint64(0)
        for i in range(count if reach < np.inf else 0):
            kept[place] = values[i]  # and the next overwrites it if it is near, without a branch
            place += np.uint64(abs(values[i] - mean) > reach * sd)
        found[row] = place
    width = found.max()
    for row in range(rows):
        far[row, found[row] : width] = moments[row, 0]
    return int(width)


def _outer(draws: Array, reach: float) -> tuple[Array, Array]:
    """Each row's mean and sd, and its draws that lie more than `reach` sds from the mean."""
    draws = np.ascontiguousarray(draws, dtype=float)
    far, moments = np.empty(draws.shape), np.empty((len(draws), 2))
    addresses = (array.ctypes.data for array in (draws, far, moments))
    return moments, far[:, : _gather.ctypes(*draws.shape, reach, *addresses)]


def moments(draws: Array) -> Array:
    """Each row's mean and sd, as two columns."""
    return _outer(draws, np.inf)[0]


def moments_and_ranked(draws: Array, ranks: Array) -> tuple[Array, Array]:
    """Each row's mean and sd, and its values at two ranks in each of its halves.

    A row with too few far draws, as a skewed one has on its short side, is sorted whole.
    """
    count = draws.shape[1]
    found, far = _outer(draws, -_INSIDE * ndtri((ranks[1] + 1) / count))
    if far.shape[1] <= 2 * ranks[1] + 2:
        return found, np.sort(draws, axis=1)[:, ranks]
    ranked = np.sort(far, axis=1)[:, ranks - np.array([0, 0, count, count])]
    is_short = ~((ranked[:, 1] < found[:, 0]) & (found[:, 0] < ranked[:, 2]))
    if is_short.any():
        ranked[is_short] = np.sort(draws[is_short], axis=1)[:, ranks]
    return found, ranked

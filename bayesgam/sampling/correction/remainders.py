"""Sum the log likelihood of many rows at every draw, at little more than the cost of one pass.

A row's log likelihood is nearly quadratic over the draws. The quadratics are summed exactly. What
remains is tiny, and is summed over a sample of the rows, weighted by the inverse of their chances
(Horvitz and Thompson 1952). The total is checked against all rows at the outermost draws.
"""

import zlib
from collections.abc import Callable

import numpy as np

from bayesgam.state import Array

CHECKED_DRAWS = 6
BLOCK = 2**16  # rows times draws
NOISES = (1e-3, 2e-4)  # the sd that sampling the rows may add to a log weight, tried in turn
_MOST_ERROR = 0.02  # of a log weight


def precise_enough(estimate: Callable[[float], tuple[Array, float]]) -> Array | None:
    """The first estimate of the log weights whose error is small, or None.

    `estimate` takes one of `NOISES`, and gives the log weights and their greatest checked error.
    """
    for noise in NOISES:
        log_weights, error = estimate(noise)
        if error < _MOST_ERROR:
            return log_weights
    return None


def sample_rows(sizes: Array, variance: float) -> tuple[Array, Array]:
    """A sample of rows, and their inverse chances, to estimate a sum with this `variance`.

    `sizes` has the rough size of each row's term in the sum.
    """
    chances = np.minimum(sizes * sizes.sum() / variance, 1)
    generator = np.random.default_rng(zlib.crc32(sizes.astype(np.float16).tobytes()))
    rows = np.flatnonzero(~(generator.random(len(sizes)) >= chances))  # with any that are NaN
    return rows, 1 / chances[rows]

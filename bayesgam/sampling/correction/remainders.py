"""Sum the log likelihood of many rows at every draw, at little more than the cost of one pass.

A row's log likelihood is nearly quadratic over the draws. The quadratics are summed exactly. What
remains is tiny, and is summed over a sample of the rows, weighted by the inverse of their chances
(Horvitz and Thompson 1952). The total is checked against all rows at the outermost draws.
"""

import zlib
from collections.abc import Callable

import numpy as np

from bayesgam.sampling.correction.polynomials import Polynomials
from bayesgam.sampling.correction.row_quadratics import RowQuadratics
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.threads import in_threads

CHECKED_DRAWS = 6
BLOCK = 2**16  # rows times draws
NOISES = (1e-3, 2e-4)  # the sd that sampling the rows may add to a log weight, tried in turn
_MOST_ERROR = 0.02  # of a log weight
_HOPELESS = 25 * _MOST_ERROR  # more than a larger sample could mend
_ROWS_FOR_POLYNOMIALS = 200
_ROWS_IN_A_PART = 4096


def precise_enough(estimate: Callable[[float], tuple[Array, float]]) -> Array | None:
    """The first estimate of the log weights whose error is small, or None.

    `estimate` takes one of `NOISES`, and gives the log weights and their greatest checked error.
    """
    for noise in NOISES:
        log_weights, error = estimate(noise)
        if error < _MOST_ERROR:
            return log_weights
        if not error < _HOPELESS:
            break
    return None


def sample_rows(sizes: Array, variance: float) -> tuple[Array, Array]:
    """A sample of rows, and their inverse chances, to estimate a sum with this `variance`.

    `sizes` has the rough size of each row's term in the sum.
    """
    chances = np.minimum(sizes * sizes.sum() / variance, 1)
    generator = np.random.default_rng(zlib.crc32(sizes.astype(np.float16).tobytes()))
    rows = np.flatnonzero(~(generator.random(len(sizes)) >= chances))  # with any that are NaN
    return rows, 1 / chances[rows]


def summed_remainders(
    rows: RowQuadratics, sizes: Array, variance: float, gaps: Array, scalar_gaps: Array
) -> Array:
    """An estimate of the rows' summed remainders at each draw, from `sample_rows` of them."""
    sampled, factors = sample_rows(sizes, variance)
    polynomials = None
    if len(sampled) >= _ROWS_FOR_POLYNOMIALS:
        polynomials = Polynomials.at_draws(len(rows.block.matrices), gaps, scalar_gaps)

    def of_part(part: slice) -> Array:
        chosen, weights = rows.take(sampled[part]), factors[part]
        total, others = np.zeros(len(gaps)), np.arange(len(chosen))
        if polynomials:
            error = np.sqrt(variance * len(chosen) / len(sampled))
            total, others = polynomials.sum(chosen, weights, error)
        if len(others):
            direct = chosen.take(others)
            for draws in spans(len(gaps), BLOCK // len(others)):
                total[draws] += direct.remainders(gaps[draws], scalar_gaps[draws]) @ weights[others]
        return total

    return sum(in_threads(of_part, spans(len(sampled), _ROWS_IN_A_PART)), np.zeros(len(gaps)))

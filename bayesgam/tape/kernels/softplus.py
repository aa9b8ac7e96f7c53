"""Solve A·w(g) + E·g = right for g, where w is softplus in some elements, and g itself in the rest.

A is positive semi-definite, and E is diagonal and positive. With W = diag w′(g), the Jacobian is
(A + E/W)·W, so Newton's method needs only Cholesky factors.
"""

import numpy as np

from bayesgam.tape.kernels.blocks import factorize, solve_twice
from bayesgam.tape.kernels.products import dot
from bayesgam.tape.kernels.registry import Floats, Indices, after, kernel, ordered

_MOST_ITERATIONS = 200
_UNDAMPED_ITERATIONS = 15
_CONVERGED = 1e-4  # the length of a last step, which leaves an error of about its square
LOWEST = -200.0  # the g below which w′ is held, so that E/w′ stays finite


@ordered
def _softplus(x: float) -> tuple[float, float]:
    """log(1 + eˣ) and its slope."""
    small = np.exp(-abs(max(x, LOWEST)))
    return max(x, 0.0) + np.log1p(small), (1.0 if x > 0 else small) / (1 + small)


@ordered
def _advance(start: float, step: float, critical_slope: float) -> float:
    """start + step, but a long rise is taken in w, lest eᵍ overshoot.

    That is done from the critical slope Eᵢ/Aᵢᵢ on, at which A begins to outweigh E.
    """
    if step < 0.5:
        return start + step
    base = max(start, min(np.log(critical_slope), 0.0))
    if start + step <= base:
        return start + step
    weight, slope = _softplus(base)
    weight += slope * (start + step - base)
    return weight + np.log(-np.expm1(-weight))


def work_size(width: int, pitch: int) -> int:
    return width * (5 + pitch)


@kernel
def solve_softplus(
    width: int,
    pitch: int,
    stops: Indices,
    out: Floats,
    matrix: Floats,
    is_soft: Floats,
    centre: Floats,
    diagonal: Floats,
    right: Floats,
    guess: Floats,
) -> None:
    """Writes g, or NaN if the method fails. It starts with a step from `centre` to `guess`."""
    g = out
    weights = after(g, width)
    slopes = after(weights, width)
    gaps = after(slopes, width)
    step = after(gaps, width)
    root = after(step, width)
    for i in range(width):
        g[i] = centre[i]
        step[i] = guess[i] - centre[i]
    length = np.inf
    for iteration in range(_MOST_ITERATIONS):
        share = 1.0 if iteration <= _UNDAMPED_ITERATIONS else 1 / (1 + np.sqrt(length))
        for i in range(width):
            if is_soft[i]:
                g[i] = _advance(g[i], share * step[i], diagonal[i] / matrix[i * pitch + i])
                weights[i], slopes[i] = _softplus(g[i])
            else:
                g[i] += share * step[i]
                weights[i], slopes[i] = g[i], 1.0
        if not length > _CONVERGED:
            break
        for k in range(width * pitch):
            root[k] = matrix[k]
        for i in range(width):
            gaps[i] = right[i] - diagonal[i] * g[i] - dot(width, after(matrix, i * pitch), weights)
            root[i * pitch + i] += diagonal[i] / slopes[i]
            step[i] = 0.0
        factorize(width, pitch, root, stops)
        solve_twice(width, pitch, root, stops, gaps, step)
        squares = 0.0
        for i in range(width):
            step[i] /= slopes[i]
            squares += is_soft[i] * step[i] ** 2
        length = np.sqrt(squares)
    if not length <= _CONVERGED:
        g[0] = np.nan

"""Small dense linear algebra as plain loops, which need neither BLAS threads nor the GIL."""

import numba
import numpy as np

from bayesgam.state import Array

# Reordering sums lets loops vectorize. Infinities and NaN keep their meaning.
compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@compiled
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def add_multiple(total: Array, factor: float, values: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@compiled
def invert_root(matrix: Array, upper: Array, size: int) -> float:
    """For a flattened H = LLᵀ, overwrite it with L, write L⁻ᵀ to `upper`, and return log|L|."""
    log_determinant = 0.0
    for i in range(size):
        row = matrix[i * size : (i + 1) * size]
        for j in range(i):
            row[j] = (row[j] - dot(row[:j], matrix[j * size :])) * upper[j * size + j]
        row[i] = np.sqrt(row[i] - dot(row[:i], row))
        log_determinant += np.log(row[i])
        inverse = upper[i * size + i] = 1 / row[i]
        for k in range(i):
            upper[k * size + i] = -dot(row[k:i], upper[k * size + k :]) * inverse
    return log_determinant


@compiled
def times_upper(upper: Array, vector: Array, result: Array) -> None:
    size = len(vector)
    for i in range(size):
        result[i] = dot(vector[i:], upper[i * size + i :])


@compiled
def times_lower(upper: Array, vector: Array, result: Array) -> None:
    """The transpose of `upper`, times a vector."""
    size = len(vector)
    for i in range(size):
        result[i] = 0.0
    for i in range(size):
        add_multiple(result[i:], vector[i], upper[i * size + i :])

"""Linear algebra as plain loops, which need neither BLAS threads nor the GIL."""

import numba
import numpy as np

from bayesgam.state import Array

# Reordering sums lets loops vectorize. Infinities and NaN keep their meaning.
# Only the callbacks are cached, or called from Python, so nothing else needs a wrapper compiled.
compiled = numba.njit(
    error_model="numpy",
    fastmath={"reassoc", "contract"},
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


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
def add_sparse(starts: Array, places: Array, values: Array, vector: Array, total: Array) -> None:
    """Add the product with a CSR matrix. Unsigned indices spare the test for negative ones."""
    for i in range(len(total)):
        own = 0.0
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            own += values[k] * vector[np.uint64(places[k])]
        total[i] += own


@compiled
def add_transposed(
    starts: Array, places: Array, values: Array, vector: Array, total: Array
) -> None:
    for i in range(len(vector)):
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total[np.uint64(places[k])] += values[k] * vector[i]


@compiled
def sum_of_logs(values: Array) -> float:
    """Of positive values, with few logarithms."""
    total, product = 0.0, 1.0
    for value in values:
        product *= value
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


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

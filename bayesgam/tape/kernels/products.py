"""Products and solves with constant matrices. They need neither BLAS nor threads."""

from bayesgam.state import Array
from bayesgam.tape.kernels.registry import (
    Columns,
    Count,
    Floats,
    Indices,
    Resume,
    RowIndices,
    Rows,
    after,
    in_single_precision,
    kernel,
    reordered,
)


@reordered
def dot(count: int, a: Array, b: Array) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@reordered
def add_multiple(count: int, total: Array, factor: float, values: Array) -> None:
    for i in range(count):
        total[i] += factor * values[i]


@kernel
def dense(count: Count, out: Rows, matrix: Columns, width: int, x: Floats) -> None:
    """Mx. Four columns at a time share each load and store of the result."""
    for i in range(count):
        out[i] = 0.0
    for k in range(0, width - 3, 4):
        columns = after(matrix, k * count)
        x0, x1, x2, x3 = x[k], x[k + 1], x[k + 2], x[k + 3]
        for i in range(count):
            pair = x0 * columns[i] + x1 * columns[count + i]
            out[i] += pair + x2 * columns[2 * count + i] + x3 * columns[3 * count + i]
    for k in range(width - width % 4, width):
        add_multiple(count, out, x[k], after(matrix, k * count))


@kernel
def dense_transposed(
    count: Count, resume: Resume, out: Floats, matrix: Columns, width: int, x: Rows
) -> None:
    """Mᵀx."""
    for k in range(0 if resume else width):
        out[k] = 0.0
    for k in range(0, width - 3, 4):
        columns = after(matrix, k * count)
        sum0 = sum1 = sum2 = sum3 = 0.0
        for i in range(count):
            sum0 += x[i] * columns[i]
            sum1 += x[i] * columns[count + i]
            sum2 += x[i] * columns[2 * count + i]
            sum3 += x[i] * columns[3 * count + i]
        out[k] += sum0
        out[k + 1] += sum1
        out[k + 2] += sum2
        out[k + 3] += sum3
    for k in range(width - width % 4, width):
        out[k] += dot(count, x, after(matrix, k * count))


single = in_single_precision(dense)
single_transposed = in_single_precision(dense_transposed)


@kernel
def pick(count: Count, out: Rows, columns: RowIndices, x: Floats) -> None:
    """Mx, for a matrix whose only entry in each row is a 1."""
    for i in range(count):
        out[i] = x[columns[i]]


@kernel
def pick_transposed(
    count: Count, resume: Resume, out: Floats, columns: RowIndices, width: int, x: Rows
) -> None:
    for k in range(0 if resume else width):
        out[k] = 0.0
    for i in range(count):
        out[columns[i]] += x[i]


@kernel
def sparse(
    count: Count, out: Rows, starts: RowIndices, columns: Indices, entries: Floats, x: Floats
) -> None:
    """Mx, for a matrix in CSR form. Two sums halve the wait for each addition."""
    for i in range(count):
        even = odd = 0.0
        k = starts[i]
        stop = starts[i + 1]
        while k + 1 < stop:
            even += entries[k] * x[columns[k]]
            odd += entries[k + 1] * x[columns[k + 1]]
            k += 2
        if k < stop:
            even += entries[k] * x[columns[k]]
        out[i] = even + odd


@kernel
def sparse_transposed(
    count: Count,
    resume: Resume,
    out: Floats,
    starts: RowIndices,
    columns: Indices,
    entries: Floats,
    width: int,
    x: Rows,
) -> None:
    for k in range(0 if resume else width):
        out[k] = 0.0
    for i in range(count):
        value = x[i]
        k = starts[i]
        stop = starts[i + 1]
        while k < stop:
            out[columns[k]] += entries[k] * value
            k += 1


@kernel
def back_solve(
    count: int,
    out: Floats,
    reciprocals: Floats,
    first_runs: Indices,
    rows: Indices,
    starts: Indices,
    entries: Floats,
    x: Floats,
) -> None:
    """L⁻ᵀx. Below its diagonal, whose `reciprocals` are given, each column of L is some runs.

    Those of column i begin at `first_runs[i]`. Run k begins in `rows[k]`, and at `starts[k]`.
    """
    for i in range(count - 1, -1, -1):
        below = 0.0
        for k in range(first_runs[i], first_runs[i + 1]):
            below += dot(starts[k + 1] - starts[k], after(entries, starts[k]), after(out, rows[k]))
        out[i] = (x[i] - below) * reciprocals[i]


@kernel
def forward_solve(
    count: int,
    out: Floats,
    reciprocals: Floats,
    first_runs: Indices,
    rows: Indices,
    starts: Indices,
    entries: Floats,
    x: Floats,
) -> None:
    """L⁻¹x."""
    for i in range(count):
        out[i] = x[i]
    for i in range(count):
        out[i] *= reciprocals[i]
        for k in range(first_runs[i], first_runs[i + 1]):
            run = after(entries, starts[k])
            add_multiple(starts[k + 1] - starts[k], after(out, rows[k]), -out[i], run)

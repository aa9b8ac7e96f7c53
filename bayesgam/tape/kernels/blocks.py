"""A draw from a normal distribution whose precision is block diagonal, and its adjoint.

In each block, H = information + prior = RᵀR for an upper triangular R, and u = R⁻¹(R⁻ᵀ·target + z).
The blocks lie one below another, in rows that are padded with zeros to a multiple of `LANES`. Row i
of R ends before the column `stops[i]`, so a band costs no more than its own entries.

The entry (i, j) lies at i·pitch + j, among `length` numbers. A long band has a pitch far below its
width, so that its rows overlap in memory where they hold nothing.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesgam.state import Array
from bayesgam.tape.kernels.products import add_multiple, dot
from bayesgam.tape.kernels.registry import Floats, Indices, after, kernel, ordered

LANES = 4  # floats in a vector register


def _subtract_in_registers(lanes: int) -> Any:
    """`_subtract_rows` for a fixed number of columns, whose sums never leave the registers."""

    @intrinsic
    def subtract(
        _: Any, out: Any, count: Any, factors: Any, gap: Any, rows: Any, pitch: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            out, count, factors, gap, rows, pitch = arguments
            vector = ir.VectorType(ir.DoubleType(), lanes)
            first_lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
            out = builder.bitcast(out, vector.as_pointer())
            total = cgutils.alloca_once_value(builder, builder.load(out, align=8))
            with cgutils.for_range(builder, count) as loop:
                factor = builder.load(builder.gep(factors, [builder.mul(loop.index, gap)]))
                factor = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
                factor = builder.shuffle_vector(factor, factor, first_lane)
                row = builder.gep(rows, [builder.mul(loop.index, pitch)])
                row = builder.load(builder.bitcast(row, vector.as_pointer()), align=8)
                product = builder.fmul(factor, row, flags=["contract"])
                builder.store(builder.fsub(builder.load(total), product, flags=["contract"]), total)
            builder.store(builder.load(total), out, align=8)
            return context.get_dummy_value()

        return types.void(out, types.int64, factors, types.int64, rows, types.int64), generate

    return subtract


_subtract_wide = _subtract_in_registers(4 * LANES)
_subtract_narrow = _subtract_in_registers(LANES)


@ordered
def _subtract_rows(
    out: Array, start: int, stop: int, count: int, factors: Array, gap: int, rows: Array, pitch: int
) -> None:
    """out[c] −= Σ factors[k·gap]·rows[k·pitch + c], over k below `count`.

    It does so from the column `start` to `stop`, and in the rest of the registers that hold those.
    """
    column = start & -LANES
    while column + 3 * LANES < stop:
        _subtract_wide(after(out, column), count, factors, gap, after(rows, column), pitch)
        column += 4 * LANES
    while column < stop:
        _subtract_narrow(after(out, column), count, factors, gap, after(rows, column), pitch)
        column += LANES


@ordered
def factorize(width: int, pitch: int, root: Array, stops: Array) -> None:
    """Replaces a block's upper triangle by R, with its diagonal inverted."""
    top = 0  # the first row that reaches the present column
    for i in range(width):
        while stops[top] <= i:
            top += 1
        row = after(root, i * pitch)
        above = after(root, top * pitch)
        _subtract_rows(row, i, stops[i], i - top, after(above, i), pitch, above, pitch)
        reciprocal = 1 / np.sqrt(row[i])
        for j in range(i + 1, stops[i]):
            row[j] *= reciprocal
        row[i] = reciprocal


@ordered
def solve_twice(
    width: int, pitch: int, root: Array, stops: Array, half: Array, full: Array
) -> None:
    """Replaces `half` by R⁻ᵀ·half, and then `full` by R⁻¹(half + full)."""
    for i in range(width):
        diagonal = after(root, i * pitch + i)
        half[i] *= diagonal[0]
        add_multiple(stops[i] - i - 1, after(half, i + 1), -half[i], after(diagonal, 1))
    for i in range(width - 1, -1, -1):
        diagonal = after(root, i * pitch + i)
        known = dot(stops[i] - i - 1, after(diagonal, 1), after(full, i + 1))
        full[i] = (half[i] + full[i] - known) * diagonal[0]


def band_pitch(band: int) -> int:
    """The least pitch at which rows do not meet, with their mirror images and their registers."""
    return 2 * band + 2 * LANES


def solution_size(size: int, length: int) -> int:
    return length + 2 * size + 1


@kernel
def solve_blocks(
    size: int,
    width: int,
    pitch: int,
    length: int,
    stops: Indices,
    entries: int,
    slots: Indices,
    out: Floats,
    information: Floats,
    prior: Floats,
    target: Floats,
    z: Floats,
) -> None:
    """Writes R with its diagonal inverted, R⁻ᵀ·target, u, and log|R|.

    The prior's `entries` go to their `slots` in the upper triangles.
    """
    half = after(out, length)
    u = after(half, size)
    for k in range(length):
        out[k] = information[k]
    for k in range(entries):
        out[slots[k]] += prior[k]
    for i in range(size):
        half[i] = target[i]
        u[i] = z[i]
    log_determinant = 0.0
    product = 1.0  # of the inverted diagonal since the last logarithm, which costs more
    for first in range(0, size, width):
        root = after(out, first * pitch)
        factorize(width, pitch, root, stops)
        solve_twice(width, pitch, root, stops, after(half, first), after(u, first))
        for i in range(width):
            product *= root[i * pitch + i]
            if not 1e-100 < product < 1e100:
                log_determinant -= np.log(product)
                product = 1.0
    u[size] = log_determinant - np.log(product)


def adjoint_size(size: int, length: int, entries: int) -> int:
    return length + 2 * size + entries


@kernel
def solve_blocks_adjoint(
    size: int,
    width: int,
    pitch: int,
    length: int,
    stops: Indices,
    entries: int,
    slots: Indices,
    out: Floats,
    solution: Floats,
    by_result: Floats,
) -> None:
    """From the gradient in u and log|R|, writes those in H, z, the target and the prior.

    It undoes the factorization row by row, from the last (Smith 1995; Murray 2016). An entry off
    the diagonal stands for its mirror image too.
    """
    half = after(solution, length)
    u = after(half, size)
    by_z = after(out, length)
    by_target = after(by_z, size)
    by_prior = after(by_target, size)
    for k in range(length + 2 * size):
        out[k] = 0.0
    for i in range(size):
        by_z[i] = by_result[i]
    for first in range(0, size, width):
        root = after(solution, first * pitch)
        by_matrix = after(out, first * pitch)
        solve_twice(width, pitch, root, stops, after(by_z, first), after(by_target, first))
        for i in range(width - 1, -1, -1):
            row = after(root, i * pitch)
            by_row = after(by_matrix, i * pitch)
            count = stops[i] - i - 1
            add_multiple(count + 1, after(by_row, i), -by_z[first + i], after(u, first + i))
            add_multiple(count + 1, after(by_row, i), -half[first + i], after(by_target, first + i))
            by_diagonal = by_row[i] + by_result[size] * row[i]
            beside = after(row, i + 1)
            _subtract_rows(by_row, i + 1, stops[i], count, beside, 1, after(by_row, pitch), pitch)
            by_diagonal -= dot(count, beside, after(by_row, i + 1)) * row[i]
            for j in range(i + 1, stops[i]):
                by_row[j] *= row[i]
                by_matrix[j * pitch + i] = by_row[j]
            by_row[i] = by_diagonal * row[i]  # twice the gradient, as off the diagonal
        for i in range(width):
            by_matrix[i * pitch + i] /= 2
    for k in range(entries):
        by_prior[k] = out[slots[k]]

"""Arithmetic on each element, sums, and moves. Truth is 1, and falsehood 0."""

import numpy as np

from bayesgam.tape.kernels.registry import Count, Floats, Indices, Resume, Rows, kernel


@kernel
def add(count: Count, out: Rows, a: Rows, b: Rows) -> None:
    for i in range(count):
        out[i] = a[i] + b[i]


@kernel
def subtract(count: Count, out: Rows, a: Rows, b: Rows) -> None:
    for i in range(count):
        out[i] = a[i] - b[i]


@kernel
def multiply(count: Count, out: Rows, a: Rows, b: Rows) -> None:
    for i in range(count):
        out[i] = a[i] * b[i]


@kernel
def chain(count: Count, out: Rows, a: Rows, b: Rows) -> None:
    """The product, which is 0 wherever a is, even if b is not finite."""
    for i in range(count):
        product = a[i] * b[i]
        out[i] = 0.0 if a[i] == 0 else product


@kernel
def divide(count: Count, out: Rows, a: Rows, b: Rows) -> None:
    for i in range(count):
        out[i] = a[i] / b[i]


@kernel
def affine(count: Count, out: Rows, x: Rows, factor: Floats, shift: Floats) -> None:
    """factor·x + shift, for two scalars."""
    slope = factor[0]
    intercept = shift[0]
    for i in range(count):
        out[i] = slope * x[i] + intercept


@kernel
def less(count: Count, out: Rows, a: Rows, b: Rows) -> None:
    for i in range(count):
        out[i] = 1.0 if a[i] < b[i] else 0.0


@kernel
def equal(count: Count, out: Rows, a: Rows, b: Rows) -> None:
    for i in range(count):
        out[i] = 1.0 if a[i] == b[i] else 0.0


@kernel
def select(count: Count, out: Rows, condition: Rows, a: Rows, b: Rows) -> None:
    for i in range(count):
        if_true = a[i]
        if_false = b[i]
        out[i] = if_true if condition[i] != 0 else if_false


@kernel
def absolute(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = abs(x[i])


@kernel
def floor(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = np.floor(x[i])


@kernel
def sqrt(count: Count, out: Rows, x: Rows) -> None:
    for i in range(count):
        out[i] = np.sqrt(x[i])


@kernel
def fill(count: Count, out: Rows, value: Floats) -> None:
    repeated = value[0]
    for i in range(count):
        out[i] = repeated


@kernel
def total(count: Count, resume: Resume, out: Floats, x: Rows) -> None:
    result = out[0] if resume else 0.0
    for i in range(count):
        result += x[i]
    out[0] = result


@kernel
def inner(count: Count, resume: Resume, out: Floats, a: Rows, b: Rows) -> None:
    result = out[0] if resume else 0.0
    for i in range(count):
        result += a[i] * b[i]
    out[0] = result


@kernel
def take(count: int, out: Floats, x: Floats, places: Indices) -> None:
    for i in range(count):
        out[i] = x[places[i]]


@kernel
def searchsorted(count: Count, out: Rows, x: Rows, edges: Floats, size: int) -> None:
    """How many edges lie below each element, by bisection. That is 0 for NaN."""
    for i in range(count):
        low, high = 0, size
        while low < high:
            middle = (low + high) // 2
            if edges[middle] < x[i]:
                low = middle + 1
            else:
                high = middle
        out[i] = low


@kernel
def gather(count: Count, out: Rows, places: Rows, table: Floats) -> None:
    for i in range(count):
        out[i] = table[int(places[i])]


@kernel
def gather_transposed(
    count: Count, resume: Resume, out: Floats, places: Rows, size: int, x: Rows
) -> None:
    for k in range(0 if resume else size):
        out[k] = 0.0
    for i in range(count):
        out[int(places[i])] += x[i]


@kernel
def copy(count: int, out: Floats, x: Floats) -> None:
    for i in range(count):
        out[i] = x[i]


@kernel
def add_to(count: int, out: Floats, x: Floats) -> None:
    for i in range(count):
        out[i] += x[i]


@kernel
def add_at(count: int, out: Floats, x: Floats, places: Indices) -> None:
    for i in range(count):
        out[places[i]] += x[i]

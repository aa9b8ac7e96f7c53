"""The loops of a tridiagonal factorization in which each element waits for its neighbour."""

from bayesgam.tape.kernels.registry import Floats, kernel


@kernel
def pivots(count: int, out: Floats, diagonal: Floats, beside: Floats) -> None:
    """The D of LDLᵀ. `beside[i]` is the entry that links i to i − 1."""
    out[0] = last = diagonal[0]
    for i in range(1, count):
        out[i] = last = diagonal[i] - beside[i] * beside[i] / last


@kernel
def carry_forwards(count: int, out: Floats, factors: Floats, x: Floats) -> None:
    """y[i] = x[i] + factors[i]·y[i − 1]."""
    out[0] = last = x[0]
    for i in range(1, count):
        out[i] = last = x[i] + factors[i] * last


@kernel
def carry_backwards(count: int, out: Floats, factors: Floats, x: Floats) -> None:
    """y[i] = x[i] + factors[i + 1]·y[i + 1], which is the transpose of `carry_forwards`."""
    out[count - 1] = last = x[count - 1]
    for i in range(count - 2, -1, -1):
        out[i] = last = x[i] + factors[i + 1] * last

"""Record a solve with a constant triangular matrix, or with a precision that varies."""

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import BlockPrecision, Profile, Value
from bayesgam.linalg.band import BandInverse
from bayesgam.state import Array
from bayesgam.tape.graph import Constant, Node, Slice, Step
from bayesgam.tape.kernels import blocks, products
from bayesgam.tape.products import LinearMap
from bayesgam.tape.traced import Traced, source, split, stored
from bayesgam.tape.tridiagonal import solve_tridiagonal

_LONGEST_GAP = 8  # zeros within a column, up to which reading them is quicker than a new run


def band_solve(factor: Array, x: Value, transposed: bool = False) -> Value:
    return triangular_solve(BandInverse(factor).lower, x, transposed)


def triangular_solve(lower: sparse.csc_array, x: Value, transposed: bool = False) -> Value:
    size = lower.shape[0]
    solve = LinearMap(products.forward_solve, products.back_solve, size, size, _in_runs(lower))
    return solve.transposed(x) if transposed else solve(x)


def _in_runs(lower: sparse.csc_array) -> dict[str, Node | int]:
    """The constants of `products.back_solve`."""
    size = lower.shape[0]
    below = sparse.csc_array(sparse.tril(lower, -1, "csc"))
    below.eliminate_zeros()
    below.sort_indices()
    rows = below.indices
    columns = np.repeat(np.arange(size), np.diff(below.indptr))
    steps = np.diff(rows, prepend=0)
    begins = (np.diff(columns, prepend=-1) > 0) | (steps > _LONGEST_GAP + 1)
    slots = np.cumsum(np.where(begins, 1, steps)) - 1
    entries = np.zeros(slots.max(initial=0) + 1)
    entries[slots] = below.data
    return {
        "count": size,
        "reciprocals": Constant(1 / lower.diagonal()),
        "first_runs": Constant(np.searchsorted(columns[begins], np.arange(size + 1))),
        "rows": Constant(rows[begins]),
        "starts": Constant(np.append(slots[begins], len(entries))),
        "entries": Constant(entries),
    }


def solve_blocks(
    precision: BlockPrecision, prior: Value, target: Value, z: Value
) -> tuple[Value, Value]:
    count, width, _ = precision.information.shape
    padding = -width % blocks.LANES
    return _factorize_and_solve(
        size=count * width,
        pitch=width + padding,
        stops=precision.stops,
        slots=precision.slots + precision.slots // width * padding,
        constant=np.pad(precision.information, ((0, 0), (0, 0), (0, padding))).ravel(),
        operands=(prior, target, z),
    )


def solve_band(profile: Profile, entries: Value, target: Value, z: Value) -> tuple[Value, Value]:
    if profile.band == 1 and isinstance(entries, Traced):
        return solve_tridiagonal(profile, entries, target, z)
    pitch = blocks.band_pitch(profile.band)
    return _factorize_and_solve(
        size=profile.size,
        pitch=pitch,
        stops=profile.stops,
        slots=profile.rows * pitch + profile.columns,
        constant=np.zeros(profile.size * (pitch + 1)),
        operands=(entries, target, z),
    )


def _factorize_and_solve(
    size: int,
    pitch: int,
    stops: Array,
    slots: Array,
    constant: Array,
    operands: tuple[Value, Value, Value],
) -> tuple[Value, Value]:
    """The precision is `constant`, plus the first operand at `slots`. See `kernels.blocks`."""
    prior, target, z = operands
    entries = len(slots)
    length = len(constant)
    layout: dict[str, Node | int] = {
        "size": size,
        "width": len(stops),
        "pitch": pitch,
        "length": length,
        "stops": Constant(stops),
        "entries": entries,
        "slots": Constant(slots),
    }
    arguments: dict[str, Node | int] = {
        "information": Constant(constant),
        "prior": stored(prior, entries),
        "target": stored(target, size),
        "z": stored(z, size),
    }
    solution = Step(blocks.solution_size(size, length), blocks.solve_blocks, layout | arguments)

    def pull(gradient: Value) -> list[Traced]:
        given = layout | {"solution": solution, "by_result": stored(gradient, size + 1)}
        step = Step(blocks.adjoint_size(size, length, entries), blocks.solve_blocks_adjoint, given)
        return split(step, [length, size, size, entries])[1:]

    sources = [
        *source(z, size, lambda gradient: pull(gradient)[0]),
        *source(target, size, lambda gradient: pull(gradient)[1]),
        *source(prior, entries, lambda gradient: pull(gradient)[2]),
    ]
    result = Traced(Slice(size + 1, solution, solution.size - size - 1), (size + 1,), sources)
    return result[:size], result[size]

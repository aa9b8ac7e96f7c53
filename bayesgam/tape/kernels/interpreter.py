"""The one compiled function, which runs any program. nutpie's threads call it without Python.

An instruction is a row of integers: a kernel's number, and then its arguments. A vector is given by
its address if it is constant, and else by minus its offset in the workspace, in bytes. Each call
has a workspace of its own, which starts with the point.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesgam.caches import cached_callback
from bayesgam.tape.kernels import (
    arithmetic,
    blocks,
    products,
    recurrences,
    softplus,
    special,
    tails,
    wright,
)
from bayesgam.tape.kernels.registry import Kernel, Role, after, ordered

KERNELS = tuple(
    member
    for module in (arithmetic, blocks, products, recurrences, softplus, special, tails, wright)
    for member in vars(module).values()
    if isinstance(member, Kernel)
)
INSTRUCTION_SIZE = 1 + max(len(kernel.roles) for kernel in KERNELS)

# A program has two results, a scalar and a vector. Offsets and sizes count floats.
HEADER = np.dtype(
    [
        (name, np.int64)
        for name in (
            "instructions",  # their address
            "instruction_count",
            "workspace_size",
            "scalar_offset",
            "vector_offset",
            "vector_size",
            "interpreter",  # the address of `run`
            "expansion",  # the address of another header, for `expand`
            "point_factors",  # the address of what the point is first multiplied by, or 0
            "vector_factors",  # likewise for the vector, which is multiplied last
        )
    ]
)
NOT_FINITE = 4  # a code that nutpie counts as a divergence

_NOTICE = "Compiling bayesgam's sampler. This takes some seconds, and only the first time."

_FLOATS = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)
_RUN = types.int64(types.uint64, _FLOATS, _FLOATS, _FLOATS, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _FLOATS, _FLOATS, types.voidptr)


def _type_of(role: Role) -> Any:
    if role in (Role.INTEGER, Role.COUNT, Role.RESUME):
        return types.int64
    return types.CPointer(numba.from_dtype(np.dtype(role.element)))


@intrinsic
def _execute(typing_context: Any, instruction: Any, workspace: Any) -> Any:
    """A switch on the kernel's number, with a call to each of `KERNELS`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, base = arguments

        def read(place: int, kind: Any) -> Any:
            word = builder.load(builder.gep(words, [base.type(place)]))
            if kind == types.int64:
                return word
            is_constant = builder.icmp_signed(">", word, base.type(0))
            address = builder.select(is_constant, word, builder.sub(base, word))
            return builder.inttoptr(address, context.get_value_type(kind))

        done = builder.append_basic_block()
        switch = builder.switch(read(0, types.int64), done)
        for number, kernel in enumerate(KERNELS):
            case = builder.append_basic_block()
            switch.add_case(base.type(number), case)
            builder.position_at_end(case)
            kinds = tuple(_type_of(role) for role in kernel.roles.values())
            function = types.Dispatcher(kernel.compiled)
            call = context.get_function(function, function.get_call_type(typing_context, kinds, {}))
            call(builder, [read(place, kind) for place, kind in enumerate(kinds, 1)])
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.void(instruction, types.int64), generate


def _reader_of(pointer: Any) -> Any:
    """A function that turns an address into a pointer of this type."""

    @intrinsic
    def at(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(address), generate

    return at


_integers_at, _floats_at = _reader_of(_INTEGERS), _reader_of(_FLOATS)


@ordered
def _copy_times(count: int, out: Any, x: Any, address: int) -> None:
    """Copies x, times the factors at an address unless that is 0."""
    if address:
        factors = _floats_at(address)
        for i in range(count):
            out[i] = factors[i] * x[i]
    else:
        for i in range(count):
            out[i] = x[i]


@intrinsic
def _run_at(
    typing_context: Any, address: Any, size: Any, point: Any, vector: Any, header: Any
) -> Any:
    """Calls `run` by its address, since a call by name would compile all kernels again."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, size, point, vector, header = arguments
        with builder.goto_entry_block():
            scalar = builder.alloca(ir.DoubleType())
        passed = [size, point, vector, scalar, builder.inttoptr(header, point.type)]
        kind = ir.FunctionType(address.type, [value.type for value in passed])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), passed)

    return types.int64(address, size, point, vector, header), generate


@cached_callback(_RUN, _NOTICE)
def run(size: int, point: Any, vector: Any, scalar: Any, program: Any) -> int:
    """Writes a program's two results at a point. Returns 0, or else `NOT_FINITE`."""
    header = numba.carray(program, 1, HEADER)[0]
    workspace = np.empty(header.workspace_size)
    _copy_times(size, workspace, point, header.point_factors)
    instructions = _integers_at(header.instructions)
    for k in range(header.instruction_count):
        _execute(after(instructions, k * INSTRUCTION_SIZE), workspace.ctypes.data)
    scalar[0] = workspace[header.scalar_offset]
    results = workspace[header.vector_offset :]
    _copy_times(header.vector_size, vector, results, header.vector_factors)
    is_finite = abs(scalar[0]) < np.inf
    for i in range(header.vector_size):
        is_finite &= abs(results[i]) < 1e150  # so that its square is finite too
    return 0 if is_finite else NOT_FINITE


@cached_callback(_EXPAND)
def expand(size: int, expanded_size: int, point: Any, expanded: Any, program: Any) -> int:
    """Writes the vector of a second program, which gives what is to be recorded of a draw."""
    header = numba.carray(program, 1, HEADER)[0]
    _run_at(header.interpreter, size, point, expanded, header.expansion)
    return 0

"""What a kernel is: a loop over raw memory, whose annotations say how to pass each argument.

A kernel writes only to `out`, which never overlaps its other arguments. One that has a `Count` can
be run on one block of rows at a time.
"""

import enum
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic

from bayesgam.state import Array

_CACHE_LINE = 64  # bytes


class Role(enum.Enum):
    INTEGER = enum.auto()
    COUNT = enum.auto()  # the number of rows in the block
    RESUME = enum.auto()  # whether earlier blocks have left their sum in `out`
    FLOATS = enum.auto()  # a whole vector
    INDICES = enum.auto()
    ROWS = enum.auto()  # the block's part of a vector
    ROW_INDICES = enum.auto()
    COLUMNS = enum.auto()  # the block's rows of a constant matrix, column after column
    SINGLE_COLUMNS = enum.auto()  # the same, in single precision

    @property
    def element(self) -> Any:
        """The type in which the elements of a constant are stored."""
        if self in (Role.INDICES, Role.ROW_INDICES):
            return np.int32
        return np.float32 if self is Role.SINGLE_COLUMNS else np.float64


Count: TypeAlias = Annotated[int, Role.COUNT]
Resume: TypeAlias = Annotated[int, Role.RESUME]
Floats: TypeAlias = Annotated[Array, Role.FLOATS]
Indices: TypeAlias = Annotated[Array, Role.INDICES]
Rows: TypeAlias = Annotated[Array, Role.ROWS]
RowIndices: TypeAlias = Annotated[Array, Role.ROW_INDICES]
Columns: TypeAlias = Annotated[Array, Role.COLUMNS]

# Only the interpreter is called from Python, so nothing else needs a wrapper compiled.
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# Infinities and NaN always keep their meaning. Sums vectorize only if they may be reordered.
inlined = numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)
ordered = numba.njit(fastmath={"contract"}, **_OPTIONS)
reordered = numba.njit(fastmath={"contract", "reassoc"}, **_OPTIONS)


@dataclass(frozen=True, eq=False)
class Kernel:
    name: str
    roles: dict[str, Role]  # of its arguments, in their order
    compiled: Any


def kernel(function: Callable[..., None]) -> Kernel:
    roles = {}
    for name, parameter in inspect.signature(function).parameters.items():
        annotation = parameter.annotation
        roles[name] = Role.INTEGER if annotation is int else annotation.__metadata__[0]
    is_sum = Role.RESUME in roles.values()
    return Kernel(function.__name__, roles, (reordered if is_sum else ordered)(function))


def in_single_precision(double: Kernel) -> Kernel:
    """The kernel for a `matrix` of half the size. Its arithmetic is still in double precision."""
    roles = double.roles | {"matrix": Role.SINGLE_COLUMNS}
    return Kernel(f"single_{double.name}", roles, double.compiled)


def aligned(size: int, kind: Any) -> Array:
    """An empty vector of at least this size, which starts on a cache line."""
    memory = np.empty(size + _CACHE_LINE, kind)
    return memory[-memory.ctypes.data % _CACHE_LINE // memory.itemsize :]


@intrinsic
def after(typing_context: Any, pointer: Any, count: Any) -> Any:
    """The part of a vector that follows its first `count` elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, numba.int64), generate

"""C entry points to the density, which nutpie's threads call without Python or its lock.

They get their arrays as a table of integers with one row per field: its address and shape, or else
its value.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesgam.sampling.caches import cached_callback
from bayesgam.sampling.kernels.algebra import compiled
from bayesgam.sampling.kernels.banded import BandArrays
from bayesgam.sampling.kernels.density import HyperArrays, log_density, state_at
from bayesgam.sampling.kernels.likelihood import DataArrays
from bayesgam.sampling.kernels.prior import PriorArrays
from bayesgam.sampling.kernels.whitening import MapArrays
from bayesgam.state import Array

_FIELDS = sum(
    len(kind._fields) for kind in (HyperArrays, PriorArrays, MapArrays, BandArrays, DataArrays)
)
_FLOATS = types.CPointer(types.double)


def address_table(groups: Sequence[tuple[Any, ...]]) -> Array:
    """The caller must keep `groups` alive for as long as the table is in use."""
    rows = []
    for field in (field for group in groups for field in group):
        if isinstance(field, np.ndarray):
            assert field.flags.c_contiguous and field.dtype in (np.float64, np.int64)
            rows.append((field.ctypes.data, field.shape[0], field.shape[-1]))
        else:
            rows.append((field, 0, 0))
    return np.array(rows, dtype=np.int64)


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@compiled
def _vector(row: Array) -> Array:
    return numba.carray(_pointer(row[0]), (row[1],), np.float64)


@compiled
def _matrix(row: Array) -> Array:
    return numba.carray(_pointer(row[0]), (row[1], row[2]), np.float64)


@compiled
def _indices(row: Array) -> Array:
    return numba.carray(_pointer(row[0]), (row[1],), np.int64)


@compiled
def _index_rows(row: Array) -> Array:
    return numba.carray(_pointer(row[0]), (row[1], row[2]), np.int64)


@compiled
def _unpack(address: Any) -> tuple[HyperArrays, PriorArrays, MapArrays, BandArrays, DataArrays]:
    table = numba.carray(address, (_FIELDS, 3), np.int64)
    h, p, m, b, d = table[:4], table[4:14], table[14:22], table[22:30], table[30:]
    # fmt: off
    return (
        HyperArrays(_matrix(h[0]), _vector(h[1]), _matrix(h[2]), _vector(h[3])),
        PriorArrays(
            _matrix(p[0]), _index_rows(p[1]), _indices(p[2]), p[3, 0], _index_rows(p[4]),
            _vector(p[5]), _indices(p[6]), _vector(p[7]), _vector(p[8]), _vector(p[9]),
        ),
        MapArrays(
            _index_rows(m[0]), _indices(m[1]), _vector(m[2]), _vector(m[3]), _vector(m[4]),
            _vector(m[5]), _index_rows(m[6]), _vector(m[7]),
        ),
        BandArrays(
            _index_rows(b[0]), _indices(b[1]), _vector(b[2]), _vector(b[3]), _vector(b[4]),
            _indices(b[5]), _indices(b[6]), _vector(b[7]),
        ),
        DataArrays(
            d[0, 0], d[1, 0], _matrix(d[2]), _indices(d[3]), _indices(d[4]), _indices(d[5]),
            _vector(d[6]), _vector(d[7]), _vector(d[8]), _vector(d[9]), _matrix(d[10]),
            _vector(d[11]), _matrix(d[12]), _vector(d[13]),
        ),
    )
    # fmt: on


@cached_callback(types.int64(types.uint64, _FLOATS, _FLOATS, _FLOATS, types.voidptr))
def density_callback(size: int, point: Any, gradient: Any, value: Any, table: Any) -> int:
    """Returns 0, or a positive code, which nutpie counts as a divergence."""
    layout, prior, plan, band, data = _unpack(table)
    total, slopes = log_density(layout, prior, plan, band, data, numba.carray(point, (size,)))
    value[0] = total
    for i, slope in enumerate(slopes):
        gradient[i] = slope
    return 0 if np.isfinite(total) else 4


@cached_callback(types.int64(types.uint64, types.uint64, _FLOATS, _FLOATS, types.voidptr))
def state_callback(size: int, expanded: int, point: Any, state: Any, table: Any) -> int:
    """Writes all hyperparameters, then the working coefficients."""
    layout, prior, plan, band, _ = _unpack(table)
    hyper, beta = state_at(layout, prior, plan, band, numba.carray(point, (size,)))
    for i in range(len(hyper) + len(beta)):
        state[i] = hyper[i] if i < len(hyper) else beta[i - len(hyper)]
    return 0

"""The compiled loop that takes rows through a link at every draw, and adds them to their totals.

It works on a few draws at a time, so that their coefficients stay in the processor's cache while
all the rows pass by. Importing this loads Numba, which takes half a second.
"""

from typing import Any

import numpy as np
from numba import types
from scipy import sparse

from bayesgam.caches import cached_callback
from bayesgam.state import Array
from bayesgam.tape.kernels.registry import after, aligned, inlined
from bayesgam.tape.kernels.special import exp_of

_IDENTITY, _LOG, _LOGIT = range(3)
LINKS = {"identity": _IDENTITY, "log": _LOG, "logit": _LOGIT}
_TILE = 128  # draws
_COUNT, _FLOATS, _INDICES = types.int64, types.CPointer(types.float64), types.CPointer(types.int64)


@inlined
def _row_product(out: Array, first: int, stop: int, columns: Any, entries: Any, tile: Any) -> None:
    """A sparse row times a tile. Four entries at a time share each load and store of the result."""
    for d in range(_TILE):
        out[d] = 0.0
    while first + 4 <= stop:
        x0, x1, x2, x3 = entries[first], entries[first + 1], entries[first + 2], entries[first + 3]
        b0, b1 = after(tile, columns[first] * _TILE), after(tile, columns[first + 1] * _TILE)
        b2, b3 = after(tile, columns[first + 2] * _TILE), after(tile, columns[first + 3] * _TILE)
        for d in range(_TILE):
            out[d] = out[d] + x0 * b0[d] + x1 * b1[d] + x2 * b2[d] + x3 * b3[d]
        first += 4
    for k in range(first, stop):
        x0, b0 = entries[k], after(tile, columns[k] * _TILE)
        for d in range(_TILE):
            out[d] += x0 * b0[d]


@inlined
def _to_means(link: int, eta: Array) -> None:
    if link == _LOG:
        for d in range(_TILE):
            eta[d] = exp_of(eta[d])
    elif link == _LOGIT:
        for d in range(_TILE):
            eta[d] = 1 / (1 + exp_of(-eta[d]))


@inlined
def _to_slopes(link: int, eta: Array, slope: Array) -> None:
    """Overwrite a predictor by the slope of its mean, given its own `slope`."""
    if link == _IDENTITY:
        for d in range(_TILE):
            eta[d] = slope[d]
    elif link == _LOG:
        for d in range(_TILE):
            eta[d] = slope[d] * exp_of(eta[d])
    else:
        for d in range(_TILE):
            odds = exp_of(-abs(eta[d]))
            eta[d] = slope[d] * odds / (1 + odds) ** 2


@cached_callback(_COUNT(*[_COUNT] * 5, *[_INDICES] * 3, *[_FLOATS] * 4))
def _add_rows(
    link: int,
    has_slopes: int,
    rows: int,
    tiles: int,
    height: int,
    levels: Any,
    starts: Any,
    columns: Any,
    entries: Any,
    weights: Any,
    table: Any,
    totals: Any,
) -> int:
    eta, slope = np.empty(_TILE), np.empty(_TILE)
    for number in range(tiles):
        tile = after(table, number * height * _TILE)
        for row in range(rows):
            _row_product(eta, starts[row], starts[row + 1], columns, entries, tile)
            if has_slopes:
                first, stop = starts[rows + row], starts[rows + row + 1]
                _row_product(slope, first, stop, columns, entries, tile)
                _to_slopes(link, eta, slope)
            else:
                _to_means(link, eta)
            weight, total = weights[row], after(totals, (levels[row] * tiles + number) * _TILE)
            for d in range(_TILE):
                total[d] += weight * eta[d]
    return 0


class TiledDraws:
    """Coefficients by draws, laid out for the compiled loop."""

    def __init__(self, draws: Array) -> None:
        self.height, self.count = draws.shape
        padded = np.pad(draws, [(0, 0), (0, -self.count % _TILE)])
        tiles = padded.reshape(self.height, -1, _TILE).swapaxes(0, 1)
        self._tiles = aligned(tiles.size, np.float64)[: tiles.size].reshape(tiles.shape)
        self._tiles[:] = tiles

    def sums(self, link: str, matrix: sparse.csr_array, levels: Array, weights: Array) -> Array:
        """Each level's weighted sum of the rows' means, as levels by draws.

        `matrix` takes the coefficients to each row's predictor. If it has twice as many rows, the
        others give the predictors' slopes, and the sums are of the means' slopes.
        """
        totals = np.zeros((levels.max() + 1, len(self._tiles) * _TILE))
        sizes = matrix.shape[0] > len(levels), len(levels), len(self._tiles), self.height
        indices = [
            np.ascontiguousarray(a, np.int64) for a in (levels, matrix.indptr, matrix.indices)
        ]
        floats = [np.ascontiguousarray(a, np.float64) for a in (matrix.data, weights)]
        arrays = *indices, *floats, self._tiles, totals
        _add_rows.ctypes(LINKS[link], *sizes, *(np.ctypeslib.as_ctypes(a.ravel()) for a in arrays))
        return totals[:, : self.count]

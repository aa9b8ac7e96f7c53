"""The map from a large field's whitened coordinates to its coefficients, and its transpose."""

from typing import NamedTuple

import numpy as np

from bayesgam.sampling.kernels.algebra import add_multiple, compiled, dot
from bayesgam.state import Array


class BandArrays(NamedTuple):
    """The terms one after another."""

    spans: Array  # start and stop in z, first row here, rank of the rotation, and its offset
    starts: Array
    columns: Array  # of L, each from its diagonal to its last entry that is not zero
    left: Array  # transposed, like `right`
    right: Array
    link_starts: Array  # the links to earlier terms, in CSR form
    link_places: Array
    links: Array


@compiled
def _rotate(left: Array, right: Array, rank: int, vector: Array) -> None:
    amounts = np.empty(rank)
    for k in range(rank):
        amounts[k] = dot(vector, right[k * len(vector) :])
    for k in range(rank):
        add_multiple(vector, -amounts[k], left[k * len(vector) :])


@compiled
def band_times(band: BandArrays, term: int, vector: Array) -> None:
    """In place."""
    _, _, first, rank, offset = band.spans[term]
    starts, columns = band.starts[first:], band.columns
    _rotate(band.left[offset:], band.right[offset:], rank, vector)
    for i in range(len(vector) - 1, -1, -1):
        rest = dot(columns[starts[i] + 1 : starts[i + 1]], vector[i + 1 :])
        vector[i] = (vector[i] - rest) / columns[starts[i]]


@compiled
def band_transposed(band: BandArrays, term: int, vector: Array) -> None:
    """In place."""
    _, _, first, rank, offset = band.spans[term]
    starts, columns = band.starts[first:], band.columns
    for i in range(len(vector)):
        vector[i] /= columns[starts[i]]
        below = vector[i + 1 : i + starts[i + 1] - starts[i]]
        add_multiple(below, -vector[i], columns[starts[i] + 1 :])
    _rotate(band.right[offset:], band.left[offset:], rank, vector)

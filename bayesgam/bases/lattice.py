"""A radial basis of several covariates, with its kernels moved from the data to a lattice."""

import itertools
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayesgam.bases.radial import RadialBasis, polynomials
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.tables.rounding import rounded_outwards

R = TypeVar("R", bound=RadialBasis)

NODES = 2000  # of the even lattice
_MOST_NODES = 4000  # once crowded cells are divided
_CROWD = 4  # old knots in a cell, from which it is divided. So no cell singles out a row.
_PADDING = 2  # cells around the data


def on_lattice(basis: R, nodes: int = NODES) -> R:
    """Nearly the same functions, from kernels at the points of a lattice about the old knots.

    The new functions equal the old ones at those points, up to a polynomial that is negligible
    since the lattice surrounds the knots. Their weights have the same sums against the basis's
    polynomials, so they also behave alike far away.
    """
    points = _lattice(basis.knots + basis.centre, nodes)
    powers = basis.powers if len(basis.powers) else np.eye(points.shape[1] + 1, dtype=int)[:, 1:]
    if basis._domain.kind == "sphere":  # on which no place may come twice
        points = points[(np.abs(points[:, 0]) < 90) & (points[:, 1] < points[:, 1].min() + 359.9)]
    moved = replace(basis, knots=points - basis.centre)
    knots, width = moved.knots, np.ptp(points)
    kernel = np.vstack([moved.kernel(knots[rows]) for rows in spans(len(knots), 32)])
    size = np.abs(kernel).max()
    plain, old_plain = (polynomials(x / width, powers) * size for x in (knots, basis.knots))
    system = np.block([[kernel, plain], [plain.T, np.zeros((len(powers), len(powers)))]])
    targets = np.vstack([basis.summed_over_knots(knots), old_plain.T @ basis.weights])
    return replace(moved, weights=np.linalg.solve(system, targets)[: len(knots)])


def _lattice(old: Array, nodes: int) -> Array:
    """The corners of square cells that cover the old knots, and are finer where those crowd."""
    low, high = np.transpose([rounded_outwards(x.min(), x.max()) for x in old.T])
    padding = _PADDING if len(low) == 2 else 0
    step = float(np.max(high - low))
    for _ in range(200):
        if np.prod(np.ceil((high - low) / (0.95 * step)) + 2 * padding + 1) > nodes:
            break
        step *= 0.95
    counts = np.ceil((high - low) / step).astype(int) + 2 * padding + 1
    start = (low + high - step * (counts - 1)) / 2
    found = np.indices(counts).reshape(len(low), -1).T.astype(float)
    places = (old - start) / step
    halves = np.array(list(itertools.product([0, 0.5, 1], repeat=len(low))))
    for side in 0.5 ** np.arange(12):
        cells, members = np.unique(np.floor(places / side), axis=0, return_counts=True)
        added = (cells[members >= _CROWD, None] + halves).reshape(-1, len(low)) * side
        finer = np.unique(np.vstack([found, added]), axis=0)
        if not len(added) or len(finer) > nodes * _MOST_NODES / NODES:
            break
        found = finer
    return start + step * found

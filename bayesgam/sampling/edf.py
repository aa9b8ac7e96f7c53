"""The effective degrees of freedom of each term, at each draw of the hyperparameters."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator

from bayesgam.assembly.problem import Problem
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.stages import is_isotropic
from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow, among, blocks_of
from bayesgam.terms.grouped import Grouped

_NODES = 16


def draw_edf(problem: Problem, pilot: Pilot, hyper: Array) -> Array:
    """Draws by terms: the block traces of (XᵀWX + S_λ)⁻¹XᵀWX, with W at the pilot fit.

    The unpenalized coefficients are eliminated once, and the largest simple term cell by cell, so
    that each draw inverts only what is left.
    """
    structure, precision = problem.structure, problem.precision
    edf = np.tile([float(placed.term.size) for placed in structure.placed], (len(hyper), 1))
    if not len(precision.rows):
        return edf
    if len(hyper) > 1 and not np.ptp(hyper, axis=0).any():
        return np.tile(draw_edf(problem, pilot, hyper[:1]), (len(hyper), 1))
    scale = np.exp(2 * (structure.log_sigma(hyper) - structure.log_sigma(pilot.hyper)))
    if structure.cells and structure.cells.places.shape[1] == 1:
        return edf - _interpolated_losses(problem, pilot.information, hyper, scale)
    information, free = pilot.information, problem.unpenalized
    simple = [p for p in structure.penalized if is_isotropic(p) or isinstance(p.term, Grouped)]
    largest = max(simple, key=lambda placed: len(placed.penalized), default=None)
    big = largest.penalized if largest else np.arange(0)
    width = largest.term.width if largest and isinstance(largest.term, Grouped) else 0
    if structure.cells:
        big, width = structure.cells.flat, structure.cells.places.shape[1]
    rest = np.setdiff1d(np.arange(structure.size) if width else np.flatnonzero(~free), big)
    if not width and free.any():
        solved = np.linalg.solve(information[np.ix_(free, free)], information[free])
        information = information - information[:, free] @ solved
    cross, corner = information[np.ix_(big, rest)], information[np.ix_(rest, rest)]
    if width:
        cells = blocks_of(information, big.reshape(-1, width))
    else:
        values, vectors = np.linalg.eigh(information[np.ix_(big, big)])
        cells, cross, width = np.maximum(values, 0)[:, None, None], vectors.T @ cross, 1
    local = np.zeros(structure.size, dtype=int)
    local[big], local[rest] = np.arange(len(big)), np.arange(len(rest))
    inside, rows, columns = (
        np.isin(precision.rows, big),
        local[precision.rows],
        local[precision.columns],
    )
    in_cells = (slice(None), rows[inside] // width, rows[inside] % width, columns[inside] % width)
    in_rest = (slice(None), rows[~inside], columns[~inside])
    owner = np.repeat(np.arange(len(structure.placed)), [p.term.size for p in structure.placed])
    membership = owner[precision.rows, None] == np.arange(len(structure.placed))
    step = max(1, 500_000 // (structure.size * (len(rest) + width)))
    for chunk in (slice(start, start + step) for start in range(0, len(hyper), step)):
        values = precision.values(hyper[chunk]) * scale[chunk, None]
        count = len(values)
        block = np.tile(cells, (count, 1, 1, 1))
        block[in_cells] += values[:, inside]
        inverse = 1 / block if width == 1 else np.linalg.inv(block)
        shaped = cross.reshape(len(cells), width, len(rest))
        carried = inverse * shaped if width == 1 else inverse @ shaped
        flat = carried.reshape(count, len(big), len(rest))
        remainder = corner - cross.T @ flat
        remainder[in_rest] += values[:, ~inside]
        covariance = np.linalg.inv(remainder)
        inverse += np.einsum("dcik,dcjk->dcij", (flat @ covariance).reshape(carried.shape), carried)
        values[:, inside] *= inverse[in_cells]
        values[:, ~inside] *= covariance[in_rest]
        edf[chunk] -= values @ membership
    return edf


def _interpolated_losses(problem: Problem, information: Arrow, hyper: Array, scale: Array) -> Array:
    """Draws by terms: tr(V·penalty), where the cells' terms each have a single τ.

    What the cells leave to the border is a smooth function of those few τ, so it is interpolated.
    """
    structure, places, border = problem.structure, information.cells.flat, information.border
    inner = list(structure.in_cells)
    penalties = [among(problem.precision.unit_penalty(p), places) for p in inner]
    own, size = among(information, places), len(border)
    cross, corner = information[np.ix_(places, border)], information[np.ix_(border, border)]

    def eliminate(logs: Array) -> Array:
        scaled = [penalty * np.exp(log) for penalty, log in zip(penalties, logs, strict=True)]
        inverse = information.cells.invert(sum(scaled, own))
        carried = inverse @ cross
        traces = [(p := part.tocoo()).data @ inverse.entries(p.row, p.col) for part in scaled]
        squares = [corner - cross.T @ carried, *(carried.T @ (p @ carried) for p in scaled)]
        return np.append(traces, squares)

    logs = np.log(scale)[:, None] - 2 * hyper[:, [placed.hyper[0] for placed in inner]]
    losses, at = np.zeros((len(hyper), len(structure.placed))), _interpolate(eliminate, logs)
    outer = [placed for placed in structure.penalized if placed not in inner]
    for chunk in np.array_split(np.arange(len(hyper)), 1 + len(hyper) * size**2 // 500_000):
        traces, squares = np.split(at(chunk), [len(inner)], axis=1)
        squares = squares.reshape(len(chunk), len(inner) + 1, size, size)
        entries = []
        for placed in outer:
            penalty = placed.term.penalty
            assert penalty is not None
            rows, columns = (np.searchsorted(border, placed.penalized[e]) for e in penalty.entries)
            values = penalty.values(hyper[chunk][:, placed.hyper]) * scale[chunk, None]
            squares[:, 0, rows, columns] += values
            entries.append((rows, columns, values))
        covariance = np.linalg.inv(squares[:, 0])
        found = [
            np.sum(covariance[:, rows, columns] * values, axis=1)
            for rows, columns, values in entries
        ]
        found += list(traces.T + np.einsum("dij,dtij->td", covariance, squares[:, 1:]))
        losses[np.ix_(chunk, list(map(structure.placed.index, outer + inner)))] = np.transpose(
            found
        )
    return losses


def _interpolate(function: Callable[[Array], Array], points: Array) -> Callable[[Array], Array]:
    """A smooth function at the points with given indices, from its values at a few of them."""
    vectors, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    spread = (vectors * sizes)[:, sizes > 1e-6]
    chosen, distances = list[int](), np.full(len(points), np.inf)
    nearest = np.zeros(len(points), int)
    while distances.max() > 1e-6 and len(chosen) < _NODES * max(spread.shape[1], 1) ** 2:
        chosen.append(int(distances.argmax()))
        gaps = np.linalg.norm(spread - spread[chosen[-1]], axis=1)
        nearest[gaps < distances], distances = len(chosen) - 1, np.minimum(distances, gaps)
    values = np.array([function(points[index]) for index in chosen])
    if distances.max() <= 1e-6:
        return lambda indices: values[nearest[indices]]
    spline = RBFInterpolator(spread[chosen], values, kernel="quintic")
    return lambda indices: spline(spread[indices])

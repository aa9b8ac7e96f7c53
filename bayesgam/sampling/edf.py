"""The effective degrees of freedom of each term, at each draw of the hyperparameters."""

import numpy as np

from bayesgam.assembly.problem import Problem
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.stages import is_isotropic
from bayesgam.state import Array
from bayesgam.terms.arrow import blocks_of
from bayesgam.terms.grouped import Grouped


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
    information, free = pilot.information, problem.unpenalized
    simple = [p for p in structure.penalized if is_isotropic(p) or isinstance(p.term, Grouped)]
    largest = max(simple, key=lambda placed: len(placed.penalized), default=None)
    big = largest.penalized if largest else np.arange(0)
    width = largest.term.width if largest and isinstance(largest.term, Grouped) else 0
    if structure.cells is not None:
        big, width = structure.cells.ravel(), structure.cells.shape[1]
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
    scale = np.exp(2 * (structure.log_sigma(hyper) - structure.log_sigma(pilot.hyper)))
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

"""The effective degrees of freedom of each term, at each draw of the hyperparameters.

A term's edf is its size less its loss, which is its part of tr(VS), with S the penalty and
V = (XᵀWX + S)⁻¹. W is that of the pilot fit, and S is scaled to the pilot's φ.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg
from scipy.sparse import coo_array, csc_array

from bayesgam.autodiff.jets import NumericOps
from bayesgam.linalg.arrow import Arrow, Square, among, blocks_of
from bayesgam.linalg.factor import Factor, damped
from bayesgam.problem.problem import Problem
from bayesgam.reml.local_scales import Sites
from bayesgam.sampling.nuts.interpolation import checked_interpolation, spline_through_few
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.stages import is_isotropic
from bayesgam.state import Array
from bayesgam.threads import in_threads

_MOST_WORK = 1e10  # draws times the cube of the size inverted at each: about two seconds
_EXACT_PER_COLUMN = 25  # draws, for a regression
_MOST_ROUGH = 2e7  # draws times terms times coefficients
_LARGE = 100  # coefficients
_CHUNK = 500_000  # entries of a temporary array


def draw_edf(problem: Problem, pilot: Pilot, hyper: Array) -> Array:
    """Each term's edf at each row of `hyper`, as draws by terms."""
    structure = problem.structure
    sizes = np.tile([float(placed.term.size) for placed in structure.placed], (len(hyper), 1))
    sizes -= [np.isin(placed.places, problem.design.pinned).sum() for placed in structure.placed]
    if not len(problem.precision.rows):
        return sizes
    if len(hyper) > 1 and not np.ptp(hyper, axis=0).any():
        return np.tile(draw_edf(problem, pilot, hyper[:1]), (len(hyper), 1))
    scale = np.exp(2 * (structure.log_sigma(hyper) - structure.log_sigma(pilot.hyper)))
    information = pilot.information
    losses: Callable[[Array, Array], Array]
    if isinstance(information, Arrow) and information.cells.general:
        losses = partial(_factorized_losses, problem, information)
    elif isinstance(information, Arrow) and information.cells.places.shape[1] == 1:
        return sizes - _losses_beside_cells(problem, information, hyper, scale)
    else:
        losses = _Losses(problem, information)
        if len(hyper) * len(losses.corner) ** 3 <= _MOST_WORK:
            return sizes - losses(hyper, scale)
    if sites := Sites.of(structure):
        return sizes - _losses_by_regression(pilot, sites, losses, hyper, scale)
    # The edf level off as a τ falls to zero, and so do these coordinates. Among the overlapping
    # penalties of an adaptive smooth, they do so as one τ grows and its neighbours take over.
    signs = np.ones(hyper.shape[1])
    for placed in structure.penalized:
        if placed.term.penalty and placed.term.penalty.dense_matrices is not None:
            signs[placed.hyper] = -1
    free = (signs * hyper)[:, pilot.layout.free]
    coordinates = np.logaddexp(0, free - np.median(free, axis=0))
    is_costly = isinstance(information, Arrow) and information.cells.general
    rough = np.zeros(sizes.shape)
    is_small = sizes.size * structure.size <= _MOST_ROUGH
    if isinstance(information, np.ndarray) and is_small and (signs < 0).any():
        rough = _rough_losses(problem, pilot, hyper, scale)

    def corrections(rows: Array) -> Array:
        return losses(hyper[rows], scale[rows]) - rough[rows]

    rest = checked_interpolation(corrections, coordinates, is_costly, rough.std(axis=0))
    return sizes - rough - rest


def _rough_losses(problem: Problem, pilot: Pilot, hyper: Array, scale: Array) -> Array:
    """The losses if the directions that are independent at the pilot stayed so at every draw."""
    shares, vectors = linalg.eigh(pilot.penalty, pilot.information + pilot.penalty)
    by_term = np.zeros((len(problem.structure.placed), len(hyper), len(shares)))
    for number, placed in enumerate(problem.structure.placed):
        if penalty := placed.term.penalty:
            entries = tuple(placed.penalized[k] for k in penalty.entries)
            loadings = []
            for column in csc_array(penalty.loadings).T.toarray():
                matrix = coo_array((column, entries), vectors.shape).tocsr()
                loadings.append(np.sum(vectors * (matrix @ vectors), axis=0))
            features = penalty.features(NumericOps, hyper[:, placed.hyper]) * scale[:, None]
            by_term[number] = features @ np.array(loadings)
    whole = by_term.sum(axis=0) + np.maximum(1 - shares, 1e-12)
    return np.einsum("tdj,dj->dt", by_term, 1 / whole)


def _losses_by_regression(
    pilot: Pilot, sites: Sites, losses: Callable[[Array, Array], Array], hyper: Array, scale: Array
) -> Array:
    """The losses at all draws of a model with local scales, which are too many to interpolate in.

    The losses at some draws are regressed on the other hyperparameters, and on what they would be
    if the wavelets were orthogonal.
    """
    log_sds = hyper[:, sites.taus] + hyper[:, sites.locals]
    precisions = sites.weights * np.exp(-2 * log_sds) * scale[:, None]
    shares = precisions / (precisions + np.abs(pilot.information.diagonal()[sites.places]))
    orthogonal = shares @ (sites.taus[:, None] == np.unique(sites.taus))
    others = hyper[:, np.setdiff1d(pilot.layout.free, sites.locals)]
    levelled = np.logaddexp(0, others - np.median(others, axis=0))
    columns = np.column_stack([np.ones(len(hyper)), orthogonal, levelled])
    rows = np.arange(0, len(hyper), max(1, len(hyper) // (_EXACT_PER_COLUMN * columns.shape[1])))
    exact = losses(hyper[rows], scale[rows])
    return columns @ np.linalg.lstsq(columns[rows], exact)[0]


def _factorized_losses(problem: Problem, information: Arrow, hyper: Array, scale: Array) -> Array:
    """The losses as draws by terms, with one sparse factorization for each draw."""
    precision, terms = problem.precision, problem.structure.placed
    term_of = np.repeat(np.arange(len(terms)), [placed.term.size for placed in terms])

    def at_draw(draw: int) -> Array:
        entries = precision.values(hyper[draw]) * scale[draw]
        covariance = damped(information + precision.with_entries(entries)).inverse
        products = entries * covariance[precision.rows, precision.columns]
        return np.bincount(term_of[precision.rows], products, len(terms))

    # Iterations adapt their effort to the matrices before, so their order must be fixed.
    each = map if information.cells.crossed_groupings else in_threads
    return np.array(list(each(at_draw, range(len(hyper)))))


@dataclass(frozen=True)
class _Entries:
    """Some of the penalty's entries. The arrays that its methods take have the draws first."""

    indices: Array  # among all entries
    slots: Array  # in the flattened matrices
    membership: Array  # entries by terms

    def add(self, entries: Array, matrices: Array) -> None:
        starts = matrices[0].size * np.arange(len(matrices))
        places = starts[:, None] + self.slots
        matrices.put(places, matrices.take(places) + entries.take(self.indices, axis=1))

    def losses(self, entries: Array, covariances: Array) -> Array:
        chosen = covariances.reshape(len(entries), covariances[0].size).take(self.slots, axis=1)
        return (entries.take(self.indices, axis=1) * chosen) @ self.membership


class _Losses:
    """The exact losses, as a function of the hyperparameters' draws.

    The largest simple term is eliminated block by block at each draw, and the unpenalized
    coefficients once if that leaves it simple, so that only a `corner` is inverted.
    """

    def __init__(self, problem: Problem, information: Square) -> None:
        structure = problem.structure
        self.precision = problem.precision
        eliminated, width = _largest_simple_term(problem)
        rest = np.setdiff1d(np.arange(structure.size), eliminated)
        if not width and problem.unpenalized.any() and isinstance(information, np.ndarray):
            free = problem.unpenalized
            solved = np.linalg.solve(information[np.ix_(free, free)], information[free])
            information = information - information[:, free] @ solved
            rest = rest[~free[rest]]
        self.cross = information[np.ix_(eliminated, rest)]
        self.corner = information[np.ix_(rest, rest)]
        if width:
            self.blocks = blocks_of(information, eliminated.reshape(-1, width))
        else:  # an isotropic penalty is the same in the eigenvectors of its information
            values, vectors = np.linalg.eigh(information[np.ix_(eliminated, eliminated)])
            self.blocks = np.maximum(values, 0)[:, None, None]
            self.cross = vectors.T @ self.cross
            width = 1

        # Where each of the penalty's entries lies: in the blocks, or else in the corner.
        local = np.zeros(structure.size, dtype=int)
        local[eliminated] = np.arange(len(eliminated))
        local[rest] = np.arange(len(rest))
        rows = local[self.precision.rows]
        columns = local[self.precision.columns]
        inside = np.isin(self.precision.rows, eliminated)
        terms = np.arange(len(structure.placed))
        term_of = np.repeat(terms, [placed.term.size for placed in structure.placed])
        membership = 1.0 * (term_of[self.precision.rows, None] == terms)
        slots = np.where(inside, rows * width + columns % width, rows * len(rest) + columns)
        self.in_blocks, self.in_corner = (
            _Entries(np.flatnonzero(mask), slots[mask], membership[mask])
            for mask in (inside, ~inside)
        )
        self.step = max(1, _CHUNK // (structure.size * (len(rest) + width)))

    def __call__(self, hyper: Array, scale: Array) -> Array:
        chunks = [slice(start, start + self.step) for start in range(0, len(hyper), self.step)]
        return np.vstack(
            [self._at(self.precision.values(hyper[rows]) * scale[rows, None]) for rows in chunks]
        )

    def _at(self, entries: Array) -> Array:
        """The losses as draws by terms, from the penalty's entries at each draw."""
        count, width, _ = self.blocks.shape
        blocks = np.tile(self.blocks, (len(entries), 1, 1, 1))
        self.in_blocks.add(entries, blocks)
        cross = self.cross.reshape(count, width, len(self.corner))
        inverse = 1 / blocks if width == 1 else np.linalg.inv(blocks)
        solved = inverse * cross if width == 1 else inverse @ cross
        stacked = solved.reshape(len(entries), *self.cross.shape)
        reduced = self.corner - self.cross.T @ stacked
        self.in_corner.add(entries, reduced)
        covariance = _inverses(reduced)
        inverse += np.einsum(
            "dcik,dcjk->dcij", (stacked @ covariance).reshape(solved.shape), solved
        )
        return self.in_blocks.losses(entries, inverse) + self.in_corner.losses(entries, covariance)


def _inverses(matrices: Array) -> Array:
    """The inverses of a stack. Large ones go through Cholesky factors, if rounding allows."""
    if matrices.shape[1] > _LARGE:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.array([Factor(matrix).inverse for matrix in matrices])
    return np.linalg.inv(matrices)


def _largest_simple_term(problem: Problem) -> tuple[Array, int]:
    """The penalized places of the largest grouped or isotropic term, and its block width.

    The width is the number of effects in a group, or 0 for an isotropic smooth.
    """
    structure = problem.structure
    if structure.cells:
        return structure.cells.flat, structure.cells.places.shape[1]
    simple = [
        placed
        for placed in structure.penalized
        if is_isotropic(placed.term.penalty) or placed.term.grouping
    ]
    if not simple:
        return np.arange(0), 0
    largest = max(simple, key=lambda placed: len(placed.penalized))
    return largest.penalized, largest.term.width if largest.term.grouping else 0


def _losses_beside_cells(problem: Problem, information: Arrow, hyper: Array, scale: Array) -> Array:
    """The losses as draws by terms, where each of the cells' terms has a single τ.

    What the cells leave to the border is a smooth function of those few τ, so it is interpolated.
    """
    structure = problem.structure
    places = information.cells.flat
    border = information.border
    cell_terms = structure.in_cells
    penalties = [among(problem.precision.unit_penalty(placed), places) for placed in cell_terms]
    in_cells = among(information, places)
    cross = information[np.ix_(places, border)]
    corner = information[np.ix_(border, border)]

    def eliminate(log_factors: Array) -> Array:
        """Each term's loss at a fixed border, the border's reduced information, and for each
        term the matrix M with which the border's covariance V adds tr(VM) to that loss."""
        scaled = [
            penalty * np.exp(log) for penalty, log in zip(penalties, log_factors, strict=True)
        ]
        inverse = information.cells.invert(sum(scaled, in_cells))
        solved = inverse @ cross
        direct = [
            part.data @ inverse.entries(part.row, part.col) for part in map(coo_array, scaled)
        ]
        additions = [solved.T @ (penalty @ solved) for penalty in scaled]
        return np.append(direct, [corner - cross.T @ solved, *additions])

    log_factors = np.log(scale)[:, None] - 2 * hyper[:, [placed.hyper[0] for placed in cell_terms]]
    eliminated_at = spline_through_few(eliminate, log_factors)
    losses = np.zeros((len(hyper), len(structure.placed)))
    for chunk in np.array_split(np.arange(len(hyper)), 1 + len(hyper) * corner.size // _CHUNK):
        direct, matrices = np.split(eliminated_at(chunk), [len(cell_terms)], axis=1)
        matrices = matrices.reshape(len(chunk), 1 + len(cell_terms), *corner.shape)
        reduced = matrices[:, 0]
        in_border = []
        for placed in structure.penalized:
            if placed not in cell_terms and (penalty := placed.term.penalty):
                rows, columns = (
                    np.searchsorted(border, placed.penalized[k]) for k in penalty.entries
                )
                entries = penalty.values(hyper[chunk][:, placed.hyper]) * scale[chunk, None]
                reduced[:, rows, columns] += entries
                in_border.append((structure.placed.index(placed), rows, columns, entries))
        covariance = np.linalg.inv(reduced)
        for term, rows, columns, entries in in_border:
            losses[chunk, term] = np.sum(covariance[:, rows, columns] * entries, axis=1)
        added = np.einsum("dij,dtij->dt", covariance, matrices[:, 1:])
        losses[np.ix_(chunk, list(map(structure.placed.index, cell_terms)))] = direct + added
    return losses

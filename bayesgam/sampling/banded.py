"""Coordinates in which a large field is whitened without a factorization at each step.

They are standard normal at the pilot, through its band factor. As τ moves, the precision is no
longer diagonal in them, but what lies off its diagonal tells less about τ than the data do. That
fails in a few directions: those in which the mean moves, and, where τ is uncertain, those that the
data inform best. So a rotation puts these first, to be factorized as one small cell.

Each of the band's terms has its own coordinates, so that it can shrink to zero without the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from bayesgam.assembly.problem import Problem
from bayesgam.assembly.structure import Placed
from bayesgam.linalg.arrow import Arrow, among, stored
from bayesgam.linalg.band import BandInverse
from bayesgam.sampling.pilot import UNCERTAIN, Pilot
from bayesgam.state import Array
from bayesgam.terms.field import Field
from bayesgam.terms.grouped import Grouped

_SHIFTS = (-2.5, -1.0, 1.0, 2.5)  # of a log τ, in standard deviations
_INFORMED = 16


@dataclass(frozen=True)
class BandMap:
    """coefficients = L⁻ᵀ(I − left·rightᵀ)v, where the bracket is a rotation."""

    inverse: BandInverse
    left: Array
    right: Array

    @property
    def leading(self) -> int:
        return self.left.shape[1]

    def __call__(self, v: Array) -> Array:
        return self.inverse.root_times(v - self.left @ (self.right.T @ v))

    def transposed(self, values: Array) -> Array:
        whitened = self.inverse.root_times(values, transposed=True)
        return whitened - self.right @ (self.left.T @ whitened)

    def cells(self, penalty: sparse.csr_array) -> tuple[Array, Array]:
        """A penalty in these coordinates: its leading block, and the rest of its diagonal."""
        pulled = _whitened(self.inverse, penalty, self.left)
        change = self.right @ (self.left.T @ pulled) - 2 * pulled
        diagonal = self.inverse.whitened_diagonal(penalty) + np.sum(self.right * change, axis=1)
        first = self(np.eye(len(self.inverse), self.leading))
        shares = np.maximum(diagonal[self.leading :], 0)
        return (first.T @ (penalty @ first))[None], shares[:, None, None]


@dataclass(frozen=True)
class BandedTerm:
    """Given the border and the earlier terms, the pilot's mean of v falls by coupling·border, and
    by the transposed map of links·coefficients."""

    places: Array
    map: BandMap
    penalty: sparse.csr_array
    coupling: Array
    links: sparse.csr_array
    mode: Array  # of v


def banded_terms(problem: Problem, pilot: Pilot, cross: Array) -> list[BandedTerm]:
    """The least certain τ first. `cross` is the information between the cells and the border."""

    def log_tau_sd(placed: Placed) -> float:
        return float(pilot.hyper_sd[placed.hyper[0]])

    whole, result = pilot.information + pilot.penalty, []
    assert isinstance(whole, Arrow)
    cells, matrix = whole.cells.flat, sparse.csr_array(whole.matrix)
    terms = problem.structure.in_cells
    left = np.ones(len(cells), dtype=bool)
    for placed in sorted(terms, key=lambda p: (-log_tau_sd(p), not isinstance(p.term, Field))):
        places, own = cells[np.isin(cells, placed.places)], np.isin(cells, placed.places)
        moves = np.zeros((len(whole), cross.shape[1]))
        moves[cells[left]] = BandInverse.of(among(matrix, cells[left])) @ cross[left]
        earlier, left = np.isin(np.arange(len(whole)), cells[~left]), left & ~own
        rows = _marginal_rows(stored(pilot.information), matrix, placed, places, cells[left])
        information, penalty = rows[:, places], among(pilot.penalty, places)
        fields = [p for p in terms if isinstance(p.term, Field) and p.places[-1] in cells[left]]
        if fields and isinstance(placed.term, Grouped):
            information = _through_field(information, pilot, placed, places, fields[0])
        precision, links = information + penalty, rows @ sparse.diags_array(1.0 * earlier)
        band = _band_map(information, penalty, log_tau_sd(placed), pilot.beta[places])
        coupling, mode = (band.transposed(precision @ x[places]) for x in (moves, pilot.beta))
        result.append(BandedTerm(places, band, penalty, coupling, sparse.csr_array(links), mode))
    return result


def _marginal_rows(
    information: sparse.csr_array,
    whole: sparse.csr_array,
    placed: Placed,
    places: Array,
    later: Array,
) -> sparse.csr_array:
    """A term's rows of the information, with later terms integrated out.

    That is exact for independent effects. For a field it would be dense, so the rows just shrink.
    """
    rows, inner = information[places], among(whole, later)
    if inner.nnz == len(later):
        return rows - rows[:, later] @ sparse.diags_array(1 / inner.diagonal()) @ information[later]
    lost, own = BandInverse.of(inner).quadratic(rows[:, later]), rows[:, places].diagonal()
    kept = np.clip(1 - lost / np.where(own > 0, own, np.inf), 0, 1)
    if isinstance(placed.term, Field):  # whose smooth functions rest on cancelling coefficients
        kept[:] = kept[own > 0].mean()
    return sparse.diags_array(kept, format="csr") @ rows


def _through_field(
    diagonal: sparse.csr_array, pilot: Pilot, effects: Placed, places: Array, field: Placed
) -> sparse.csr_array:
    """Where data pin down a region's effect plus its field, the field's penalty informs both."""
    term, groups = field.term, effects.term
    assert isinstance(term, Field) and isinstance(groups, Grouped)
    if term.by or groups.by:
        return diagonal
    place = {name: index for index, name in enumerate(term.regions)}
    regions = np.array([place[name] for name in groups.grouping.names])[places - effects.places[0]]
    graph = among(term.region_penalty, regions) * np.exp(-2 * pilot.hyper[field.hyper[0]])
    own = pilot.information.diagonal()[places]
    shares = sparse.diags_array(own / (own + graph.diagonal() + 1e-300))
    passed = shares @ graph @ shares
    return passed + sparse.diags_array(np.maximum(diagonal.diagonal() - passed.diagonal(), 0))


def _whitened(inverse: BandInverse, matrix: sparse.csr_array, values: Array) -> Array:
    return inverse.root_times(matrix @ inverse.root_times(values), transposed=True)


def _band_map(
    information: sparse.csr_array, penalty: sparse.csr_array, log_tau_sd: float, mode: Array
) -> BandMap:
    whole = information + penalty
    inverse, pull, means = BandInverse.of(whole), whole @ mode, [mode]
    for shift in _SHIFTS if log_tau_sd else ():
        try:
            moved = information + np.exp(2 * shift * min(log_tau_sd, 1)) * penalty
            means.append(BandInverse.of(moved) @ pull)
        except np.linalg.LinAlgError:  # where the likelihood is not log-concave
            continue
    directions = inverse.root_times(whole @ np.transpose(means), transposed=True)
    if log_tau_sd > UNCERTAIN:
        informed = np.random.default_rng(0).standard_normal((len(mode), _INFORMED))
        for _ in range(10):
            informed = np.linalg.qr(_whitened(inverse, information, informed))[0]
        directions = np.hstack([directions, informed])
    # The product of the QR factorization's reflections is I − Y·T·Yᵀ (Schreiber and Van Loan 1989).
    packed = linalg.qr(directions[:, : len(mode) - 1], mode="raw")[0][0]
    reflectors = np.tril(packed, -1) + np.eye(*packed.shape)
    products = reflectors.T @ reflectors
    triangle = np.triu(products) - np.diag(np.diag(products)) / 2
    return BandMap(inverse, reflectors @ np.linalg.inv(triangle), reflectors)

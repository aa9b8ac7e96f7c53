"""A Markov random field of many regions, in coordinates that keep every matrix sparse.

The regions are put in an order in which neighbours lie close, and cut into runs. Each coefficient
contrasts two regions of a run, or two successive runs, with weights that sum to zero over the data.
So the field is centred exactly, and its information is a band matrix. A single chain of contrasts
would do that too, but would multiply the condition number by the square of the number of regions.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from bayesgam import limits
from bayesgam.bases.base import BasisOptions
from bayesgam.bases.markov_field import MarkovField, read_map
from bayesgam.errors import DataError
from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.contrasts import chain_contrasts
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import as_levels
from bayesgam.tables.table import Table
from bayesgam.terms.base import RegionBand
from bayesgam.terms.levels import codes_of
from bayesgam.terms.margins import Margin
from bayesgam.terms.multipliers import By
from bayesgam.terms.penalty import SparsePenalty
from bayesgam.terms.products import Levels, Product
from bayesgam.terms.smooth import Smooth, check_matrix_arguments

MANY_REGIONS = 1000
_MANY_ENTRIES = 2e7  # of the dense model matrix, which make a fifth of those regions many


@frozen("field term")
class Field(Smooth):
    """A large Markov random field.

    `transform` is sparse, and gives the regions' effects, which `graph` penalizes.
    """

    transform: sparse.csr_array
    graph: sparse.csr_array = None
    centred: bool = True

    is_sparse = True

    @property
    def regions(self) -> tuple[str, ...]:
        return self.margins[0].levels

    @cached_property
    def region_band(self) -> RegionBand:
        ranks = np.argsort(_order(self.graph)[0])
        return RegionBand(self.regions, ranks, self.transform[:, self.free :])

    @property
    def region_penalty(self) -> sparse.csr_array:
        """The precision of the regions' effects at τ = 1."""
        assert isinstance(self.penalty, SparsePenalty)
        first = self.transform[:, [self.free]]
        return self.graph * (self.penalty.matrix[0, 0] / (first.T @ self.graph @ first).sum())

    def codes(self, frame: Table) -> Array:
        return codes_of(self.covariates[0], frame, self.regions)

    def counts(self, frame: Table, weights: Array | None = None) -> Array:
        return np.bincount(self.codes(frame), weights, len(self.regions))

    def unchecked_block(self, frame: Table) -> sparse.csr_array:
        block = self.transform[self.codes(frame)]
        if not self.by or self.by.variable not in frame.columns:
            return block
        check_matrix_arguments(self.label, self.covariates, self.by, frame)
        return sparse.diags_array(self.by.values(frame).astype(float), format="csr") @ block

    def products(self, column_weights: Array) -> list[Product] | None:
        regions = Levels.of_factor(self.covariates[0], self.regions)
        return [Product((regions,), self.transform @ column_weights, self.by)]

    def without(self, columns: Sequence[int]) -> "Field":
        assert self.null_scale is not None
        transform = self.transform[:, np.delete(np.arange(self.size), columns)]
        return replace(self, transform=transform, null_scale=np.delete(self.null_scale, columns))

    def centred_on(self, counts: Array) -> "Field":
        """The same field and penalty, summing to zero over these counts of rows in its regions."""
        assert isinstance(self.penalty, SparsePenalty)
        free = self.transform[:, : self.free].toarray()
        columns, matrix = _balanced(_columns(self.graph, counts, True)[1], self.region_penalty)
        transform = sparse.hstack([free - counts @ free / counts.sum(), columns], "csr")
        return replace(self, transform=transform, penalty=replace(self.penalty, matrix=matrix))


def is_large(regions: int, rows: int) -> bool:
    """Whether a field is worth storing sparsely."""
    return regions > MANY_REGIONS or (regions > MANY_REGIONS / 5 and regions * rows > _MANY_ENTRIES)


def large_fields(
    options: BasisOptions, multipliers: Sequence[By | None], frame: Table
) -> list[Field]:
    """A sparse field for each multiplier.

    The list is empty if the field is small, has a reduced rank, or has an unusual penalty.
    """
    (variable,) = options.covariates
    names = MarkovField.regions(options, as_levels(frame[variable]).levels)
    size = len(names)
    if not is_large(size, len(frame)) or options.k not in (None, size):
        return []
    counts = np.bincount(codes_of(variable, frame, names), None, size)
    graph, outlines = read_map(replace(options, levels=names), counts)
    if np.count_nonzero(counts) < 2 or not (_is_proper(graph) or _is_intrinsic(graph)):
        return []
    levels = 0 if _is_proper(graph) else int(connected_components(graph != 0)[0])
    margin = Margin((variable,), MarkovField(size, None, levels, outlines), names)
    return [
        _field(options.label + (by.suffix if by else ""), margin, graph, by, frame)
        for by in multipliers
    ]


def _surplus(graph: sparse.csr_array) -> Array:
    """By how much of its size each diagonal entry exceeds the rest of its row."""
    sizes = abs(graph).sum(axis=1)
    return (2 * graph.diagonal() - sizes) / np.where(sizes > 0, sizes, 1)


def _is_proper(graph: sparse.csr_array) -> bool:
    """Whether the penalty is positive definite, as its dominant diagonal shows."""
    return bool((_surplus(graph) > 1e-8).all())


def _is_intrinsic(graph: sparse.csr_array) -> bool:
    """Whether it is a graph's Laplacian, which leaves just each connected part's level free."""
    balanced = np.abs(graph.sum(axis=1)) <= 1e-12 * graph.diagonal()
    return bool(balanced.all() and (np.abs(_surplus(graph)) < 1e-12).all())


def _field(
    label: str, margin: Margin, graph: sparse.csr_array, by: By | None, frame: Table
) -> Field:
    """A field that is centred and scaled as any smooth is."""
    multiplier = by.values(frame).astype(float) if by else np.ones(len(frame))
    numeric = bool(by and by.level is None)
    centred = not numeric or np.ptp(multiplier) <= 1e-10 * np.abs(multiplier).max()
    graph = graph / abs(graph).sum(axis=0).max()  # which sets the units of sp as mgcv does
    term = Field(label, None, (margin,), graph, by, graph=graph, centred=bool(centred))
    mass = term.counts(frame, multiplier**2) / (len(frame) if numeric else multiplier.sum())
    null, columns = _columns(graph, term.counts(frame) if centred else np.ones(len(mass)), centred)
    matrix = (columns.T @ graph @ columns).tocoo()
    limits.check_band(label, int(np.abs(matrix.row - matrix.col).max()), len(mass))
    variance = mass @ BandInverse.of(matrix).quadratic(columns)
    if not variance > 0:
        raise DataError(f"{label} has too little data to vary. Remove it, or lower k.")
    columns, matrix = _balanced(columns, graph * variance)
    penalty = SparsePenalty((label,), np.array([variance]), np.full(1, np.nan), np.ones(1), matrix)
    null_scale = np.diag(np.linalg.cholesky((null.T @ null).toarray()))
    transform = sparse.hstack([null, columns], "csr")
    return replace(term, penalty=penalty, transform=transform, null_scale=null_scale)


def _balanced(
    columns: sparse.csr_array, graph: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The columns scaled so that their penalty has a unit diagonal, and that penalty."""
    columns = columns @ sparse.diags_array((columns * (graph @ columns)).sum(axis=0) ** -0.5)
    matrix = columns.T @ graph @ columns
    return sparse.csr_array(columns), sparse.csr_array((matrix + matrix.T) / 2)


def _order(graph: sparse.csr_array) -> tuple[Array, Array]:
    """The regions in order, and the part of the map whose level each of them shares."""
    order = reverse_cuthill_mckee(sparse.csr_matrix(graph), symmetric_mode=True)
    part = np.zeros(len(order), int) if _is_proper(graph) else connected_components(graph != 0)[1]
    return order[np.argsort(part[order], kind="stable")], part


def _columns(
    graph: sparse.csr_array, weights: Array, centred: bool
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Regions by unpenalized functions, and by penalized ones."""
    (order, part), size = _order(graph), len(weights)
    if not centred and _is_proper(graph):
        return sparse.csr_array((size, 0)), sparse.eye_array(size, format="csr")[:, order]
    ranks, length = np.argsort(order), int(np.ceil(np.sqrt(size) / 4))
    _, member, run = np.unique(ranks // length + part, return_index=True, return_inverse=True)
    runs, parts = _indicators(run), _indicators(part)
    seen = np.flatnonzero(totals := weights @ runs)
    within = chain_contrasts(weights, run, np.lexsort((ranks, -weights, run)))
    between = chain_contrasts(totals[seen], part[member[seen]], np.arange(len(seen)))
    columns = sparse.hstack([within, runs[:, seen] @ between], "csr")
    columns = columns[:, np.argsort(positions(columns, ranks), kind="stable")]
    if not centred:
        return parts, columns
    totals = weights @ parts
    return parts @ chain_contrasts(totals, 0 * totals, np.argsort(-totals, kind="stable")), columns


def positions(columns: sparse.csr_array, ranks: Array) -> Array:
    """The mean rank of each column's regions."""
    touched = (columns != 0).astype(float)
    return ranks @ touched / touched.sum(axis=0)


def _indicators(codes: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))

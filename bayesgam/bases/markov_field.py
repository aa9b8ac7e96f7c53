"""Markov random fields over regions, penalizing the differences between neighbours."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.traits import Domain
from bayesgam.errors import DataError, FormulaError, listing
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import level_name


@frozen("basis mrf")
class MarkovField(Basis):
    """bs="mrf": xt holds nb (neighbours or an adjacency matrix), penalty or polys.

    Its covariate is the place of each row's region in `regions(options, observed)`.
    """

    size: int
    functions: Array | None  # regions by functions; None at full rank
    unpenalized: int
    outlines: tuple[Array, ...]  # per region, with a row of NaN between loops; empty without polys
    covariates = 1
    by_values = True

    @staticmethod
    def regions(options: BasisOptions, observed: tuple[str, ...]) -> tuple[str, ...]:
        """The names of all regions. A bare matrix is in the order of the covariate's levels."""
        given = [options.xt[key] for key in ("penalty", "nb", "polys") if key in options.xt]
        if not given:
            raise FormulaError(
                f"{options.label} needs xt=list(nb=...), xt=list(penalty=...) or "
                "xt=list(polys=...), with the object passed in context."
            )
        for source in given:
            if isinstance(source, Mapping | pd.DataFrame):
                return tuple(level_name(name) for name in source)
        return observed

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        names = options.levels
        limits.check_size(options.label, len(names))
        counts = np.bincount(x[:, 0].astype(int), minlength=len(names))
        graph, outlines = read_map(options, counts)
        penalty, unpenalized = graph.toarray(), connected_components(graph != 0)[0]
        if "penalty" in options.xt:
            values = linalg.eigvalsh(penalty)
            if values[0] < -1e-8 * values[-1]:
                raise DataError(f"{options.label}: the penalty must be positive semi-definite.")
            unpenalized = int((values < 1e-11 * values[-1]).sum())
        k = options.dimension(len(names), unpenalized + 1, len(names))
        if k == len(names):
            return cls(k, None, unpenalized, outlines), [penalty]
        mass = np.diag(np.maximum(counts, 1.0))
        values, vectors = linalg.eigh(penalty, mass, subset_by_index=(0, k - 1))
        values[:unpenalized] = 0
        return cls(k, vectors, unpenalized, outlines), [np.diag(values)]

    def evaluate(self, x: Array) -> Array:
        codes = x[:, 0].astype(int)
        if self.functions is None:
            return (codes[:, None] == np.arange(self.size)).astype(float)
        return self.functions[codes]

    @property
    def null_dimension(self) -> int:
        return self.unpenalized

    @property
    def _domain(self) -> Domain:
        return Domain("regions", outlines=self.outlines)


def read_map(options: BasisOptions, counts: Array) -> tuple[sparse.csr_array, tuple[Array, ...]]:
    """The penalty and the outlines of the regions `options.levels`, which have `counts` rows."""
    names = options.levels
    try:
        outlines = _outlines(options.xt["polys"], names) if "polys" in options.xt else ()
        penalty = _penalty(options.xt, names, outlines)
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{options.label}: cannot use xt, because {error}.") from error
    part = connected_components(penalty != 0)[1]
    intrinsic = np.abs(penalty.sum(axis=1)).max() <= 1e-10 * abs(penalty).max()
    adrift = np.bincount(part, counts)[part] == 0
    if intrinsic and adrift.any():
        raise DataError(
            f"{options.label}: the regions {listing(np.array(names)[adrift])} have no data and "
            "no path to a region with data. Give them a neighbour, or remove them from xt."
        )
    return penalty, outlines


def _by_name(source: Mapping[Any, Any], names: tuple[str, ...], what: str) -> list[Any]:
    found = {level_name(name): value for name, value in source.items()}
    if absent := [name for name in names if name not in found]:
        raise ValueError(f"{what} lacks the regions {listing(absent)}")
    return [found[name] for name in names]


def _outlines(polygons: Mapping[Any, Any], names: tuple[str, ...]) -> tuple[Array, ...]:
    outlines = tuple(
        np.array(outline, dtype=float) for outline in _by_name(polygons, names, "polys")
    )
    if any(outline.ndim != 2 or outline.shape[1] != 2 for outline in outlines):
        raise ValueError("each entry of polys must be a matrix of vertices with two columns")
    return outlines


def _matrix(source: Any, names: tuple[str, ...]) -> sparse.csr_array:
    if isinstance(source, pd.DataFrame) and set(source.index) == set(source.columns):
        source = source.loc[source.columns]
    matrix = source if sparse.issparse(source) else np.asarray(source, dtype=float)
    if matrix.shape == (len(names),) * 2:
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix.data).all():
        raise ValueError(
            f"its matrix must be finite, with a row and column for {len(names)} regions"
        )
    return matrix


def _penalty(
    xt: Mapping[str, Any], names: tuple[str, ...], outlines: tuple[Array, ...]
) -> sparse.csr_array:
    if "penalty" in xt:
        matrix = _matrix(xt["penalty"], names)
    elif "nb" not in xt:
        matrix = _touching(outlines)
    elif isinstance(xt["nb"], Mapping):
        matrix = _adjacency(_by_name(xt["nb"], names, "nb"), names)
    else:
        matrix = _matrix(xt["nb"], names)
    uneven = np.transpose((abs(matrix - matrix.T) > 1e-10 * abs(matrix).max()).nonzero())
    if len(uneven):
        first, second = (names[place] for place in uneven[0])
        raise ValueError(f"{first} and {second} are linked one way only; make the links symmetric")
    if "penalty" not in xt:
        if matrix.min() < 0:
            raise ValueError("an adjacency matrix has no negative entries; pass it as penalty=")
        matrix = sparse.csr_array(sparse.diags_array(matrix.sum(axis=1)) - matrix)
    matrix.eliminate_zeros()
    if not matrix.nnz:
        raise ValueError("no region has a neighbour")
    return matrix


def _links(pairs: set[tuple[int, int]], size: int) -> sparse.csr_array:
    rows, columns = np.reshape(sorted(pairs), (-1, 2)).T.astype(int)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))


def _adjacency(lists: list[Any], names: tuple[str, ...]) -> sparse.csr_array:
    """Neighbours are names, or else places in the list: from 1 as in R, or from 0 if 0 occurs."""
    spelt = [[level_name(v) for v in np.atleast_1d([] if row is None else row)] for row in lists]
    used = {name for row in spelt for name in row}
    numberings = [tuple(map(str, range(first, len(names) + first))) for first in (1, 0)]
    for spelling in (names, *numberings):
        if used <= set(spelling):
            place = {name: index for index, name in enumerate(spelling)}
            pairs = {(index, place[name]) for index, row in enumerate(spelt) for name in row}
            return _links(pairs, len(names))
    raise ValueError(f"the neighbours {listing(sorted(used - set(names)))} are not regions")


def _touching(outlines: tuple[Array, ...]) -> sparse.csr_array:
    """Regions are neighbours if they share a vertex."""
    owners = defaultdict(set)
    for region, outline in enumerate(outlines):
        for vertex in outline[np.isfinite(outline).all(axis=1)]:
            owners[tuple(vertex)].add(region)
    pairs = {(a, b) for regions in owners.values() for a in regions for b in regions if a != b}
    return _links(pairs, len(outlines))

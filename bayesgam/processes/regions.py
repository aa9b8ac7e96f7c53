"""Fields over the regions of a map, built on the intrinsic field of their neighbours."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from bayesgam.autodiff.ops import Ops, Value
from bayesgam.bases.traits import Domain
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.processes.base import Extra, Pattern, Process
from bayesgam.processes.spectrum import symmetric_factor
from bayesgam.state import Array, frozen


@frozen("process on regions")
class RegionField(Process):
    """What both fields share: u, the intrinsic field of a graph's Laplacian.

    In each connected part, u sums to zero, and the geometric mean of its variances is 1 (Sørbye
    and Rue 2014). Its functions are the differences between a region and its parent in a spanning
    tree, so the sum is zero without a constraint, and every matrix is sparse.
    """

    laplacian: sparse.csr_array  # scaled in each part
    parents: Array  # of each region; negative for one region of each part
    outlines: tuple[Array, ...]  # per region, with a row of NaN between loops; empty without polys
    covariates = 1

    @classmethod
    def of(cls, laplacian: sparse.csr_array, outlines: tuple[Array, ...]) -> "RegionField":
        pairs = tuple(ends.astype(np.int32) for ends in laplacian.nonzero())  # for SciPy 1.13
        links = sparse.csr_matrix((np.ones(len(pairs[0])), pairs), laplacian.shape)
        part = connected_components(links)[1]
        firsts = np.unique(part, return_index=True)[1]
        parents = dijkstra(links, indices=firsts, return_predecessors=True, min_only=True)[1]
        variances = _intrinsic_variances(laplacian, part, np.flatnonzero(parents >= 0))
        logs = np.log(np.where(variances > 0, variances, 1))
        typical = np.exp(np.bincount(part, logs) / np.bincount(part))
        return cls(
            sparse.csr_array(sparse.diags_array(typical[part]) @ laplacian), parents, outlines
        )

    @property
    def rank(self) -> int:
        return self._columns.shape[1]

    def functions(self, x: Array) -> sparse.csr_array:
        return self._columns[x[:, 0].astype(int)]

    @cached_property
    def _columns(self) -> sparse.csr_array:
        """Regions by functions."""
        raise NotImplementedError

    @cached_property
    def _contrasts(self) -> sparse.csr_array:
        """Regions by the functions of u."""
        children = np.flatnonzero(self.parents >= 0)
        return sparse.csr_array(self._differences(children, self.parents[children]).T)

    @cached_property
    def _root(self) -> sparse.csr_array:
        """Of the precision of u's weights: a row for each pair of neighbours."""
        pairs = sparse.triu(self.laplacian, 1, format="coo")
        weights = sparse.diags_array(np.sqrt(-pairs.data))
        return sparse.csr_array(weights @ self._differences(pairs.row, pairs.col) @ self._contrasts)

    @cached_property
    def _log_determinant(self) -> float:
        """Of that precision. With T the contrasts, |TᵀLT| = n²·|L without one region|."""
        children = np.flatnonzero(self.parents >= 0)
        pivots = symmetric_factor(self.laplacian[children][:, children]).U.diagonal()
        return float(np.log(pivots).sum() + 2 * np.log(self._levels.sum(axis=0)).sum())

    @cached_property
    def _levels(self) -> sparse.csr_array:
        """Regions by the indicators of the connected parts."""
        part = connected_components(self.laplacian != 0)[1]
        return sparse.csr_array((np.ones(len(part)), (np.arange(len(part)), part)))

    def _differences(self, first: Array, second: Array) -> sparse.csr_array:
        identity = sparse.eye_array(len(self.parents), format="csr")
        return identity[first] - identity[second]

    @property
    def _domain(self) -> Domain:
        return Domain("regions", outlines=self.outlines)


@frozen("process mrf")
class Besag(RegionField):
    """bs="mrf" as a margin: u, plus a level for each connected part with the prior N(0, 1)."""

    @cached_property
    def _columns(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.hstack([self._contrasts, self._levels]))

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        return [_diagonal_blocks(self._root, sparse.eye_array(self._levels.shape[1]))]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.of([self.roots[0].T @ self.roots[0]])

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        return np.array([self._log_determinant])


@frozen("process bym2")
class Bym2(RegionField):
    """bs="bym2": √share·u + √(1 − share)·v, with v independent (Riebler et al. 2016).

    The weights are those of the first summand, and then of the second. On a region without
    neighbours, u is N(0, 1) (Freni-Sterrantino, Ventrucci and Rue 2018). x is the share's logit.
    """

    @property
    def extras(self) -> tuple[Extra, ...]:
        return (Extra("share", 0.0, 1.0),)

    @property
    def parts(self) -> list[Array]:
        return np.split(np.arange(self.rank), [self.rank - len(self.parents)])

    @cached_property
    def _islands(self) -> sparse.csr_array:
        return self._levels[:, np.flatnonzero(self._levels.sum(axis=0) == 1)]

    @cached_property
    def _columns(self) -> sparse.csr_array:
        identity = sparse.eye_array(len(self.parents))
        return sparse.csr_array(sparse.hstack([self._contrasts, self._islands, identity]))

    @cached_property
    def roots(self) -> list[sparse.csr_array]:
        structured = _diagonal_blocks(self._root, sparse.eye_array(self._islands.shape[1]))
        identity = sparse.eye_array(len(self.parents))
        return [
            _diagonal_blocks(structured, sparse.csr_array(identity.shape)),
            _diagonal_blocks(sparse.csr_array(structured.shape), identity),
        ]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.of([root.T @ root for root in self.roots])

    def features(self, ops: Ops, x: Value) -> Value:
        """1/share and 1/(1 − share)."""
        return 1 + ops.exp(x[..., np.zeros(2, dtype=int)] * np.array([-1.0, 1.0]))

    def root_weights(self, ops: Ops, x: Value) -> list[Value]:
        return [ops.exp(ops.log1p(ops.exp(sign * x[0])) / 2) for sign in (-1, 1)]

    def log_determinant_terms(self, ops: Ops, x: Value) -> Value:
        sizes = np.array([float(len(part)) for part in self.parts])
        return sizes * ops.log(self.features(ops, x)) + self._log_determinant / 2


def _diagonal_blocks(*blocks: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(blocks))


def _intrinsic_variances(laplacian: sparse.csr_array, part: Array, children: Array) -> Array:
    """The diagonal of the pseudo-inverse: pin one region of each part at 0, then centre."""
    inverse = SparseInverse.of(laplacian[children][:, children])
    places = np.arange(len(children))
    diagonal, sums = np.zeros((2, len(part)))
    diagonal[children] = inverse.entries(places, places)
    sums[children] = inverse @ np.ones(len(children))
    sizes = np.bincount(part)[part]
    return diagonal - 2 * sums / sizes + np.bincount(part, sums)[part] / sizes**2

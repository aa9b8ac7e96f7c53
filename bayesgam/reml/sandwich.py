"""Sandwich covariances, which hold when the likelihood misstates the noise.

With H the penalized information, M the cross products of the rows' or clusters' scores, and S the
prior precision, the covariance is H⁻¹(M + S)H⁻¹. S allows for the bias of smoothing, as it does in
the fit's own V = RRᵀ. All is done in the coordinates u of β = Ru, where V is the identity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayesgam.errors import ModelError
from bayesgam.fitted.estimate import MOST_SCALAR_SD, POOLED
from bayesgam.linalg.arrow import Covariance
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.observations.warped_likelihood import warp_derivatives, warp_mixing
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import spans
from bayesgam.tables.table import Table

KINDS = ("sandwich", "HC0", "HC1", "HC3")
_FEWEST_ROWS = 30  # of a group, for its own scores to show the size of its noise
_CHUNK = 2_000_000  # entries of a temporary array


@dataclass(frozen=True)
class Clusters:
    numbers: Array  # of each row, from 0
    inner: Array  # marks the coefficients of random effects whose groups lie inside clusters

    @property
    def count(self) -> int:
        return int(self.numbers.max()) + 1

    def totals(self, values: Array, rows: Array) -> Array:
        """For each cluster, the sum of some rows' values."""
        entries = np.ones(len(rows)), (self.numbers[rows], np.arange(len(rows)))
        return sparse.csr_array(entries, (self.count, len(rows))) @ values


class Whitened(NamedTuple):
    """Covariances of u, and then of any scalars that move with it."""

    sandwich: Array
    bread: Array  # H⁻¹


@dataclass(frozen=True)
class Directions:
    """Those of u in which the sandwich differs from V.

    Random effects inside clusters are integrated out, and keep their own conditional covariance. So
    a cluster's score is that of the other coefficients, which span the directions `outer`. The
    effects of small groups keep theirs too, since a few scores give too rough a variance.
    """

    outer: Array  # orthonormal columns
    whole: Array  # how the columns' weights move along them
    direct: Array  # the same, with the inner effects held still

    @classmethod
    def of(
        cls,
        structure: Structure,
        root: Array,
        clusters: Clusters | None,
        small: Array | None = None,
    ) -> "Directions":
        """`root` is R for the columns' weights, and `small` marks the effects of small groups."""
        inner = np.zeros(structure.size, dtype=bool) if clusters is None else clusters.inner
        kept = inner if small is None or small.all() else inner | small
        if not kept.any():
            return cls(np.eye(root.shape[1]), root, root)
        cells = structure.cells.flat if structure.cells else np.arange(0)
        outer = np.linalg.qr(root[np.setdiff1d(np.flatnonzero(~kept), cells)].T)[0]
        whole = root @ outer
        return cls(outer, whole, whole * ~inner[:, None] if inner.any() else whole)

    def among_all(self, covariance: Array) -> Array:
        """A covariance along them, and then of any scalars, with the identity in the others."""
        turn = linalg.block_diag(self.outer, np.eye(len(covariance) - self.outer.shape[1]))
        return turn @ covariance @ turn.T + np.eye(len(turn)) - turn @ turn.T


def small_effects(structure: Structure, frame: Table) -> Array:
    """Marks the penalized effects of groups, times or places that have few of these rows."""
    small = np.zeros(structure.size, dtype=bool)
    for placed in structure.penalized:
        if placed.term.is_sparse:
            counts = np.asarray((placed.term.block(frame) != 0).sum(axis=0))
            small[placed.penalized] = counts[placed.term.free :] < _FEWEST_ROWS
    return small


def root_of_weights(structure: Structure, beta: Array, root: Array) -> Array:
    """That of the coefficients, unless a shape bends them."""
    if not any(placed.warp for placed in structure.placed):
        return root
    return warp_derivatives(structure, warp_mixing(structure), beta)[0] @ root


def correction(kind: str, rows: int, edf: float, clusters: Clusters | None) -> float:
    """The factor on M for the degrees of freedom that were used, as in R's sandwich package."""
    is_scaled = kind in ("sandwich", "HC1")
    if clusters is None:
        return rows / max(rows - edf, 1) if is_scaled else 1.0
    count = clusters.count
    return count / (count - 1) * ((rows - 1) / max(rows - edf, 1) if is_scaled else 1.0)


class Scores:
    """Those of independent rows at a mode, whose covariance less any cells' has the root R."""

    def __init__(
        self, structure: Structure, rows: RowLikelihood, beta: Array, theta: Array, root: Array
    ) -> None:
        family = structure.family
        self.structure = structure
        self.rows = rows
        self.root = root_of_weights(structure, beta, root)
        # An exponential family's expected information is right whenever its mean is.
        self.is_observed = not (family.exponential or structure.observation_model.is_tuned)
        self.derivatives = rows.row_derivatives(
            structure.column_weights(beta), theta, self.is_observed
        )

    def left_out(self, spreads: Array) -> Array:
        """Nearly each row's score at the fit without it. `spreads` is xᵀVx of its predictors."""
        count, scores = spreads.shape[1], self.derivatives.scores.copy()
        kept = np.eye(count) - self.derivatives.assumed @ spreads
        decides = np.linalg.det(kept) < 1e-9  # so that nothing else says what it should be
        kept[decides] = np.eye(count)
        scores[:, :count] = np.linalg.solve(kept, scores[:, :count, None])[..., 0]
        scores[decides] = np.nan
        return scores

    def spreads(self, covariance: Covariance | None) -> Array:
        """`covariance` is V, which is needed only where there are cells."""
        if covariance is None or isinstance(covariance, np.ndarray):
            covariance = self.root @ self.root.T
        return self.rows.predictor_covariances(covariance)


def sandwich_in_whitened(
    scores: Scores,
    frame: Table,
    kind: str,
    covariance: Covariance | None = None,
    clusters: Clusters | None = None,
) -> Whitened:
    """`frame` has the variables of the rows."""
    small = small_effects(scores.structure, frame)
    return _Assembler(scores, small, kind, covariance, clusters).covariances()


def symmetric_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


class _Assembler:
    """Sums H and M over blocks of rows."""

    def __init__(
        self,
        scores: Scores,
        small: Array,
        kind: str,
        covariance: Covariance | None,
        clusters: Clusters | None,
    ) -> None:
        self.scores = scores
        self.kind = kind
        self.clusters = clusters
        derivatives = scores.derivatives
        self.predictors = derivatives.assumed.shape[1]
        self.scalars = derivatives.scores.shape[1] - self.predictors
        self.directions = Directions.of(scores.structure, scores.root, clusters, small)
        self.edf = None  # of all terms, where some of them lie outside the directions
        if clusters is None and (small.any() or scores.structure.cells):
            self.edf = float(np.sum(derivatives.assumed * scores.spreads(covariance)))
        self.size = self.directions.outer.shape[1] + self.scalars

        self.row_scores = derivatives.scores
        self.curvatures = derivatives.observed if scores.is_observed else derivatives.assumed
        self.unseen = np.zeros_like(self.curvatures)  # the variance that the scores do not show
        if scores.structure.observation_model.pools_scores:
            # The more a row decides its own fit, the less it says of its noise: the pool says that.
            leverages = np.clip(derivatives.assumed * scores.spreads(covariance), 0, 1)
            self.curvatures = (1 - leverages) * derivatives.observed + leverages * self.curvatures
            self.unseen = leverages * derivatives.assumed * (kind == POOLED)
        if kind == "HC3" and clusters is None:
            self.row_scores = np.nan_to_num(scores.left_out(scores.spreads(covariance)))

    def _blocks(self, places: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Some rows at a time, with their variables' slopes along `direct` and along `whole`."""
        variables = self.predictors + self.scalars
        for span in spans(len(places), _CHUNK // (variables * max(self.size, 1))):
            matrices = [matrix.take(places[span]) for matrix in self.scores.rows.matrices.values()]
            direct = self._slopes([matrix.dot(self.directions.direct) for matrix in matrices])
            whole = direct
            if self.directions.direct is not self.directions.whole:
                whole = self._slopes([matrix.dot(self.directions.whole) for matrix in matrices])
            yield places[span], direct, whole

    def _slopes(self, of_predictors: list[Array]) -> Array:
        """Rows by variables by directions."""
        rows, width = of_predictors[0].shape
        slopes = np.zeros((rows, self.predictors + self.scalars, self.size))
        slopes[:, : self.predictors, :width] = np.stack(of_predictors, axis=1)
        slopes[:, self.predictors :, width:] = np.eye(self.scalars)
        return slopes

    def covariances(self) -> Whitened:
        width, count = self.directions.outer.shape[1], len(self.row_scores)
        assumed, curvature, meat = np.zeros((3, self.size, self.size))
        totals = np.zeros((self.clusters.count if self.clusters else 0, self.size))
        for rows, direct, whole in self._blocks(np.arange(count)):
            first = slice(self.predictors)
            assumed += _sum(
                direct[:, first], self.scores.derivatives.assumed[rows], whole[:, first]
            )
            curvature += _sum(direct, self.curvatures[rows], whole)
            pulls = np.einsum("ia,iam->im", self.row_scores[rows], direct)
            if self.clusters is None:
                meat += pulls.T @ pulls
            else:
                totals += self.clusters.totals(pulls, rows)
            if self.kind == POOLED:
                meat += _sum(direct, self.unseen[rows], whole)
        prior = np.diag(1.0 * (np.arange(self.size) < width)) - assumed

        # A scalar on a plateau, as θ is for Poisson counts, stays where it is.
        units = np.append(np.ones(width), self.scores.structure.scalar_units[: self.scalars])
        moves = (np.arange(self.size) < width) | (
            np.diag(curvature) * units**2 > MOST_SCALAR_SD**-2
        )
        moving = np.ix_(moves, moves)
        hessian = (curvature + prior)[moving]
        try:
            bread = linalg.cho_solve(linalg.cho_factor(hessian), np.eye(len(hessian)))
        except np.linalg.LinAlgError as error:
            raise ModelError(
                "The likelihood has no peak at this fit, so there is no sandwich. Simplify the "
                "model."
            ) from error
        factor = correction(self.kind, count, self.edf or float(np.trace(assumed)), self.clusters)
        middle = factor * (meat + totals.T @ totals)[moving]
        if self.kind == "HC3" and self.clusters:
            steps = hessian @ self._steps_without_clusters(hessian, totals[:, moves], moving)
            middle = steps @ steps.T
        sandwich, whole_bread = np.zeros((2, self.size, self.size))
        sandwich[moving], whole_bread[moving] = bread @ (middle + prior[moving]) @ bread, bread
        return Whitened(*map(self.directions.among_all, (sandwich, whole_bread)))

    def _steps_without_clusters(
        self, hessian: Array, totals: Array, moving: tuple[Array, ...]
    ) -> Array:
        """Directions by clusters: Newton's step from the fit to that without each cluster."""
        assert self.clusters is not None
        order = np.argsort(self.clusters.numbers, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self.clusters.numbers))[:-1])
        steps = []
        for places, total in zip(members, totals, strict=True):
            parts = [_sum(a, self.curvatures[rows], b) for rows, a, b in self._blocks(places)]
            steps.append(linalg.pinvh(hessian - np.sum(parts, axis=0)[moving], 1e-9) @ total)
        return np.transpose(steps)


def _sum(left: Array, weights: Array, right: Array) -> Array:
    """Σ leftᵀ·weights·right over the rows, along the first axis of each."""
    return np.tensordot(left, weights @ right, ([0, 1], [0, 1]))

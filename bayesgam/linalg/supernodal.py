"""The multifrontal Cholesky factorization, and the entries of the inverse on its pattern.

A front is [[A, Bᵀ], [B, C]], with A among the supernode's own columns. With A = DDᵀ, the factor has
D and E = BD⁻ᵀ, and C − EEᵀ goes to the parent's front. The inverse V follows from the root down
(Takahashi, Fagan and Chen 1973): with G = ED⁻¹, V_BA = −V_BB·G and V_AA = A⁻¹ − Gᵀ·V_BA.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from bayesgam.linalg.symbolic import Analysis, Batch
from bayesgam.state import Array


@dataclass(frozen=True)
class _Panels:
    """A batch's part of the factor. Each array has the supernodes along its first axis."""

    batch: Batch
    diagonal: Array  # D
    inverse: Array  # D⁻¹
    below: Array  # E

    @cached_property
    def links(self) -> Array | sparse.csc_array:
        """All E side by side, in the batch's distinct rows."""
        count, depth, width = self.below.shape
        if count == 1:
            return self.below[0]
        distinct, places = self.batch.distinct_rows
        indices = np.repeat(places, width, axis=0).ravel()
        parts = self.below.mT.ravel(), indices, depth * np.arange(count * width + 1)
        return sparse.csc_array(parts, (len(distinct), count * width))

    @cached_property
    def links_transposed(self) -> Array | sparse.csr_array:
        return self.links.T


class Supernodal:
    """V = (LLᵀ)⁻¹, for the matrix whose lower triangle has `values` at these `slots`."""

    def __init__(self, analysis: Analysis, slots: Array, values: Array) -> None:
        self.analysis = analysis
        with analysis.storage() as storage:
            storage[slots] = values
            self._panels = [_eliminate(batch, storage, analysis.size) for batch in analysis.batches]

    @cached_property
    def pivots(self) -> Array:
        """The diagonal of L."""
        pivots = np.empty(self.analysis.size + 1)
        for panels in self._panels:
            pivots[panels.batch.columns] = np.einsum("cii->ci", panels.diagonal)
        return pivots[:-1]

    @property
    def lower(self) -> sparse.csc_array:
        parts = []
        for panels in self._panels:
            batch = panels.batch
            values = np.concatenate([panels.diagonal, panels.below], axis=1)
            node, down, across = np.nonzero(values * (batch.columns < self.analysis.size)[:, None])
            rows = np.hstack([batch.columns, batch.rows])[node, down]
            parts.append((values[node, down, across], rows, batch.columns[node, across]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csc_array((values, (rows, columns)), (self.analysis.size,) * 2)

    def root_times(self, values: Array, transposed: bool = False) -> Array:
        """With the root L⁻ᵀ, or with its transpose."""
        if not values.size:
            return values
        x = np.zeros((len(values) + 1, values[0].size))
        x[:-1] = values.reshape(len(values), -1)
        for panels in self._panels if transposed else self._panels[::-1]:
            columns, rows = panels.batch.columns, panels.batch.distinct_rows[0]
            if transposed:
                x[columns] = solved = panels.inverse @ x[columns]
                x[rows] -= panels.links @ solved.reshape(columns.size, -1)
            else:
                known = (panels.links_transposed @ x[rows]).reshape(*columns.shape, -1)
                x[columns] = panels.inverse.mT @ (x[columns] - known)
        return x[:-1].reshape(values.shape)

    @cached_property
    def _selected(self) -> Array:
        """V in the supernodes' own columns. Padding is finite, and is only multiplied by zero."""
        kept = np.empty(self.analysis.factor_length)
        with self.analysis.storage() as storage:
            for panels in self._panels[::-1]:
                _select(panels, storage, panels.batch.own_columns(kept))
        return kept

    def known_entries(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Entries of V, and which of them lie on the factor's pattern, and so are right."""
        slots, is_stored = self.analysis.slots(rows, columns, in_factor=True)
        return self._selected[slots], is_stored


def _eliminate(batch: Batch, storage: Array, size: int) -> _Panels:
    """Raises `LinAlgError` unless the pivots are positive."""
    fronts, width = batch.fronts(storage), batch.columns.shape[1]
    node, column = np.nonzero(batch.columns == size)
    fronts[node, column, column] = 1
    diagonal, inverse = _cholesky(fronts[:, :width, :width])
    below = fronts[:, width:, :width] @ inverse.mT
    if below.size:
        update = np.einsum("cik,cjk->cij", below, below) if width == 1 else below @ below.mT
        if not batch.is_leaf:
            update -= fronts[:, width:, width:]
        np.subtract.at(storage, batch.parent_slots.ravel(), update.ravel())
    return _Panels(batch, diagonal, inverse, below)


def _cholesky(blocks: Array) -> tuple[Array, Array]:
    """The lower factors of a stack, from its lower triangles, and their inverses."""
    if len(blocks) == 1:
        # The transpose is in Fortran's order, so LAPACK's upper factor is the lower one here.
        upper, failed = lapack.dpotrf(blocks[0].T, clean=True)
        if failed or not np.isfinite(np.diag(upper)).all():
            raise np.linalg.LinAlgError("not positive definite")
        return upper.T[None], lapack.dtrtri(upper)[0].T[None]
    lower = np.linalg.cholesky(blocks)
    if not np.isfinite(lower).all():
        raise np.linalg.LinAlgError("not finite")
    inverse = np.zeros(lower.shape)
    for k in range(lower.shape[1]):  # forward substitution, in all blocks at once
        inverse[:, k, k] = 1
        inverse[:, k, :k] = -(lower[:, k, None, :k] @ inverse[:, :k, :k])[:, 0]
        inverse[:, k] /= lower[:, k, k, None]
    return lower, inverse


def _select(panels: _Panels, storage: Array, own: Array) -> None:
    """Writes V in a batch's own columns, and in its fronts if children will read them there."""
    batch, width = panels.batch, panels.batch.columns.shape[1]
    fronts = batch.fronts(storage)
    _write_inverses(panels, own[:, :width])
    if panels.below.size:
        among_rows = storage.take(batch.parent_slots)
        pulls = panels.below @ panels.inverse
        own[:, width:] = beside = -(among_rows @ pulls)
        own[:, :width] -= pulls.mT @ beside
        if not batch.is_leaf:
            fronts[:, :width, width:] = beside.mT
            fronts[:, width:, width:] = among_rows
    if not batch.is_leaf:
        fronts[:, :, :width] = own


def _write_inverses(panels: _Panels, out: Array) -> None:
    """A⁻¹ for each supernode."""
    if len(out) > 1:
        out[:] = panels.inverse.mT @ panels.inverse
        return
    upper = lapack.dlauum(panels.inverse[0].T)[0]
    np.add(upper, upper.T, out=out[0])
    np.fill_diagonal(out[0], np.diag(upper))

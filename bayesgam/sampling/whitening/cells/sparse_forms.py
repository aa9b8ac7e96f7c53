"""Approximate the precision of a part of the cells by a sparse matrix.

Its coordinates are the part's coefficients, unless the part is a product of processes. That is
turned along its shorter axis, usually time, to the directions that are independent both in the
prior and in the average information. The links that remain between those directions are left out.
The factor is then that of so many separate fields, and a correlation in time acts on each of them
as a τ does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.processes.base import Pattern
from bayesgam.sampling.whitening.cells.conditionals import Conditional, leading_eigenpairs
from bayesgam.sampling.whitening.cells.maps import ArrayOps, Map, Root, Turn, apply_maps
from bayesgam.state import Array
from bayesgam.structure.precision import Precision

_MOST_MISFITS = 24
_MISFIT = 2.0  # the ratio of two variances, beyond which a direction is corrected


@dataclass(frozen=True)
class SparseForm:
    """A part's sparse precision, in coordinates u.

    The part's coefficients are maps·u, and u = from_part(coefficients).
    """

    conditional: Conditional
    information: sparse.csr_array  # about u, nearly
    prior: Pattern  # of u, nearly, with a loading for each of the model's features
    features: Array  # at the pilot
    maps: tuple[Map, ...] = ()
    from_part: Callable[[Array], Array] = np.asarray

    @property
    def size(self) -> int:
        return self.information.shape[0]

    @property
    def is_exact(self) -> bool:
        """Whether nothing was left out of the pilot's precision to make it sparse."""
        return not (self.conditional.part.shape or len(self.conditional.later))

    def penalty(self, features: Array) -> sparse.csr_array:
        entries = self.prior.loadings @ features, (self.prior.rows, self.prior.columns)
        return sparse.csr_array(entries, (self.size, self.size))

    @cached_property
    def precision(self) -> sparse.csr_array:
        return self.information + self.penalty(self.features)

    def exact_times(self, columns: Array) -> Array:
        """The product with the precision of u that `precision` approximates."""
        image = self.conditional.times(apply_maps(ArrayOps, self.maps, columns))
        return apply_maps(ArrayOps, self.maps, image, transposed=True)

    def misfits(self, root: Root) -> tuple[Array, Array]:
        """The exact precisions, and the directions, where RᵀMR is furthest from the identity."""
        if self.is_exact:
            return np.empty(0), np.empty((self.size, 0))

        def excess(columns: Array) -> Array:
            image = self.exact_times(root.times(ArrayOps, columns))
            return root.times(ArrayOps, image, transposed=True) - columns

        values, vectors = leading_eigenpairs(excess, self.size, _MOST_MISFITS)
        precisions = np.maximum(1 + values, 1e-12)
        is_far = np.abs(np.log(precisions)) > np.log(_MISFIT)
        return precisions[is_far], vectors[:, is_far]


def plain_form(conditional: Conditional, precision: Precision, features: Array) -> SparseForm:
    """The sparse form whose coordinates are the part's coefficients."""
    local = np.full(precision.size, -1)
    local[conditional.places] = np.arange(len(conditional.places))
    entries = np.flatnonzero(local[precision.rows] >= 0)
    rows, columns = local[precision.rows[entries]], local[precision.columns[entries]]
    prior = Pattern(rows, columns, precision.loadings[entries])
    return SparseForm(conditional, _without_negative_rows(conditional.information), prior, features)


def _without_negative_rows(information: sparse.csr_array) -> sparse.csr_array:
    """The information less any row and column whose diagonal entry is not positive.

    A likelihood that is not log-concave can give a coefficient negative information.
    """
    kept = sparse.diags_array(1.0 * (information.diagonal() > 0))
    return sparse.csr_array(kept @ information @ kept)


def is_semidefinite(form: SparseForm) -> bool:
    """Whether the information is semidefinite, so that any prior gives a factorizable precision."""
    slack = 1e-9 * form.precision.diagonal()
    try:
        SparseInverse.of(sparse.csr_array(form.information + sparse.diags_array(slack)))
    except np.linalg.LinAlgError:
        return False
    return True


def turned(form: SparseForm, shape: tuple[int, ...]) -> SparseForm:
    """The plain form of a product, turned along its shortest axis. `shape` has the axes' sizes."""
    axis = _Axis(shape, int(np.argmin(shape)))
    averages = (axis.average(m) for m in (form.information, form.penalty(form.features)))
    vectors = linalg.eigh(*averages)[1]
    vectors *= np.exp(-np.linalg.slogdet(vectors)[1] / len(vectors))

    entries = form.information.tocoo()
    column = sparse.csr_array(entries.data[:, None])
    information = axis.turn(Pattern(entries.row, entries.col, column), vectors)
    values = information.loadings @ np.ones(1), (information.rows, information.columns)
    return replace(
        form,
        information=sparse.csr_array(values, form.information.shape),
        prior=axis.turn(form.prior, vectors),
        maps=(Turn(axis.along(vectors)),),
        from_part=axis.along(np.linalg.inv(vectors)).__matmul__,
    )


class _Axis:
    """One axis of a flattened array."""

    def __init__(self, shape: tuple[int, ...], axis: int) -> None:
        self.length = shape[axis]
        self.before = int(np.prod(shape[:axis]))
        self.stride = int(np.prod(shape[axis + 1 :]))

    def split(self, places: Array) -> tuple[Array, Array]:
        """Each place's index along the axis, and the place that has index 0 there instead."""
        index = places // self.stride % self.length
        return index, places - index * self.stride

    def along(self, matrix: Array) -> sparse.csr_array:
        inner = sparse.kron(sparse.csr_array(matrix), sparse.eye_array(self.stride), "csr")
        return sparse.csr_array(sparse.kron(sparse.eye_array(self.before), inner, "csr"))

    def average(self, matrix: sparse.csr_array) -> Array:
        """The mean of the diagonal blocks that run along the axis."""
        entries = matrix.tocoo()
        (row, row_base), (column, column_base) = self.split(entries.row), self.split(entries.col)
        values = entries.data * (row_base == column_base) / (self.before * self.stride)
        return sparse.coo_array((values, (row, column)), (self.length, self.length)).toarray()

    def turn(self, pattern: Pattern, vectors: Array) -> Pattern:
        """TᵀAT without its links between directions, where T has `vectors` along the axis."""
        row, row_base = self.split(pattern.rows)
        column, column_base = self.split(pattern.columns)
        size = self.before * self.length * self.stride
        bases, base = np.unique(row_base.astype(np.int64) * size + column_base, return_inverse=True)
        pairs, pair = np.unique(row * self.length + column, return_inverse=True)
        products = vectors[pairs // self.length] * vectors[pairs % self.length]
        loadings = sparse.csc_array(pattern.loadings)
        used = np.flatnonzero(np.diff(loadings.indptr))
        columns = [
            sparse.csr_array((loadings[:, [k]].toarray()[:, 0], (base, pair))) @ products
            for k in used
        ]
        values = np.reshape(columns, (len(used), len(bases) * self.length)).T
        spread = sparse.eye_array(loadings.shape[1], format="csr")[used]
        steps = np.arange(self.length) * self.stride
        return Pattern(
            rows=np.add.outer(bases // size, steps).ravel(),
            columns=np.add.outer(bases % size, steps).ravel(),
            loadings=sparse.csr_array(values) @ spread,
        )

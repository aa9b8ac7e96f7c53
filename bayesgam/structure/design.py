"""The model matrices, in coordinates that the units and origins of covariates cannot spoil."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bayesgam.errors import ModelError, listing
from bayesgam.linalg.arrow import among
from bayesgam.linalg.matrix import Block, ModelMatrix
from bayesgam.state import Array
from bayesgam.structure.constraints import constraint_equations, pin
from bayesgam.structure.precision import Precision
from bayesgam.structure.priors.matching import Priors
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.terms.aliasing import dependent_columns
from bayesgam.terms.origins import columns_at_origins


def flat_coefficients(structure: Structure, priors: Priors) -> Array:
    """Which coefficients have neither a penalty nor a proper prior."""
    is_flat = priors.precision == 0
    for placed in structure.penalized:
        is_flat[placed.penalized] = False
    for prior in priors.others:
        is_flat[prior.places] = False
    return is_flat


class Design:
    """A model's matrices, for the standardized coefficients in which it is fitted.

    Those make the parametric columns with flat priors orthonormal, and `change` takes them back. An
    intercept with a default prior, and groups' correlated effects, are taken at the covariates'
    origins, where their priors are stated. So `structure` is the model's, `shifted`. All other
    coefficients are left as they are, so that their priors need no translating. Under
    constraints, the coordinates that are `pinned` are the left sides of those.
    """

    def __init__(self, structure: Structure, priors: Priors, frame: Table) -> None:
        structure = structure.shifted()
        self.structure, self.priors, self.frame = structure, priors, frame
        self.shifts = [
            (placed.places.reshape(-1, len(shift)), shift)
            for placed in structure.penalized
            if (shift := placed.term.shift) is not None
        ]
        self.precision = Precision(structure)
        self.unpenalized = np.ones(structure.size, dtype=bool)
        self.unpenalized[self.precision.rows] = False
        self.flat = flat_coefficients(structure, priors)
        self.parametric = np.array(
            [i for p in structure.placed if p.is_parametric for i in p.places], int
        )
        self.change = np.eye(len(self.parametric))
        self._constraints, values = constraint_equations(structure)
        if len(values) and (back := structure.observation_model.to_reported(structure)) is not None:
            self._constraints = self._constraints @ back
        self.matrices = {name: self._matrix(name) for name in structure.named}
        self.offsets = structure.offsets(frame)
        self.pinned = np.arange(0)
        if len(values):
            self._pin(values)

    def _pin(self, values: Array) -> None:
        places = self.parametric
        rows = self._constraints[:, places] @ self.change
        pinning = pin(self.structure, rows, values, self.priors, places, self.flat[places])
        self.priors, self.pinned = pinning.priors, pinning.pinned
        self.flat[self.pinned] = False
        self.change = self.change @ pinning.change
        self.matrices = {k: self._times(m, pinning.change) for k, m in self.matrices.items()}

    def _matrix(self, name: str) -> ModelMatrix:
        """A predictor's standardized columns. It notes in `change` how they were made."""
        structure = self.structure
        matrix = structure.matrix(name, self.frame)
        origins = structure.origins.get(name)
        if not origins:
            return self._condition(matrix)
        terms = [p for p in structure.terms_of(name) if p.is_parametric]
        places = np.concatenate([placed.places for placed in terms])
        at_origins = columns_at_origins([p.term for p in terms], origins)
        intercept, others = np.split(np.searchsorted(self.parametric, places), [1])
        matrix.dense[:, np.isin(matrix.dense_places, places[1:])] -= at_origins[1:]
        self._condition(matrix)
        self.change[intercept] -= at_origins[1:] @ self.change[others]
        return matrix

    def _condition(self, matrix: ModelMatrix) -> ModelMatrix:
        """Orthonormalize the flat parametric columns in place, and note that in `change`."""
        parametric = np.flatnonzero(np.isin(matrix.dense_places, self.parametric))
        flat = parametric[self.flat[matrix.dense_places[parametric]]]
        if not len(flat):
            return matrix
        rest = np.setdiff1d(parametric, flat)
        root_n = np.sqrt(matrix.rows)
        basis, triangle = self._orthonormal(matrix.dense[:, flat], matrix.dense_places[flat])
        if self.structure.family.event_times:
            # The signs follow the order of the rows, and would move the draws of a curve's band.
            signs = np.copysign(1.0, np.diag(triangle))
            basis, triangle = basis * signs, signs[:, None] * triangle
        overlap = basis.T @ matrix.dense[:, rest]
        matrix.dense[:, flat] = basis * root_n
        left = matrix.dense[:, rest] - basis @ overlap
        # Of a column that the flat ones span, only rounding is left.
        is_left = np.linalg.norm(left, axis=0) > 1e-13 * np.linalg.norm(overlap, axis=0)
        matrix.dense[:, rest] = left * is_left
        rows, columns = (
            np.searchsorted(self.parametric, matrix.dense_places[p]) for p in (flat, [*flat, *rest])
        )
        targets = np.hstack([root_n * np.eye(len(flat)), -overlap])
        self.change[np.ix_(rows, columns)] = linalg.solve_triangular(triangle, targets)
        return matrix

    def _orthonormal(self, columns: Array, places: Array) -> tuple[Array, Array]:
        """A QR factorization. A constraint counts as a row, and may tell aliased columns apart."""
        rows = self._constraints[:, places]
        if not rows.any():
            return linalg.qr(columns, mode="economic")  # type: ignore[no-any-return]
        rows = rows[rows.any(axis=1)]
        sizes = np.linalg.norm(columns, axis=0)
        rows = rows / np.max(np.abs(rows) / np.where(sizes > 0, sizes, 1), axis=1, keepdims=True)
        stacked = np.vstack([columns, rows])
        if aliased := dependent_columns(stacked):
            names = listing(self.structure.coefficient_names[places[k]] for k in aliased)
            raise ModelError(
                f"Even under the constraints, {names} is a combination of other columns. Remove "
                "it, or add a constraint."
            )
        basis, triangle = linalg.qr(stacked, mode="economic")
        return basis[: len(columns)], triangle

    def in_standardized(self, matrix: ModelMatrix) -> ModelMatrix:
        """Some of the model's columns, at any rows, as columns of the standardized coefficients."""
        return self._times(matrix, self.change)

    def _times(self, matrix: ModelMatrix, change: Array) -> ModelMatrix:
        """The matrix after a change of the parametric coefficients."""
        is_parametric = np.isin(matrix.dense_places, self.parametric)
        change = change[np.searchsorted(self.parametric, matrix.dense_places[is_parametric])]
        reached = change.any(axis=0)
        blocks: list[tuple[Block, Array]] = [
            (matrix.dense[:, is_parametric] @ change[:, reached], self.parametric[reached]),
            (matrix.dense[:, ~is_parametric], matrix.dense_places[~is_parametric]),
            (matrix.sparse, matrix.sparse_places),
        ]
        return ModelMatrix(blocks, matrix.rows, matrix.size, matrix.cells)

    def to_model(self, standardized: Array) -> Array:
        """The model's coefficients from standardized ones, along the first axis."""
        result = standardized.copy(order="K")  # so that a transposed array of draws stays so
        result[self.parametric] = self.change @ standardized[self.parametric]
        for places, shift in self.shifts:
            result[places] = np.einsum("ij,gj...->gi...", shift, standardized[places])
        return result

    def to_standardized(self, coefficients: Array) -> Array:
        """The standardized coefficients from the model's, along the first axis."""
        result = coefficients.copy(order="K")
        result[self.parametric] = np.linalg.solve(self.change, coefficients[self.parametric])
        for places, shift in self.shifts:
            back = np.linalg.inv(shift)
            result[places] = np.einsum("ij,gj...->gi...", back, coefficients[places])
        return result

    def cell_roots_to_model(self, roots: Array) -> Array:
        """The roots of the covariances of the cells' blocks, for the model's coefficients."""
        assert self.structure.cells is not None
        if not self.shifts:
            return roots
        first = self.structure.cells.places[0]  # all groups are shifted alike
        return among(self.structure.shift_matrix(), first).toarray() @ roots

    def cell_precision_to_model(self, precision: sparse.csr_array) -> sparse.csr_array:
        """The precision among all cells, for the model's coefficients."""
        assert self.structure.cells is not None
        if not self.shifts:
            return precision
        back = among(self.structure.shift_matrix(inverse=True), self.structure.cells.flat)
        return sparse.csr_array(back.T @ precision @ back)

    @cached_property
    def log_jacobian(self) -> float:
        """log|∂ model's coefficients/∂ standardized coefficients|."""
        return float(np.linalg.slogdet(self.change)[1])

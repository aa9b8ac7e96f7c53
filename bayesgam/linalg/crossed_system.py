"""The precision of crossed groupings, reduced to a matrix that is near the identity.

With each group's own block scaled to the identity and the largest grouping first, the precision is

    [[I, C], [Cᵀ, I + N]],

where N links the smaller groupings to each other. Eliminating the largest leaves S = I − M, with
M = CᵀC − N. Where groups cross at random, M is small in all but a few directions, such as that in
which one grouping rises and another falls (Papaspiliopoulos, Roberts and Zanella 2020).
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from bayesgam.linalg.krylov import Krylov
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.threads import in_threads

_COLUMNS = 8  # that one thread solves for at once


class CrossedSystem:
    """The scaled and reduced form of a matrix. Each of the `groupings` is groups by effects.

    Raises `LinAlgError` unless each group's block is positive definite.
    """

    def __init__(self, matrix: sparse.csr_array, groupings: Sequence[Array]) -> None:
        self.shapes = [places.shape for places in groupings]
        first, *others = (_scaling(matrix, places) for places in groupings)
        # These take the scaled coordinates to the matrix's: the largest grouping's, and the rest.
        self.first_root = first[0]
        self.rest_root = sparse.csr_array(sparse.hstack([root for root, _ in others], "csr"))
        self.block_log_determinant = first[1] + sum(value for _, value in others)
        beside = matrix @ self.rest_root
        self.cross = sparse.csr_array(self.first_root.T.tocsr() @ beside)  # C
        self.size = self.cross.shape[1]
        self.links = None  # N
        if len(others) > 1:
            among_rest = sparse.csr_array(self.rest_root.T @ beside)
            self.links = among_rest - sparse.eye_array(self.size, format="csr")

    def shortfall_times(self, columns: Array) -> Array:
        """M·columns."""
        image = self.cross.T @ (self.cross @ columns)
        return image if self.links is None else image - self.links @ columns

    def krylov(self, right: Array, read: Callable[[Krylov], Array], keep: bool = False) -> Array:
        """What is `read` from conjugate gradients on S, with the columns along its last axis."""

        def of_part(part: slice) -> Array:
            columns = np.ascontiguousarray(right[:, part])
            return read(Krylov.run(lambda x: x - self.shortfall_times(x), columns, keep))

        parts = spans(max(right.shape[1], 1), _COLUMNS)
        return np.concatenate(list(in_threads(of_part, parts)), axis=-1)

    def lifted(self, rest: Array, first: Array | None = None) -> Array:
        """The matrix's coordinates of (first − C·rest, rest)."""
        moved = -(self.cross @ rest) if first is None else first - self.cross @ rest
        return self.first_root @ moved + self.rest_root @ rest

    def solve(self, columns: Array) -> Array:
        first = self.first_root.T @ columns
        reduced = self.rest_root.T @ columns - self.cross.T @ first
        return self.lifted(self.krylov(reduced, lambda run: run.solution), first)

    def root_times(self, columns: Array) -> Array:
        """With a root of the inverse, in which S has its symmetric one."""
        first, rest = np.split(columns, [self.cross.shape[0]])
        return self.lifted(self.krylov(rest, lambda run: run.times(lambda x: x**-0.5), True), first)


def _scaling(matrix: sparse.csr_array, places: Array) -> tuple[sparse.csr_array, float]:
    """The columns R with RᵀAR = I in each group's block, and the blocks' log determinant."""
    count, width = places.shape
    rows, columns = (a.ravel() for a in np.broadcast_arrays(places[:, :, None], places[:, None]))
    blocks = matrix.diagonal()[places] if width == 1 else matrix[rows, columns]
    lower = np.linalg.cholesky(np.reshape(blocks, (count, width, width)))
    if not np.isfinite(lower).all():
        raise np.linalg.LinAlgError("not finite")
    roots = 1 / lower if width == 1 else np.linalg.inv(lower).mT
    scaled = np.tile(np.arange(places.size).reshape(count, width), width).ravel()
    root = sparse.csr_array((roots.ravel(), (rows, scaled)), (matrix.shape[0], places.size))
    return root, 2 * float(np.log(np.einsum("cii->ci", lower)).sum())

"""A smooth term: the product of its margins, in the coordinates of its prior."""

from collections.abc import Sequence
from dataclasses import field, replace

import numpy as np

from bayesgam.errors import DataError
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import row_shape
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term, row_kronecker
from bayesgam.terms.margins import Margin
from bayesgam.terms.multipliers import By
from bayesgam.terms.products import Product, product_of_margins
from bayesgam.terms.warp import Warp


@frozen("smooth term")
class Smooth(Term):
    """The row-by-row products of the margins' functions, times `transform` and any `by`."""

    margins: tuple[Margin, ...] = field()
    transform: Array
    by: By | None = None
    null_scale: Array | None = None
    warp: Warp | None = None
    known: Margin | None = None

    role = Role.SMOOTH

    @property
    def size(self) -> int:
        return self.transform.shape[1]

    @property
    def variables(self) -> tuple[str, ...]:
        return self.covariates + ((self.by.variable,) if self.by else ())

    @property
    def bounded(self) -> tuple[str, ...]:
        open_ended = [m for m in self.margins if not m.levels and m.basis.cycle is None]
        return tuple(name for margin in open_ended for name in margin.variables)

    @property
    def group_variables(self) -> tuple[str, ...]:
        return tuple(self.factors) if self.penalty else ()

    @property
    def basis_transform(self) -> Array | None:
        return None if self.is_sparse else self.transform

    def contains(self, frame: Table) -> Array:
        inside = [margin.basis.contains(margin.points(frame)) for margin in self.margins]
        return np.all(inside, axis=0).reshape(len(frame), -1).all(axis=1)

    def block(self, frame: Table) -> Array:
        has_boundary = any(margin.has_boundary for margin in self.margins)
        if has_boundary and not (inside := self.contains(frame)).all():
            if any(m.domain.kind == "mesh" and not m.domain.loops for m in self.margins):
                raise DataError(
                    f"{self.label} is undefined outside its mesh, in {frame.name_rows(~inside)}. "
                    "Check the coordinates' units, remove those rows, or fit with a mesh that "
                    "covers them, as xt=list(mesh=...) or xt=list(bnd=...)."
                )
            raise DataError(
                f"{self.label} is undefined outside its boundary, in {frame.name_rows(~inside)}. "
                "Remove those rows."
            )
        return self.unchecked_block(frame)

    def block_near(self, frame: Table, nearby: Table) -> Array | None:
        if not self.contains(frame).all():
            self.block(frame)  # which refuses the rows that are themselves outside
        return self.unchecked_block(nearby)

    def unchecked_block(self, frame: Table) -> Array:
        """The term's columns, whether or not the rows lie in its domain."""
        by = self.by if self.by and self.by.variable in frame.columns else None
        check_matrix_arguments(self.label, self.covariates, by, frame)
        values = row_kronecker([margin.evaluate(margin.points(frame)) for margin in self.margins])
        return (self.transform.T @ collapse(values, by, frame).T).T  # in a model matrix's order

    def known_part(self, frame: Table) -> Array | float:
        if self.known is None:
            return 0.0
        return collapse(self.known.evaluate(self.known.points(frame)), None, frame)[:, 0]

    def products(self, column_weights: Array) -> list[Product] | None:
        if any(margin.has_boundary for margin in self.margins):
            return None
        found = [product_of_margins(self.margins, self.transform @ column_weights, self.by)]
        if self.known is not None:
            found.append(product_of_margins((self.known,), np.ones(1), None))
        return found

    def without(self, columns: Sequence[int]) -> "Smooth":
        scale = None if self.null_scale is None else np.delete(self.null_scale, columns)
        return replace(self, transform=np.delete(self.transform, columns, axis=1), null_scale=scale)

    def unpenalized(self) -> "Smooth | None":
        if self.is_sparse or self.population:
            return None
        scale = np.ones(self.size)
        scale[: self.free] = 1 if self.null_scale is None else self.null_scale
        return replace(self, penalty=None, null_scale=scale)

    def unconstrained(self) -> Term:
        transform = self.transform @ self.warp.mixing if self.warp else self.transform
        return Term.unconstrained(replace(self, transform=transform, warp=None, known=None))


def collapse(values: Array, by: By | None, frame: Table) -> Array:
    """Multiply by `by`, and sum over the columns of any matrix arguments."""
    values = values.reshape(len(frame), -1, values.shape[1])
    if by is None:
        return values[:, 0] if values.shape[1] == 1 else values.sum(axis=1)
    return np.einsum("ic,ick->ik", by.values(frame).reshape(len(frame), -1).astype(float), values)


def check_matrix_arguments(
    label: str, covariates: Sequence[str], by: By | None, frame: Table
) -> None:
    """Refuse a smooth whose covariates and `by` do not all have one shape."""
    columns = [frame[name] for name in (*covariates, *([by.variable] if by else []))]
    if len(set(map(row_shape, columns))) > 1:
        raise DataError(
            f"{label}: if one argument is a matrix, all covariates and by must be matrices of the "
            "same shape."
        )


def basis_axes(transform: Array) -> Array:
    """mgcv's constrained basis functions as columns of coefficients, from a `basis_transform`."""
    size = transform.shape[1]
    orthonormal, triangle = np.linalg.qr(transform, mode="complete")
    constraints = orthonormal[:, size:]
    allowed = np.linalg.qr(constraints, mode="complete")[0][:, constraints.shape[1] :]
    return np.linalg.solve(triangle[:size], orthonormal[:, :size].T @ allowed)

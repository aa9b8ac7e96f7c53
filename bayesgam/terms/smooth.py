"""A smooth term: the product of its margins, in the coordinates of its prior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.autodiff.ops import Ops, Value
from bayesgam.bases.base import Basis
from bayesgam.errors import DataError
from bayesgam.processes.matern import Matern
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import row_shape
from bayesgam.tables.table import Table
from bayesgam.terms.base import By, Term, row_kronecker
from bayesgam.terms.margins import Margin


@frozen("warp")
class Warp:
    """The map from a shape-constrained term's coefficients β to the weights of its columns.

    With g = mixing·β, a weight is c·log(1 + exp(g/c)) where the softness c is positive, else g.
    """

    shape: str
    mixing: Array
    softness: Array

    def soften(self, ops: Ops, mixed: Value) -> Value:
        """The weights, from g."""
        is_soft = self.softness > 0
        softness = np.where(is_soft, self.softness, 1.0)
        return ops.where(is_soft, softness * ops.softplus(mixed / softness), mixed)

    def __call__(self, coefficients: Array) -> Array:
        """The weights, for coefficients along the last axis."""
        return self.soften(NumericOps, coefficients @ self.mixing.T)

    def slopes(self, coefficients: Array) -> tuple[Array, Array]:
        """The first and second derivatives of each weight with respect to its g."""
        weights = self.soften(NumericOps, Jet.variable(self.mixing @ coefficients, 0, 2))
        return weights.derivative(0), weights.derivative(0, 0)


@frozen("smooth term")
class Smooth(Term):
    margins: tuple[Margin, ...]
    transform: Array
    by: By | None = None
    null_scale: Array | None = None  # the unpenalized columns, relative to mgcv's
    warp: Warp | None = None
    known: Margin | None = None  # one more function, whose coefficient is 1

    @property
    def size(self) -> int:
        return self.transform.shape[1]

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for margin in self.margins for name in margin.variables)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.covariates + ((self.by.variable,) if self.by else ())

    @property
    def bounded(self) -> tuple[str, ...]:
        open_ended = [m for m in self.margins if not m.levels and m.basis.cycle is None]
        return tuple(name for margin in open_ended for name in margin.variables)

    def contains(self, frame: Table) -> Array:
        """Which rows lie in the domain of every margin."""
        inside = [margin.basis.contains(margin.points(frame)) for margin in self.margins]
        return np.all(inside, axis=0).reshape(len(frame), -1).all(axis=1)

    def block(self, frame: Table) -> Array:
        bounded = any(type(m.basis).contains is not Basis.contains for m in self.margins)
        if bounded and not (inside := self.contains(frame)).all():
            if any(isinstance(m.basis, Matern) and not m.basis.loops for m in self.margins):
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

    def unchecked_block(self, frame: Table) -> Array:
        by = self.by if self.by and self.by.variable in frame.columns else None
        check_matrix_arguments(self.label, self.covariates, by, frame)
        values = row_kronecker([margin.evaluate(margin.points(frame)) for margin in self.margins])
        return (self.transform.T @ collapse(values, by, frame).T).T  # in a model matrix's order

    def known_part(self, frame: Table) -> Array | float:
        if self.known is None:
            return 0.0
        return collapse(self.known.evaluate(self.known.points(frame)), None, frame)[:, 0]

    def basis_axes(self) -> Array:
        """As columns of coefficients, the basis functions after Householder's constraints."""
        orthonormal, triangle = np.linalg.qr(self.transform, mode="complete")
        constraints = orthonormal[:, self.size :]
        allowed = np.linalg.qr(constraints, mode="complete")[0][:, constraints.shape[1] :]
        return np.linalg.solve(triangle[: self.size], orthonormal[:, : self.size].T @ allowed)

    def without(self, columns: Sequence[int]) -> "Smooth":
        scale = None if self.null_scale is None else np.delete(self.null_scale, columns)
        return replace(self, transform=np.delete(self.transform, columns, axis=1), null_scale=scale)


def collapse(values: Array, by: By | None, frame: Table) -> Array:
    """Multiply by `by`, and sum over the columns of any matrix arguments."""
    values = values.reshape(len(frame), -1, values.shape[1])
    if by is None:
        return values[:, 0] if values.shape[1] == 1 else values.sum(axis=1)
    return np.einsum("ic,ick->ik", by.values(frame).reshape(len(frame), -1).astype(float), values)


def check_matrix_arguments(
    label: str, covariates: Sequence[str], by: By | None, frame: Table
) -> None:
    columns = [frame[name] for name in (*covariates, *([by.variable] if by else []))]
    if len(set(map(row_shape, columns))) > 1:
        raise DataError(
            f"{label}: if one argument is a matrix, all covariates and by must be matrices of the "
            "same shape."
        )

"""Shrinkage bases, whose one penalty also reaches the null space (Marra and Wood 2011)."""

from typing import ClassVar

import numpy as np

from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.cubic import CubicSpline
from bayesgam.bases.forms import Form
from bayesgam.bases.thin_plate import ThinPlate
from bayesgam.state import Array, frozen


@frozen("basis ts")
class ShrunkThinPlate(Basis):
    """bs="ts": null eigenvalues become a tenth of the smallest other one."""

    inner: Basis

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        inner, (penalty,) = ThinPlate.build(x, options)
        return cls(inner), [_shrink(penalty, np.full(inner.null_dimension or 0, 0.1))]

    def evaluate(self, x: Array) -> Array:
        return self.inner.evaluate(x)

    @property
    def _form(self) -> Form | None:
        return self.inner._form

    @property
    def null_dimension(self) -> int:
        return 0


@frozen("basis cs")
class ShrunkCubicSpline(CubicSpline):
    """bs="cs": the line and the constant get a tenth and a hundredth of the smallest eigenvalue."""

    covariates: ClassVar[int] = 1

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        basis, (penalty,) = super().build(x, options)
        knots = basis.knots  # type: ignore[attr-defined]
        null = np.linalg.qr(np.column_stack([np.ones(len(knots)), knots - knots.mean()]))[0]
        least = np.linalg.eigvalsh(penalty)[2]
        return basis, [penalty + least * (null * [0.01, 0.1]) @ null.T]

    @property
    def null_dimension(self) -> int:
        return 0


def _shrink(penalty: Array, shares: Array) -> Array:
    """Fill the trailing zero block of a penalty."""
    rank = len(penalty) - len(shares)
    least = np.linalg.eigvalsh(penalty[:rank, :rank])[0]
    return penalty + np.diag(np.concatenate([np.zeros(rank), least * shares]))

"""A fitted term as an array of coefficients, with an axis for each thing that it multiplies."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from bayesgam.state import Array
from bayesgam.terms.margins import Margin
from bayesgam.terms.multipliers import By


@dataclass(frozen=True)
class Levels:
    """The indicators of some combinations of factors' levels."""

    variables: tuple[str, ...]
    members: tuple[tuple[str, ...], ...]
    admits_new: bool = False  # whether any other combination gets no effect, and is no error

    @classmethod
    def of_factor(
        cls, variable: str, levels: tuple[str, ...], admits_new: bool = False
    ) -> "Levels":
        return cls((variable,), tuple((level,) for level in levels), admits_new)


@dataclass(frozen=True)
class Numbers:
    """The columns of a numeric variable, of which most variables have one."""

    variable: str


Axis: TypeAlias = Levels | Numbers | Margin


@dataclass(frozen=True)
class Product:
    """The sum of the coefficients, each times one function of every axis, and all times `by`."""

    axes: tuple[Axis, ...]
    coefficients: Array
    by: By | None = None

    def with_last_axis(self, axis: Axis, by: By | None) -> "Product":
        """A copy with a meaning for the last axis of its coefficients, and with a `by`."""
        return replace(self, axes=(*self.axes, axis), by=by)


def along_axis(matrix: Array, coefficients: Array, axis: int) -> Array:
    """The matrix times one axis of the coefficients, which keeps its place."""
    return np.moveaxis(np.tensordot(matrix, coefficients, (1, axis)), 0, axis)


def product_of_margins(
    margins: tuple[Margin, ...], flat: Array, by: By | None, admits_new: bool = False
) -> Product:
    """A product from the coefficients of the margins' row-by-row products, along the first axis."""
    sizes = [margin.evaluate(np.zeros((1, len(margin.variables)))).shape[1] for margin in margins]
    coefficients = flat.reshape(*sizes, *flat.shape[1:])
    axes: list[Axis] = []
    for place, margin in enumerate(margins):
        if margin.levels and not margin.is_indicators:
            codes = np.arange(len(margin.levels), dtype=float)[:, None]
            coefficients = along_axis(margin.evaluate(codes), coefficients, place)
        levels = Levels.of_factor(margin.variables[0], margin.levels, admits_new)
        axes.append(levels if margin.levels else margin)
    return Product(tuple(axes), coefficients, by)

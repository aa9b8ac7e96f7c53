"""Parametric terms, coded as R's model.matrix codes them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayesgam import limits
from bayesgam.errors import DataError
from bayesgam.expressions.functions import poly
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Factor
from bayesgam.tables.table import Table, refuse_disguised_numbers
from bayesgam.terms.base import Role, Term, row_kronecker
from bayesgam.terms.coding import INTERCEPT, CodedColumns, Coding
from bayesgam.terms.levels import refuse_matrix_of_levels
from bayesgam.terms.products import Axis, Levels, Numbers, Product, along_axis


@frozen("parametric term")
class Parametric(Term):
    """The intercept, a variable, or a product of variables."""

    codings: tuple[Coding, ...]
    kept: Array  # the columns that are not aliased
    # Where a penalty leaves some directions free: the coded columns by those that the term has,
    # which are the free directions and then the penalized ones.
    transform: Array | None = None
    prefix: str = ""  # of its coefficients' names, where a shared term has another's label

    role = Role.PARAMETRIC

    @property
    def size(self) -> int:
        return len(self.kept)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(coding.variable for coding in self.codings)

    @property
    def bounded(self) -> tuple[str, ...]:
        return tuple(c.variable for c in self.codings if not c.levels and len(c.suffixes) == 1)

    @property
    def coded_columns(self) -> CodedColumns:
        return CodedColumns(self.codings, self.kept, self.transform)

    @property
    def factors(self) -> dict[str, tuple[str, ...]]:
        return {coding.variable: coding.levels for coding in self.codings if coding.levels}

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        if self.transform is not None:
            return tuple(f"{self.label}[direction {place + 1}]" for place in self.kept)
        names = self.coded_columns.names
        return tuple(self.prefix + names[place] for place in self.kept)

    def block(self, frame: Table) -> Array:
        parts = [coding.columns(frame) for coding in self.codings[::-1]]
        for part, coding in zip(parts, self.codings[::-1], strict=True):
            if part.shape[1] != len(coding.suffixes):
                raise DataError(f"'{coding.variable}' needs {len(coding.suffixes)} columns here.")
        coded = row_kronecker([np.ones((len(frame), 1)), *parts])
        if self.transform is None:
            return coded[:, self.kept]
        return coded @ self.transform[:, self.kept]

    def products(self, column_weights: Array) -> list[Product] | None:
        codings, further = self.codings[::-1], column_weights.shape[1:]
        sizes = [len(coding.suffixes) for coding in codings]
        if self.transform is None:
            coded = np.zeros((math.prod(sizes), *further))
            coded[self.kept] = column_weights
        else:
            coded = self.transform[:, self.kept] @ column_weights
        coefficients = coded.reshape((*sizes, *further))
        axes: list[Axis] = []
        for place, coding in enumerate(codings):
            if coding.contrasts is not None:
                coefficients = along_axis(coding.contrasts, coefficients, place)
            elif coding.levels:  # of which a reference has no column
                padding = [(0, 0)] * coefficients.ndim
                padding[place] = (len(coding.levels) - sizes[place], 0)
                coefficients = np.pad(coefficients, padding)
            levels = Levels.of_factor(coding.variable, coding.levels)
            axes.append(levels if coding.levels else Numbers(coding.variable))
        return [Product(tuple(axes), coefficients)]

    def without(self, columns: Sequence[int]) -> "Parametric":
        return replace(self, kept=np.delete(self.kept, columns))

    def prefixed(self, prefix: str) -> "Parametric":
        return replace(self, label=prefix + self.label, prefix=prefix)

    def unpenalized(self) -> "Parametric":
        return replace(self, penalty=None)


def parametric_terms(
    products: Sequence[tuple[str, ...]], intercept: bool, frame: Table
) -> list[Parametric]:
    terms = [Parametric(INTERCEPT, None, (), np.arange(1))] if intercept else []
    for product, codings in zip(products, code_products(products, intercept, frame), strict=True):
        size = math.prod(len(coding.suffixes) for coding in codings)
        limits.check_size(":".join(product), size, len(frame))
        terms.append(Parametric(":".join(product), None, codings, np.arange(size)))
    return terms


def code_products(
    products: Sequence[tuple[str, ...]], intercept: bool, frame: Table
) -> Iterator[tuple[Coding, ...]]:
    """A factor gets contrasts where the rest of its product is in the model, else indicators."""
    earlier: list[set[str]] = []
    has_constant = intercept
    for product in products:
        codings = []
        for variable in product:
            rest = set(product) - {variable}
            reduced = not rest or any(rest <= other for other in earlier)
            if isinstance(frame[variable], Factor) and not has_constant:
                reduced, has_constant = False, True
            codings.append(_coding(variable, frame, reduced))
        yield tuple(codings)
        earlier.append(set(product))


def _coding(variable: str, frame: Table, reduced: bool) -> Coding:
    column = frame[variable]
    if not isinstance(column, Factor):
        width = 1 if column.values.ndim == 1 else column.values.shape[1]
        return Coding(variable, ("",) if width == 1 else tuple(map(str, range(1, width + 1))))
    refuse_disguised_numbers(variable, column, frame)
    refuse_matrix_of_levels(variable, frame)
    levels = column.levels
    if len(levels) < 2:
        raise DataError(f"'{variable}' is constant: its only level is '{levels[0]}'. Remove it.")
    count = len(levels)
    kind = column.contrasts or ("poly" if column.ordered and count <= 50 else "treatment")
    if kind == "treatment" or not reduced:
        return Coding(variable, levels[int(reduced) :], levels)
    if kind == "poly":
        if count > 50:
            raise DataError(f"'{variable}' has {count} levels, and polynomial contrasts allow 50.")
        suffixes = (".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, count)))
        contrasts = poly(lambda compute: compute(), np.arange(float(count)), count - 1)
        return Coding(variable, suffixes[: count - 1], levels, contrasts)
    limits.check_size(variable, count - 1, len(frame))
    numbers = np.arange(1, count)
    if kind == "sum":  # each level but the last, against the mean of all levels
        contrasts = np.vstack([np.eye(count - 1), -np.ones(count - 1)])
    else:  # Helmert's: each level against the mean of those before it
        contrasts = np.eye(count, count - 1, -1) * numbers - np.triu(np.ones((count, count - 1)))
    return Coding(variable, tuple(map(str, numbers)), levels, contrasts)

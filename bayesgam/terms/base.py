"""What every term offers, and the pieces that several kinds share."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayesgam.errors import DataError, listing, suggest
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.linalg.matrix import Block
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Factor, as_levels, row_shape
from bayesgam.tables.table import Table, refuse_disguised_numbers
from bayesgam.terms.penalty import Penalty


@frozen("term")
class Term:
    """Columns of the model matrix. The penalty, if any, acts on the last of them."""

    label: str
    penalty: Penalty | None

    is_sparse: ClassVar[bool] = False  # whether its columns are held as a sparse matrix

    @property
    def size(self) -> int:
        raise NotImplementedError

    @property
    def free(self) -> int:
        """The number of unpenalized columns."""
        return self.size - (self.penalty.rank if self.penalty else 0)

    @property
    def variables(self) -> tuple[str, ...]:
        """The labels of the variables that it reads."""
        raise NotImplementedError

    @property
    def bounded(self) -> tuple[str, ...]:
        """The variables for which leaving the training range is extrapolation."""
        raise NotImplementedError

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return tuple(f"{self.label}.{place + 1}" for place in range(self.size))

    def block(self, frame: Table) -> Block:
        """Its columns at the rows of a frame of variables."""
        raise NotImplementedError

    def known_part(self, frame: Table) -> Array | float:
        """What it adds to the linear predictor whatever its coefficients are."""
        return 0.0

    def without(self, columns: Sequence[int]) -> "Term":
        """The term less some unpenalized columns."""
        raise NotImplementedError

    def shifted(self) -> "Term":
        """The same term in the coordinates that it is fitted in, which its `shift` undoes."""
        return self

    @property
    def shift(self) -> Array | None:
        """Of a `shifted` term, the matrix that takes each block of its coefficients back."""
        return None

    def about_zero(self, frame: Table) -> "Term":
        """The term with the parameters of its penalty as users see them, and not shifted."""
        return self


@frozen("by")
class By:
    """A multiplier: a numeric variable, or the indicator of one level of a factor."""

    variable: str
    level: str | None = None
    levels: tuple[str, ...] = ()

    @property
    def suffix(self) -> str:
        return f":{self.variable}{self.level or ''}"

    def values(self, frame: Table) -> Array:
        if self.level is None:
            return as_numbers(self.variable, frame[self.variable], frame)
        return codes_of(self.variable, frame, self.levels) == self.levels.index(self.level)


def size_of(by: By | None, frame: Table) -> float:
    """The root mean square of a numeric `by`, or else 1."""
    if by is None or by.level is not None:
        return 1.0
    return float(np.sqrt(np.mean(by.values(frame) ** 2)))


def multipliers(variable: str | None, frame: Table) -> list[By | None]:
    """One multiplier per copy of a smooth. An ordered factor has none for its first level."""
    if variable is None:
        return [None]
    column = frame[variable]
    if not isinstance(column, Factor):
        if not column.values.any():
            raise DataError(f"The by variable '{variable}' is zero in every row. Remove the term.")
        return [By(variable)]
    refuse_matrix_of_levels(variable, frame)
    refuse_disguised_numbers(variable, column, frame)
    return [By(variable, level, column.levels) for level in column.levels[int(column.ordered) :]]


def refuse_matrix_of_levels(variable: str, frame: Table) -> None:
    """For a variable that is used as a factor, anywhere but as the covariate of a smooth."""
    if row_shape(frame[variable]):
        raise DataError(
            f"'{variable}' is a matrix, which cannot be used as a factor here. Sum the effects of "
            f'its levels by s({variable}, bs="re"), or take one column, as in {variable}[, 1].'
        )


def codes_of(variable: str, frame: Table, levels: Sequence[str]) -> Array:
    """Each row's place among the levels of the fit."""
    column = as_levels(frame[variable])
    codes = column.recode(levels).codes
    if (codes < 0).any():
        unseen = [column.levels[code] for code in np.unique(column.codes[codes < 0])]
        raise DataError(
            f"'{variable}' has the level {listing(map(repr, unseen))} in "
            f"{frame.name_rows(codes < 0)}, which the model does not know. "
            f"{suggest(unseen[0], levels)}"
        )
    return codes


def row_kronecker(matrices: Sequence[Array]) -> Array:
    """Row by row products of all columns, with the last matrix's varying fastest."""
    product = matrices[0]
    for matrix in matrices[1:]:
        product = (product[:, :, None] * matrix[:, None, :]).reshape(len(product), -1)
    return product

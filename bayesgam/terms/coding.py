"""How variables become the columns of a parametric term, and what R calls those columns."""

import itertools
from dataclasses import dataclass

import numpy as np

from bayesgam.expressions.evaluation import as_numbers
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table
from bayesgam.terms.levels import codes_of

INTERCEPT = "(Intercept)"


@frozen("coding")
class Coding:
    """How one variable becomes columns. `contrasts` is None for numbers and for indicators."""

    variable: str
    suffixes: tuple[str, ...]
    levels: tuple[str, ...] = ()
    contrasts: Array | None = None

    def columns(self, frame: Table) -> Array:
        if not self.levels:
            return as_numbers(self.variable, frame[self.variable], frame).reshape(len(frame), -1)
        codes = codes_of(self.variable, frame, self.levels)
        if self.contrasts is not None:
            return self.contrasts[codes]
        coded = np.arange(len(self.levels) - len(self.suffixes), len(self.levels))
        return (codes[:, None] == coded).astype(float)


@dataclass(frozen=True)
class CodedColumns:
    """The columns that R's model.matrix gives a product of variables, and those a term keeps."""

    codings: tuple[Coding, ...]
    kept: Array
    transform: Array | None

    @property
    def names(self) -> tuple[str, ...]:
        """R's name for each coded column."""
        parts = [[c.variable + suffix for suffix in c.suffixes] for c in self.codings[::-1]]
        names = [":".join(combination[::-1]) for combination in itertools.product(*parts)]
        return tuple(name or INTERCEPT for name in names)

    @property
    def are_mixed(self) -> bool:
        """Whether the term's columns are combinations of the coded ones, as under `paraPen`."""
        return self.transform is not None

    @property
    def span_constant(self) -> bool:
        """Whether they sum to 1 in each row, as the indicators of all levels do."""
        return all(len(coding.suffixes) == len(coding.levels) for coding in self.codings)

    @property
    def from_coefficients(self) -> Array:
        """The matrix that takes the term's coefficients to those of the coded columns."""
        whole = np.eye(len(self.names)) if self.transform is None else self.transform
        return whole[:, self.kept]

"""What every term offers. Other packages ask a term these questions, and never test its class."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from bayesgam.linalg.matrix import Block
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table
from bayesgam.terms.coding import CodedColumns
from bayesgam.terms.grouping import Grouping
from bayesgam.terms.margins import Margin
from bayesgam.terms.multipliers import By
from bayesgam.terms.penalty import Penalty
from bayesgam.terms.population import Population
from bayesgam.terms.products import Product
from bayesgam.terms.unseen import BlockWithUnseen
from bayesgam.terms.warp import Warp


class Role(enum.Enum):
    """What a term stands for in a model, whichever way its columns are stored."""

    PARAMETRIC = enum.auto()  # the intercept, a variable, or a product of variables
    SMOOTH = enum.auto()  # an unknown function of covariates or of regions
    RANDOM = enum.auto()  # effects or curves of groups that are drawn from a population
    LATENT = enum.auto()  # a latent series, a latent field, or their product


@dataclass(frozen=True)
class RegionBand:
    """How a large field's coefficients touch its regions, which makes its information a band."""

    regions: tuple[str, ...]
    ranks: Array  # each region's place in an order that keeps neighbours close
    columns: sparse.csr_array  # regions by penalized coefficients


class OptionalParts:
    """The parts that only some terms have, with the values that mean "none".

    A term that has one declares it as a field. This class is no dataclass, so that the other terms
    can be asked for them without saving them.
    """

    by: By | None = None  # what multiplies the term in each row
    margins: tuple[Margin, ...] = ()  # the bases of which a smooth is the product
    known: Margin | None = None  # one more function, whose coefficient is 1
    warp: Warp | None = None  # of a smooth with a shape
    null_scale: Array | None = None  # the sizes of the unpenalized columns, relative to mgcv's
    grouping: Grouping | None = None  # if each row is in one group, with `width` coefficients each
    effects: tuple["Term", ...] = ()  # the terms that each group of that grouping has a copy of
    admits_new: bool = False  # whether a new group gets no effect by default, and is no error


@frozen("term")
class Term(OptionalParts):
    """Columns of the model matrix. The penalty, if any, acts on the last of them."""

    label: str
    penalty: Penalty | None

    role: ClassVar[Role]
    is_sparse: ClassVar[bool] = False  # whether its columns are stored as a sparse matrix

    # Its coefficients

    @property
    def size(self) -> int:
        """The number of columns."""
        raise NotImplementedError

    @property
    def free(self) -> int:
        """The number of unpenalized columns."""
        return self.size - (self.penalty.rank if self.penalty else 0)

    @property
    def width(self) -> int:
        """The number of coefficients for each group, or of all if the term has no groups."""
        return self.size

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return tuple(f"{self.label}.{place + 1}" for place in range(self.size))

    @property
    def coded_columns(self) -> CodedColumns | None:
        """How the coefficients of a parametric term relate to R's columns."""
        return None

    @property
    def basis_transform(self) -> Array | None:
        """The products of the margins' functions by the coefficients, if that matrix is dense."""
        return None

    @property
    def population(self) -> Population | None:
        """The population that a random effect's groups are drawn from."""
        return None

    @property
    def region_band(self) -> RegionBand | None:
        """The layout of a Markov random field that is large enough to be stored sparsely."""
        return None

    # The variables that it reads

    @property
    def variables(self) -> tuple[str, ...]:
        """The labels of all variables that the term reads."""
        raise NotImplementedError

    @property
    def covariates(self) -> tuple[str, ...]:
        """The variables of the term's margins."""
        return tuple(name for margin in self.margins for name in margin.variables)

    @property
    def bounded(self) -> tuple[str, ...]:
        """The variables for which leaving the training range is extrapolation."""
        raise NotImplementedError

    @property
    def factors(self) -> dict[str, tuple[str, ...]]:
        """The variables other than `by` that the term reads as levels, with those levels.

        A grouping's factors list none, since only some combinations of their levels occur.
        """
        return {margin.variables[0]: margin.levels for margin in self.margins if margin.levels}

    @property
    def group_variables(self) -> tuple[str, ...]:
        """The factors whose levels have penalized effects or curves in this term."""
        return ()

    @property
    def curve_margins(self) -> tuple[Margin, ...]:
        """The term's margins, or those of the curve that each of its groups has."""
        return self.margins + tuple(m for effect in self.effects for m in effect.margins)

    # Its values at the rows of a frame of variables

    def contains(self, frame: Table) -> Array:
        """Which rows lie within any boundary or mesh that the term has."""
        return np.ones(len(frame), dtype=bool)

    def block(self, frame: Table) -> Block:
        """The term's columns. A level, group or time that the fit never saw is an error."""
        raise NotImplementedError

    def block_with_unseen(self, frame: Table, new_groups: str, label: str) -> BlockWithUnseen:
        """The term's columns, at rows that may have groups or times that the fit never saw.

        A new group is refused if `new_groups` is "error", has no effect if it is "zero", and is
        also listed, to be drawn, if it is "sample". `label` names the term in errors about new
        times.
        """
        return BlockWithUnseen(self.block(frame))

    def block_near(self, frame: Table, nearby: Table) -> Block | None:
        """The term's columns at `nearby`, a small step from `frame` that may leave its domain.

        None means that `nearby` needs no such care, and is evaluated as any rows are.
        """
        return None

    def known_part(self, frame: Table) -> Array | float:
        """What the term adds to the linear predictor, whatever its coefficients are."""
        return 0.0

    def products(self, column_weights: Array) -> list[Product] | None:
        """Products whose sum is the term with its known part, or None if it has no such form.

        Any further axes of the column weights become the last axes of the products' coefficients.
        """
        return None

    # Changed copies

    def without(self, columns: Sequence[int]) -> "Term":
        """The term less some unpenalized columns."""
        raise NotImplementedError

    def prefixed(self, prefix: str) -> "Term":
        """The term with a mark before its label, and before its coefficients' names."""
        return replace(self, label=prefix + self.label)

    def for_groups(self, grouping: Grouping) -> "Term":
        """A term with `effects`, for other groups of the same population."""
        raise NotImplementedError

    def admitting_new(self) -> "Term":
        """The term for which a new group is no error, if it has a population of groups."""
        return self

    def unpenalized(self) -> "Term | None":
        """The term without its penalty, or None if it cannot do without."""
        return None

    def unconstrained(self) -> "Term":
        """The term with no shape, no known part and no fixed smoothing parameter."""
        if self.penalty is None:
            return self
        return replace(self, penalty=replace(self.penalty, fixed=self.penalty.fixed * np.nan))

    def shifted(self) -> "Term":
        """The term in the coordinates that it is fitted in, which its `shift` undoes."""
        return self

    @property
    def shift(self) -> Array | None:
        """The matrix that takes each group's coefficients back, if the term is `shifted`."""
        return None

    def about_zero(self, frame: Table) -> "Term":
        """The term with the parameters of its penalty as users see them, and not shifted."""
        return self


def row_kronecker(matrices: Sequence[Array]) -> Array:
    """Row by row products of all columns, with the last matrix's varying fastest."""
    product = matrices[0]
    for matrix in matrices[1:]:
        product = (product[:, :, None] * matrix[:, None, :]).reshape(len(product), -1)
    return product

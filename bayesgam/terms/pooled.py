"""Random effects whose coefficients cannot be treated group by group.

Either a row belongs to several groups, since its factor is a matrix, or the groups are related by
precision matrices, as the animals of a pedigree are.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.expressions.constants import as_list
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import as_levels, row_shape, unrolled
from bayesgam.tables.table import Table
from bayesgam.terms import coordinates as steps
from bayesgam.terms import grouped
from bayesgam.terms.base import Role, Term, row_kronecker
from bayesgam.terms.given_penalties import (
    GivenMatrix,
    checked_penalties,
    precision_penalty,
    read_matrices,
)
from bayesgam.terms.margins import BuiltMargin, Indicators, Margin
from bayesgam.terms.multipliers import By
from bayesgam.terms.origins import warn_of_slopes_about_zero
from bayesgam.terms.parametric import INTERCEPT
from bayesgam.terms.penalty import DiagonalPenalty
from bayesgam.terms.plans import SmoothPlan
from bayesgam.terms.population import Population
from bayesgam.terms.products import Numbers, Product, product_of_margins
from bayesgam.terms.relatives import RelativesPenalty, sparse_precision
from bayesgam.terms.smooth import Smooth, check_matrix_arguments
from bayesgam.terms.unseen import BlockWithUnseen, NewGroup

_TOO_MANY = (
    "So many groups need a single S that is sparse, symmetric and positive definite, such as the "
    "inverse of a pedigree's relationship matrix. Give that, or use fewer levels."
)


@frozen("basis of a slope")
class Slope(Basis):
    """The product of its covariates."""

    def evaluate(self, x: Array) -> Array:
        return x.prod(axis=1, keepdims=True)


@frozen("pooled term")
class Pooled(Smooth, Population):
    """Random effects as a smooth: the factors' indicators, times any functions of each group.

    There is a group for every combination of levels. `transform` gives the groups' effects, and is
    the identity unless they are `related`.
    """

    related: bool = False

    role = Role.RANDOM

    @property
    def population(self) -> Population:
        return self

    @property
    def to_effects(self) -> Array | None:
        return self.transform

    @property
    def variance_variables(self) -> tuple[str, ...]:
        """All of them, since a row's variance depends on how many of its groups are the same."""
        return self.variables

    @property
    def factor_margins(self) -> list[Margin]:
        return [margin for margin in self.margins if margin.levels]

    @property
    def group_names(self) -> list[str]:
        return list(
            map(":".join, itertools.product(*(margin.levels for margin in self.factor_margins)))
        )

    @property
    def width(self) -> int:
        """The number of effects in each group."""
        return self.transform.shape[0] // math.prod(
            len(margin.levels) for margin in self.factor_margins
        )

    @property
    def effect_names(self) -> list[str]:
        last = self.margins[-1]
        if last.levels:
            return [INTERCEPT]
        if isinstance(last.basis, Slope):
            return [":".join(last.variables)]
        return [f"curve.{place + 1}" for place in range(self.width)]

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        if self.related or self.width > 1:
            return super().coefficient_names
        return tuple(f"{self.label}[{name}]" for name in self.group_names)

    def contains(self, frame: Table) -> Array:
        return np.ones(len(frame), dtype=bool)

    def block(self, frame: Table) -> Array:
        entries = self._entries(frame)
        if (new := self._locate(entries) < 0).any():
            names = listing(map(repr, dict.fromkeys(self._names(entries.take(new)))))
            mend = "Pass new_groups='sample' to draw it from the fitted population"
            if self.related:
                mend = "Fit again with a labelled S that holds it, to predict from its relatives"
            raise DataError(
                f"{self.label} does not know the group {names} "
                f"({frame.name_rows(new.reshape(len(frame), -1))}). {mend}. Or pass "
                f"new_groups='zero' to give it no effect, or exclude={self.label!r}."
            )
        return self.unchecked_block(frame)

    def block_with_unseen(self, frame: Table, new_groups: str, label: str) -> BlockWithUnseen:
        if new_groups == "error":
            return BlockWithUnseen(self.block(frame))
        found = BlockWithUnseen(self.unchecked_block(frame))
        for name, columns in self._new_groups(frame) if new_groups == "sample" else ():
            is_member = columns.any(axis=1)
            found.new_groups.append(NewGroup(name, is_member, columns[is_member]))
        return found

    def block_near(self, frame: Table, nearby: Table) -> None:
        return None

    def unchecked_block(self, frame: Table) -> Array:
        """The term's columns, with no effect for a group that the fit does not know."""
        return self.coded(frame) @ self.transform

    def products(self, column_weights: Array) -> list[Product] | None:
        effects, last = self.transform @ column_weights, self.margins[-1]
        if not isinstance(last.basis, Slope):
            return [product_of_margins(self.margins, effects, self.by, admits_new=True)]
        product = product_of_margins(self.margins[:-1], effects, self.by, admits_new=True)
        slopes = tuple(map(Numbers, last.variables))
        coefficients = np.expand_dims(product.coefficients, tuple(range(len(slopes))))
        return [Product((*slopes, *product.axes), coefficients, self.by)]

    def coded(self, frame: Table) -> sparse.csr_array:
        """Rows by the effects of all groups."""
        entries = self._entries(frame)
        groups = self._locate(entries)
        known = np.flatnonzero(groups >= 0)
        rows = np.repeat(entries.index.to_numpy()[known], self.width)
        places = (groups[known, None] * self.width + np.arange(self.width)).ravel()
        values = self._functions(entries)[known].ravel()
        return sparse.csr_array((values, (rows, places)), (len(frame), self.transform.shape[0]))

    def _new_groups(self, frame: Table) -> Iterator[tuple[str, Array]]:
        """The name of each group that the fit does not know, and its columns at all rows."""
        entries = self._entries(frame)
        entries = entries.take(self._locate(entries) < 0)
        names = np.array(self._names(entries))
        if self.related and len(entries):
            raise ModelError(
                f"{self.label} cannot draw the new group '{names[0]}', since S does not say how it "
                "is related to the others. Fit again with a labelled S that holds it, or pass "
                "new_groups='zero'."
            )
        for name in dict.fromkeys(names.tolist()):
            of_group = entries.take(names == name)
            columns = np.zeros((len(frame), self.width))
            np.add.at(columns, of_group.index.to_numpy(), self._functions(of_group))
            yield name, columns

    def population_root(self, parameters: Array) -> Array:
        return grouped.independent_root(self, self.width, parameters)

    def variance_loadings(self, frame: Table) -> Array:
        each_group = np.tile(np.eye(self.width), (self.transform.shape[0] // self.width, 1))
        of_new_groups = sum(columns**2 for _, columns in self._new_groups(frame))
        return self.coded(frame) ** 2 @ each_group + of_new_groups

    def _entries(self, frame: Table) -> Table:
        """A row for each entry of the term's matrix arguments."""
        by = self.by if self.by and self.by.variable in frame.columns else None
        check_matrix_arguments(self.label, self.covariates, by, frame)
        return unroll(frame, [name for name in self.variables if name in frame.columns])

    def _locate(self, entries: Table) -> Array:
        """The group of each entry, or -1."""
        groups = np.zeros(len(entries), dtype=np.int64)
        for margin in self.factor_margins:
            codes = as_levels(entries[margin.variables[0]]).recode(margin.levels).codes
            groups = np.where((groups < 0) | (codes < 0), -1, groups * len(margin.levels) + codes)
        return groups

    def _names(self, entries: Table) -> list[str]:
        shown = [
            as_levels(entries[margin.variables[0]]).display() for margin in self.factor_margins
        ]
        return list(map(":".join, zip(*shown, strict=True)))

    def _functions(self, entries: Table) -> Array:
        """Entries by the functions that each group has, times `by`."""
        multiplier = np.ones(len(entries))
        if self.by and self.by.variable in entries.columns:
            multiplier = multiplier * self.by.values(entries)
        others = [m.evaluate(m.points(entries)) for m in self.margins if not m.levels]
        return row_kronecker([multiplier[:, None], *others])


@frozen("term of relatives")
class Relatives(Pooled):
    """Many groups with a sparse precision. The coefficients are their effects, one for each."""

    is_sparse = True

    @property
    def to_effects(self) -> None:
        return None

    def unchecked_block(self, frame: Table) -> sparse.csr_array:
        return self.coded(frame)


def unroll(frame: Table, names: Sequence[str]) -> Table:
    """A row for each entry of variables of one shape, indexed by the place of its own row."""
    rows = np.repeat(np.arange(len(frame)), math.prod(row_shape(frame[names[0]])))
    return Table({name: unrolled(frame[name]) for name in names}, pd.Index(rows))


def random_effects(plan: SmoothPlan, select: bool) -> list[Term]:
    """bs="re" with matrix arguments, or with the penalties xt=list(S=)."""
    frame, xt = plan.frame, plan.options.extras()[0]
    factors, slopes = grouped.split_groups(plan.label, plan.covariates, frame, required=False)
    given = read_matrices(xt["S"], plan.label) if "S" in xt else []
    levels = [as_levels(frame[name]).levels for name in factors]
    if given and len(factors) == 1:
        levels = [_all_levels(given[0], levels[0])]
    size = math.prod(map(len, levels))
    if size < 2:
        raise DataError(f"{plan.label} needs a factor with two levels or more. Remove the term.")
    margins = [
        Margin((name,), Indicators(len(names)), names)
        for name, names in zip(factors, levels, strict=True)
    ]
    warn_of_slopes_about_zero(plan.label, slopes, frame)
    margins += [Margin(slopes, Slope())] if slopes else []
    if len(given) == 1 and (terms := _relatives(plan, given[0], tuple(margins), size)):
        return terms
    limits.check_size(plan.label, size, len(frame), _TOO_MANY if given else "Use fewer levels.")
    bare = Pooled(plan.label, None, tuple(margins), np.eye(size), related=bool(given))

    coordinates = steps.from_diagonals(bare.transform, np.ones((1, size)))
    norms = np.ones(1)
    if given:
        penalties = _penalties(given, plan, bare)
        coordinates = steps.orthogonalize(steps.diagonalize(penalties, size))
        norms = np.array([np.linalg.norm(penalty, 1) for penalty in penalties])
    # As for any smooth, mgcv scales a penalty to the size of the columns before `by` and the sum.
    units = norms / np.abs(bare.coded(unroll(frame, plan.covariates)).data).max() ** 2
    if select and coordinates.null.size:
        coordinates, units = steps.penalize_null_space(coordinates), np.append(units, 1)

    terms = []
    for by in plan.multipliers:
        term = replace(bare, label=_label(plan, by), by=by, transform=coordinates.transform)
        columns = term.coded(frame)
        gram = (columns.T @ columns).toarray() / len(frame)
        penalty = precision_penalty(term.label, coordinates, gram, units)
        terms.append(replace(term, penalty=penalty, null_scale=np.ones(coordinates.null.shape[1])))
    return terms


def _relatives(
    plan: SmoothPlan, given: GivenMatrix, margins: tuple[Margin, ...], size: int
) -> list[Term]:
    """The terms of a large and sparse precision, or none if it is not that."""
    bare = Relatives(plan.label, None, margins, sparse.eye_array(size, format="csr"), related=True)
    names, back = _order_of_r(bare)
    inverse = sparse_precision(given.arranged(names)[back][:, back])
    if inverse is None:
        return []
    if (rank := plan.options.extras()[0].get("rank")) is not None and as_list(rank) != [size]:
        warn(f"{given.title} has rank {size}, which is used in place of rank={rank}.")
    largest_entry = np.abs(bare.coded(unroll(plan.frame, plan.covariates)).data).max()
    units = np.array([abs(inverse.matrix).sum(axis=0).max() / largest_entry**2])
    terms: list[Term] = []
    for by in plan.multipliers:
        term = replace(bare, label=_label(plan, by), by=by)
        reach = np.sqrt([inverse.quadratic(term.coded(plan.frame)).mean()])
        if not reach.all():
            raise DataError(f"{term.label} has effects that no row depends on. Remove it.")
        penalty = RelativesPenalty((term.label,), units, np.full(1, np.nan), reach, inverse.matrix)
        terms.append(replace(term, penalty=penalty, null_scale=np.ones(0)))
    return terms


def related_margin(options: BasisOptions, frame: Table) -> BuiltMargin:
    """A tensor product's margin bs="re", with the penalties xt=list(S=)."""
    (variable,) = options.covariates
    given = read_matrices(options.xt["S"], options.label)
    levels = _all_levels(given[0], as_levels(frame[variable]).levels)
    limits.check_size(options.label, len(levels))
    penalties = checked_penalties(given, options.xt.get("rank"), options.label, levels)
    margin = Margin((variable,), Indicators(len(levels)), levels)
    points = margin.points(frame)
    return BuiltMargin(margin, penalties, None, points, margin.evaluate(points))


def _all_levels(matrix: GivenMatrix, observed: tuple[str, ...]) -> tuple[str, ...]:
    """A labelled matrix may hold levels without data, such as the ancestors in a pedigree."""
    absent = sorted(set(observed) - set(matrix.labels or ()))
    if matrix.labels and not absent:
        return matrix.labels
    if not matrix.is_numbered:
        raise DataError(f"{matrix.title} has no row for the level {listing(absent)}. Add it.")
    if len(matrix) != len(observed):
        raise DataError(
            f"{matrix.title} has {len(matrix)} rows, but the data have {len(observed)} "
            f"levels: {listing(observed, 6)}. To match them by name, and keep levels without data, "
            "pass a DataFrame with the levels as its index and columns."
        )
    return observed


def _order_of_r(term: Pooled) -> tuple[list[str], Array]:
    """The groups' names with the first factor varying fastest, and each group's place there.

    A matrix without labels is in that order.
    """
    names = np.array(term.group_names)
    counts = [len(margin.levels) for margin in term.factor_margins]
    as_in_r = np.arange(len(names)).reshape(counts).ravel(order="F")
    return names[as_in_r].tolist(), np.argsort(as_in_r)


def _penalties(given: list[GivenMatrix], plan: SmoothPlan, term: Pooled) -> list[Array]:
    """The given penalties, in the order of the term's groups."""
    names, back = _order_of_r(term)
    penalties = checked_penalties(given, plan.options.extras()[0].get("rank"), plan.label, names)
    return [penalty[np.ix_(back, back)] for penalty in penalties]


def factor_smooths(plan: SmoothPlan, factor: str, curve: BuiltMargin) -> list[Term]:
    """bs="fs" with matrix arguments: the sum of the curves at each row's entries."""
    terms: list[Term] = []
    for by in plan.multipliers:
        entries = unroll(plan.frame, [*plan.covariates, *([by.variable] if by else [])])
        each = grouped.factor_smooth(_label(plan, by), factor, curve, by, entries)
        limits.check_size(each.label, each.size, len(plan.frame), "Lower k, or use fewer levels.")
        (effect,) = each.effects
        assert isinstance(effect, Smooth) and isinstance(each.penalty, DiagonalPenalty)
        levels = tuple(each.grouping.names)
        indicators = Margin((factor,), Indicators(len(levels)), levels)
        margins = (indicators, curve.margin.transformed(effect.transform))
        terms.append(Pooled(each.label, each.penalty, margins, np.eye(each.size), by))
    return terms


def _label(plan: SmoothPlan, by: By | None) -> str:
    return plan.label + (by.suffix if by else "")

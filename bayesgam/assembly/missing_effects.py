"""`missing="effect"`: keep the rows with gaps in their covariates, and give "missing" an effect.

A gap in a grouping factor makes one more group. Any other is filled with a typical value, and the
formulas that read the column gain the term is.na(x), whose prior shrinks it towards no effect.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayesgam.assembly.subsample import may_have_levels
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Literal, Name, Node, is_call, names_in, walk
from bayesgam.observations.builder import strata_in
from bayesgam.tables.columns import Column, Factor, row_shape
from bayesgam.tables.gaps import (
    FilledSource,
    gap_name,
    gaps_of,
    group_fill,
    typical_fill,
)
from bayesgam.tables.table import Source

WAYS = ("drop", "effect")


@dataclass(frozen=True)
class MissingEffects:
    """The data without gaps in their covariates, and the formulas with their terms is.na(x)."""

    source: Source
    specs: list[FormulaSpec]
    fills: dict[str, Column]
    added: list[Node]


def with_missing_effects(
    specs: Sequence[FormulaSpec],
    source: Source,
    context: Mapping[str, Any],
    required: Collection[str],
) -> MissingEffects:
    """The columns that are `required`, such as the response and the weights, are never filled."""
    unfilled = {*required, *(name for node in _not_covariates(specs) for name in names_in(node))}
    fills, with_gaps = dict[str, Column](), []
    for name in dict.fromkeys(name for spec in specs for name in _columns(spec)):
        is_column = source.has_exactly(name) or (name not in context and name in source)
        if name in unfilled or not is_column:
            continue
        column = source.table([name])[name]
        if row_shape(column) or column.missing.all():
            continue
        if _is_grouping(name, column, specs):
            fills[name] = group_fill()
            continue
        is_gap = gaps_of(source, name, column)
        if is_gap.all():
            continue
        fills[name] = typical_fill(column.take(~is_gap))
        if is_gap.any():
            with_gaps.append(name)

    def with_terms(spec: FormulaSpec) -> FormulaSpec:
        terms = [(Name(gap_name(name)),) for name in with_gaps if name in _columns(spec)]
        return replace(spec, parametric=(*spec.parametric, *terms))

    added = [gap_name(name) for name in with_gaps]
    return MissingEffects(
        FilledSource(source, fills, added), [*map(with_terms, specs)], fills, [*map(Name, added)]
    )


def _columns(spec: FormulaSpec) -> list[str]:
    return [name for node in spec.variables for name in names_in(node)]


def _not_covariates(specs: Sequence[FormulaSpec]) -> Iterator[Node]:
    """The offsets, strata and series of errors, for which a typical value cannot stand in."""
    yield from strata_in(list(specs))
    for spec in specs:
        yield from spec.offsets
        if spec.serial:
            yield from (*spec.serial.groups, *filter(None, [spec.serial.time]))


def _is_grouping(name: str, column: Column, specs: Sequence[FormulaSpec]) -> bool:
    """Whether a column names the groups of a random effect, and is nowhere read as a number."""
    groups: list[Node] = []
    for spec in specs:
        groups += [node for effect in spec.random for node in effect.group]
        for smooth in filter(may_have_levels, spec.smooths):
            if Literal("mrf") in walk(smooth.options["bs"]):  # a map has no room for a new region
                continue
            last = smooth.covariates[-1]
            is_whole_numbers = smooth.kind == "s" and _is_plain_group(last, name)
            is_last_a_slope = smooth.options["bs"] == Literal("re") and smooth.covariates[1:]
            if isinstance(column, Factor):
                groups += smooth.covariates
            elif is_whole_numbers and not is_last_a_slope and not (column.values % 1 > 0).any():
                groups.append(last)
            groups += [node for node in smooth.covariates if is_call(node, "factor", "as.factor")]
    own = [node for node in groups if _is_plain_group(node, name)]
    if not own or (isinstance(column, Factor) and column.origin != "logical"):
        return bool(own)
    others = [node for spec in specs for node in _fixed_variables(spec, own)]
    return not any(name in names_in(node) for node in others)


def _is_plain_group(node: Node, name: str) -> bool:
    """Whether an expression is the column itself, or its factor()."""
    if is_call(node, "factor", "as.factor"):
        return list(walk(node))[1:] == [Name(name)]
    return node == Name(name)


def _fixed_variables(spec: FormulaSpec, groups: Collection[Node]) -> Iterator[Node]:
    """The variables of a formula, apart from where they stand as these groups."""
    for product in (*spec.parametric, *(p for effect in spec.random for p in effect.products)):
        yield from product
    for smooth in spec.smooths:
        yield from filter(None, [smooth.by])
        yield from (n for n in smooth.covariates if not (may_have_levels(smooth) and n in groups))

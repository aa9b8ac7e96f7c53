"""Build a shared predictor on the rows of all responses that read it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.build import Assembly, LonePredictor, assemble
from bayesgam.errors import DataError, FormulaError, listing
from bayesgam.expressions.constants import CONSTANTS
from bayesgam.expressions.variables import conform, evaluate_all
from bayesgam.families import read_family
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import names_in
from bayesgam.structure.joint.priors import carry_priors, flat_priors
from bayesgam.tables.columns import Column, Factor
from bayesgam.tables.table import Source, Table
from bayesgam.terms.grouping import Grouping


def shared_columns(
    name: str, text: str, sources: Mapping[str, Source], context: Mapping[str, Any]
) -> list[str]:
    """The columns that a shared predictor reads, which each response's table must have."""
    spec = read_formula(text)
    if spec.offsets or spec.serial:
        raise FormulaError(
            f"The shared predictor {name} cannot have offset() or ar1() errors. Put those in a "
            'response\'s formula. For a shared series, write s(time, bs="ar1").'
        )
    columns = []
    for column in dict.fromkeys(n for node in spec.variables for n in names_in(node)):
        lacking = [response for response, source in sources.items() if column not in source]
        if len(lacking) == len(sources) and (column in context or column in CONSTANTS):
            continue
        if lacking:
            raise DataError(
                f"The shared predictor {name} reads '{column}', which the table of {lacking[0]} "
                "lacks. Add it, or give that column the same name in each table. Under cox, the "
                "time in Surv() is the one that a shared predictor follows."
            )
        columns.append(column)
    return columns


def build_shared(
    name: str,
    text: str,
    columns: Sequence[str],
    users: Mapping[str, Assembly],
    options: Mapping[str, Any],
) -> Assembly:
    """The predictor on its first user's scale. It has an intercept only if that user has none."""
    first = next(iter(users.values()))
    reader = next(key for key, spec in first.specs.items() if name in [s.name for s in spec.shared])
    tables = [each.table.where(each.data.mass > 0) for each in users.values() if each.data]
    index = pd.Index(np.concatenate([table.index.astype(str) for table in tables]))
    pooled = Table({column: _stacked(column, tables) for column in columns}, index)
    lone = LonePredictor(spread=first.structure.named[reader].spread)
    built = assemble(text, pooled, read_family("gaussian"), lone=lone, **options)
    for placed in built.structure.placed:
        if placed.term.known is not None:
            raise FormulaError(
                f"{placed.term.label} has a fixed part, which a loading cannot multiply. Take it "
                f"out of {name}."
            )
        if placed.group_variables:
            variables = built.structure.variables
            groups = {
                response: set(_group_names(placed.group_variables, variables, table))
                for response, table in zip(users, tables, strict=True)
            }
            require_common_groups(f"{placed.label} in {name}", groups)
    has_level = first.structure.observation_model.absorbs_constant or any(
        placed.term.coded_columns and placed.term.coded_columns.span_constant
        for placed in first.structure.terms_of(reader)
        if not placed.term.penalty
    )
    return _without_intercept(name, built) if has_level else built


def _stacked(name: str, tables: Sequence[Table]) -> Column:
    columns = [table[name] for table in tables]
    like = next((column for column in columns if isinstance(column, Factor)), columns[0])
    columns = [conform(name, table, like) for table in tables]
    if not isinstance(like, Factor):
        values = [column.values for column in columns]  # type: ignore[union-attr]
        if len({each.shape[1:] for each in values}) > 1:
            raise DataError(f"'{name}' has different numbers of columns in the tables.")
        return replace(like, values=np.concatenate(values))
    factors = [column for column in columns if isinstance(column, Factor)]
    levels = tuple(dict.fromkeys(level for factor in factors for level in factor.levels))
    codes = np.concatenate([factor.recode(levels).codes for factor in factors])
    return replace(like, codes=codes, levels=levels)


def _group_names(factors: tuple[str, ...], variables: Mapping[str, Any], table: Table) -> list[str]:
    frame = evaluate_all((variables[name] for name in factors), table)
    return Grouping.observe(factors, frame).names


def require_common_groups(term: str, groups: Mapping[str, set[str]]) -> None:
    """Refuse a response none of whose groups occurs in another, given the names in each."""
    for response, names in groups.items():
        others = set().union(*(found for key, found in groups.items() if key != response))
        if others and not names & others:
            raise DataError(
                f"The groups of {term} never meet: {response} has {listing(sorted(names), 3)}, and "
                f"the other responses have {listing(sorted(others), 3)}. Label them alike in each "
                "table."
            )


def _without_intercept(name: str, built: Assembly) -> Assembly:
    structure = built.structure
    kept = [placed for placed in structure.placed if not placed.is_intercept]
    if not kept:
        raise FormulaError(
            f"The shared predictor {name} is a constant, which the intercepts take up, so nothing "
            "identifies it. Give it a term, such as s(x) or (1 | g)."
        )
    predictor = replace(structure.predictors[0], terms=tuple(placed.term for placed in kept))
    smaller = replace(structure, predictors=(predictor,))
    priors = flat_priors(smaller)
    carry_priors(built.priors, priors, zip(kept, smaller.placed, strict=True))
    return replace(built, structure=smaller, priors=priors)

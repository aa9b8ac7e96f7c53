"""Refuse fits that are not those of one model to imputations of one table."""

from collections.abc import Sequence

import numpy as np

from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import label
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric

_LEAST_AGREEMENT = 0.1  # the share of rows in which some numeric column must be the same


def check_agreement(fits: Sequence[Fitted]) -> None:
    first = fits[0]
    if any(fitted.completion for fitted in fits):
        raise ModelError(
            "A model with mi() has integrated its gaps out, and cannot be pooled. Impute all "
            "covariates, and write them without mi(), or give each of them a model."
        )
    for number, other in enumerate(fits[1:], 1):
        _check_model(first, other, number)
        _check_rows(first, other, number)
        _check_levels(first, other, number)
        _check_terms(first, other, number)


def _model(fitted: Fitted) -> dict[str, object]:
    """What must be the same in all fits, by its name in a message."""
    structure, result = fitted.structure, fitted.result
    family, response = structure.family, structure.response
    fixed = [f"{name} = {value:g}" for name, value in family.shown_arguments.items()]
    return {
        "formula": ";  ".join(label(parse(text)) for text in structure.formulas),
        "family": family.name + f"({listing(fixed)})" * bool(fixed),
        "link": family.link,
        "weights": response and response.weights,
        "columns": listing(sorted(fitted.table.columns), 50),
        "constraints": listing(structure.constraints) or None,
        "method": result.method if isinstance(result, Estimate) else "NUTS",
        "sandwich": fitted.sandwich and fitted.sandwich.kind,
    }


def _check_model(first: Fitted, other: Fitted, number: int) -> None:
    expected = _model(first)
    for name, value in _model(other).items():
        if value != expected[name]:
            raise ModelError(
                f"The fits differ in their {name}: fits[0] has {expected[name] or 'none'}, and "
                f"fits[{number}] has {value or 'none'}. Fit the same model to every table."
            )


def _check_rows(first: Fitted, other: Fitted, number: int) -> None:
    sizes = [fitted.all_rows or len(fitted.table) for fitted in (first, other)]
    if sizes[0] != sizes[1]:
        raise DataError(
            f"fits[0] has {sizes[0]:,} rows, and fits[{number}] has {sizes[1]:,}. Every table must "
            "hold the same rows, with all their gaps filled."
        )
    if not first.all_rows and not first.table.index.equals(other.table.index):
        raise DataError(
            f"The rows of fits[{number}] have other labels than those of fits[0], or another "
            "order. Give every table the same rows and index, as by reset_index(drop=True)."
        )


def _levels(fitted: Fitted) -> dict[str, tuple[str, ...]]:
    """The levels of each variable, of which a numeric one has none."""
    structure = fitted.structure
    found = {
        name: variable.extent.levels if isinstance(variable.extent, Factor) else ()
        for name, variable in structure.variables.items()
    }
    for placed in structure.placed:
        if placed.is_parametric or placed.term.grouping:
            found |= placed.term.factors
    return found | {"the response": tuple(structure.family.categories)}


def _check_levels(first: Fitted, other: Fitted, number: int) -> None:
    expected = _levels(first)
    for name, levels in _levels(other).items():
        if levels != (known := expected.get(name, ())):
            odd = sorted(set(levels) ^ set(known))
            how = f"only one has {listing(map(repr, odd))}" if odd else "their order differs"
            raise DataError(
                f"fits[0] and fits[{number}] differ in the levels of {name}: {how}. Give it the "
                "same levels in every table, and merge any that are too rare for that."
            )
    for name, column in first.table.columns.items():
        if type(column) is not type(other.table[name]):
            raise DataError(
                f"'{name}' is numeric in only one of fits[0] and fits[{number}]. Give it the same "
                "type in every table."
            )


def _check_terms(first: Fitted, other: Fitted, number: int) -> None:
    """A column that only some tables leave aliased changes the meaning of the others."""

    def names(fitted: Fitted) -> set[str]:
        known, terms = fitted.structure.coefficient_names, fitted.structure.placed
        kept = [known[place] for p in terms if p.is_parametric for place in p.places]
        return {*kept, *(placed.label for placed in terms)}

    if odd := sorted(names(first) ^ names(other)):
        raise DataError(
            f"Only one of fits[0] and fits[{number}] has {listing(odd)}, which the other table "
            "cannot estimate. Simplify that term, or merge its rare levels."
        )


def warn_of_odd_tables(fits: Sequence[Sequence[Fitted]]) -> None:
    """Warn of tables that are the same, or that share nothing. Each has a fit for each response."""
    tables = [
        [c for fitted in fit for _, c in sorted(fitted.table.columns.items())] for fit in fits
    ]
    seen: dict[int, int] = {}
    for number, columns in enumerate(tables):
        key = hash(tuple(_values(column).tobytes() for column in columns))
        if (earlier := seen.setdefault(key, number)) != number:
            warn(
                f"fits[{earlier}] and fits[{number}] have identical tables, in the columns that "
                "the model reads, so pooling them adds nothing for the gaps. Fit each imputed "
                "table once, and impute by random draws."
            )
            break
    if any(fitted.all_rows for fitted in fits[0]):
        return
    for number, columns in enumerate(tables[1:], 1):
        shares = [
            np.mean(a.values == b.values)
            for a, b in zip(tables[0], columns, strict=True)
            if isinstance(a, Numeric) and isinstance(b, Numeric)
        ]
        if shares and max(shares) < _LEAST_AGREEMENT:
            warn(
                f"The tables of fits[0] and fits[{number}] have hardly a number in common. Pooling "
                "is for imputations of one table, with its rows in one order."
            )
            break


def _values(column: Column) -> Array:
    return column.codes if isinstance(column, Factor) else column.values

"""Assemble a model from any kind of table: one in memory, or a Dask DataFrame."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bayesgam.assembly.build import Assembly, as_texts, assemble
from bayesgam.assembly.frequencies import noting_frequencies, repeated_partitions
from bayesgam.assembly.partitions import assemble_partitions
from bayesgam.errors import DataError, FormulaError, ModelError
from bayesgam.families.base import Family
from bayesgam.formula.nonlinear import looks_nonlinear
from bayesgam.tables.containers import is_dask


def assemble_model(
    formula: str | Sequence[str], data: Any, family: Family, *, frequencies: Any, **options: Any
) -> Assembly:
    """The assembly of a `GAM`. `options` has the other keywords of `assemble`."""
    if is_dask(data) and options.get("nonlinear"):
        raise ModelError("A non-linear model needs its rows in memory. Pass data.compute().")
    if is_dask(data):
        rows = data if frequencies is None else repeated_partitions(data, frequencies)
        assembly = assemble_partitions(formula, rows, family, **options)
    else:
        with _hinting_at_expression(formula, options.get("nonlinear") is not None):
            assembly = assemble(formula, data, family, frequencies=frequencies, **options)
    return replace(assembly, structure=noting_frequencies(assembly.structure, frequencies))


@contextlib.contextmanager
def _hinting_at_expression(formula: Any, is_nonlinear: bool) -> Iterator[None]:
    """Add to an error that the formulas may lack nonlinear=True."""
    try:
        yield
    except (FormulaError, DataError) as error:
        if is_nonlinear or not looks_nonlinear(as_texts(formula)):
            raise
        hint = "If the first formula is an expression in parameters, add nonlinear=True."
        raise type(error)(f"{error} {hint}") from error

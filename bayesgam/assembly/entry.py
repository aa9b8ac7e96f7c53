"""Assemble a model from any kind of table: one in memory, or a Dask DataFrame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesgam.assembly.build import Assembly, assemble
from bayesgam.assembly.frequencies import noting_frequencies, repeated_partitions
from bayesgam.assembly.partitions import assemble_partitions
from bayesgam.errors import ModelError
from bayesgam.families.base import Family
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
        assembly = assemble(formula, data, family, frequencies=frequencies, **options)
    return replace(assembly, structure=noting_frequencies(assembly.structure, frequencies))

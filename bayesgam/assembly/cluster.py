"""A Dask DataFrame as the data: its partitions stay where they are, and only sums come back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly import subsample
from bayesgam.assembly.build import Assembly, assemble, has_latent, model_nodes, read_formulas
from bayesgam.assembly.response import check_support
from bayesgam.assembly.structure import Structure
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.expressions.variables import bind, evaluate_all, train_variables
from bayesgam.families.base import Family
from bayesgam.formula.syntax import Node, names_in
from bayesgam.tables.chunks import Chunks, InMemory, Summary, Sums, add_up
from bayesgam.tables.containers import with_known_levels
from bayesgam.tables.table import Source, Table


def _each(data: Any, function: Callable[[pd.DataFrame], Any]) -> tuple[Any, ...]:
    """A function's results on all partitions, by the user's client or Dask's default."""
    import dask

    task = dask.delayed(function, pure=False)
    return dask.compute(*(task(partition) for partition in data.to_delayed()))


@dataclass(frozen=True)
class OnCluster(Chunks):
    data: Any
    structure: Structure

    def sum(self, summary: Summary, columns: int) -> Sums:
        structure = self.structure

        def one(partition: pd.DataFrame) -> Sums:
            variables = structure.variables
            table = Source(partition).table(n for v in variables.values() for n in v.inputs)
            if not len(table := table.take(~table.missing)):
                return ()
            frame = evaluate_all(variables.values(), table)
            assert structure.response is not None
            check_support(structure.response, structure.family, frame)
            return InMemory(frame, threads=1).sum(summary, columns)

        return add_up(_each(self.data, one))


def assemble_on_cluster(
    formula: str | Sequence[str], data: Any, family: Family, **options: Any
) -> Assembly:
    """The same structure as `assemble` gives. A small table is simply fetched."""
    specs, weights = read_formulas(formula)[1], options["weights"]
    if not isinstance(weights, str | None):
        raise ModelError("With a Dask DataFrame, weights must be the name of a column.")
    nodes = model_nodes(specs[0].response, specs, weights, family)
    header = Source(data._meta, [name for node in nodes for name in names_in(node)])
    bound = {node: bind(node, header, options["context"] or {}) for node in nodes}
    names = list(header.table(name for node in bound.values() for name in names_in(node)).columns)
    headings = {header.heading(name): name for name in names}
    renamed = {name: headings[str(name)] for name in data.columns if str(name) in headings}
    data = with_known_levels(data[list(renamed)].rename(columns=renamed))
    is_plain = subsample.has_plain_response(specs[0])
    can_be_chunked = is_plain and subsample.can_be_chunked(family, specs)
    if not can_be_chunked and len(data) <= subsample.LARGE:
        return assemble(formula, data.compute(), family, **options)
    rows, missing, ranges = _survey(data, bound, names) if is_plain else (len(data), 0, {})
    if rows <= subsample.LARGE:
        return assemble(formula, data.compute(), family, **options)
    if not can_be_chunked:
        raise ModelError(
            "A Dask DataFrame takes independent rows, each with one plain response. So it takes no "
            "ar1(), censoring, categories, loss or Cox model, and a shape only in an exponential "
            "family with one formula. For this model, pass data.compute()."
        )
    if missing:
        warn(f"Left out {missing} of {rows + missing} rows with missing values.")

    def choose(partition: pd.DataFrame) -> pd.DataFrame:
        complete, frame, _ = _read(partition, bound, names)
        if not len(frame):
            return partition[complete]
        return partition[complete].iloc[subsample.representative_rows(frame, specs, ranges)]

    sample = choose(pd.concat([part for part in _each(data, choose) if len(part)]))
    assembly = assemble(formula, sample, family, **options)
    structure = assembly.structure
    if has_latent(structure):
        raise ModelError(
            "A latent series or field is built on all its times and places, so it needs the rows "
            "in memory. Pass data.compute()."
        )
    if learned := [name for name, variable in structure.variables.items() if variable.memory]:
        raise ModelError(
            f"{listing(learned)} would learn from a sample of the Dask DataFrame only. Compute it "
            "as a column beforehand, or write its constants out."
        )
    structure = subsample.recentre(structure, assembly.frame, OnCluster(data, structure))
    if (response := structure.response) and (response.weights or response.trials):
        (rows,) = OnCluster(data, structure).sum(
            lambda frame: (int(np.count_nonzero(response.observations(frame).mass)),), 1
        )
    chunks = OnCluster(data, structure)
    return replace(assembly, structure=structure, chunks=chunks, all_rows=rows)


def _read(
    partition: pd.DataFrame, bound: Mapping[Node, Node], names: list[str]
) -> tuple[Any, Table, int]:
    """Which rows are complete, their variables, and how many are not."""
    table = Source(partition).table(names)
    complete = ~table.missing
    table = table.take(complete)
    return complete, train_variables(bound, table)[1] if len(table) else table, (~complete).sum()


def _survey(data: Any, bound: Mapping[Node, Node], names: list[str]) -> tuple[int, int, Any]:
    """The numbers of complete and incomplete rows, and the range of each numeric variable."""

    def one(partition: pd.DataFrame) -> Sums:
        _, frame, missing = _read(partition, bound, names)
        return len(frame), missing, [subsample.extents(frame)] if len(frame) else []

    rows, missing, found = add_up(_each(data, one))
    if any(part.keys() != found[0].keys() for part in found):
        raise DataError("A column is numeric in some partitions only. Give it one type in all.")
    ends = {name: np.array([part[name] for part in found]) for name in (found[0] if found else ())}
    return rows, missing, {name: np.array([e.min(), e.max()]) for name, e in ends.items()}

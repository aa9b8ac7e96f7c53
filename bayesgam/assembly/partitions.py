"""A Dask DataFrame as the data: its partitions stay where they are, and only sums come back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgam.assembly import plan, subsample
from bayesgam.assembly.build import Assembly, assemble, model_nodes, read_formulas
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.expressions.variables import Variable, bind, evaluate_all
from bayesgam.families.base import Family
from bayesgam.formula.syntax import Node, label, names_in
from bayesgam.observations.response.reading import check_support
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Chunks, InMemory, Summary, Sums, add_up
from bayesgam.tables.columns import Factor
from bayesgam.tables.containers import with_known_levels
from bayesgam.tables.table import Source, Table

_ROUNDING = 1e-12  # for each row, in a fingerprint


def _on_each_partition(data: Any, function: Callable[[pd.DataFrame], Any]) -> tuple[Any, ...]:
    """A function's results on all partitions, by the user's client or Dask's default."""
    import dask

    task = dask.delayed(function, pure=False)
    return dask.compute(*(task(partition) for partition in data.to_delayed()))


@dataclass(frozen=True)
class Partitions(Chunks):
    """The partitions of a Dask DataFrame, as chunks that are summed where they are stored."""

    data: Any
    structure: Structure
    fingerprint: Array  # of the rows, when they were first read

    def sum(self, summary: Summary, columns: int) -> Sums:
        structure = self.structure

        def one(partition: pd.DataFrame) -> Sums:
            variables = structure.variables
            table = Source(partition).table(n for v in variables.values() for n in v.inputs)
            if not len(table := table.take(~table.missing)):
                return _fingerprint(table), ()
            frame = evaluate_all(variables.values(), table)
            assert structure.response is not None
            check_support(structure.response, structure.family, frame)
            return _fingerprint(table), InMemory(frame, threads=1).sum(summary, columns)

        found = _on_each_partition(self.data, one)
        _check_unchanged(self.fingerprint, [mark for mark, _ in found])
        return add_up(sums for _, sums in found)


def _fingerprint(table: Table) -> Array:
    """The number of rows, and two sums that depend on every value, but not on the rows' order.

    Each row's values make an angle. Unlike a hash, it is not upset by rounding error.
    """
    angles = np.zeros(len(table))
    for place, name in enumerate(sorted(table.columns)):
        if isinstance(column := table[name], Factor):
            values = (pd.util.hash_array(np.array(column.levels, object)) / 2**64)[column.codes]
        else:
            values = np.arcsinh(np.nan_to_num(column.values))
        angles += np.log(place + 2) * values
    return np.array([len(table), np.cos(angles).sum(), np.sin(angles).sum()])


def _check_unchanged(first: Array, parts: Sequence[Array]) -> None:
    """Refuse data whose partitions' fingerprints no longer add up to the `first` one."""
    now = np.sum(parts, axis=0)
    if np.abs(now - first).max() > _ROUNDING * first[0]:
        what = f"had {first[0]:,.0f} complete rows and now has {now[0]:,.0f}"
        raise DataError(
            "The Dask DataFrame changed between two passes over it: it "
            f"{what if now[0] != first[0] else 'now has other values'}. Dask computes it anew each "
            "time, so a random step or a file that is being written alters it. Pass "
            "data.persist(), or write it to Parquet first."
        )


def assemble_partitions(
    formula: str | Sequence[str], data: Any, family: Family, **options: Any
) -> Assembly:
    """Assemble a model of a Dask DataFrame, with the structure that `assemble` would give.

    A small table is simply fetched. Of a large one, only a subsample is.
    """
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
    storage, survey = plan.Storage.NEITHER, None
    if not plan.can_stay_in_partitions(family, specs):  # counting rows costs less than a survey
        storage = plan.storage_of_partitions(family, specs, len(data))
    if storage is plan.Storage.NEITHER and plan.has_plain_response(specs[0]):
        survey = _survey(data, bound, names)
        storage = plan.storage_of_partitions(family, specs, survey.rows)
    if storage is plan.Storage.MEMORY:
        return assemble(formula, data.compute(), family, **options)
    if storage is plan.Storage.NEITHER or survey is None:
        raise ModelError(
            "A Dask DataFrame takes independent rows, each with one plain response. So it takes no "
            "ar1(), censoring, categories, loss or Cox model, and a shape only in an exponential "
            "family with one formula. For this model, pass data.compute()."
        )
    if options.get("missing") == "effect":
        raise ModelError(
            'missing="effect" needs the rows in memory. Pass data.compute(), or fill the gaps '
            "and add columns that mark them."
        )
    rows, missing, ranges, fingerprint = survey
    if missing:
        warn(f"Left out {missing} of {rows + missing} rows with missing values.")

    def choose(partition: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        complete, table, frame = _read(partition, bound, names)
        chosen: Any = subsample.representative_rows(frame, specs, ranges) if len(frame) else []
        return partition[complete].iloc[chosen], _fingerprint(table)

    found = _on_each_partition(data, choose)
    _check_unchanged(fingerprint, [mark for _, mark in found])
    sample = choose(pd.concat([part for part, _ in found if len(part)]))[0]
    assembly = assemble(formula, sample, family, **options)
    structure = assembly.structure
    if plan.has_latent(structure):
        raise ModelError(
            "A latent series or field is built on all its times and places, so it needs the rows "
            "in memory. Pass data.compute()."
        )
    if learned := [name for name, variable in structure.variables.items() if variable.memory]:
        raise ModelError(
            f"{listing(learned)} would learn from a sample of the Dask DataFrame only. Compute it "
            "as a column beforehand, or write its constants out."
        )
    chunks = Partitions(data, structure, fingerprint)
    structure = subsample.recentre(structure, assembly.frame, chunks)
    chunks = replace(chunks, structure=structure)
    if (response := structure.response) and (response.weights or response.trials):
        (rows,) = chunks.sum(
            lambda frame: (int(np.count_nonzero(response.observations(frame).mass)),), 1
        )
    return replace(assembly, structure=structure, chunks=chunks, all_rows=rows)


def _read(
    partition: pd.DataFrame, bound: Mapping[Node, Node], names: list[str]
) -> tuple[Any, Table, Table]:
    """A mask of a partition's complete rows, and those rows' columns and variables."""
    table = Source(partition).table(names)
    complete = ~table.missing
    table = table.take(complete)
    if not len(table):
        return complete, table, table
    columns = {label(n): Variable.train(label(n), node, table)[1] for n, node in bound.items()}
    return complete, table, Table(columns, table.index)


class _Survey(NamedTuple):
    """What a first pass over the partitions finds."""

    rows: int  # that are complete
    missing: int
    ranges: dict[str, Array]  # of the numeric variables
    fingerprint: Array


def _survey(data: Any, bound: Mapping[Node, Node], names: list[str]) -> _Survey:
    """Count the rows and find the ranges of the variables, in one pass."""

    def one(partition: pd.DataFrame) -> Sums:
        complete, table, frame = _read(partition, bound, names)
        extents = [subsample.extents(frame)] if len(frame) else []
        return len(frame), (~complete).sum(), extents, _fingerprint(table)

    rows, missing, found, fingerprint = add_up(_on_each_partition(data, one))
    if any(part.keys() != found[0].keys() for part in found):
        raise DataError("A column is numeric in some partitions only. Give it one type in all.")
    ends = {name: np.array([part[name] for part in found]) for name in (found[0] if found else ())}
    ranges = {name: np.array([e.min(), e.max()]) for name, e in ends.items()}
    return _Survey(rows, missing, ranges, fingerprint)

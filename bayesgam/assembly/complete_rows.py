"""Choose the rows of the user's data that a model is built on."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayesgam.assembly import subsample
from bayesgam.assembly.frequencies import read_frequencies, repeated_places
from bayesgam.errors import DataError, listing, warn
from bayesgam.formula.response import read_left_side
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Name, Node, names_in, spell
from bayesgam.observations.builder import Builder
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.tables.table import Source, Table

_FEW_ROWS = 0.03  # the share that gaps in covariates may cost, before the warning names other ways


def choose_rows(
    whole: Table,
    source: Source,
    builder: Builder,
    left: Node | None,
    nodes: list[Node],
    frequencies: Any,
    may_drop: bool,
    is_elsewhere: Array | None = None,
) -> tuple[Array, Table]:
    """The places of the complete rows, each as often as its frequency says, and their table.

    `whole` has the columns that the `nodes` read, among which `left` is the response. A row that
    lacks it, but `is_elsewhere` in a joint model, is not lost, and so gets no warning.
    """
    spare = _spare_columns(left, nodes)
    response = [*(names_in(left) if left else ()), *filter(None, [builder.weights])]
    is_wanted = np.ones(len(whole), dtype=bool)
    if is_elsewhere is not None and left is not None:
        names = [name for name in names_in(read_left_side(left).value) if name in whole.columns]
        is_wanted = ~(is_elsewhere & Table({n: whole[n] for n in names}, whole.index).missing)
        if not is_wanted.any():
            raise DataError(f"The response {listing(names)} is missing in every row.")
    if frequencies is None:
        places = np.flatnonzero(is_wanted)[
            _complete_rows(whole.where(is_wanted), may_drop, spare, response)
        ]
        table = whole if len(places) == len(whole) else whole.take(places)
    else:
        counts = np.where(is_wanted, read_frequencies(frequencies, source), 0)
        places = _counted_rows(whole, frequencies, counts, spare, response, builder)
        table = whole.take(places)
    return places, _long_covariates_as_numbers(table, builder.specs)


def _spare_columns(left: Node | None, nodes: list[Node]) -> set[str]:
    """The columns that only the upper end of an interval reads, which other rows may lack."""
    upper = read_left_side(left).upper if left else None
    if upper is None or nodes.count(upper) > 1:
        return set()
    return set(names_in(upper)) - {n for node in nodes if node != upper for n in names_in(node)}


def _complete_rows(
    table: Table, may_drop: bool, spare: set[str], response: Collection[str]
) -> Array:
    """Which rows have all their values, apart from the `spare` columns.

    The columns of the `response`, with its weights, are no covariates that a model could impute.
    """
    needed = {name: column for name, column in table.columns.items() if name not in spare}
    missing = Table(needed, table.index).missing
    counts = {name: int(column.missing.sum()) for name, column in needed.items()}
    where = listing(f"{name}: {count}" for name, count in counts.items() if count)
    if missing.all():
        raise DataError(f"The data have no complete row{f' (missing in {where})' * bool(where)}.")
    if missing.any() and not may_drop:
        raise DataError(
            f"Values are missing in {table.name_rows(missing)} ({where}). A Predictor gives one "
            "value per row, so remove those rows first."
        )
    if missing.any():
        gaps = Table({k: column for k, column in needed.items() if k not in response}, table.index)
        mend = _ways_to_keep(gaps) if gaps.missing.mean() > _FEW_ROWS else ""
        warn(f"Left out {missing.sum()} of {len(table)} rows with missing values ({where}).{mend}")
    return ~missing


def _ways_to_keep(covariates: Table) -> str:
    name = spell(Name(max(covariates.columns, key=lambda name: covariates[name].missing.sum())))
    return (
        f" That biases the fit if the gaps depend on the response. To keep those rows, write "
        f"mi({name}) and add a formula '{name} | mi() ~ ...', or fit several imputed tables and "
        "join the fits by bayesgam.pool. For prediction alone, pass missing='effect'."
    )


def _counted_rows(
    table: Table,
    frequencies: Any,
    counts: Array,
    spare: set[str],
    response: Collection[str],
    builder: Builder,
) -> Array:
    """The places of the complete rows, each as often as its frequency says."""
    if not (counts > 0).any():
        raise DataError("No row has a frequency above 0, so there is nothing to fit.")
    builder.check_frequencies(counts)
    places = np.flatnonzero(counts != 0)
    name = frequencies if isinstance(frequencies, str) else "frequencies"
    counted = table.with_columns({name: Numeric(counts)}).take(places)
    return repeated_places(
        places[_complete_rows(counted, True, spare, [*response, name])], counts, table
    )


def _long_covariates_as_numbers(table: Table, specs: list[FormulaSpec]) -> Table:
    """Very long integers are read as ids, which a smooth without levels cannot mean."""
    smooths = [s for spec in specs for s in spec.smooths if not subsample.may_have_levels(s)]
    names = {node.name for s in smooths for node in s.covariates if isinstance(node, Name)}
    numbers = {
        name: Numeric(column.numbers())
        for name, column in table.columns.items()
        if name in names and isinstance(column, Factor) and column.origin == "integer"
    }
    return table.with_columns(numbers)

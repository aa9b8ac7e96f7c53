"""Divide a model's rows into folds, and make the model of the rows that train each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bayesgam.assembly.build import Assembly, Origin, in_chunks_if_large
from bayesgam.assembly.submodels import is_random, submodel, whole_terms
from bayesgam.errors import DataError, ModelError, listing
from bayesgam.linalg.matrix import dense
from bayesgam.state import Array
from bayesgam.structure.design import flat_coefficients
from bayesgam.tables.chunks import slices
from bayesgam.tables.columns import Numeric, row_shape
from bayesgam.tables.row_values import number_levels, read_factors, read_row_values
from bayesgam.tables.table import Source, Table

_LOST = 1e-10  # the share of a direction's information below which the training rows have none


@dataclass(frozen=True)
class Folds:
    """A division of the rows with weight. Each has its fold's number, or −1 if it only trains."""

    numbers: Array
    scope: str  # what the held-out rows are, in words
    clusters: Array | None = None  # the rows that were held out together, by a number
    # For forward folds: the last fold that begins by each row's time, in rows without weight too.
    begun: Array | None = None

    @property
    def count(self) -> int:
        return int(self.numbers.max()) + 1

    def training(self, fold: int) -> Array:
        """A mask of the rows with weight from which a fold is predicted."""
        return self.numbers != fold if self.begun is None else self.numbers < fold


def make_folds(
    assembly: Assembly, origin: Origin | None, count: Any, by: Any, time: Any, seed: int
) -> Folds:
    """The folds that the arguments of `GAM.cross_validate` ask for."""
    if not isinstance(count, int | np.integer) or count < (2 if time is None else 1):
        raise ModelError(f"folds must be a whole number of 2 or more, not {count!r}.")
    if by is not None and time is not None:
        raise ModelError("Hold out whole groups with by=, or later times with time=, not both.")
    source, rows = _source(assembly, origin)
    if time is not None:
        times = read_row_values("time", time, source)
        name = time if isinstance(time, str) else "time"
        every = slice(None) if origin is None else origin.rows
        return _forward(assembly, Table({name: times}, source.index).take(every), int(count))
    generator = np.random.default_rng(seed)
    if by is None:
        if count > len(rows):
            raise ModelError(f"{count} folds are more than the {len(rows)} rows. Ask for fewer.")
        return Folds(generator.permutation(len(rows)) % count, "for new rows")
    factors = _complete(read_factors("by", by, source).take(rows))
    groups, first = number_levels(factors)
    if len(first) < 2:
        raise DataError("by has a single group, so no rows would be left to fit.")
    numbers = (generator.permutation(len(first)) % count)[groups]
    return Folds(numbers, f"for new levels of {listing(factors.columns)}", clusters=groups)


def held_out_rows(
    assembly: Assembly, origin: Origin | None, share: float, by: Any, seed: int
) -> Array:
    """A mask of a random share of the rows with weight, which is independent of the others."""
    source, rows = _source(assembly, origin)
    if by is None:
        units = _independent_units(assembly)
    else:
        units = number_levels(_complete(read_factors("by", by, source).take(rows)))[0]
    count = int(units.max()) + 1
    if not 0 < round(share * count) < count:
        raise DataError(
            f"A share {share:g} of {count} independent rows or groups leaves one part empty. "
            "Change holdout."
        )
    return (np.random.default_rng(seed).permutation(count) < round(share * count))[units]


def _independent_units(assembly: Assembly) -> Array:
    """Numbers for the sets of rows with weight that no random effect or series links."""
    assert assembly.data is not None
    structure = assembly.structure
    frame = assembly.frame.take(assembly.data.mass > 0)
    groupings = [placed.group_variables for placed in structure.placed if is_random(placed)]
    if (linking := structure.observation_model.linking_factors) is not None:
        groupings.append(linking)
    levels = [
        number_levels(Table({name: frame[name] for name in names}, frame.index))[0]
        for names in groupings
        if not any(row_shape(frame[name]) for name in names)
    ]
    units = min(levels, key=np.max, default=np.arange(len(frame)))
    are_nested = all(len(np.unique([each, units], axis=1).T) == each.max() + 1 for each in levels)
    if not are_nested or len(levels) < len(groupings) or not units.any():
        raise ModelError(
            "The model's groups, series or fields link all its rows, so no share of them is "
            "independent of the rest. Give by=, with blocks that are nearly so."
        )
    return units


def _source(assembly: Assembly, origin: Origin | None) -> tuple[Source, Array]:
    """The user's data, and the places there of the rows with weight."""
    assert assembly.data is not None
    used = assembly.data.mass > 0
    if origin is None:
        return Source(assembly.table), np.flatnonzero(used)
    return origin.source, origin.rows[used]


def _complete(table: Table) -> Table:
    """The table, unless it has a missing value."""
    if table.missing.any():
        raise DataError(
            f"{listing(table.columns)} is missing in {table.name_rows(table.missing)}, which so "
            "has no fold. Fill that in, or remove it from the data."
        )
    return table


def _forward(assembly: Assembly, table: Table, count: int) -> Folds:
    """Folds in time. The earlier half of the distinct times only trains, and the later is cut."""
    assert assembly.data is not None
    ((name, times),) = table.columns.items()
    _complete(table.take(used := assembly.data.mass > 0))
    if not isinstance(times, Numeric):
        raise DataError(f"The time '{name}' must hold numbers or dates. Try pandas.to_datetime.")
    distinct = np.unique(times.values[used])
    later = len(distinct) // 2
    if later < count:
        raise DataError(
            f"'{name}' has {len(distinct)} distinct values, and {count} folds need {2 * count}. "
            "Ask for fewer folds."
        )
    starts = distinct[-later:][np.ceil(np.arange(count) * later / count).astype(int)]
    begun = np.searchsorted(starts, times.values, "right") - 1
    return Folds(begun[used], f"forward in {name}", begun=begun)


def past_assembly(assembly: Assembly, is_past: Array) -> Assembly:
    """The model as it would be built from the rows that a mask marks, if there were no others."""
    assert assembly.recipe is not None
    past = assembly.recipe.take(is_past).assemble()
    if past.structure.formulas == assembly.structure.formulas:
        return past
    chosen = [whole.label for whole in whole_terms(assembly.structure)]  # by bayesgam.step
    return submodel(past, [whole for whole in whole_terms(past.structure) if whole.label in chosen])


def training_assembly(assembly: Assembly, rows: Array) -> Assembly:
    """The model's terms and priors, on those of its rows with weight that a mask marks."""
    assert assembly.data is not None
    if lost := _undetermined_terms(assembly, rows):
        raise DataError(
            f"The other rows say nothing about part of {listing(lost)}, such as a rare level. "
            "Merge rare levels, write a factor as (1 | g), or give the term a prior."
        )
    part = assembly.take(np.flatnonzero(assembly.data.mass > 0)[rows])
    return in_chunks_if_large(part) if assembly.chunks else part


def _undetermined_terms(assembly: Assembly, training: Array) -> list[str]:
    """The terms with a flat coefficient of which the `training` rows say nothing."""
    assert assembly.data is not None
    structure = assembly.structure
    frame = assembly.frame.take(assembly.data.mass > 0)
    is_flat = flat_coefficients(structure, assembly.priors)
    found = []
    for name in structure.named:
        terms = [p for p in structure.terms_of(name) if is_flat[p.places].any()]
        terms = [placed for placed in terms if not structure.follows_time(placed)]
        owners = np.array([p.label for p in terms for _ in range(is_flat[p.places].sum())])
        if not terms:
            continue
        whole = part = np.empty((0, len(owners)))  # the R of each set of rows' QR factorization
        for rows in slices(len(frame), structure.dense_size):
            blocks = [p.term.block(frame.take(rows))[:, is_flat[p.places]] for p in terms]
            columns = np.hstack(list(map(dense, blocks)))
            whole = np.linalg.qr(np.vstack([whole, columns]), mode="r")
            part = np.linalg.qr(np.vstack([part, columns[training[rows]]]), mode="r")
        inverse = linalg.solve_triangular(whole, np.eye(len(whole)))
        shares, directions = np.linalg.eigh((part @ inverse).T @ (part @ inverse))
        sizes = np.abs(inverse @ directions[:, shares < _LOST]).sum(axis=1)
        sizes *= np.linalg.norm(whole, axis=0)
        found += list(owners[sizes > 1e-6 * sizes.max()])
    labels = list(dict.fromkeys(map(str, found)))
    with_variables = {placed.label for placed in structure.placed if placed.term.variables}
    return [label for label in labels if label in with_variables] or labels

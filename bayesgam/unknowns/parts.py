"""One response's rows, which can be evaluated at any values of the unknown covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, listing
from bayesgam.expressions.variables import evaluate_all
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.model import RowData
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.unknowns.records import with_numbers


class Probes(NamedTuple):
    """Some values of a response's parameters, in columns. The first is central."""

    column_weights: Array
    theta: Array

    def take(self, columns: Array | slice) -> "Probes":
        return Probes(self.column_weights[:, columns], self.theta[:, columns])

    @np.errstate(all="ignore")
    def log_densities(self, rows: RowLikelihood) -> Array:
        """Probes by rows. A row that a probe makes impossible has −∞."""
        found = rows.log_densities(NumericOps, rows.at_draws(*self))
        return np.where(np.isnan(found), -np.inf, found)


@dataclass(frozen=True, eq=False)
class Part:
    """Where a covariate is unknown, `table` holds a placeholder that the model can read."""

    structure: Structure
    table: Table
    units: Array  # the unit of each row. A unit may have several rows, or none.
    # For a model that is being fitted, what brings a matrix into its standardized coordinates.
    coordinates: Callable[[ModelMatrix], ModelMatrix] | None = None

    @cached_property
    def frame(self) -> Table:
        return evaluate_all(self.structure.variables.values(), self.table)

    @cached_property
    def covariates(self) -> list[str]:
        """The columns that its predictors read."""
        structure = self.structure
        variables = [name for placed in structure.placed for name in placed.term.variables]
        variables += [name for predictor in structure.predictors for name in predictor.offsets]
        return structure.inputs_of([*variables, *structure.observation_model.row_variables])

    @cached_property
    def _blocks(self) -> dict[int, Array]:
        """By their terms' numbers, the blocks that have been evaluated at all rows."""
        return {}

    def table_at(self, places: Array, values: Mapping[str, Array]) -> Table:
        """Some rows, with other values of the covariates wherever those are not NaN."""
        table = self.table.take(places)
        names = [name for name in values if name in table.columns]
        return table.with_columns({k: with_numbers(table[k], values[k]) for k in names})

    def rows(self, places: Array, values: Mapping[str, Array]) -> RowLikelihood:
        """The likelihood of the rows of `table_at`."""
        structure, table = self.structure, self.table_at(places, values)
        moving = {k: v for k, v in structure.variables.items() if v.inputs.keys() & values.keys()}
        try:
            changed = evaluate_all(moving.values(), table)
        except DataError as error:
            names = listing(name for name in values if name in self.covariates)
            raise DataError(
                f"{str(error).partition(' in row')[0]} at values that the model of {names} allows. "
                "Give that a family with the right range, such as lognormal, gamma or beta."
            ) from error
        frame = self.frame.take(places).with_columns(changed.columns)
        matrices = {
            name: self._matrix(name, frame, places, set(moving)) for name in structure.named
        }
        data, offsets = structure.observations(frame), structure.offsets(frame)
        given = RowData(table, frame, data, matrices, offsets, self.coordinates)
        return structure.observation_model.rows(structure, given)

    def _matrix(self, predictor: str, frame: Table, places: Array, moving: set[str]) -> ModelMatrix:
        blocks = []
        for number, placed in enumerate(self.structure.placed):
            if placed.predictor != predictor:
                continue
            if moving & set(placed.term.variables):
                blocks.append((placed.term.block(frame), placed.places))
                continue
            if number not in self._blocks:
                self._blocks[number] = placed.term.block(self.frame)
            blocks.append((self._blocks[number][places], placed.places))
        matrix = ModelMatrix(blocks, len(frame), self.structure.size, self.structure.cells)
        return self.coordinates(matrix) if self.coordinates else matrix

"""What changes in a linear predictor when a row moves from one level of a factor to another."""

from collections.abc import Sequence

import numpy as np

from bayesgam.assembly.structure import Placed
from bayesgam.results.fitted import Fitted
from bayesgam.results.grids import shown_columns, typical
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, as_factor
from bayesgam.tables.table import Table


def is_determined(column: Column, factor: Factor) -> bool:
    """Whether a column is constant within each level of a factor."""
    values = column.codes if isinstance(column, Factor) else column.values
    member = np.zeros(len(factor.levels), dtype=np.int64)
    member[factor.codes] = np.arange(len(factor))
    return bool((values == values[member[factor.codes]]).all())


class LevelSwitch:
    """Two levels of a factor, with everything that goes with them in the training data.

    A column or variable that is constant within each level is *tied* to the factor: a copy of it,
    the factors that it crosses, or a property of its levels. It takes each level's own value.
    """

    def __init__(
        self,
        fitted: Fitted,
        predictor: int,
        factor: str,
        levels: Sequence[str],
        covariates: Sequence[str],
    ) -> None:
        self.fitted = fitted
        structure = fitted.structure
        self.factor = as_factor(fitted.frame[factor])
        self.members = [
            int(np.argmax(self.factor.codes == self.factor.levels.index(level))) for level in levels
        ]
        self.peers = [placed for placed in structure.placed if placed.predictor == predictor]
        offsets = structure.predictors[predictor].offsets
        names = [name for placed in self.peers for name in placed.term.variables]
        names = list(dict.fromkeys([*names, *offsets]))
        followed = shown_columns(fitted, covariates, raw=True)
        self.tied_columns = [
            name
            for name in shown_columns(fitted, names, raw=True)
            if name not in followed and is_determined(fitted.table[name], self.factor)
        ]
        self.tied_variables = [
            name
            for name in names
            if name not in covariates and is_determined(fitted.frame[name], self.factor)
        ]
        self.changed = {
            name
            for name in names
            if name in self.tied_variables
            or not set(self.tied_columns).isdisjoint(structure.variables[name].inputs)
        }
        self.terms = [p for p in self.peers if not self.changed.isdisjoint(p.term.variables)]
        self.offsets = tuple(name for name in offsets if name in self.changed)

    def variables(self, terms: Sequence[Placed]) -> list[str]:
        """Those that some of the changing terms, and the changing offsets, read."""
        names = [name for placed in terms for name in placed.term.variables]
        return list(dict.fromkeys([*names, *self.offsets]))

    def free_columns(self, names: Sequence[str]) -> list[str]:
        """The data's columns that these variables read, and that the level does not settle."""
        untied = [name for name in names if name not in self.tied_variables]
        columns = shown_columns(self.fitted, untied, raw=True)
        return [name for name in columns if name not in self.tied_columns]

    def frames(self, names: Sequence[str], columns: Table, known: Table) -> list[Table]:
        """The named variables at each level.

        Those that are not `known` are computed from `columns`, and from typical values of the rest.
        """
        fitted, size = self.fitted, len(known)
        free = {name: fitted.table[name] for name in self.free_columns(names)}
        table = typical(Table(free, fitted.table.index), size, columns.columns)
        frames = []
        for member in self.members:
            rows: Array = np.full(size, member)
            own = table.with_columns({n: fitted.table[n].take(rows) for n in self.tied_columns})
            values: dict[str, Column] = {}
            for name in names:
                if name in self.tied_variables:
                    values[name] = fitted.frame[name].take(rows)
                elif name in known.columns and name not in self.changed:
                    values[name] = known[name]
                else:
                    values[name] = fitted.structure.variables[name].evaluate(own)
            frames.append(Table(values, known.index))
        return frames

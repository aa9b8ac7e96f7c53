"""The groups of a random effect: the combinations of some factors' levels that occur."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayesgam.state import Array, frozen
from bayesgam.tables.columns import as_factor, rounded_name
from bayesgam.tables.row_values import number_levels
from bayesgam.tables.table import Table
from bayesgam.terms.levels import refuse_matrix_of_levels


@frozen("grouping")
class Grouping:
    """The observed combinations of some factors' levels."""

    variables: tuple[str, ...]
    members: tuple[tuple[str, ...], ...]

    @classmethod
    def observe(cls, variables: tuple[str, ...], frame: Table) -> "Grouping":
        return cls(variables, _combinations(variables, frame)[0])

    @property
    def names(self) -> list[str]:
        return [":".join(member) for member in self.members]

    @cached_property
    def _places(self) -> dict[tuple[str, ...], int]:
        return {member: index for index, member in enumerate(self.members)}

    def locate(self, frame: Table) -> tuple[Array, list[tuple[str, ...]]]:
        """Each row's group, and the new groups, which are numbered after the known ones."""
        found, rows = _combinations(self.variables, frame)
        codes = []
        new: list[tuple[str, ...]] = []
        for member in found:
            code = self._places.get(member)
            if code is None:
                code = self._places.get(tuple(map(rounded_name, member)))
            if code is None:
                code = len(self.members) + len(new)
                new.append(member)
            codes.append(code)
        return np.array(codes, dtype=np.int64)[rows], new


def _combinations(
    variables: tuple[str, ...], frame: Table
) -> tuple[tuple[tuple[str, ...], ...], Array]:
    factors = [as_factor(frame[name]) for name in variables]
    rows, first = number_levels(Table(dict(zip(variables, factors, strict=True)), frame.index))
    names = [[f.levels[code] for code in f.codes[first].tolist()] for f in factors]
    return tuple(zip(*names, strict=True)) if names else ((),) * len(first), rows


def count_groups(variables: tuple[str, ...], frame: Table) -> int:
    """How many combinations of the factors' levels occur."""
    codes = np.zeros(len(frame), dtype=np.int64)
    for name in variables:
        refuse_matrix_of_levels(name, frame)
        factor = as_factor(frame[name])
        codes = pd.factorize(codes * len(factor.levels) + factor.codes)[0]
    return int(codes.max()) + 1

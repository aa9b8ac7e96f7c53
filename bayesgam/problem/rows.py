"""The interface to a model's rows, however they are held, and the rows that fit in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.observations.likelihood import Likelihood
from bayesgam.observations.model import RowData
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.tables.chunks import Sums

BlockSummary: TypeAlias = Callable[[RowLikelihood], Sums]


def pearson_sums(family: Family, data: Observations, at: Values) -> Array:
    """The Pearson statistic, and the sum of V′/V times the residual."""
    information = family.information(NumericOps, data, {**at, "mu": Jet.variable(at["mu"], 0, 1)})
    residuals = data.y - at["mu"]
    skews = -information.derivative(0) / information.value * residuals
    return np.array([np.sum(information.value * residuals**2), np.sum(skews)])


class Rows(ABC):
    """All rows that have weight, as something that sums a function over blocks of them.

    `weights` are those of the model matrix's columns, in working coordinates, and `theta` holds
    the family's scalars.
    """

    count: int
    likelihood: Likelihood  # of the weights and θ

    @abstractmethod
    def sum(self, summary: BlockSummary, columns: int | None = None) -> Sums:
        """The total of a summary of each block. It may run in other threads or processes.

        Give `columns` if the summary makes a matrix that is wider than the model's dense part.
        """

    def deviance(self, weights: Array, theta: Array) -> float:
        def summary(block: RowLikelihood) -> Sums:
            return (block.family.deviance(block.data, block.at(weights, theta)).sum(),)

        return float(self.sum(summary)[0])

    def pearson(self, weights: Array, theta: Array) -> Array:
        """The `pearson_sums`."""

        def summary(block: RowLikelihood) -> Sums:
            return (pearson_sums(block.family, block.data, block.at(weights, theta)),)

        return self.sum(summary)[0]


class RowsInMemory(Rows):
    """Rows whose model matrices are in memory, as one block."""

    def __init__(self, assembly: Assembly) -> None:
        assert assembly.data is not None
        used = assembly.data.mass > 0
        self.design = Design(assembly.structure, assembly.priors, assembly.frame.take(used))
        structure = self.design.structure
        self.data = assembly.data.take(used)
        self.count = len(self.data)
        design, model = self.design, structure.observation_model
        table = assembly.table.where(used)
        self.given = RowData(
            table, design.frame, self.data, design.matrices, design.offsets, design.in_standardized
        )
        self.block = model.rows(structure, self.given)
        self.likelihood = model.search_likelihood(structure, self.block)

    def sum(self, summary: BlockSummary, columns: int | None = None) -> Sums:
        return summary(self.block)

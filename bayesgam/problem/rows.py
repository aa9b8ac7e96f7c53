"""The interface to a model's rows, however they are held, and the rows that fit in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families.base import Family, Observations, Values
from bayesgam.families.quantile import Quantile
from bayesgam.observations.cox.full_likelihood import FullLikelihood, HazardLikelihood
from bayesgam.observations.cox.partial_likelihood import PartialLikelihood
from bayesgam.observations.gaussian_likelihood import GaussianLikelihood, cross_products
from bayesgam.observations.likelihood import Likelihood, RowLikelihood
from bayesgam.observations.losses.likelihood import LossLikelihood, PinballLikelihood
from bayesgam.observations.serial.likelihood import SerialLikelihood
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Sums
from bayesgam.tables.table import Table

BlockSummary: TypeAlias = Callable[[RowLikelihood], Sums]


def pearson_sums(family: Family, data: Observations, at: Values) -> Array:
    """The Pearson statistic, and the sum of V′/V times the residual."""
    information = family.information(NumericOps, data, {**at, "mu": Jet.variable(at["mu"], 0, 1)})
    residuals = data.y - at["mu"]
    skews = -information.derivative(0) / information.value * residuals
    return np.array([np.sum(information.value * residuals**2), np.sum(skews)])


def cox_likelihood(
    structure: Structure, table: Table, frame: Table, design: Design | None = None
) -> HazardLikelihood:
    """In the working coordinates of a `design` of these rows, or else in the model's own."""
    matrix = (
        design.matrices[structure.parameters.mu]
        if design
        else structure.matrix(structure.parameters.mu, frame)
    )
    if structure.family.partial_likelihood:
        return PartialLikelihood(structure, frame, matrix)
    return FullLikelihood(structure, table, frame, matrix, design.in_working if design else None)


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


class HeldRows(Rows):
    """Rows whose model matrices are in memory, as one block."""

    def __init__(self, assembly: Assembly) -> None:
        assert assembly.data is not None
        used = assembly.data.mass > 0
        self.design = Design(assembly.structure, assembly.priors, assembly.frame.take(used))
        structure = self.design.structure
        self.data = assembly.data.take(used)
        self.count = len(self.data)
        self.block = RowLikelihood(
            structure.parameters, self.data, self.design.matrices, self.design.offsets
        )
        if structure.timeline:
            self.table = assembly.table.take(used)
            self.block = cox_likelihood(structure, self.table, self.design.frame, self.design)
        self.likelihood = self._choose_likelihood()

    def _choose_likelihood(self) -> Likelihood:
        structure, data = self.design.structure, self.data
        matrix, offset = self.design.matrices[structure.parameters.mu], self.block.mu_offset
        family = structure.family
        if (series := family.error_series(self.design.frame)) is not None:
            return SerialLikelihood(structure, series, data, matrix, offset)
        if family.linear_normal and not structure.predictors[1:]:
            sums, _ = cross_products(structure, data, matrix, offset)
            return GaussianLikelihood(sums, family.fixed.get("sigma"))
        if family.target_quantile is not None and family.tuned_loss:
            return PinballLikelihood(cast(Quantile, family), data, matrix, offset)
        if family.tuned_loss:
            return LossLikelihood(family, data, matrix, offset)
        return self.block

    def sum(self, summary: BlockSummary, columns: int | None = None) -> Sums:
        return summary(self.block)

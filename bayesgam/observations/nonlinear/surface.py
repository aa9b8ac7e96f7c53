"""η at some rows as a function of the column weights, with its first and second derivatives."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.matrix import ModelMatrix, RowOperator, scaled_sum
from bayesgam.observations.nonlinear.mean import NonlinearMean
from bayesgam.observations.nonlinear.smooths import MovingSmooth
from bayesgam.observations.row_likelihood import linear_predictor
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.table import Table


@dataclass(frozen=True)
class Tangent:
    """η as a jet whose variables are linear in the column weights, each with its matrix."""

    eta: Jet
    matrices: Sequence[ModelMatrix]
    arguments: Mapping[str, Array]  # of the smooths of something unknown

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(term).all() for term in self.eta.terms.values())

    @cached_property
    def jacobian(self) -> ModelMatrix:
        return self._combined(self.eta.derivative(a) for a in range(len(self.matrices)))

    @cached_property
    def bends(self) -> list[tuple[ModelMatrix, ModelMatrix]]:
        """Pairs X and H, such that the Hessian of η in a row is the sum of its xhᵀ."""
        variables = range(len(self.matrices))
        bent = {a for key in self.eta.terms if len(key) == 2 for a in key}
        return [
            (self.matrices[a], self._combined(self.eta.derivative(a, b) for b in variables))
            for a in sorted(bent)
        ]

    def _combined(self, factors: Iterable[Any]) -> ModelMatrix:
        return scaled_sum(self.matrices, list(factors))


class Surface:
    """A non-linear mean at some rows. The `matrices` hold the `terms`, and no others."""

    def __init__(
        self,
        mean: NonlinearMean,
        predictors: Predictors,
        terms: Sequence[Placed],
        frame: Table,
        matrices: Mapping[str, RowOperator],
        offsets: Mapping[str, Array],
    ) -> None:
        self.mean = mean
        self.frame = frame
        self.known = mean.known(frame)
        self.offsets = {name: offsets[name] for name in mean.predictors}
        self.matrices = {name: matrices[name].in_memory() for name in mean.predictors}
        self.smooths = {
            name: MovingSmooth.of(predictors, [p for p in terms if p.predictor == name], frame)
            for name in mean.arguments
        }
        for name, smooth in self.smooths.items():  # which leaves any intercept
            matrix = self.matrices[name]
            kept = ~np.isin(matrix.dense_places, smooth.places)
            self.matrices[name] = self._matrix(matrix.dense[:, kept], matrix.dense_places[kept])

    def _matrix(self, columns: Array, places: Array) -> ModelMatrix:
        like = next(iter(self.matrices.values()))
        return ModelMatrix([(columns, places)], like.rows, like.size, like.cells)

    def take(self, rows: Array) -> "Surface":
        part = copy.copy(self)
        part.frame = self.frame.take(rows)
        part.known = self.mean.known(part.frame)
        part.offsets = {name: offset[rows] for name, offset in self.offsets.items()}
        part.matrices = {name: matrix.take(rows) for name, matrix in self.matrices.items()}
        part.smooths = {name: smooth.take(rows) for name, smooth in self.smooths.items()}
        return part

    def predictors(self, weights: Array) -> dict[str, Array]:
        return {name: m.dot(weights) + self.offsets[name] for name, m in self.matrices.items()}

    def _eta(self, ops: Any, etas: Mapping[str, Value], weights: Value) -> Value:
        return self.mean.eta(
            ops, etas, self.known, lambda name, x: self.smooths[name].value(ops, x, weights)
        )

    def values(self, weights: Array) -> Array:
        return np.asarray(self._eta(NumericOps, self.predictors(weights), weights))

    def formula(self, ops: VectorOps, weights: Value) -> Value:
        etas = {
            name: linear_predictor(ops, matrix, self.offsets[name], weights)
            for name, matrix in self.matrices.items()
        }
        return self._eta(ops, etas, weights)

    def at_draws(self, weights: Array) -> Array:
        """η as rows by draws, from column weights with the draws in columns."""
        etas = {n: m.dot(weights) + self.offsets[n][:, None] for n, m in self.matrices.items()}

        def smooth_at(name: str, x: Array) -> Value:
            return self.smooths[name].value(NumericOps, x, weights, by_draws=True)

        known = self.mean.known(self.frame, by_draws=True)
        return np.asarray(self.mean.eta(NumericOps, etas, known, smooth_at))

    def tangent(self, weights: Array, order: int = 2) -> Tangent:
        """The first variables of the jet are the predictors, in the order of `mean.predictors`.

        Each smooth of something unknown adds two: the changes that its coefficients make in its
        value, and in its slope, at the present argument.
        """
        found = self.predictors(weights)
        etas = {name: Jet.variable(found[name], k, order) for k, name in enumerate(found)}
        matrices = list(self.matrices.values())
        arguments = {}

        def smooth_at(name: str, x: Jet) -> Value:
            smooth, first = self.smooths[name], len(matrices)
            if not smooth.parts:
                return 0.0
            arguments[name] = x.value
            matrices.extend(self._matrix(part, smooth.places) for part in smooth.columns(x.value))
            level, slope = (Jet.variable(0.0, first + k, order) for k in (0, 1))
            return smooth.value(NumericOps, x, weights) + level + slope * (x - x.value)

        eta = self.mean.eta(NumericOps, etas, self.known, smooth_at)
        # Where an exponential overflows under a finite η, the curve has long levelled off.
        slopes = {key: np.where(np.isnan(term), 0, term) for key, term in eta.change.terms.items()}
        return Tangent(Jet({(): eta.value, **slopes}, order), matrices, arguments)

"""Each row's log density as a quadratic in its predictors and the scalars, and what that leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Value
from bayesgam.observations.row_likelihood import RowDerivatives, RowLikelihood
from bayesgam.state import Array


@dataclass(frozen=True)
class Centre:
    """The point about which quadratics are taken, and the coordinates of steps from it.

    A step t in a scalar is measured as (1 − exp(−λt))/λ, with λ among `skews`. The right λ cancels
    the log likelihood's third derivative. For a negative binomial's log θ it is near 1, which makes
    a quadratic in 1/θ, and that levels off towards the Poisson as the likelihood does.
    """

    column_weights: Array
    scalars: Array
    skews: Array | None = None

    def scalar_gaps(self, ops: Any, theta: Value) -> Value:
        """The steps that lead to these scalars, which lie along the last axis."""
        if self.skews is None:
            return theta - self.scalars
        return (1 - ops.exp(self.skews * (self.scalars - theta))) / self.skews

    def scalars_at(self, scalar_gaps: Array) -> Array:
        """The inverse of `scalar_gaps`."""
        if self.skews is None:
            return self.scalars + scalar_gaps
        return self.scalars - np.log1p(-self.skews * scalar_gaps) / self.skews


@dataclass(frozen=True)
class RowQuadratics:
    """A block of rows, with their derivatives at a centre."""

    block: RowLikelihood
    centre: Centre
    derivatives: RowDerivatives

    @classmethod
    def of(cls, block: RowLikelihood, centre: Centre) -> "RowQuadratics":
        derivatives = block.row_derivatives(centre.column_weights, centre.scalars, in_scalars=True)
        if centre.skews is not None:  # the chain rule adds a term to each second derivative
            places = len(block.matrices) + np.arange(len(centre.skews))
            derivatives.observed[:, places, places] -= centre.skews * derivatives.scores[:, places]
        return cls(block, centre, derivatives)

    def __len__(self) -> int:
        return len(self.block.data)

    def take(self, rows: Array) -> "RowQuadratics":
        return replace(self, block=self.block.take(rows), derivatives=self.derivatives.take(rows))

    @cached_property
    def _predictors(self) -> list[Array]:
        return list(self.block.predictors(self.centre.column_weights).values())

    def moves(self, gaps: Array) -> list[Array]:
        """How each predictor moves, as draws by rows, under steps in the column weights."""
        names = self.block.parameters.predictors
        return [self.block.matrices[name].dot(gaps.T).T for name in names]

    def remainders(self, gaps: Array, scalar_gaps: Array) -> Array:
        """Each row's log density less its quadratic, as an array of draws by rows."""
        return self.remainders_after(self.moves(gaps), scalar_gaps)

    @np.errstate(all="ignore")
    def remainders_after(self, moves: list[Array], scalar_gaps: Array) -> Array:
        """The `remainders`, from the predictors' `moves`."""
        block, derivatives = self.block, self.derivatives
        predictors = [eta + move for eta, move in zip(self._predictors, moves, strict=True)]
        scalars = self.centre.scalars_at(scalar_gaps).T[:, :, None]
        at = block.parameters.in_order([*predictors, *scalars])
        left = block.family.log_density(NumericOps, block.data, at) - derivatives.values
        steps = [*moves, *scalar_gaps.T[:, :, None]]
        for a, step in enumerate(steps):
            pull = derivatives.scores[:, a] - derivatives.observed[:, a, a] / 2 * step
            for b in range(a):
                pull = pull - derivatives.observed[:, a, b] * steps[b]
            left -= step * pull
        return left

"""Whiten a shape-constrained term by a map that is not linear, which is called its bend here.

Measure the term in units of its softness: g = mixing·β, and its column weights are w(g),
which is log(1 + eᵍ) for an increment that must be positive and g for any other. The prior is normal
in g and the likelihood is nearly normal in w, so no linear map whitens both.

The linear stage gives u, which would be right if w were its tangent at the pilot's g₀,

    t(u) = w(g₀) + J(u − g₀),    J = diag w′(g₀).

The bend takes u to the g that solves

    A(w(g) − t(u)) + E(g − u) = 0,    log Jacobian = log|AJ + E| − log|A·diag w′(g) + E|,

where A is the likelihood's information in w, and the diagonal stiffness E grows with the prior's
precision. So w(g) = t(u) along directions that the data decide, and g = u along those that the
prior decides. The equation is the gradient of a strictly convex function of w, so the map is one to
one and onto, and a poor A, J or E costs speed and never correctness.

Later stages are coupled to the term through its column weights. In place of its coefficients they
are given the stand-ins at which the tangent has the true column weights, t⁻¹(w(g)).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayesgam.autodiff.ops import BlockPrecision, Value
from bayesgam.problem.problem import Problem
from bayesgam.sampling.whitening.unwhitening import Bent
from bayesgam.sampling.whitening.whiten import Whitening
from bayesgam.sampling.whitening.whitened_stage import WhitenedStage, positive_part
from bayesgam.state import Array
from bayesgam.tape.kernels.softplus import LOWEST
from bayesgam.tape.ops import TapeOps as ops
from bayesgam.tape.ops import solve_softplus
from bayesgam.terms.warp import Warp

# Added to an increment's prior precision. With less, the flat part of softplus is squeezed into
# too narrow a range of u; with more, its rise is left as a wall.
_LEAST_STIFFNESS = 0.2
_STIFFEST_SLOPE = 0.02  # a flatter increment gets no stiffer, or its wall would stay unbent
_LEAST_SLOPE = 1e-5  # A is found by dividing by J twice, which below this gives rounding errors


@dataclass(frozen=True)
class Bend:
    """The constants of one term's bend."""

    mixing: Array  # g = mixing·β
    unmixing: Array  # its inverse
    is_soft: Array  # where w is softplus
    centre: Array  # g₀
    slopes: Array  # the diagonal of J
    information: Array  # A
    fixed_stiffness: Array  # the part of E that is free of the hyperparameters
    stiffness_loadings: Array  # gives the rest from the penalties' features

    def __call__(self, linear: Value, features: Value) -> Bent:
        """Bend the coefficients that the term's linear stage gives."""
        u = ops.dot(self.mixing, linear)
        stiffness = self.fixed_stiffness + ops.dot(self.stiffness_loadings, features)
        g = self._solution(u, stiffness)
        log_slopes = self._log_slopes(g)
        at_centre = self._solve(stiffness / self.slopes, 0.0)[1] + np.log(self.slopes).sum()
        at_solution = self._solve(stiffness * ops.exp(-log_slopes), 0.0)[1] + ops.sum(log_slopes)
        stand_ins = (
            self.centre
            + (self._column_weights(g) - self._column_weights(self.centre)) / self.slopes
        )
        return Bent(
            coefficients=ops.dot(self.unmixing, g),
            stand_ins=ops.dot(self.unmixing, stand_ins),
            log_jacobian=at_centre - at_solution,
        )

    def _solution(self, u: Value, stiffness: Value) -> Value:
        """The g for some u. A kernel finds it, and one more Newton step gives its derivatives."""
        tangent = self._column_weights(self.centre) + self.slopes * (u - self.centre)
        right = ops.dot(self.information, tangent) + stiffness * u
        g = solve_softplus(self.information, self.is_soft, self.centre, stiffness, right, u)
        gaps = ops.dot(self.information, tangent - self._column_weights(g)) + stiffness * (u - g)
        inverse_slopes = ops.exp(-self._log_slopes(g))
        return g + inverse_slopes * self._solve(ops.constant(stiffness) * inverse_slopes, gaps)[0]

    def _column_weights(self, g: Value) -> Value:
        return ops.where(self.is_soft, ops.softplus(g), g)

    def _log_slopes(self, g: Value) -> Value:
        return ops.where(self.is_soft, -ops.softplus(-ops.where(g < LOWEST, LOWEST, g)), 0.0)

    def _solve(self, diagonal: Value, right: Value) -> tuple[Value, Value]:
        """S⁻¹·right and log|S|, for S = A + diag(diagonal)."""
        matrix = BlockPrecision.of(self.information[None], np.eye(len(self.centre), dtype=bool))
        solution, half = ops.solve_blocks(matrix, diagonal, right, 0.0)
        return solution, 2 * half


def find_bends(problem: Problem, whitening: Whitening) -> list[Bend]:
    """A bend for each term with a shape. Those terms are the first stages, and one block each."""
    warps = [placed.warp for placed in problem.structure.placed if placed.warp]
    return [
        _bend(warp, stage, whitening.pilot.beta[stage.places], problem.priors.precision)
        for warp, stage in zip(warps, whitening.stages, strict=False)
    ]


def _bend(warp: Warp, stage: WhitenedStage, mode: Array, normal_precisions: Array) -> Bend:
    """One term's bend. With P the prior precision of g, E = (diag P + least)/√J, up to a limit."""
    is_soft = warp.softness > 0
    mixing = warp.mixing / np.where(is_soft, warp.softness, 1)[:, None]
    unmixing = np.linalg.inv(mixing)
    centre = mixing @ mode
    slopes = np.where(is_soft, np.maximum(expit(centre), _LEAST_SLOPE), 1)

    # The stage's information is that of β, and includes the unpenalized coefficients' priors.
    fixed_precision = normal_precisions[stage.places]
    by_weight = unmixing / slopes
    information = by_weight.T @ (stage.information[0] - np.diag(fixed_precision)) @ by_weight

    # An entry in row r and column c of the precision of β adds unmixing[r]·unmixing[c] to diag P.
    slots = np.flatnonzero(np.diff(stage.loadings.indptr))
    rows, columns = np.divmod(slots, len(mode))
    root_slopes = np.sqrt(np.maximum(slopes, _STIFFEST_SLOPE))
    shares = unmixing[rows] * unmixing[columns] / root_slopes
    return Bend(
        mixing=mixing,
        unmixing=unmixing,
        is_soft=is_soft,
        centre=centre,
        slopes=slopes,
        information=positive_part(information[None])[0],
        fixed_stiffness=(fixed_precision @ unmixing**2 + _LEAST_STIFFNESS * is_soft) / root_slopes,
        stiffness_loadings=shares.T @ stage.loadings[slots],
    )

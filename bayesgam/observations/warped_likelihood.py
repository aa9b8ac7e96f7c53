"""A likelihood in the coefficients of terms with a shape, whose column weights are not linear."""

import numpy as np
from scipy import linalg

from bayesgam.linalg.arrow import Symmetric, border_block, border_rows
from bayesgam.linalg.block_map import BlockMap
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array


class WarpedLikelihood(Likelihood):
    """A likelihood in the weights of the columns, as a function of shape-constrained coefficients.

    The weights are f(Mβ), with M the terms' `mixing`, and have the Jacobian J = diag(f′)M. The
    information JᵀAJ is that of the linearized model, which is never negative.
    """

    def __init__(self, predictors: Predictors, inner: Likelihood) -> None:
        self.predictors = predictors
        self.inner = inner
        self.mixing = warp_mixing(predictors)

    def value(self, beta: Array, theta: Array) -> float:
        return self.inner.value(self.predictors.column_weights(beta), theta)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        inner = self.inner.expand(self.predictors.column_weights(beta), theta, expected)
        jacobian, second = warp_derivatives(self.predictors, self.mixing, beta)
        mixing, shaped = self.mixing.block, self.mixing.places
        curvature = -mixing.T @ ((second * inner.score[shaped])[:, None] * mixing)
        bend = border_block(curvature, shaped, like=inner.information)
        if inner.bend is not None:
            bend = bend + jacobian.pull_back(inner.bend)
        return Expansion(
            value=inner.value,
            score=jacobian.T @ inner.score,
            information=jacobian.pull_back(inner.information),
            bend=bend,
        )

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        """t = tr(JVJᵀA) moves with A, and with J by 2f″·diag(MVJᵀA) for each element of Mβ."""
        weights = self.predictors.column_weights(beta)
        jacobian, second = warp_derivatives(self.predictors, self.mixing, beta)
        mixing, shaped = self.mixing.block, self.mixing.places
        inner = self.inner.sensitivity(weights, theta, jacobian.push_forward(weight), expected)
        information = self.inner.expand(weights, theta, expected).information
        mixed_weight = mixing @ (jacobian @ border_rows(weight, shaped).T).T
        by_mixed = 2 * second * np.sum(mixed_weight * border_rows(information, shaped), axis=1)
        trace_by_beta = jacobian.T @ inner.trace_by_beta
        trace_by_beta[shaped] += by_mixed @ mixing
        return inner._replace(
            trace_by_beta=trace_by_beta, score_by_theta=(jacobian.T @ inner.score_by_theta.T).T
        )


def warp_mixing(predictors: Predictors) -> BlockMap:
    """The `mixing` of all terms with a shape, of which there must be one at least."""
    return BlockMap(
        block=linalg.block_diag(*(p.warp.mixing for p in predictors.placed if p.warp)),
        places=np.concatenate([p.places for p in predictors.placed if p.warp]),
    )


def warp_derivatives(
    predictors: Predictors, mixing: BlockMap, beta: Array
) -> tuple[BlockMap, Array]:
    """The Jacobian diag(f′)M of the weights f(Mβ), and f″ at the places of M."""
    first, second = np.hstack([p.warp.slopes(beta[p.places]) for p in predictors.placed if p.warp])
    return BlockMap(first[:, None] * mixing.block, mixing.places), second

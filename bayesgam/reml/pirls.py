"""Penalized IRLS: the mode of the coefficients at fixed hyperparameters, by damped Newton steps."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bayesgam.linalg.arrow import Block, Square
from bayesgam.linalg.factor import Factorization, damped, factorize
from bayesgam.observations.likelihood import Expansion, Likelihood
from bayesgam.state import Array

_MOST_CHEAP_STEPS = 8
_MOST_SOLVES = 20  # for one step, which take about as long as a factorization


@dataclass(frozen=True)
class GaussianPrior:
    """The log prior −½(β − mean)ᵀ precision (β − mean)."""

    precision: Square | Block
    mean: Array

    def pull(self, beta: Array) -> Array:
        return self.precision @ (beta - self.mean)

    def cost(self, beta: Array) -> float:
        return float((beta - self.mean) @ self.pull(beta)) / 2


@dataclass(frozen=True)
class InnerFit:
    beta: Array
    expansion: Expansion
    curvature: Factorization  # of minus the Hessian of the log posterior
    objective: float  # minus the log posterior
    converged: bool


def penalized_irls(
    likelihood: Likelihood, prior: GaussianPrior, theta: Array, beta: Array, most_steps: int = 200
) -> InnerFit:
    """Raises `LinAlgError` if the likelihood is not finite at the start."""
    before, factor = np.inf, None
    for _ in range(most_steps):
        expansion = likelihood.expand(beta, theta)
        objective = prior.cost(beta) - expansion.value
        if not np.isfinite(objective):
            raise np.linalg.LinAlgError("the likelihood is not finite")
        if factor is None or not likelihood.quadratic:
            factor, exact = _curvature(likelihood, expansion, prior, theta, beta)
        gradient = expansion.score - prior.pull(beta)
        step = factor.solve(gradient)
        # The Newton decrement is the squared distance to the mode, in posterior sds.
        decrement = float(gradient @ step)
        if decrement < 1e-15 or (decrement < 1e-7 and decrement > before / 2):
            return InnerFit(beta, expansion, factor, objective, exact)
        before = decrement
        for share in 0.5 ** np.arange(40):
            trial = beta + share * step
            change = prior.cost(trial) - likelihood.value(trial, theta) - objective
            if change <= -1e-4 * share * decrement or (decrement < 1e-4 and change < 1e-4):
                break
        else:
            return InnerFit(beta, expansion, factor, objective, exact and decrement < 1e-3)
        last, beta = InnerFit(beta, expansion, factor, objective, False), trial
    return last


def approach_mode(
    likelihood: Likelihood, prior: GaussianPrior, theta: Array, beta: Array, near: Factorization
) -> Array:
    """Newton's steps without a factorization: a `near` one preconditions conjugate gradients.

    They stop at the first that fails, and `penalized_irls` goes on from there.
    """
    shape = len(beta), len(beta)
    preconditioner = LinearOperator(shape, near.solve, dtype=float)
    for _ in range(_MOST_CHEAP_STEPS):
        expansion = likelihood.expand(beta, theta)
        hessian = LinearOperator(
            shape, (expansion.information + prior.precision).__matmul__, dtype=float
        )
        gradient = expansion.score - prior.pull(beta)
        step, failed = cg(hessian, gradient, rtol=1e-4, maxiter=_MOST_SOLVES, M=preconditioner)
        gain = likelihood.value(beta + step, theta) - expansion.value
        if not gain + prior.cost(beta) - prior.cost(beta + step) > -1e-6:
            break
        beta = beta + step
        if failed or gradient @ step < 1e-10:
            break
    return beta


def _curvature(
    likelihood: Likelihood, expansion: Expansion, prior: GaussianPrior, theta: Array, beta: Array
) -> tuple[Factorization, bool]:
    """Newton's matrix where it is positive definite, else Fisher's, damped if need be."""
    hessian = expansion.information + prior.precision
    try:
        return factorize(hessian if expansion.bend is None else hessian + expansion.bend), True
    except np.linalg.LinAlgError:
        return damped(
            likelihood.expand(beta, theta, expected=True).information + prior.precision
        ), False

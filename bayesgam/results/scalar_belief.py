"""A mode's belief with the uncertainty of the family's scalars, where its intervals leave it out.

The mean of a Gaussian response barely depends on σ, but its 97th centile does.
"""

import numpy as np

from bayesgam.reml.estimate import Estimate
from bayesgam.reml.sandwich import MOST_SCALAR_SD
from bayesgam.results.belief import Belief
from bayesgam.results.fitted import Fitted
from bayesgam.results.parameters import residual_df
from bayesgam.state import Array

_STEP = 1e-4


class _MovedBelief(Belief):
    """Another belief, with each draw's weights and scalars moved."""

    def __init__(self, held: Belief, by_weights: Array, by_hyper: Array) -> None:
        self.centre = held.centre
        self.hyper_centre = held.hyper_centre
        self.shape = held.shape
        self.row_width = held.row_width
        self._weights = held.weights + by_weights
        self._hyper = held.hyper + by_hyper

    @property
    def weights(self) -> Array:
        return self._weights

    @property
    def hyper(self) -> Array:
        return self._hyper


def with_uncertain_scalars(fitted: Fitted, unconditional: bool) -> Belief:
    """The scalars are normal on the scale of their links, and the coefficients follow them."""
    belief, estimate, structure = fitted.belief(unconditional), fitted.outcome, fitted.structure
    if not isinstance(estimate, Estimate) or estimate.scalar_root is not None:
        return belief
    if not structure.scalars:
        return belief
    first = structure.first_scalar
    if estimate.hyper_covariance is None:  # GCV, where the only scalar is σ
        covariance = np.array([[0.5 / residual_df(fitted)]])
    else:
        covariance = estimate.hyper_covariance[first:, first:]
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.clip(variances, 0, MOST_SCALAR_SD**2))
    moves = np.random.default_rng(1).standard_normal((len(belief.hyper), len(root))) @ root.T
    # The unconditional covariance already holds what the coefficients gain by following.
    follows = not (unconditional or structure.family.dispersed or fitted.all_rows)
    by_weights = (
        _slopes(fitted, fitted.with_sandwich(None).belief()) @ moves.T if follows else np.zeros(1)
    )
    return _MovedBelief(belief, by_weights, np.pad(moves, [(0, 0), (first, 0)]))


def _slopes(fitted: Fitted, belief: Belief) -> Array:
    """∂β̂/∂θ = V·∂score/∂θ, as coefficients by scalars."""
    assert belief.root is not None

    def score(theta: Array) -> Array:
        return fitted.likelihood.expand(belief.centre, theta).score

    steps = _STEP * np.eye(len(fitted.theta))
    changes = [score(fitted.theta + step) - score(fitted.theta - step) for step in steps]
    return belief.root @ (belief.root.T @ np.transpose(changes)) / (2 * _STEP)

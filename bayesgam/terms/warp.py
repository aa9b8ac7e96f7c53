"""The map that makes some of a shape-constrained term's column weights positive."""

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.autodiff.ops import Ops, Value
from bayesgam.state import Array, frozen


@frozen("warp")
class Warp:
    """The map from a shape-constrained term's coefficients β to the weights of its columns.

    With g = mixing·β, a weight is c·log(1 + exp(g/c)) where the softness c is positive, else g.
    """

    shape: str
    mixing: Array
    softness: Array

    def soften(self, ops: Ops, mixed: Value) -> Value:
        """The weights, from g."""
        is_soft = self.softness > 0
        softness = np.where(is_soft, self.softness, 1.0)
        return ops.where(is_soft, softness * ops.softplus(mixed / softness), mixed)

    def __call__(self, coefficients: Array) -> Array:
        """The weights, for coefficients along the last axis."""
        return self.soften(NumericOps, coefficients @ self.mixing.T)

    def slopes(self, coefficients: Array) -> tuple[Array, Array]:
        """The first and second derivatives of each weight with respect to its g."""
        weights = self.soften(NumericOps, Jet.variable(self.mixing @ coefficients, 0, 2))
        return weights.derivative(0), weights.derivative(0, 0)

"""Skewed noise with heavy or light tails: the sinh-arcsinh family (Jones and Pewsey 2009).

With z = (y − μ)/(σδ), the variable sinh(δ·asinh z − ε) is standard normal. An ε above 0 skews y to
the right, and a δ below 1 makes its tails heavier than a normal's.
"""

from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.mgcv.location_scale import WithScaleFormula, read_floor
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.shared.shash_formulas import as_normal, log_kernel, standard_mean
from bayesgam.state import Array, frozen

_RIDGE = 1e-3  # mgcv's phiPen


@frozen("family shash")
class SinhArcsinh(WithScaleFormula):
    """mgcv's shash. A formula for δ takes ridge·(log δ)² from each row's log likelihood."""

    ridge: float | None = None  # as the user gave it

    name = "shash"
    default_floor = 0.01
    repeats_rows = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("link", "b", "phiPen")
        link, *_ = arguments.links(cls.links, ["logeb"], ["identity"], ["identity"])
        ridge = arguments.number("phiPen")
        if ridge is not None and ridge < 0:
            raise arguments.error("phiPen must be 0 or more.")
        return arguments.build(cls, link, floor=read_floor(arguments), ridge=ridge)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            self.sigma,
            Parameter("epsilon", "identity", 0.0, 1.0),
            Parameter("delta", "log", 0.0, 0.5, flat_in_mode=True),
        )

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        z = _standardized(data, at)
        density = log_kernel(ops, z, at["epsilon"], at["delta"]) - ops.log(at["sigma"])
        ridge = _RIDGE * ("delta" in self.modelled) if self.ridge is None else self.ridge
        if ridge:
            density = density - ridge * ops.log(at["delta"]) ** 2
        return data.weights * density

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        normal = as_normal(ops, _standardized(data, at), at["epsilon"], at["delta"])
        return ops.log_ndtr(normal), ops.log_ndtr(-normal)

    def deviance(self, data: Observations, at: Values) -> Array:
        """The deviance from the μ that puts the density's peak at y."""
        shape = at["epsilon"], at["delta"]
        best = log_kernel(NumericOps, _peak(*shape), *shape)
        return 2 * data.weights * (best - log_kernel(NumericOps, _standardized(data, at), *shape))

    def distribution(self, data: Observations, at: Values) -> Any:
        from bayesgam.families.shared.scipy_distributions import sinh_arcsinh

        return sinh_arcsinh(at["epsilon"], at["delta"], at["mu"], at["sigma"] * at["delta"])

    def expectation(self, at: Values) -> Array:
        return at["mu"] + at["sigma"] * at["delta"] * standard_mean(at["epsilon"], at["delta"])


def _standardized(data: Observations, at: Values) -> Any:
    return (data.y - at["mu"]) / (at["sigma"] * at["delta"])


def _peak(epsilon: Any, delta: Any) -> Array:
    """The z of the highest density, by bisection in t = asinh z, which lies from 0 to ε/δ."""
    low, high = np.minimum(epsilon / delta, 0), np.maximum(epsilon / delta, 0)
    for _ in range(30):
        t = (low + high) / 2
        u = delta * t - epsilon
        is_past = delta * np.tanh(u) * np.sinh(u) ** 2 + np.tanh(t) > 0
        low, high = np.where(is_past, low, t), np.where(is_past, t, high)
    return np.sinh(low)

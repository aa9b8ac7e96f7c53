"""Responses with known standard errors, as in a meta-analysis."""

from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.observed import Observations, Values
from bayesgam.families.wrappers.wrapper import Wrapper
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table


@frozen("family with known errors")
class KnownErrors(Wrapper):
    """Each row's scale is √(error² + σ²). The inner family holds σ at 0 where there is none."""

    def _widened(self, ops: Any, data: Observations, at: Values) -> Values:
        if self.fixed.get("sigma") == 0:
            return {**at, "sigma": data.error}
        return {**at, "sigma": ops.exp(ops.log(data.error**2 + at["sigma"] ** 2) / 2)}

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.inner.log_density(ops, data, self._widened(ops, data, at))

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        return self.inner.log_tails(ops, data, self._widened(ops, data, at))

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.inner.information(ops, data, self._widened(ops, data, at))

    def distribution(self, data: Observations, at: Values) -> Any:
        return self.inner.distribution(data, self._widened(NumericOps, data, at))

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        return self.inner.random(generator, data, self._widened(NumericOps, data, at))

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        return self.inner.cdf(data, self._widened(NumericOps, data, at))

    def variance(self, data: Observations, at: Values) -> Array:
        return self.inner.variance(data, self._widened(NumericOps, data, at))

    def deviance(self, data: Observations, at: Values) -> Array:
        at = self._widened(NumericOps, data, at)
        return self.inner.deviance(data, at) / (at["sigma"] ** 2 if self.inner.dispersed else 1)

    def typical_sigma(self, data: Observations) -> float:
        return max(self.inner.typical_sigma(data), float(np.median(data.error)))

    def spread(self, data: Observations, offset: Array) -> float:
        """Estimates that happen to agree closely do not rule out effects as large as the errors."""
        usual = self.inner.spread(data, offset)
        return max(usual, float(np.median(data.error))) if self.link == "identity" else usual

    @property
    def shown_arguments(self) -> dict[str, float]:
        shown = self.inner.shown_arguments
        return {name: value for name, value in shown.items() if (name, value) != ("sigma", 0)}

    def summary_line(self, frame: Table) -> str:
        if self.fixed.get("sigma") == 0:
            return "The standard errors are known, and there is no other noise"
        return "The standard errors are known, and sigma is the scale of the noise beyond them"

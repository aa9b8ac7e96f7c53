"""Categories without an order, whose log odds against the first are linear predictors."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, listing
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.families.shared.several import SeveralPredictors
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table


@frozen("family categorical")
class Categorical(SeveralPredictors):
    """y counts the categories from 0. P(y = k) is proportional to exp(η_k), and η₀ is 0."""

    levels: tuple[str, ...] = ()

    name = "categorical"
    links = ("logit",)
    discrete = True
    categorical = True
    repeats_rows = True
    has_mean = False
    overdispersion_remedy = "more terms"

    @property
    def categories(self) -> tuple[str, ...]:
        return self.levels

    def for_levels(self, levels: tuple[str, ...]) -> Family:
        return replace(self, levels=levels, layout=Outcomes(levels[1:], levels[0]))

    def summary_line(self, frame: Table) -> str:
        layout = self.layout
        line = f"Log odds of {listing(layout.names, 50)} against {layout.reference}"
        if layout.numbered and layout.names[1:]:
            return f"{line}; labels with .1 are of {layout.names[1]}"
        return line + ", under a prior that treats all categories alike" * layout.symmetric

    def _etas(self, at: Values) -> list[Any]:
        """The log odds in the order of the levels, without the reference."""
        by_name = dict(zip(self.layout.names, self.layout.etas(at), strict=True))
        return [by_name[level] for level in self.levels[1:]]

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        etas = self._etas(at)
        top: Any = 0.0  # the largest η, taken out so that exp cannot overflow
        for value in map(ops.constant, etas):
            top = ops.where(value > top, value, top)
        total = sum((ops.exp(eta - top) for eta in etas), ops.exp(-top))
        observed = sum(eta * (1.0 * (data.y == k)) for k, eta in enumerate(etas, 1))
        return data.weights * (observed - top - ops.log(total))

    def probabilities(self, at: Values) -> Array:
        return special.softmax(np.stack(np.broadcast_arrays(0.0, *self._etas(at)), -1), axis=-1)

    def outcome_mean(self, name: str, at: Values) -> Array:
        return self.probabilities(at)[..., self.levels.index(name)]

    def _indicators(self, data: Observations) -> Array:
        return data.y[:, None] == np.arange(len(self.levels))

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        """The distribution function, with a row's categories ranked by their probabilities.

        Their own order then plays no part, and a low value means a surprising response. Equally
        probable categories share a rank.
        """
        shares = self.probabilities(at)
        observed = np.sum(shares * self._indicators(data), axis=-1, keepdims=True)
        below = np.sum(shares * (shares < observed * (1 - 1e-6)), axis=-1)
        return below, np.sum(shares * (shares <= observed * (1 + 1e-6)), axis=-1)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        cumulative = np.cumsum(self.probabilities(at), axis=-1)[..., :-1]
        uniform = generator.random((*cumulative.shape[:-1], 1))
        return np.sum(uniform > cumulative, axis=-1).astype(float)

    def deviance(self, data: Observations, at: Values) -> Array:
        return -2 * self.log_density(NumericOps, data, at)

    def outcome_residuals(self, data: Observations, at: Values, kind: str) -> Array | None:
        """The residuals of each category's indicator. Other kinds belong to a whole row."""
        shares = self.probabilities(at)
        gaps, variances = self._indicators(data) - shares, np.maximum(shares * (1 - shares), 1e-300)
        if kind == "pearson":
            return gaps * np.sqrt(data.weights[:, None] / variances)
        if kind == "working":  # the change in each log odds that would close the gaps
            ratios = self._indicators(data) / np.maximum(shares, 1e-300)
            return ratios - ratios[:, :1]
        return gaps if kind == "response" else None

    def start(self, data: Observations) -> Array:
        return np.zeros(len(data))


@frozen("family multinom")
class Multinomial(Categorical):
    """mgcv's: the response is 0 to K, and each of the categories 1 to K has its own formula."""

    K: float = 1.0

    name = "multinom"
    positional = "K"

    def for_levels(self, levels: tuple[str, ...]) -> Family:
        if levels != tuple(map(str, range(len(levels)))) or len(levels) != self.K + 1:
            raise DataError(
                f"multinom(K={self.K:g}) needs a response that takes each whole number from 0 to "
                f"{self.K:g}, but it takes {listing(levels)}. Correct K, or use "
                'family="categorical", which takes any labels.'
            )
        return replace(self, levels=levels, layout=Outcomes(levels[1:], "0", numbered=True))

"""Ordered categories: a logistic variable about η, cut at points of which the first is −1."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, listing
from bayesgam.families.base import Family
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.arguments import Arguments
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table


@frozen("family ordinal")
class Ordinal(Family):
    """y counts the categories from 0, and μ is the latent mean η."""

    levels: tuple[str, ...] = ()
    count: int | None = None  # of the categories, as mgcv's R or theta gives it

    name = "ordinal"
    aliases = ("ocat",)
    links = ("logit",)
    discrete = True
    categorical = True
    ordered_categories = True
    repeats_rows = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        """mgcv's theta fixes the gaps between the cuts or, if any is negative, starts them.

        Its link is "identity", which is that of the latent mean.
        """
        arguments.in_order("theta", "link", "R")
        arguments.link(["logit", "identity"] if arguments.spelling == "ocat" else cls.links)
        count = arguments.whole_number("R", least=2)
        theta = arguments.numbers("theta")
        if not theta:
            return arguments.build(cls, "logit", count=count)
        if count not in (None, len(theta) + 2):
            raise arguments.error(
                f"theta has the gaps of {len(theta) + 2} categories, not {count}."
            )
        if 0 in theta:
            raise arguments.error("theta holds the gaps between the cut points, so none can be 0.")
        gaps = {f"gap{k}": abs(gap) for k, gap in enumerate(theta, 2)}
        role = "fixed" if min(theta) > 0 else "starts"
        return arguments.build(cls, "logit", count=len(theta) + 2, **{role: gaps})

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(f"gap{k}", "log", 0.0, 1.5) for k in range(2, len(self.levels)))

    @property
    def transform(self) -> Link:
        return Link("identity")

    @property
    def categories(self) -> tuple[str, ...]:
        return self.levels

    def for_levels(self, levels: tuple[str, ...]) -> Family:
        if self.count not in (None, len(levels)):
            raise DataError(
                f"The family is for R = {self.count} categories, but the response has "
                f"{len(levels)} with rows ({listing(levels)}). Correct R or theta, or omit them."
            )
        return replace(self, levels=levels)

    def _cuts(self, at: Values) -> list[Any]:
        return list(itertools.accumulate((at[p.name] for p in self.parameters), initial=-1.0))

    def reported(self, at: Values) -> dict[str, Any]:
        if any(parameter.name not in at for parameter in self.parameters):
            return super().reported(at)
        return {f"cut{k}": cut for k, cut in enumerate(self._cuts(at)[1:], 2)}

    def summary_line(self, frame: Table) -> str:
        return f"Categories: {' < '.join(self.levels)}; the first cut point is -1"

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        cuts, y = self._cuts(at), data.y
        above = sum(cut * (y == k) for k, cut in enumerate(cuts))
        below = sum(cut * (y == k + 1) for k, cut in enumerate(cuts))
        width = sum(ops.log1mexp(-at[p.name]) * (y == k) for k, p in enumerate(self.parameters, 1))
        tails = (y < len(cuts)) * ops.softplus(at["eta"] - above) + (y > 0) * ops.softplus(
            below - at["eta"]
        )
        return data.weights * (width - tails)

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        cuts = self._cuts(at)
        gap = sum(cut * (data.y == k) for k, cut in enumerate(cuts)) - at["eta"]
        is_last = data.y == len(cuts)
        lower = ops.where(is_last, 0.0, -ops.softplus(-gap))
        return lower, ops.where(is_last, -np.inf, -ops.softplus(gap))

    def probabilities(self, at: Values) -> Array:
        cumulative = np.stack([expit(cut - at["eta"]) for cut in self._cuts(at)], axis=-1)
        return np.diff(cumulative, axis=-1, prepend=0, append=1)

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        shares, place = self.probabilities(at), np.arange(len(self.levels)) - data.y[:, None]
        return (shares * (place < 0)).sum(axis=-1), (shares * (place <= 0)).sum(axis=-1)

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        latent = generator.logistic(at["eta"])
        return np.sum([latent > cut for cut in self._cuts(at)], axis=0).astype(float)

    def moments(self, at: Values) -> tuple[Array, Array]:
        """The mean and variance of the category's number."""
        shares, numbers = self.probabilities(at), np.arange(len(self.levels))
        return shares @ numbers, shares @ numbers**2 - (shares @ numbers) ** 2

    def expectation(self, at: Values) -> Array:
        return self.moments(at)[0]

    def variance(self, data: Observations, at: Values) -> Array:
        return self.moments(at)[1]

    def deviance(self, data: Observations, at: Values) -> Array:
        return -2 * self.log_density(NumericOps, data, at)

    def start(self, data: Observations) -> Array:
        return data.y - 1.5

    def escapes(self, data: Observations) -> Array:
        return 1.0 * (data.y == len(self.levels) - 1) - (data.y == 0)

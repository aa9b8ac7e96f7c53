"""What the quasi families share: the variance of an exponential family, times a free σ²."""

from typing import Any

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import SIGMA
from bayesgam.families.shared.exponential import LOG_2PI, Exponential


class Quasi(Exponential):
    """A mean and a variance, with the extended quasi-likelihood in place of a likelihood."""

    extras = (SIGMA,)
    dispersed = True
    has_likelihood = False
    generative = False
    repeats_rows = False
    instead = ""  # the families with a likelihood to use in its place

    def scaled(self, ops: Any, half_deviance: Any, data: Observations, at: Values) -> Any:
        constant = (np.log(data.mass) - LOG_2PI) / 2
        return constant - half_deviance / at["sigma"] ** 2 - ops.log(at["sigma"])

    def refuse(self, what: str) -> ModelError:
        return ModelError(
            f"{self.name} has no likelihood, so it cannot {what}. Use {self.instead}."
        )

    def require_likelihood(self, purpose: str) -> None:
        raise self.refuse(purpose)

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        raise self.refuse("be censored or truncated")

    def distribution(self, data: Observations, at: Values) -> Any:
        raise self.refuse("simulate responses")

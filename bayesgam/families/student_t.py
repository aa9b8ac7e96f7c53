"""Heavy-tailed errors: a t distribution with location μ, scale σ and ν degrees of freedom."""

from typing import Any

import numpy as np
from scipy import stats

from bayesgam.families.base import SIGMA, Family, Observations, Parameter, Values
from bayesgam.state import frozen


@frozen("family student_t")
class StudentT(Family):
    """ν is estimated above `min_df`, whose default is mgcv's."""

    min_df: float = 3.0

    name = "student_t"
    aliases = ("scat",)
    links = ("identity", "log", "inverse")
    repeats_rows = True
    takes_known_errors = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SIGMA, Parameter("nu", "log", 1.5, 1.5, lower=self.min_df)

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        nu, z = at["nu"], (data.y - at["mu"]) / at["sigma"]
        constant = ops.gammaln((nu + 1) / 2) - ops.gammaln(nu / 2) - ops.log(np.pi * nu) / 2
        return data.weights * (
            constant - ops.log(at["sigma"]) - (nu + 1) / 2 * ops.log1p(z * z / nu)
        )

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        return data.weights * (at["nu"] + 1) / (at["nu"] + 3) / at["sigma"] ** 2

    def distribution(self, data: Observations, at: Values) -> Any:
        return stats.t(at["nu"], at["mu"], at["sigma"])

"""Shares from 0 to 1, with variance σ²μ(1 − μ) over the weight."""

from typing import Any

from scipy import special

from bayesgam.families.binomial import Binomial
from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.quasi import Quasi
from bayesgam.state import frozen


@frozen("family quasibinomial")
class QuasiBinomial(Quasi, Binomial):
    name = "quasibinomial"
    support = "numbers from 0 to 1, two levels, or cbind(successes, failures)"
    instead = 'family="binomial" with a random effect per row, or family="beta" for shares'

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        entropy = special.entr(data.y) + special.entr(1 - data.y)
        return self.scaled(ops, -data.mass * (self._kernel(ops, data, at) + entropy), data, at)

"""The options that questions about rows have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bayesgam.errors import ModelError, choose
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.skewness import at_posterior_mean

GROUPS = {
    "fitted": "fitted groups",
    "typical": "typical group",
    "population": "population of groups",
}


@dataclass(frozen=True)
class Request:
    """Which terms an answer includes, and from which belief it is drawn."""

    exclude: str | Sequence[str] | None = None
    new_groups: str = "error"
    unconditional: bool = False
    seed: int = 0
    forecast: bool = False  # whether it is given the residuals of ar1() errors
    at_mean: bool = False  # whether a mode's centre is moved to the posterior's mean, as a check

    def belief(self, fitted: Fitted) -> Belief:
        belief = fitted.belief(self.unconditional, self.seed)
        return at_posterior_mean(fitted, belief) if self.at_mean else belief


@dataclass(frozen=True)
class Estimand:
    """What the user asks of each row. The observation model turns it into a `Target`."""

    groups: str = "fitted"
    scale: str = "response"
    parameter: str | None = None
    times: Any = None
    request: Request = Request()
    id: Any = None
    horizon: Any = None  # until which the mean time without an event is asked for

    def __post_init__(self) -> None:
        choose("groups", self.groups, GROUPS)
        choose("scale", self.scale, ("response", "link"))
        if not isinstance(self.parameter, str | None):
            raise ModelError(f"parameter must be one name, such as 'mu', not {self.parameter!r}.")

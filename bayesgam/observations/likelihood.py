"""The log likelihood as a function of all coefficients β and the family's scalars θ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.arrow import Square, Symmetric
from bayesgam.state import Array


@dataclass(frozen=True)
class Expansion:
    """The log likelihood to second order. `information` enters the Laplace approximation.

    `bend` is what minus the Hessian has beyond it: nothing, except for a shape or a quantile.
    """

    value: float
    score: Array
    information: Square
    bend: Square | None = None


class Sensitivity(NamedTuple):
    """The derivatives that the criteria's gradients need, of t = tr(V·information) for fixed V."""

    trace_by_beta: Array
    trace_by_theta: Array
    value_by_theta: Array
    score_by_theta: Array  # θ by β
    missed: float = 0.0  # what log|H| has gained, where a working model holds the information still


class Likelihood(ABC):
    quadratic = False  # whether the information is free of β
    last_scalar_trials: tuple[float, ...] = ()  # further starts for the last of θ, on its link

    @abstractmethod
    def value(self, beta: Array, theta: Array) -> float: ...

    def from_sums(self, ops: VectorOps, beta: Value, theta: Value) -> Value | None:
        """The value as a formula for the sampler, unless it is a plain sum over the rows."""
        return None

    def runaway_direction(self, places: Array) -> Array | None:
        """A direction at `places` along which the value rises without end, or else zeros.

        It is None where `Family.escapes` decides that, row by row.
        """
        return None

    @abstractmethod
    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        """The value, score and information. With `expected`, that is Fisher's where known."""

    @abstractmethod
    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        """The derivatives of tr(V·information) and of the score, where V is `weight`."""


class JointLikelihood(Likelihood):
    """A likelihood that knows its rows, and so each one's share of the information."""

    @abstractmethod
    def leverage(self, beta: Array, theta: Array, covariance: Symmetric) -> Array:
        """Each row's share of tr(covariance·information)."""

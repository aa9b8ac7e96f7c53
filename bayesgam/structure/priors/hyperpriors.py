"""The priors that have a closed form, each a density for an unconstrained hyperparameter x.

Each is one class. REML, the compiled sampler and the plots read its `log_density`, and the PyMC
model its `variable`. Its fields may be arrays, with which it stands for many priors of its kind.
"""

import numbers
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import special

from bayesgam.autodiff.ops import Ops, Value
from bayesgam.errors import ModelError
from bayesgam.state import Array

Register: TypeAlias = Callable[[Any, Array | None], Any]  # adds a distribution, with its start


@dataclass(frozen=True)
class Hyperprior:
    """The prior of a hyperparameter, as a density for its unconstrained value x."""

    kind: ClassVar[str]  # ends the name of the PyMC variable that holds the priors of this kind
    scalar_suffix: ClassVar[str] = ""  # and that of one that holds a parameter of the family

    def log_density(self, ops: Ops, x: Value) -> Value:
        raise NotImplementedError

    def log_jacobian(self, x: Array) -> Array:
        """The part of `log_density` that is due to the change to x. By default, from eˣ."""
        return x

    def random(self, generator: np.random.Generator, size: int) -> Array:
        """Draws of x."""
        raise NotImplementedError

    def variable(self, pm: Any, add: Register, start: Array | None) -> Value:
        """x, as a function of a new variable in the PyMC model. `start` is a value of x."""
        raise NotImplementedError


@dataclass(frozen=True)
class HalfT(Hyperprior):
    """A half-t prior on eˣ."""

    df: float
    scale: float = 1.0

    kind = "half_t"

    def log_density(self, ops: Ops, x: Value) -> Value:
        log_t = x - np.log(self.scale * np.sqrt(self.df))
        constant = np.log(2) - special.betaln(self.df / 2, 0.5)
        return constant + log_t - (self.df + 1) / 2 * ops.softplus(2 * log_t)

    def random(self, generator: np.random.Generator, size: int) -> Array:
        return np.log(self.scale * np.abs(generator.standard_t(self.df, size)))

    def variable(self, pm: Any, add: Register, start: Array | None) -> Value:
        initial = None if start is None else np.exp(start)
        return pm.math.log(add(pm.HalfStudentT.dist(nu=self.df, sigma=self.scale), initial))


@dataclass(frozen=True)
class Weibull(Hyperprior):
    """A Weibull prior on eˣ. The shape 1 gives the exponential distribution."""

    shape: float
    scale: float = 1.0

    kind = "weibull"

    def log_density(self, ops: Ops, x: Value) -> Value:
        log_hazard = self.shape * (x - np.log(self.scale))
        return np.log(self.shape) + log_hazard - ops.exp(log_hazard)

    def random(self, generator: np.random.Generator, size: int) -> Array:
        return np.log(self.scale * generator.weibull(self.shape, size))

    def variable(self, pm: Any, add: Register, start: Array | None) -> Value:
        initial = None if start is None else np.exp(start)
        return pm.math.log(add(pm.Weibull.dist(alpha=self.shape, beta=self.scale), initial))


@dataclass(frozen=True)
class Chi(Hyperprior):
    """A prior on eˣ, which is the length of `df` independent normals with the sd `scale`."""

    df: float
    scale: float = 1.0

    kind = "chi"
    scalar_suffix = "_square"

    def log_density(self, ops: Ops, x: Value) -> Value:
        log_length = x - np.log(self.scale)
        constant = (1 - self.df / 2) * np.log(2) - special.gammaln(self.df / 2)
        return constant + self.df * log_length - ops.exp(2 * log_length) / 2

    def random(self, generator: np.random.Generator, size: int) -> Array:
        return np.log(self.scale**2 * generator.chisquare(self.df, size)) / 2

    def variable(self, pm: Any, add: Register, start: Array | None) -> Value:
        squares = pm.Gamma.dist(alpha=self.df / 2, beta=0.5 / self.scale**2)
        return pm.math.log(add(squares, None if start is None else np.exp(2 * start))) / 2


@dataclass(frozen=True)
class Frechet(Hyperprior):
    """A Fréchet prior on eˣ.

    With the shape d/2, it is the PC prior of a range in d dimensions (Fuglstad et al. 2019).
    """

    shape: float
    scale: float = 1.0

    kind = "inverse_weibull"

    @classmethod
    def with_tail(cls, shape: float, value: float, probability: float) -> "Frechet":
        """The prior of this shape under which eˣ lies below `value` with some `probability`."""
        return cls(shape, value * (-np.log(probability)) ** (1 / shape))

    def log_density(self, ops: Ops, x: Value) -> Value:
        return Weibull(self.shape, 1 / self.scale).log_density(ops, -x)

    def random(self, generator: np.random.Generator, size: int) -> Array:
        return -Weibull(self.shape, 1 / self.scale).random(generator, size)

    def variable(self, pm: Any, add: Register, start: Array | None) -> Value:
        inverse = Weibull(self.shape, 1 / self.scale)
        return -inverse.variable(pm, add, None if start is None else -start)


@dataclass(frozen=True)
class Normal(Hyperprior):
    """A normal prior on x."""

    mean: float
    sd: float

    kind = "link"
    scalar_suffix = "_link"

    def log_density(self, ops: Ops, x: Value) -> Value:
        return -(((x - self.mean) / self.sd) ** 2) / 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def log_jacobian(self, x: Array) -> Array:
        return np.zeros_like(x)

    def random(self, generator: np.random.Generator, size: int) -> Array:
        return generator.normal(self.mean, self.sd, size)

    def variable(self, pm: Any, add: Register, start: Array | None) -> Value:
        return add(pm.Normal.dist(self.mean, self.sd), start)


@dataclass(frozen=True)
class SymmetricBeta(Hyperprior):
    """A symmetric beta prior on the logistic function of x."""

    shape: float

    kind = "beta"

    def log_density(self, ops: Ops, x: Value) -> Value:
        return self.shape * (x - 2 * ops.softplus(x)) - special.betaln(self.shape, self.shape)

    def log_jacobian(self, x: Array) -> Array:
        return x - 2 * np.logaddexp(0, x)

    def random(self, generator: np.random.Generator, size: int) -> Array:
        return special.logit(generator.beta(self.shape, self.shape, size))

    def variable(self, pm: Any, add: Register, start: Array | None) -> Value:
        initial = None if start is None else special.expit(start)
        return pm.math.logit(add(pm.Beta.dist(self.shape, self.shape), initial))


def stacked(priors: Sequence[Hyperprior]) -> Hyperprior:
    """Priors of one kind as one, whose fields are arrays."""
    return type(priors[0])(*np.array([astuple(prior) for prior in priors], dtype=float).T)


def by_kind(priors: Sequence[Hyperprior], places: Iterable[int]) -> list[tuple[Array, Hyperprior]]:
    """The priors at some places, as one stacked prior for each kind, with its places."""
    groups = defaultdict(list)
    for place in places:
        groups[priors[place].kind].append(place)
    return [(np.array(group), stacked([priors[k] for k in group])) for group in groups.values()]


@dataclass(frozen=True)
class PC:
    """The penalized complexity prior for a standard deviation τ (Simpson et al. 2017).

    It is exponential, with P(τ > upper) = probability. For the range of a field it is the prior of
    Fuglstad et al. (2019), with P(range < upper) = probability. Give it in the `priors` of a `GAM`
    or a `Predictor`.

    Args:
        upper: a value that τ is unlikely to exceed, or that a range is unlikely to fall below.
        probability: how unlikely that is, between 0 and 1.

    Example:
        >>> priors = {"(1 | Subject)": bg.PC(100, 0.01)}
        >>> data = bg.datasets.load("sleepstudy")
        >>> model = bg.GAM("Reaction ~ Days + (1 | Subject)", data, priors=priors)
    """

    upper: float
    probability: float = 0.05

    def __post_init__(self) -> None:
        for name, most in (("upper", sys.float_info.max), ("probability", 1.0)):
            given = getattr(self, name)
            value = (
                given.item()
                if isinstance(given, np.ndarray | np.generic) and given.size == 1
                else given
            )
            is_number = isinstance(value, numbers.Real)
            if not (is_number and 0 < value < most):
                raise ModelError(
                    "PC(upper, probability) needs numbers with upper > 0 and 0 < probability < 1, "
                    f"as in PC(1, 0.05), but {name} is {given!r}."
                )
            object.__setattr__(self, name, float(value))

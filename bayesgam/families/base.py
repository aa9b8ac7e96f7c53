"""What a family is: a log density in named parameters, with its support and random draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.families.jets import NumericOps
from bayesgam.families.links import POWERS, Link
from bayesgam.state import Array

Values: TypeAlias = Mapping[str, Any]  # "eta", "mu", and each parameter on its own scale


@dataclass(frozen=True, eq=False)
class Observations:
    """The response, its prior weights, and each row's size: its trials or exposure, else 1."""

    y: Array
    weights: Array
    size: Array
    # For a quantile, pilot fits give each row these:
    scale: Any = 1.0  # the size of its noise
    sparsity: Any = 1.0  # 1 over the noise's density at the quantile
    corner: Any = 1.0  # the width over which its loss is rounded

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array | slice) -> "Observations":
        return Observations(**{k: v[rows] if np.ndim(v) else v for k, v in vars(self).items()})

    @property
    def mass(self) -> Array:
        return self.weights * self.size

    @property
    def average(self) -> float:
        return float(np.average(self.y, weights=self.mass))


@dataclass(frozen=True)
class Parameter:
    """A parameter beside the mean. Its default prior is normal on the scale of its link.

    One named "sigma" is a scale: it has the log link, and a half-t prior in its own units.
    """

    name: str
    link: str = "log"
    prior_mean: float = 0.0
    prior_sd: float = 2.5
    lower: float = 0.0
    upper: float = 1.0

    @property
    def transform(self) -> Link:
        return Link(self.link, self.lower, self.upper)


SIGMA = Parameter("sigma")


@dataclass(frozen=True, eq=False)
class Family:
    """A distribution for the response. `fixed` holds parameters at given values."""

    link: str
    fixed: dict[str, float] = field(default_factory=dict)

    name: ClassVar[str] = ""
    links: ClassVar[tuple[str, ...]] = ("identity",)  # the first is the default
    extras: ClassVar[tuple[Parameter, ...]] = ()
    support: ClassVar[str] = "finite numbers"
    discrete: ClassVar[bool] = False
    dispersed: ClassVar[bool] = False  # whether the variance is σ²V(μ), and the penalty S_λ/σ²
    exponential: ClassVar[bool] = False  # whether GCV and the Pearson scale apply
    generative: ClassVar[bool] = True  # whether the likelihood claims to describe the noise
    repeats_rows: ClassVar[bool] = False  # whether a weight of 2 counts a row twice
    positional: ClassVar[str] = "value"  # the argument that may be given without its name

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.extras

    @property
    def transform(self) -> Link:
        return Link(self.link)

    @property
    def has_exposure(self) -> bool:
        """Whether the response is an amount per unit of exposure, which the weights give."""
        return False

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        """Each row's log likelihood, from arithmetic and the functions in `ops` alone."""
        raise NotImplementedError

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        """One new response for each element of the parameters."""
        distribution = self.distribution(data, at)
        try:
            return distribution.rvs(np.shape(at["mu"]), random_state=generator)
        except ValueError as error:
            raise ModelError(
                f"Some draws of the mean are impossible for {self.name}, as the {self.link} link "
                "allows. Use a link that keeps the mean in range, such as log or logit."
            ) from error

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        """P(Y < y) and P(Y ≤ y)."""
        distribution = self.distribution(data, at)
        return distribution.cdf(data.y - self.discrete), distribution.cdf(data.y)

    def distribution(self, data: Observations, at: Values) -> Any:
        """The frozen SciPy distribution, from which draws and residuals follow."""
        raise ModelError(f"The family {self.name} has no distribution to draw from.")

    def allows(self, y: Array) -> Array:
        """Which responses lie in the support."""
        return np.isfinite(y)

    def expectation(self, at: Values) -> Array:
        return at["mu"]

    def variance(self, data: Observations, at: Values) -> Array:
        return self.distribution(data, at).var()

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        """The expected information about μ, or None to use the observed information."""
        return None

    def deviance(self, data: Observations, at: Values) -> Array:
        """Each row's deviance, against the same parameters with μ = y."""
        with np.errstate(all="ignore"):
            y = np.where(data.y == 0, 1e-300, data.y)
            best = {**at, "mu": y, "eta": self.transform(y)}
            gap = self.log_density(NumericOps, data, best) - self.log_density(NumericOps, data, at)
        return 2 * gap * (at["sigma"] ** 2 if self.dispersed else 1)

    def start(self, data: Observations) -> Array:
        """A first guess at each row's mean."""
        if self.link == "identity":
            return data.y
        typical = np.abs(data.y).mean()
        return np.maximum(data.y, 0) + 0.1 * typical * (data.y <= 0).any()

    def typical_sigma(self, data: Observations) -> float:
        """σ with no covariates: the start of the fit, and the unit of σ's prior."""
        return float(np.sqrt(np.mean((data.y - data.average) ** 2)))

    def spread(self, data: Observations, offset: Array) -> float:
        """The typical size of an effect on the linear predictor."""
        if self.link not in POWERS:
            return 1.0
        if self.link == "identity":
            return float(np.std(data.y - offset)) or float(np.std(data.y))
        power = POWERS[self.link]
        return float(abs(power) * np.std(data.y) * np.abs(data.y).mean() ** (power - 1))

    def escapes(self, data: Observations) -> Array | None:
        """+1 or −1 where a row's likelihood rises all the way to η = ±∞, else 0."""
        never_negative = not self.allows(np.array([-1.0]))[0]
        return -1.0 * (data.y == 0) if self.link == "log" and never_negative else None

    def at(self, linear: Mapping[str, Any], ops: Any = NumericOps) -> dict[str, Any]:
        """The parameters, from their values on the scale of their links."""
        values = {
            "eta": linear["mu"],
            "mu": self.transform.inverse(linear["mu"], ops),
            **self.fixed,
        }
        for parameter in self.parameters:
            if parameter.name in linear:
                values[parameter.name] = parameter.transform.inverse(linear[parameter.name], ops)
        return values

    def reported(self, at: Values) -> dict[str, Any]:
        """The scalar parameters as summaries show them."""
        return {p.name: at[p.name] for p in self.parameters if p.name in at}

    def for_levels(self, levels: tuple[str, ...]) -> "Family":
        """The family for a response with these categories."""
        return self

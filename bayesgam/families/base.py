"""What a family is: a log density in named parameters, with its support and random draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shortcuts import Shortcuts
from bayesgam.state import Array
from bayesgam.tables.table import Table


@dataclass(frozen=True, eq=False)
class Family(Shortcuts):
    """A distribution for the response, of which a subclass can be given to `register_family`.

    A subclass states its `name`, its `links` and any `extras`, and defines `log_density`. Its
    derivatives follow from that. The defaults of all other traits and methods are those of a
    continuous response. The manual's page on families lists the traits.

    Args:
        link: the name of the link of μ, which is one of the class's `links`.
        fixed: the values of any parameters that are not estimated, by name.
        starts: the values from which to search for any others, by name.

    Example:
        >>> class Waiting(bg.Family):
        ...     name, links, support = "waiting", ("log",), "positive numbers"
        ...     def log_density(self, ops, data, at):
        ...         return data.weights * (-at["eta"] - data.y / at["mu"])
        >>> bg.register_family(Waiting)
        >>> fit = bg.GAM("Volume ~ Girth", bg.datasets.load("trees"), "waiting").fit()
    """

    link: str
    fixed: dict[str, float] = field(default_factory=dict)
    starts: dict[str, float] = field(default_factory=dict, kw_only=True)  # given by the user

    # How it is written
    name: ClassVar[str] = ""
    aliases: ClassVar[tuple[str, ...]] = ()  # mgcv's names for a built-in family; not inherited
    links: ClassVar[tuple[str, ...]] = ("identity",)  # the first is the default
    extras: ClassVar[tuple[Parameter, ...]] = ()
    positional: ClassVar[str] = "value"  # the argument that may be given without its name

    # What the response is
    support: ClassVar[str] = "finite numbers"
    discrete: ClassVar[bool] = False
    categorical: ClassVar[bool] = False  # whether y numbers the `categories`, from 0
    ordered_categories: ClassVar[bool] = False  # whether those must come with an order
    has_trials: ClassVar[bool] = False  # whether y is the share of successes among a row's trials
    block_maxima: ClassVar[bool] = False  # whether it has a `return_level`
    event_times: ClassVar[bool] = False  # whether it describes times to an event
    paired_bounds: ClassVar[bool] = False  # whether it may be mgcv's two columns of censored values
    takes_known_errors: ClassVar[bool] = False  # whether se() can add to its scale σ
    # Whether `predict` gives `expectation`, which μ is not, unless μ is asked for by name.
    predicts_expectation: ClassVar[bool] = False
    prediction_name: ClassVar[str] = "mean"  # what that is, of the response
    # Whether μ describes only the responses outside a point mass, such as those above zero.
    two_part: ClassVar[bool] = False

    # What a weight is
    repeats_rows: ClassVar[bool] = False  # whether a weight of 2 counts a row twice
    takes_exposure: ClassVar[bool] = False  # whether exposure=TRUE makes the weights exposures
    # Whether a new response's weight is its trials or exposure, whatever the fit's weights were.
    new_weights_are_sizes: ClassVar[bool] = False

    # What the log density is
    has_likelihood: ClassVar[bool] = True  # False for a quasi-likelihood
    generative: ClassVar[bool] = True  # whether the likelihood claims to describe the noise
    has_mean: ClassVar[bool] = True  # whether `expectation` is the mean of a new response
    # Whether a mode's intervals carry the uncertainty of the scalar parameters. mgcv's do not.
    joint_uncertainty: ClassVar[bool] = False
    overdispersion_remedy: ClassVar[str] = "a random effect per row"  # what check() advises

    @classmethod
    def default_link(cls, spelling: str) -> str:
        """The link where none is given, for the name or alias that the user wrote."""
        return cls.links[0]

    @property
    def built_in(self) -> bool:
        """Whether it comes with bayesgam, and not from `register_family`."""
        return type(self).__module__.startswith(f"{__package__}.")

    @property
    def underlying(self) -> "Family":
        """The family of the response itself, without its censoring, truncation or known errors."""
        return self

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

    @property
    def states_exposure(self) -> bool:
        """Whether the user said if the weights are exposures."""
        return False

    @property
    def weights_divide_variance(self) -> bool:
        """Whether a row with the weight 2 has half the variance."""
        return self.dispersed and not self.repeats_rows

    @property
    def mu_is_mean(self) -> bool:
        """Whether μ is the mean of the response, and not its location, median or quantile."""
        return self.has_mean and type(self).expectation is Family.expectation

    @property
    def target_quantile(self) -> float | None:
        """The probability p, where μ is the response's quantile at p."""
        return None

    # The distribution of one row

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        """Each row's log likelihood, written so that it can be differentiated.

        Args:
            ops: the functions that the formula may use beside arithmetic: `exp`, `log`, `log1p`,
                `softplus`, `log1mexp`, `gammaln`, `log_ndtr`, `arctan` and `where`.
            data: the rows, with the NumPy arrays `data.y` and `data.weights`.
            at: the parameters by name, with "mu" and its linear predictor "eta".

        Returns:
            One value for each row, which includes the row's weight.

        Example:
            >>> def log_density(self, ops, data, at):  # of an exponential distribution
            ...     return data.weights * (-ops.log(at["mu"]) - data.y / at["mu"])
        """
        raise NotImplementedError

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        """log P(Y ≤ y) and log P(Y > y), which a censored or truncated response needs.

        Each must be accurate far into its own tail. A weight that repeats a row plays no part.

        Args:
            ops: the functions that the formula may use beside arithmetic: `exp`, `log`, `log1p`,
                `softplus`, `log1mexp`, `gammaln`, `log_ndtr`, `arctan` and `where`.
            data: the rows, whose `data.y` lie in the support.
            at: the parameters by name, with "mu" and its linear predictor "eta".

        Returns:
            The two log probabilities, each with a value for each row.

        Example:
            >>> def log_tails(self, ops, data, at):  # of an exponential distribution
            ...     above = -data.y / at["mu"]
            ...     return ops.log1mexp(above), above
        """
        raise ModelError(
            f"The family {self.name} has no distribution function, so its response cannot be "
            "censored or truncated."
        )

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
        """The distribution of each row, from which new responses, centiles and residuals follow.

        Args:
            data: the rows, with the NumPy arrays `data.y` and `data.weights`.
            at: the parameters by name, with "mu" and its linear predictor "eta".

        Returns:
            A frozen distribution of `scipy.stats`, with the shape of the parameters.

        Example:
            >>> from scipy import stats
            >>> def distribution(self, data, at):
            ...     return stats.expon(scale=at["mu"])
        """
        raise ModelError(f"The family {self.name} has no distribution to draw from.")

    def allows(self, y: Array) -> Array:
        """Which responses lie in the support. A fit refuses any that do not.

        Args:
            y: the responses, as an array.

        Returns:
            An array of True and False, with the shape of `y`.

        Example:
            >>> def allows(self, y):
            ...     return y > 0
        """
        return np.isfinite(y)

    def check_response(self, name: str, data: Observations) -> None:
        """Refuse rows that lie in the support, but together cannot inform the parameters."""

    def expectation(self, at: Values) -> Array:
        """The mean of the response, which is μ unless a family says otherwise.

        Args:
            at: the parameters by name, with "mu" and its linear predictor "eta".

        Returns:
            The means, with the shape of the parameters.

        Example:
            >>> def expectation(self, at):  # of a lognormal distribution
            ...     return np.exp(at["eta"] + at["sigma"] ** 2 / 2)
        """
        return at["mu"]

    def variance(self, data: Observations, at: Values) -> Array:
        return self.distribution(data, at).var()

    def deviance(self, data: Observations, at: Values) -> Array:
        """Each row's deviance, against the same parameters with μ = y."""
        with np.errstate(all="ignore"):
            y = np.where(data.y == 0, 1e-300, data.y)
            best = {**at, "mu": y, "eta": self.transform(y)}
            gap = self.log_density(NumericOps, data, best) - self.log_density(NumericOps, data, at)
        return 2 * gap * (at["sigma"] ** 2 if self.dispersed else 1)

    def own_residuals(self, kind: str, data: Observations, at: Values) -> Array | None:
        """Residuals of a kind, if the family defines those otherwise than from y and its mean."""
        return None

    def completed(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        """The responses, with a draw from within its range for each one that is censored."""
        return data.y

    def return_level(self, at: Values, period: float) -> Array:
        """For block maxima: the level that one block in `period` exceeds."""
        raise NotImplementedError

    def require_likelihood(self, purpose: str) -> None:
        """Refuse a purpose, such as "be sampled", if there is no likelihood to serve it."""
        if not self.has_likelihood:
            raise ModelError(f"{self.name} has no likelihood, so it cannot {purpose}.")

    # Starting and scaling a fit

    def start(self, data: Observations) -> Array:
        """A first guess at each row's mean."""
        if self.link == "identity":
            return data.y
        typical = np.abs(data.y).mean()
        return np.maximum(data.y, 0) + 0.1 * typical * (data.y <= 0).any()

    def first_guesses(self, data: Observations) -> dict[str, float]:
        """Starts for other parameters, on the scale of their links, where the priors' are poor."""
        return {}

    def scaled_to(self, data: Observations) -> "Family":
        """The family, with any default priors that depend on these training rows."""
        return self

    def for_formulas(self, parameters: tuple[str, ...]) -> "Family":
        """The family for a model in which these parameters have formulas."""
        return self

    def with_fixed(self, name: str, value: float) -> "Family":
        """The family with one more parameter held at a value."""
        return replace(self, fixed=self.fixed | {name: value})

    def predictor_spreads(self) -> dict[str, float]:
        """The typical size of an effect on each other parameter's linear predictor."""
        return {p.name: min(p.prior_sd / 2.5, 1.0) for p in self.parameters}

    def typical_sigma(self, data: Observations) -> float:
        """σ with no covariates: the start of the fit, and the unit of σ's prior."""
        return float(np.sqrt(np.mean((data.y - data.average) ** 2)))

    def spread(self, data: Observations, offset: Array) -> float:
        """The typical size of an effect on the linear predictor."""
        power = Link(self.link).power
        if power is None:
            return 1.0
        if self.link == "identity":
            return float(np.std(data.y - offset)) or float(np.std(data.y))
        return float(abs(power) * np.std(data.y) * np.abs(data.y).mean() ** (power - 1))

    def escapes(self, data: Observations) -> Array | None:
        """+1 or −1 where a row's likelihood rises all the way to η = ±∞, else 0."""
        never_negative = not self.allows(np.array([-1.0]))[0]
        return -1.0 * (data.y == 0) if self.link == "log" and never_negative else None

    def weights_are_sizes(self, y: Array) -> bool:
        """Whether the weights of this response are its trials or exposures."""
        return self.has_exposure

    # Parameters, and how summaries show them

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

    @property
    def shown_arguments(self) -> dict[str, float]:
        """The values that a summary gives beside the family's name."""
        return self.fixed

    def summary_line(self, frame: Table) -> str | None:
        """What a reader must know to make sense of the parameters, given the training rows."""
        return None

    # Categorical responses

    @property
    def categories(self) -> tuple[str, ...]:
        """The names of a categorical response's values, once `for_levels` has given them."""
        return ()

    def probabilities(self, at: Values) -> Array:
        """Each category's probability, along a new last axis."""
        raise NotImplementedError

    def for_levels(self, levels: tuple[str, ...]) -> "Family":
        """The family for a response with these categories."""
        return self

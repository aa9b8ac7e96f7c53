"""What a family is: a log density in named parameters, with its support and random draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError
from bayesgam.families.links import Link
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.families.shared.series import Series
from bayesgam.state import Array
from bayesgam.tables.table import Table

Values: TypeAlias = Mapping[str, Any]  # "eta", "mu", and each parameter on its own scale
TimesMatrix: TypeAlias = Callable[[Array], Array]  # v ↦ Xv, for the model matrix X of μ

LEFT, SEEN, RIGHT, INTERVAL = -1, 0, 1, 2  # brms's codes for censoring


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
    # From cens(), trunc(), se() and Surv():
    side: Any = SEEN  # or where the response lies: LEFT or RIGHT of y, or in an INTERVAL from y
    upper: Any = np.nan  # the other end of an interval
    lowest: Any = -np.inf  # a row below this would have been left out; for Surv(), the entry
    highest: Any = np.inf  # and one above this
    error: Any = 0.0  # the known standard error of y
    responses: Any = 0.0  # rows by responses, where there are several; y is the first
    member: Any = 0.0  # the number of each row's family, from 1, where the family has `members`

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array | slice) -> "Observations":
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        return replace(self, **{name: v[rows] for name, v in columns.items() if np.ndim(v)})

    @property
    def mass(self) -> Array:
        return self.weights * self.size

    @property
    def entries(self) -> Array:
        """For times to an event: when each row came to be at risk, which is 0 unless delayed."""
        return np.maximum(np.broadcast_to(self.lowest, len(self)), 0.0)

    @property
    def average(self) -> float:
        return float(np.average(self.y, weights=self.mass))


@dataclass(frozen=True)
class Parameter:
    """A parameter beside the mean. Its default prior is normal on the scale of its link.

        Parameter("shape", link="log", prior_mean=0, prior_sd=1)

    One named "sigma" is a scale: it has the log link, and a half-t prior in its own units.
    """

    name: str
    link: str = "log"
    prior_mean: float = 0.0
    prior_sd: float = 2.5
    lower: float = 0.0
    upper: float = 1.0
    # Without a formula, either of these replaces the normal prior:
    half_t_unit: float | None = None  # the typical size of a scale, for a half-t prior
    beta_shape: float | None = None  # of a symmetric beta prior between `lower` and `upper`
    # Whether it is the chance of a point mass, which the data may well put at 0 or 1. The
    # unpenalized coefficients of its formula are flat in a mode, and have weak priors when sampled.
    is_chance: bool = False
    flat_in_mode: bool = False  # whether its formula has those priors too, to agree with mgcv

    @property
    def transform(self) -> Link:
        return Link(self.link, self.lower, self.upper)


SIGMA = Parameter("sigma")


@dataclass(frozen=True, eq=False)
class Family:
    """A distribution for the response. `fixed` holds parameters at given values.

    The rest of bayesgam knows a family only by its traits and methods. The defaults are those of a
    continuous response with independent rows. The manual's page on families lists them.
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
    several_responses: ClassVar[bool] = False  # whether each formula may have its own response
    has_trials: ClassVar[bool] = False  # whether y is the share of successes among a row's trials
    block_maxima: ClassVar[bool] = False  # whether it has a `return_level`
    event_times: ClassVar[bool] = False  # whether it describes times to an event
    # Whether `log_density` itself reads the `side` and `lowest` of Surv(), and needs no wrapper.
    reads_censoring: ClassVar[bool] = False
    models_hazard: ClassVar[bool] = False  # whether η is a log hazard, as in a Cox model
    partial_likelihood: ClassVar[bool] = False  # whether such a model leaves its baseline free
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
    tuned_loss: ClassVar[bool] = False  # whether it is a `Loss`, which pilot fits calibrate
    sandwiched: ClassVar[bool] = False  # whether such a loss has one weight, and a sandwich's bands
    exponential: ClassVar[bool] = False  # whether GCV and the Pearson scale apply
    dispersed: ClassVar[bool] = False  # whether the variance is σ²V(μ), and the penalty S_λ/σ²
    # Whether σ enters an exponential family other than through −deviance/2σ² − log σ.
    sigma_sets_shape: ClassVar[bool] = False
    # Whether a mode's intervals carry the uncertainty of the scalar parameters. mgcv's do not.
    joint_uncertainty: ClassVar[bool] = False
    aic_profiles_scale: ClassVar[bool] = False  # whether AIC takes deviance/σ² to be n, as R does
    # Whether the deviance is a sum of squared normal errors that may not be those of y itself.
    sums_squares: ClassVar[bool] = False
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
    def latent(self) -> "Family":
        """The family of the response itself, without its censoring, truncation or known errors."""
        return self

    @property
    def members(self) -> tuple["Family", ...]:
        """The families between which the rows are divided, or none."""
        return ()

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
    def normal_errors(self) -> bool:
        """Whether y is μ plus normal noise, of variance σ² over the weight."""
        return False

    @property
    def linear_normal(self) -> bool:
        """Whether y is η plus normal noise, which makes the log likelihood quadratic in η."""
        return self.normal_errors and self.link == "identity"

    @property
    def log_linear(self) -> bool:
        """Whether a row's log density is its mass times y·η − exp(η), and a constant."""
        return False

    @property
    def mu_is_mean(self) -> bool:
        """Whether μ is the mean of the response, and not its location, median or quantile."""
        return self.has_mean and type(self).expectation is Family.expectation

    @property
    def target_quantile(self) -> float | None:
        """The probability p, where μ is the response's quantile at p."""
        return None

    @property
    def estimand(self) -> tuple[object, ...]:
        """What η describes. Fits can be nested only if they agree in it."""
        return self.name, self.link, getattr(self, "probability", None)

    # The distribution of one row

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        """Each row's log likelihood, from arithmetic and the functions in `ops` alone."""
        raise NotImplementedError

    def log_tails(self, ops: Any, data: Observations, at: Values) -> tuple[Any, Any]:
        """log P(Y ≤ y) and log P(Y > y), written as `log_density` is, for a y in the support.

        Each must be accurate far into its own tail. A weight that repeats a row plays no part.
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
        """The frozen SciPy distribution, from which draws and residuals follow."""
        raise ModelError(f"The family {self.name} has no distribution to draw from.")

    def allows(self, y: Array) -> Array:
        """Which responses lie in the support."""
        return np.isfinite(y)

    def check_response(self, name: str, data: Observations) -> None:
        """Refuse rows that lie in the support, but together cannot inform the parameters."""

    def expectation(self, at: Values) -> Array:
        """The mean of the response, which is μ unless a family says otherwise."""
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

    def misfit(self, data: Observations, at: Values) -> Array:
        """Each row's deviance, give or take anything that is free of μ."""
        return self.deviance(data, at)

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

    def warn_of_rough_distribution(self) -> None:
        """Before a result that rests on `random` or `cdf`, warn if they suit the data poorly."""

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

    def for_training_rows(self, data: Observations, times_matrix: TimesMatrix) -> Observations:
        """The training rows, with whatever else `log_density` needs of each."""
        return data

    def for_new_rows(self, data: Observations, times_matrix: TimesMatrix) -> Observations:
        """New rows, with whatever else `random` needs of each."""
        return data

    def without_rows(self) -> "Family":
        """The family less anything that it holds for each training row, so that it suits others."""
        return self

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

    # A linear predictor for each category or response

    @property
    def outcomes(self) -> Outcomes | None:
        """Those categories or responses, or None for a family that has one μ."""
        return None

    def with_outcomes(self, outcomes: Outcomes) -> "Family":
        raise NotImplementedError

    def for_responses(self, names: tuple[str, ...], spreads: tuple[float, ...]) -> "Family":
        """The family for `several_responses`, with these names and standard deviations."""
        raise NotImplementedError

    def outcome_mean(self, name: str, at: Values) -> Array:
        """A category's probability, or a response's mean."""
        raise NotImplementedError

    def outcome_residuals(self, data: Observations, at: Values, kind: str) -> Array | None:
        """Rows by categories or responses, or None if this kind belongs to a whole row."""
        raise NotImplementedError

    # The rows jointly. Each `series` is the `error_series` of the rows in `data`.

    @property
    def series_variables(self) -> tuple[str, ...]:
        """The variables that place a row in a series of correlated errors."""
        return ()

    @property
    def series_factors(self) -> tuple[str, ...] | None:
        """Those that tell the series apart, or None if the errors are independent."""
        return None

    def error_series(self, frame: Table) -> Series | None:
        """How these rows' errors follow one another, or None if they are independent."""
        return None

    def with_independent_errors(self) -> "Family":
        return self

    def row_log_likelihoods(
        self, ops: Any, data: Observations, at: Values, series: Series | None
    ) -> Any:
        """Each row's log density given the earlier rows. They sum to the log likelihood."""
        return self.log_density(ops, data, at)

    def leave_one_out_densities(
        self, data: Observations, at: Values, series: Series | None
    ) -> Array:
        """Each row's log density given all other rows."""
        return self.log_density(NumericOps, data, at)

    def replicate_response(
        self, generator: np.random.Generator, data: Observations, at: Values, series: Series | None
    ) -> Array:
        """A new response in all rows at once, with the rows along the last axis."""
        return self.random(generator, data, at)

"""A parameter of a family, beside its mean."""

from dataclasses import dataclass

from bayesgam.families.links import Link


@dataclass(frozen=True)
class Parameter:
    """A parameter of a family beside its mean, for the family's `extras`.

    Its default prior is normal on the scale of its link. One named "sigma" is a scale: it has the
    log link, and a half-t prior in the units of the response.

    Args:
        name: what formulas, `priors=` and the family's `at` call it.
        link: the name of the link, on whose scale it is estimated.
        prior_mean: the mean of the default prior.
        prior_sd: the standard deviation of the default prior.
        lower: the least value, under a link for probabilities such as "logit".
        upper: the greatest value, under such a link.
        half_t_unit: the typical size of a scale. If it is given and no formula models the
            parameter, the prior is a half-t in that unit.
        beta_shape: if it is given and no formula models the parameter, the prior is a symmetric
            beta with this shape, between `lower` and `upper`.
        is_chance: whether it is the probability of a point mass, which the data may well put at 0
            or 1. The unpenalized coefficients of its formula are then flat in a mode, and have
            weak priors when sampled.
        flat_in_mode: whether its formula has those priors although it is no such probability.

    Example:
        >>> shape = bg.Parameter("shape", link="log", prior_mean=0, prior_sd=1)
    """

    name: str
    link: str = "log"
    prior_mean: float = 0.0
    prior_sd: float = 2.5
    lower: float = 0.0
    upper: float = 1.0
    half_t_unit: float | None = None
    beta_shape: float | None = None
    is_chance: bool = False
    flat_in_mode: bool = False

    @property
    def transform(self) -> Link:
        """The link as a function, whose `inverse` gives the parameter itself."""
        return Link(self.link, self.lower, self.upper)


SIGMA = Parameter("sigma")

"""mgcv's negbin and Tweedie, which are exponential families because their shape is known."""

from bayesgam.families.base import Family
from bayesgam.families.gamma import Gamma
from bayesgam.families.mgcv.arguments import BoundedTweedie, power_between
from bayesgam.families.negative_binomial import NegativeBinomial
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.families.shared.arguments import Arguments
from bayesgam.families.tweedie import Tweedie
from bayesgam.state import frozen


@frozen("family negbin")
class KnownNegativeBinomial(NegativeBinomial):
    name = "negbin"
    exponential = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("theta", "link")
        theta = arguments.numbers("theta")
        if theta is None or len(theta) != 1:
            raise arguments.error("give one theta, as in negbin(3). To estimate it, use nb.")
        arguments.fix(theta=theta[0])
        return arguments.build(cls)


@frozen("family Tweedie")
class KnownTweedie(Tweedie):
    """Unlike tweedie(power=), it reports the Pearson estimate of the scale under REML too."""

    name = "Tweedie"
    exponential = True
    sigma_sets_shape = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("p", "link")
        power = arguments.number("p")
        if power is None or not 1 < power <= 2:
            raise arguments.error(
                "give a power p above 1 and up to 2, as in Tweedie(1.5). To estimate it, use tw."
            )
        if power == 2:
            return arguments.build(Gamma)
        arguments.fix(power=power)
        return arguments.build(cls)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SIGMA, power_between(1.0, 2.0)


def is_exponential(family: Family) -> bool:
    """Whether it is an exponential family, given the parameters that it fixes."""
    if type(family) is NegativeBinomial:  # a class derived from it has another density
        return "theta" in family.fixed
    if type(family) in (Tweedie, BoundedTweedie):
        return "power" in family.fixed
    return family.exponential

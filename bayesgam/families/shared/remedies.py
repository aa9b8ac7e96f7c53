"""Which family to try, where a fit has too many or too few rows at one value."""

from bayesgam.families.base import Family
from bayesgam.families.beta import Beta
from bayesgam.families.beta_binomial import BetaBinomial
from bayesgam.families.binomial import Binomial
from bayesgam.families.negative_binomial import NegativeBinomial
from bayesgam.families.poisson import Poisson
from bayesgam.families.shared.point_mass import PointMass
from bayesgam.families.tweedie import Tweedie
from bayesgam.families.zero_inflated import ZeroInflatedBinomial, ZeroInflatedPoisson

_FOR_MORE_ZEROS: dict[type[Family], str] = {
    Poisson: (
        "Try zero_inflated_poisson or hurdle_poisson. Overdispersion makes zeros too, so compare "
        "them with negative_binomial."
    ),
    NegativeBinomial: "Try zero_inflated_negative_binomial or hurdle_negative_binomial.",
    Binomial: (
        "Try zero_inflated_binomial. Overdispersion makes zeros too, so compare it with "
        "beta_binomial."
    ),
    BetaBinomial: "Try zero_inflated_binomial.",
    ZeroInflatedPoisson: "Give zi a formula, or try zero_inflated_negative_binomial.",
}
_FOR_FEWER_ZEROS: dict[type[Family], str] = {
    Poisson: "Try hurdle_poisson.",
    ZeroInflatedPoisson: "Try hurdle_poisson.",
    NegativeBinomial: "Try hurdle_negative_binomial.",
}
_FOR_AMOUNTS = "Try hurdle_gamma or hurdle_lognormal"


def for_excess(family: Family, name: str, value: float, least: float, most: float) -> str:
    """Advice on too many rows at `value`, where the response runs from `least` to `most`."""
    family = family.underlying
    if family.has_trials and value == 1:
        swap = "zero_inflated_binomial with the successes and failures swapped"
        is_plain = isinstance(family, Binomial | ZeroInflatedBinomial)
        return f"Try {'beta_binomial, or ' * is_plain}{swap}."
    if value == 0 and type(family) in _FOR_MORE_ZEROS:
        return _FOR_MORE_ZEROS[type(family)]
    if value == 0 and isinstance(family, PointMass):
        return f"Give {family.chance} a formula, or more terms, or try a hurdle family."
    if value == 0 and family.discrete:
        return "Try hurdle_poisson or hurdle_negative_binomial."
    if least < value < most:
        return "Check whether it stands for a missing value, or is rounded more than the others."
    side = "left" if value == least else "right"
    censor = f"If it is a limit of measurement, write '{name} | cens(side)', with \"{side}\" there."
    if family.discrete:
        return censor
    is_share = least >= 0 and most <= 1
    if is_share and (value in (0, 1) or isinstance(family, Beta)):
        mend = "zero_one_inflated_beta" if most == 1 or value else "zero_inflated_beta"
        return f"Try {mend}, with any 0 and 1 as they were. {censor}"
    if value == least == 0:
        return f"{_FOR_AMOUNTS}{', or tweedie' * (not isinstance(family, Tweedie))}. {censor}"
    return censor


def for_few_zeros(family: Family, name: str, has_none: bool) -> str:
    family = family.underlying
    if not family.discrete:
        return f"{_FOR_AMOUNTS}."
    if has_none:
        return f"If none could have been recorded, write '{name} | trunc(lb=1)'."
    return _FOR_FEWER_ZEROS.get(type(family), "Try a hurdle family, or look for a missing term.")

"""What a family may say about the form of its log density, so that a quicker way can be taken."""

from typing import Any, ClassVar

from bayesgam.families.observed import Observations, Values
from bayesgam.state import Array


class Shortcuts:
    """The part of `Family` that holds only for its log density exactly as it is written.

    Each default is right for any density. A `Wrapper` changes the density, and so has these
    defaults whatever the family inside it says.
    """

    link: str

    exponential: ClassVar[bool] = False  # whether GCV and the Pearson scale apply
    dispersed: ClassVar[bool] = False  # whether the variance is σ²V(μ), and the penalty S_λ/σ²
    # Whether σ enters an exponential family other than through −deviance/2σ² − log σ.
    sigma_sets_shape: ClassVar[bool] = False
    aic_profiles_scale: ClassVar[bool] = False  # whether AIC takes deviance/σ² to be n, as R does
    # Whether the deviance is a sum of squared normal errors that may not be those of y itself.
    sums_squares: ClassVar[bool] = False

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

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        """The expected information about μ, or None to use the observed information."""
        return None

    def misfit(self, data: Observations, at: Values) -> Array | None:
        """Each row's deviance less anything that is free of μ, or None if that is no cheaper."""
        return None

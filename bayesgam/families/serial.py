"""Gaussian errors that follow a stationary AR(1) process within each series."""

from bayesgam.families.gaussian import Gaussian
from bayesgam.families.parameter import SIGMA, Parameter
from bayesgam.state import frozen
from bayesgam.tables import time_steps


@frozen("family gaussian ar1")
class SerialGaussian(Gaussian):
    """Errors that lie g steps apart have the correlation ρ^g.

    Its `log_density` is that of a row alone, and σ is a row's standard deviation. The rows'
    joint distribution is that of `SerialErrors`, their observation model.
    """

    time: str = ""
    groups: tuple[str, ...] = ()
    step: float | None = None  # in the calendar's unit
    calendar: str = time_steps.ELAPSED
    on_grid: bool = True  # whether all gaps are whole steps, without which ρ cannot be negative

    exponential = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.on_grid:
            return SIGMA, Parameter("rho", "logit", prior_sd=2.0, lower=-1.0)
        # This link gives the log of the number of steps in which the correlation falls to 1/e.
        return SIGMA, Parameter("rho", "loglog", prior_sd=2.0)

"""The options of `plot()`, and which of them ask for something."""

import math
import numbers
from dataclasses import dataclass

from bayesgam.errors import ModelError, choose
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.evaluation.bands import Interval

APPLIES_TO = {
    "prob": "bands and intervals, and not to maps or surfaces",
    "simultaneous": "the bands of curves and of parametric terms",
    "residuals": "single curves of the first formula, without a numeric by",
    "curves": "single curves",
    "intercept": "a term's curve or surface on the link scale, without a numeric by",
    "scale": "curves, surfaces and parametric terms, and not to random effects",
    "unconditional": "the bands of curves, surfaces and parametric terms",
    "too_far": "surfaces, and the ends of each level's curve",
    "together": "the curves of a by= factor",
    "overlay": "curves and parametric terms that both fits have, with the same label",
}


@dataclass(frozen=True)
class Style:
    interval: Interval
    residuals: bool = False
    curves: int = 0
    rug: bool = True
    intercept: bool = False
    scale: str = "link"
    unconditional: bool = False
    too_far: float | None = 0.1
    together: bool = False
    of_prior: bool = False  # whose draws have no edf, and show their curves unasked

    def __post_init__(self) -> None:
        choose("scale", self.scale, ("link", "response"))
        curves = 0 if self.curves is None else self.curves
        if not isinstance(curves, numbers.Real) or not math.isfinite(curves):
            raise ModelError(f"curves must be a number of draws, such as 20, not {self.curves!r}.")


def requested(style: Style, fitted: Fitted, overlay: Fitted | None) -> list[str]:
    """The options that ask for something which a plot would not have without them."""
    default = Style(Interval())
    asked = {
        "prob": style.interval.prob != default.interval.prob,
        "simultaneous": style.interval.simultaneous,
        "residuals": style.residuals,
        "curves": style.curves and not style.of_prior,
        "together": style.together,
        "intercept": style.intercept,
        "scale": style.scale != default.scale,
        "unconditional": style.unconditional and isinstance(fitted.result, Estimate),
        "too_far": style.too_far not in (default.too_far, None),
        "overlay": overlay is not None,
    }
    return [option for option, wanted in asked.items() if wanted]

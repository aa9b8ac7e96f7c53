"""An axis on which the bulk of a response can be seen, however skewed it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.scale import SymmetricalLogTransform
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayesgam.errors import ModelError, choose
from bayesgam.state import Array

_READABLE = 0.3  # the least share of an axis that the middle 80% of the values should span


@dataclass(frozen=True)
class ResponseAxis:
    scale: str = "linear"
    threshold: float = 1.0  # up to which a symlog axis is linear

    def forward(self, values: Array) -> Array:
        if self.scale == "symlog":
            return SymmetricalLogTransform(10, self.threshold, 1).transform(values)
        return np.log10(values) if self.scale == "log" else values

    def _backward(self, values: Array) -> Array:
        if self.scale == "symlog":
            return SymmetricalLogTransform(10, self.threshold, 1).inverted().transform(values)
        return 10**values if self.scale == "log" else values

    def limits(self, y: Array) -> Array:
        """A little beyond the values."""
        ends = self.forward(np.array([y.min(), y.max()]))
        return self._backward(ends + np.ptp(ends) * np.array([-0.06, 0.06]))

    def name(self, label: str) -> str:
        return label if self.scale == "linear" else f"{label} ({self.scale} scale)"

    def apply(self, ax: Any, which: str) -> None:
        """To the axis "x" or "y"."""
        if self.scale == "linear":
            return
        options = {"linthresh": self.threshold} if self.scale == "symlog" else {}
        getattr(ax, f"set_{which}scale")(self.scale, **options)
        axis = getattr(ax, f"{which}axis")
        if self.scale == "log" and np.ptp(np.log10(axis.get_view_interval())) < 2.5:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def response_axis(y: Array, asked: str | None = None) -> ResponseAxis:
    """The one that is asked for. Or else a linear one, unless that is far worse than another."""
    sizes = np.abs(y[y != 0])
    threshold = 10 ** np.ceil(np.log10(np.quantile(sizes, 0.05))) if len(sizes) else 1.0
    if asked is not None:
        choose("axis", asked, ("linear", "log", "symlog"))
        if asked == "log" and y.min() <= 0:
            raise ModelError('A log axis needs a positive response. Use axis="symlog".')
        return ResponseAxis(asked, threshold)
    linear, bent = ResponseAxis(), ResponseAxis("log" if y.min() > 0 else "symlog", threshold)

    def bulk(axis: ResponseAxis) -> float:
        low, start, end, high = axis.forward(np.quantile(y, [0.001, 0.1, 0.9, 0.999]))
        return (end - start) / (high - low) if high > low else 1.0

    return bent if bulk(linear) < _READABLE and bulk(bent) > 1.5 * bulk(linear) else linear

"""The values that belong to single rows, and round numbers that stand in for a range's ends."""

import numpy as np

from bayesgam.state import Array

_SHARED = 5  # rows, from which a value belongs to none of them
_STEPS = 40  # of rounding, of which a range has at least so many


def _rounded(value: float, width: float, upwards: bool) -> float:
    """A multiple of 1, 2 or 5 times a power of ten, within 2.5% of `width` from the value."""
    width = width or abs(value)
    if not (np.isfinite(value) and 0 < width < np.inf):
        return float(value)
    power = int(np.floor(np.log10(width / _STEPS)))
    digit = max(digit for digit in (1, 2, 5) if digit == 1 or digit * 10.0**power <= width / _STEPS)
    steps = round(value / (digit * 10.0**power), 9)
    return float(f"{digit * int(np.ceil(steps) if upwards else np.floor(steps))}e{power}")


def rounded_outwards(low: float, high: float, width: float | None = None) -> tuple[float, float]:
    """A round range that contains the given one. `width` is that of a range it is a part of."""
    if width is None:
        width = high - low if np.isfinite([low, high]).all() else 0.0
    return _rounded(low, width, False), _rounded(high, width, True)


def rounded_inwards(low: float, high: float) -> tuple[float, float]:
    """A round range within the given one, in which any expression of the values is defined."""
    width = high - low if np.isfinite([low, high]).all() else 0.0
    return _rounded(low, width, True), _rounded(high, width, False)


def beyond_rounded(low: float, high: float) -> tuple[float, float]:
    """A round range that contains any for which `rounded_inwards` gives this one."""
    step = (high - low) / (_STEPS - 2)
    return rounded_outwards(low - step, high + step)


def rare_values(values: Array) -> Array:
    """The distinct values that so few rows share that they may tell who those rows are."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts < _SHARED]

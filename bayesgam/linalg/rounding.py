"""Single precision for large constants, since a product's time goes to reading them."""

import numpy as np

from bayesgam.state import Array

LARGE = 500_000  # entries, which the processor's cache no longer holds


def rounded_if_large(values: Array) -> Array:
    """The nearest numbers that `fits_single_precision`, or else the array itself."""
    if values.size < LARGE:
        return values
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32)
    return rounded.astype(float) if np.isfinite(rounded).all() else values


def fits_single_precision(values: Array) -> bool:
    """Whether the values are many, and single precision would change none."""
    with np.errstate(over="ignore"):
        return values.size >= LARGE and np.array_equal(values, values.astype(np.float32))

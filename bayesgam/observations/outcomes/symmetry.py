"""One formula for all categories, under a prior that does not depend on which is the reference.

The model is fitted in K − 1 orthonormal contrasts of the categories. Each has the same terms and
the same smoothing parameters, so the prior is unchanged by any rotation of the contrasts, and
another order of the categories is such a rotation. The fit is then turned into log odds against the
reference, which is all that users see.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.terms.base import Role


def check_keys(keys: Iterable[Any]) -> None:
    """Refuse a prior or a smoothing parameter for one category's part of a shared formula."""
    for key in keys:
        if str(key).startswith("["):
            raise ModelError(
                f"'{key}' is of one category, but the categories share a formula and its priors. "
                f"Write '{key.partition(']')[2].strip()}', or give each category its own formula."
            )


def check_terms(predictors: Predictors) -> None:
    """Refuse whatever in a shared formula could not mean the same for every reference."""
    mend = "Give each category its own formula."
    if offsets := predictors.predictors[0].offsets:
        raise ModelError(f"offset({offsets[0]}) would cancel, if all categories had it. {mend}")
    for placed in predictors.placed:
        if placed.warp:
            raise ModelError(
                f"The shape of {placed.term.label} cannot hold between every pair of categories. "
                f"{mend}"
            )
        if placed.term.role is Role.LATENT:
            raise ModelError(f"{placed.term.label} is latent, and cannot be shared. {mend}")
        if placed.term.region_band:
            raise ModelError(f"{placed.term.label} is too large a field to be shared. {mend}")


def check_priors(count: int, means: Array, precisions: Array, are_normal: bool) -> None:
    """Refuse coefficients' priors that differ between `count` contrasts, or favour a sign."""
    if not are_normal or means.any() or np.ptp(precisions.reshape(count, -1), axis=0).any():
        raise ModelError(
            "Where the categories share a formula, a coefficient's prior is that of the log odds "
            "between any two of them, and so must be one normal distribution with mean 0. For "
            "another prior, give each category its own formula."
        )

"""One formula for all categories, under a prior that does not depend on which is the reference.

The model is fitted in K − 1 orthonormal contrasts of the categories. Each has the same terms and
the same smoothing parameters, so the prior is unchanged by any rotation of the contrasts, and
another order of the categories is such a rotation. The fit is then turned into log odds against the
reference, which is all that users see.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesgam.errors import ModelError
from bayesgam.families.base import Family
from bayesgam.structure.priors.matching import PriorRequest, Priors
from bayesgam.structure.structure import Structure
from bayesgam.terms.base import Role


def with_contrasts(structure: Structure, in_contrasts: bool) -> Structure:
    """With its predictors read as contrasts or as log odds, if its categories share a formula."""
    family = structure.family
    if family.outcomes is None or not family.outcomes.symmetric:
        return structure
    outcomes = replace(family.outcomes, in_contrasts=in_contrasts)
    return replace(structure, family=family.with_outcomes(outcomes))


def log_odds_map(structure: Structure) -> sparse.csr_array | None:
    """The matrix from coefficients of contrasts to those of log odds, or None if they are those."""
    outcomes = structure.family.outcomes
    if outcomes is None or not outcomes.in_contrasts:
        return None
    each = sparse.csr_array(outcomes.contrasts)
    return sparse.csr_array(sparse.kron(each, sparse.eye_array(structure.mu_predictor.size)))


def check_keys(family: Family, request: PriorRequest) -> None:
    """Refuse a prior or a smoothing parameter for one category's part of a shared formula."""
    if family.outcomes is None or not family.outcomes.symmetric:
        return
    smoothing = request.smoothing
    arguments = [request.given, smoothing.sp, smoothing.min_sp, smoothing.parametric]
    for key in [key for given in arguments if isinstance(given, Mapping) for key in given]:
        if str(key).startswith("["):
            raise ModelError(
                f"'{key}' is of one category, but the categories share a formula and its priors. "
                f"Write '{key.partition(']')[2].strip()}', or give each category its own formula."
            )


def check_symmetry(structure: Structure, priors: Priors) -> None:
    """Refuse whatever in a shared formula could not mean the same for every reference."""
    outcomes = structure.family.outcomes
    if outcomes is None or not outcomes.symmetric:
        return
    mend = "Give each category its own formula."
    if offsets := structure.mu_predictor.offsets:
        raise ModelError(f"offset({offsets[0]}) would cancel, if all categories had it. {mend}")
    for placed in structure.placed:
        if placed.warp:
            raise ModelError(
                f"The shape of {placed.term.label} cannot hold between every pair of categories. "
                f"{mend}"
            )
        if placed.term.role is Role.LATENT:
            raise ModelError(f"{placed.term.label} is latent, and cannot be shared. {mend}")
        if placed.term.region_band:
            raise ModelError(f"{placed.term.label} is too large a field to be shared. {mend}")
    precisions = priors.precision.reshape(len(structure.predictors), -1)
    if priors.others or priors.mean.any() or np.ptp(precisions, axis=0).any():
        raise ModelError(
            "Where the categories share a formula, a coefficient's prior is that of the log odds "
            "between any two of them, and so must be one normal distribution with mean 0. For "
            "another prior, give each category its own formula."
        )

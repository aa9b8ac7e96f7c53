"""The units in which the family's scalars are searched for, and their uncertainty is judged."""

import numpy as np

from bayesgam.state import Array
from bayesgam.structure.structure import Structure

_USUAL_PRIOR_SD = 2.5


def scalar_units(structure: Structure) -> Array:
    """For each scalar, a change on the scale of its link that plainly alters the distribution.

    That is 1, unless the link is the identity and the default prior is unusually wide. Box and
    Cox's λ has such a prior where the response varies little about its level.
    """
    sds = [p.prior_sd if p.link == "identity" else 0.0 for p in structure.scalars]
    return np.maximum(np.array(sds) / _USUAL_PRIOR_SD, 1.0)

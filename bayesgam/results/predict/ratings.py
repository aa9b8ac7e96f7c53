"""An ordinal response in the user's own numbers, and not in the codes that the family counts."""

import numpy as np

from bayesgam.families.base import Family
from bayesgam.state import Array
from bayesgam.tables.columns import Factor


def rating_values(family: Family) -> Array | None:
    """The number that each ordered category spells, or None if they are text or have no order."""
    if not family.ordered_categories:
        return None
    spelt = Factor(np.arange(len(family.categories)), family.categories).numbers()
    return None if np.isnan(spelt).any() else spelt


def as_recorded(family: Family, y: Array) -> Array:
    """Responses as the data had them, where the data had numbers."""
    values = rating_values(family)
    return y if values is None else values[y.astype(int)]

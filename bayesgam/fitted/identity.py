"""Tell whether a fit is one of a given model."""

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.fitted.fitted import Fitted


def has_structure_of(assembly: Assembly, fitted: Fitted) -> bool:
    """Whether the two have the same family, coefficients and hyperparameters, in the same units."""
    pair = assembly.structure, fitted.structure
    names = [
        (s.coefficient_names, s.hyper_names, s.family.name, s.family.link, s.constraints)
        for s in pair
    ]
    units = [structure.per_penalty("units") for structure in pair]
    return names[0] == names[1] and np.allclose(units[0], units[1], 1e-6, 0)


def has_rows_of(assembly: Assembly, fitted: Fitted) -> bool:
    """Whether the two have the same responses in their rows with weight."""
    data = assembly.data
    assert data is not None
    return np.array_equal(data.y[data.mass > 0], fitted.data.y)

"""Say where the data hardly tell the loading of a shared predictor."""

import numpy as np

from bayesgam.assembly.joint.tying import TiedAssembly
from bayesgam.state import Array

_CHECK = "Loadings"
_MOST_SD = 1.25  # in a loading's units, which is half the sd of its default prior
_LEAST_Z = 4.0  # at which a loading is well told, however large it is


def loading_findings(
    tied: TiedAssembly, estimates: Array, sds: Array
) -> list[tuple[str, bool, str]]:
    """From the estimate and the sd of each hyperparameter."""
    first, found = tied.structure.first_scalar, []
    for part in tied.responses:
        for name, number in part.loadings.items():
            estimate, sd = estimates[first + number], sds[first + number]
            unit = tied.structure.multipliers[number].unit
            if not (sd < _MOST_SD * unit or np.abs(estimate) > _LEAST_Z * sd):
                message = (
                    f"The data hardly identify the {name} ({estimate:.3g}, with the sd {sd:.3g}), "
                    "as happens where the first response that reads a shared predictor shows "
                    "little of it. Put the response that shows it best first, or fix the loading."
                )
                found.append((_CHECK, False, message))
    return found

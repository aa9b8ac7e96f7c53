"""A mode with its groups' effects at the covariates' origins, where they were fitted.

At year 0, intercepts and slopes are so nearly collinear that their covariance has no inverse.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.arrow import among


def shifted_mode(fitted: Fitted) -> Fitted:
    """A mode in the coordinates of `Structure.shifted`, or itself if those are the same."""
    structure, mode = fitted.structure.shifted(), fitted.result
    assert isinstance(mode, Estimate)
    if structure is fitted.structure:
        return fitted
    back = structure.shift_matrix(inverse=True)
    cells = np.arange(0) if mode.cells is None else mode.cells
    border = among(back, np.delete(np.arange(structure.size), cells.ravel()))
    moved = replace(
        mode,
        coefficients=back @ mode.coefficients,
        root=back @ mode.root,
        correction=None if mode.correction is None else back @ mode.correction,
        frequentist=border @ (border @ mode.frequentist).T,
        sandwich=mode.sandwich and replace(mode.sandwich, root=back @ mode.sandwich.root),
    )
    if mode.cell_map is not None:
        moved = replace(moved, cell_map=among(back, cells.ravel()) @ mode.cell_map)
    elif mode.cell_roots is not None:
        moved = replace(moved, cell_roots=among(back, cells[0]).toarray() @ mode.cell_roots)
    elif mode.cell_precision is not None:
        shift = among(structure.shift_matrix(), cells.ravel())
        precision = sparse.csr_array(shift.T @ mode.cell_precision @ shift)
        moved = replace(moved, cell_precision=precision)
    return replace(fitted, structure=structure, result=moved)

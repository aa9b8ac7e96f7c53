"""Read a variable as the levels of a factor that a fit knows."""

from collections.abc import Sequence

import numpy as np

from bayesgam.errors import DataError, listing, suggest
from bayesgam.state import Array
from bayesgam.tables.columns import as_levels, row_shape
from bayesgam.tables.table import Table


def refuse_matrix_of_levels(variable: str, frame: Table) -> None:
    """Refuse a matrix as a factor. Only a smooth's covariate may be a matrix of levels."""
    if row_shape(frame[variable]):
        raise DataError(
            f"'{variable}' is a matrix, which cannot be used as a factor here. Sum the effects of "
            f'its levels by s({variable}, bs="re"), or take one column, as in {variable}[, 1].'
        )


def codes_of(variable: str, frame: Table, levels: Sequence[str]) -> Array:
    """Each row's place among the levels of the fit."""
    column = as_levels(frame[variable])
    codes = column.recode(levels).codes
    if (codes < 0).any():
        unseen = [column.levels[code] for code in np.unique(column.codes[codes < 0])]
        raise DataError(
            f"'{variable}' has the level {listing(map(repr, unseen))} in "
            f"{frame.name_rows(codes < 0)}, which the model does not know. "
            f"{suggest(unseen[0], levels)}"
        )
    return codes

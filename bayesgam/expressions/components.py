"""pcr(): the leading principal components of some columns, frozen for prediction."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesgam.errors import DataError, FormulaError
from bayesgam.state import Array


def principal_scores(
    remember: Callable[[Callable[[], Any]], Any],
    label: str,
    parts: Sequence[tuple[str, Array]],
    ncomp: Any = None,
    scale: Any = False,
) -> Array:
    """Of named columns or matrices, which are centred, and with `scale` divided by their sds.

    What is remembered has the columns' `names` and `centre`, and the `rotation` to the scores.
    """
    names = []
    for name, values in parts:
        count = values.shape[1] if values.ndim > 1 else 0
        names += [f"{name}{place + 1}" for place in range(count)] or [name]
    columns = np.column_stack([values for _, values in parts])
    learned = remember(lambda: _learn(label, names, columns, ncomp, scale))
    if columns.shape[1] != len(learned["centre"]):
        raise DataError(f"{label} needs {len(learned['centre'])} columns here, as in the fit.")
    return (columns - learned["centre"]) @ learned["rotation"]


def _learn(label: str, names: list[str], columns: Array, count: Any, scale: Any) -> dict[str, Any]:
    if isinstance(count, bool) or not isinstance(count, float) or count < 1 or count % 1:
        raise FormulaError(f"{label}: give a whole number of components, as in ncomp=2.")
    if not isinstance(scale, bool):
        raise FormulaError(f"{label}: scale must be TRUE or FALSE.")
    if count > len(names):
        raise FormulaError(
            f"{label} asks for {count:.0f} components of only {len(names)} columns. Write "
            f"ncomp={len(names)} or less."
        )
    for name, column in zip(names, columns.T, strict=True):
        if not np.isfinite(column).all():
            raise DataError(f"{label}: {name} is infinite or undefined in some rows. Correct them.")
        if scale and np.ptp(column) == 0:
            raise DataError(f"{label}: {name} is constant, and so cannot be scaled. Remove it.")
    centre = columns.mean(axis=0)
    units = columns.std(axis=0, ddof=1) if scale else np.ones(len(names))
    _, sizes, directions = np.linalg.svd((columns - centre) / units, full_matrices=False)
    if count > (rank := int(np.sum(sizes > 1e-10 * sizes[0]))):
        raise DataError(
            f"{label} asks for {count:.0f} components, but its columns vary in only {rank} "
            "directions. Lower ncomp."
        )
    leading = directions[: int(count)].T
    # The sign of a component is arbitrary, so its largest loading is made positive.
    largest = np.round(np.abs(leading), 9).argmax(axis=0)
    leading = leading * np.sign(leading[largest, np.arange(int(count))])
    return {"names": tuple(names), "centre": centre, "rotation": leading / units[:, None]}

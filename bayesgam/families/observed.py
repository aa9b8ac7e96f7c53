"""The response of each row, in the form that a family's log density reads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np

from bayesgam.state import Array

Values: TypeAlias = Mapping[str, Any]  # "eta", "mu", and each parameter on its own scale
TimesMatrix: TypeAlias = Callable[[Array], Array]  # v ↦ Xv, for the model matrix X of μ


LEFT, SEEN, RIGHT, INTERVAL = -1, 0, 1, 2  # brms's codes for censoring


@dataclass(frozen=True, eq=False)
class Observations:
    """The response, its prior weights, and each row's size: its trials or exposure, else 1."""

    y: Array
    weights: Array
    size: Array
    # For a quantile, pilot fits give each row these:
    scale: Any = 1.0  # the size of its noise
    sparsity: Any = 1.0  # 1 over the noise's density at the quantile
    corner: Any = 1.0  # the width over which its loss is rounded
    # From cens(), trunc(), se() and Surv():
    side: Any = SEEN  # or where the response lies: LEFT or RIGHT of y, or in an INTERVAL from y
    upper: Any = np.nan  # the other end of an interval
    lowest: Any = -np.inf  # a row below this would have been left out; for Surv(), the entry
    highest: Any = np.inf  # and one above this
    error: Any = 0.0  # the known standard error of y
    responses: Any = 0.0  # rows by responses, where there are several; y is the first
    member: Any = 0.0  # the number of each row's family, from 1, where the family has `members`

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array | slice) -> "Observations":
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        return replace(self, **{name: v[rows] for name, v in columns.items() if np.ndim(v)})

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        """The rows of some parts of one table, in their order."""
        columns = {f.name: [getattr(part, f.name) for part in parts] for f in fields(cls)}
        by_row = {name: np.concatenate(v) for name, v in columns.items() if np.ndim(v[0])}
        return replace(parts[0], **by_row)

    @property
    def mass(self) -> Array:
        return self.weights * self.size

    @property
    def entries(self) -> Array:
        """For times to an event: when each row came to be at risk, which is 0 unless delayed."""
        return np.maximum(np.broadcast_to(self.lowest, len(self)), 0.0)

    @property
    def average(self) -> float:
        return float(np.average(self.y, weights=self.mass))

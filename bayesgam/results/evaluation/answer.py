"""A quantity together with the rows that it was asked for: the source of a table, or of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import listing
from bayesgam.fitted.belief import Belief
from bayesgam.results.evaluation.bands import COLUMNS, Interval, Quantity, interleave, summarize
from bayesgam.state import Array


@dataclass(frozen=True)
class Answer:
    """A quantity with its labels.

    `quantity` covers the rows that `present` marks, once for each of any `value_labels`.
    """

    label: str
    quantity: Quantity
    belief: Belief
    index: pd.Index
    present: Array
    grid: pd.DataFrame | None = None  # the covariates, where the user gave none
    value_labels: tuple[str, ...] = ()
    notes: dict[str, Any] = field(default_factory=dict)
    dimension: str = "category"  # what the `value_labels` are
    levels: tuple[str, ...] = ()  # the names of the values, where those number categories

    def _spread(self, values: Array) -> Array:
        """The values as rows by labels by columns, with NaN in the rows that are not present."""
        whole = np.full((len(self.index), max(len(self.value_labels), 1), values.shape[1]), np.nan)
        whole[self.present] = values.reshape(-1, *whole.shape[1:])
        return whole

    def summarized(self, interval: Interval) -> Array:
        """The mean, sd and limits of each of the quantity's values."""
        return summarize(self.quantity, self.belief, interval)

    def table(self, interval: Interval) -> pd.DataFrame:
        """The mean, sd and limits in each row, beside any grid."""
        values = self._spread(self.summarized(interval))
        if self.value_labels and self.grid is None:
            columns = pd.MultiIndex.from_product(
                [COLUMNS, self.value_labels], names=[None, self.dimension]
            )
            return pd.DataFrame(values.mT.reshape(len(values), len(columns)), self.index, columns)
        parts = [pd.DataFrame(part, self.index, COLUMNS) for part in values.transpose(1, 0, 2)]
        names = []
        if self.grid is not None:
            taken = [*COLUMNS, self.dimension] if self.value_labels else COLUMNS
            names = [f"{name}_" if name in taken else name for name in self.grid]
            parts = [pd.concat([self.grid.set_axis(names, axis=1), part], axis=1) for part in parts]
        table = parts[0]
        if self.value_labels:  # the grid, once for each
            table = pd.concat(parts, ignore_index=True)
            table.insert(len(names), self.dimension, np.repeat(self.value_labels, len(self.index)))
            names.append(self.dimension)
        table.attrs = {
            "label": self.label,
            "covariates": names,
            "prob": interval.prob,
            **self.notes,
        }
        table.columns.name = self.notes.get("scope")
        return table

    def draws(self) -> Any:
        """An xarray of chains by draws by rows."""
        import xarray as xr

        values = self._spread(self.quantity.all_draws(self.belief)).transpose(2, 0, 1)
        values = values[self.belief.order].reshape(*self.belief.shape, *values.shape[1:])
        coords: dict[str, Any] = {
            name: np.arange(n) for name, n in zip(("chain", "draw"), values.shape, strict=False)
        }
        coords["row"] = self.index.to_flat_index().rename("row")
        dims = [*coords, *[self.dimension] * bool(self.value_labels)]
        coords |= {self.dimension: list(self.value_labels)} if self.value_labels else {}
        for name, column in () if self.grid is None else self.grid.items():
            coords[f"{name}_" if name in dims else str(name)] = ("row", column.to_numpy())
        for name in filter(None, self.index.names) if self.notes.get("indexed") else ():
            labels = self.index.get_level_values(name).to_numpy()
            coords[f"{name}_" if name in dims else str(name)] = ("row", labels)
        values = values if self.value_labels else values[..., 0]
        attrs = {key: self.notes[key] for key in ("groups", "scope") if self.notes.get(key)}
        attrs |= {"levels": list(self.levels)} if self.levels else {}
        return xr.DataArray(values, coords, dims, self.label, attrs)


def with_labels(answer: Answer, levels: tuple[str, ...]) -> Answer:
    """An answer whose values number these levels from 0, with a heading that says so."""
    scope = listing(f"{code} = {level}" for code, level in enumerate(levels))
    return replace(answer, levels=levels, notes=answer.notes | {"scope": scope})


def side_by_side(answers: Mapping[str, Answer], label: str, dimension: str) -> Answer:
    """Answers at the same rows, and on the same scale, as one whose values have their keys."""
    first = next(iter(answers.values()))
    quantity = interleave([answer.quantity for answer in answers.values()])
    value_labels = tuple(answers)
    return replace(
        first, label=label, quantity=quantity, value_labels=value_labels, dimension=dimension
    )

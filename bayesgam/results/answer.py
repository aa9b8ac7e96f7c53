"""A quantity together with the rows that it was asked for: the source of a table, or of draws."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.results.bands import COLUMNS, Interval, Quantity, summarize
from bayesgam.results.belief import Belief
from bayesgam.state import Array


@dataclass(frozen=True)
class Answer:
    """`quantity` covers the rows that `present` marks, once for each of any `categories`."""

    label: str
    quantity: Quantity
    belief: Belief
    index: pd.Index
    present: Array
    grid: pd.DataFrame | None = None  # the covariates, where the user gave none
    categories: tuple[str, ...] = ()
    notes: dict[str, Any] = field(default_factory=dict)

    def _spread(self, values: Array) -> Array:
        """Rows by categories by columns, with NaN in the rows that are not present."""
        whole = np.full((len(self.index), max(len(self.categories), 1), values.shape[1]), np.nan)
        whole[self.present] = values.reshape(-1, *whole.shape[1:])
        return whole

    def table(self, interval: Interval) -> pd.DataFrame:
        values = self._spread(summarize(self.quantity, self.belief, interval))
        if self.categories:
            columns = pd.MultiIndex.from_product(
                [COLUMNS, self.categories], names=[None, "category"]
            )
            return pd.DataFrame(values.mT.reshape(len(values), len(columns)), self.index, columns)
        table = pd.DataFrame(values[:, 0], self.index, COLUMNS)
        names = []
        if self.grid is not None:
            names = [f"{name}_" if name in COLUMNS else name for name in self.grid]
            table = pd.concat([self.grid.set_axis(names, axis=1), table], axis=1)
        table.attrs = {
            "label": self.label,
            "covariates": names,
            "prob": interval.prob,
            **self.notes,
        }
        return table

    def draws(self) -> Any:
        """An xarray of chains by draws by rows."""
        import xarray as xr

        values = self._spread(self.quantity.all_draws(self.belief)).transpose(2, 0, 1)
        values = values.reshape(*self.belief.shape, *values.shape[1:])
        coords: dict[str, Any] = {
            name: np.arange(n) for name, n in zip(("chain", "draw"), values.shape, strict=False)
        }
        coords["row"] = self.index.to_flat_index().rename("row")
        dims = [*coords, *["category"] * bool(self.categories)]
        coords |= {"category": list(self.categories)} if self.categories else {}
        for name, column in () if self.grid is None else self.grid.items():
            coords[f"{name}_" if name in dims else str(name)] = ("row", column.to_numpy())
        return xr.DataArray(values if self.categories else values[..., 0], coords, dims, self.label)

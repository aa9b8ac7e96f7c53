"""Frozen state to JSON and arrays, and back, building nothing but registered dataclasses."""

import datetime as dt
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam import state
from bayesgam.errors import FileFormatError, ModelError
from bayesgam.state import Array
from bayesgam.tables.columns import Clock, to_column


def encode(value: Any, store: Callable[[Array], str]) -> Any:
    """A value in a form that JSON can hold. `store` keeps an array, and returns its name."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {
            "array": store(value) if value.size else None,
            "shape": value.shape,
            "dtype": value.dtype.name,
        }
    if isinstance(value, sparse.csr_array):
        parts = [value.data, value.indices, value.indptr]
        return {"sparse": encode(parts, store), "shape": [int(size) for size in value.shape]}
    if isinstance(value, tuple | list):
        return [encode(item, store) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: encode(item, store) for key, item in value.items()}}
    if isinstance(value, pd.Index):
        return {"index": encode(_flatten_index(value), store)}
    if type(value) in state.TAGS:
        fields = {
            saved: encode(getattr(value, name), store)
            for name, saved in state.saved_names(type(value)).items()
        }
        return {"class": state.TAGS[type(value)], "fields": fields}
    raise ModelError(
        f"Cannot save a {type(value).__name__}. A basis may hold only numeric arrays, numbers and "
        "text."
    )


def decode(node: Any, fetch: Callable[[str], Array]) -> Any:
    """The value that `encode` was given, with tuples for lists. `fetch` gives a named array."""
    if isinstance(node, list):
        return tuple(decode(item, fetch) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        values = np.empty(0) if node["array"] is None else fetch(node["array"])
        return values.astype(_NUMERIC[node["dtype"]]).reshape(node["shape"])
    if "sparse" in node:
        matrix = sparse.csr_array(decode(node["sparse"], fetch), tuple(node["shape"]))
        matrix.check_format(full_check=True)  # or a damaged file could index past the arrays
        return matrix
    if "dict" in node:
        return {key: decode(item, fetch) for key, item in node["dict"].items()}
    if "index" in node:
        return _restore_index(decode(node["index"], fetch))
    if "float" in node:
        return float(node["float"])
    if node["class"] not in state.CLASSES and node["class"].startswith("user "):
        _, kind, name = node["class"].split(" ", 2)
        raise FileFormatError(
            f"The fit uses the {kind} '{name}'. Call bayesgam.register_{kind} for it, then load "
            "again."
        )
    cls = state.CLASSES[node["class"]]
    names = {saved: name for name, saved in state.saved_names(cls).items()}
    return cls(**{names.get(key, key): decode(item, fetch) for key, item in node["fields"].items()})


_NUMERIC = {np.dtype(code).name: np.dtype(code) for code in "?bhilqBHILQefd"}


def _flatten_index(index: pd.Index) -> list[dict[str, Any]]:
    """Each level of an index, as a dict that `encode` can save."""
    levels = []
    for level in map(index.get_level_values, range(index.nlevels)):
        saved: dict[str, Any] = {"name": None if level.name is None else str(level.name)}
        if isinstance(level, pd.RangeIndex):
            saved |= {"range": (level.start, level.stop, level.step)}
        elif isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex):
            clock = getattr(to_column("index", level), "clock", None) or Clock("date")
            saved |= {"ticks": level.asi8, "unit": level.unit, "clock": clock}
        elif isinstance(level, pd.PeriodIndex):
            saved |= {"ticks": level.asi8, "period": level.freqstr}
        elif isinstance(level.dtype, np.dtype) and level.dtype.kind in "biuf":
            saved |= {"values": level.to_numpy()}
        elif len(level) and all(type(item) is dt.date for item in level):
            saved |= {"dates": [item.isoformat() for item in level]}
        else:
            saved |= {
                "values": [
                    v if isinstance(v, int | float | str | np.number | None) else str(v)
                    for v in level
                ]
            }
        levels.append(saved)
    return levels


def _restore_index(levels: tuple[dict[str, Any], ...]) -> pd.Index:
    """The index that `_flatten_index` was given."""
    restored = []
    for saved in levels:
        if "range" in saved:
            level = pd.RangeIndex(*saved["range"])
        elif "period" in saved:
            level = pd.PeriodIndex.from_ordinals(saved["ticks"], freq=saved["period"])
        elif "ticks" in saved:
            level = pd.Index(
                saved["ticks"].view(
                    f"{'M' if saved['clock'].kind == 'date' else 'm'}8[{saved['unit']}]"
                )
            )
            level = (
                level.tz_localize("UTC").tz_convert(saved["clock"].zone)
                if saved["clock"].zone
                else level
            )
        else:
            level = pd.Index(
                list(map(dt.date.fromisoformat, saved["dates"]))
                if "dates" in saved
                else saved["values"]
            )
        restored.append(level.rename(saved["name"]))
    return restored[0] if len(restored) == 1 else pd.MultiIndex.from_arrays(restored)

"""Tensors among the columns of a user's data. PyMC is loaded only if there are any."""

from collections.abc import Mapping
from typing import Any


def split_tensors(data: Any) -> tuple[Any, dict[str, Any]]:
    """The data, with each tensor replaced by its value or else left out, and the tensors."""
    if not isinstance(data, Mapping):
        return data, {}
    tensors = {name: x for name, x in data.items() if type(x).__module__.startswith("pytensor.")}
    if not tensors:
        return data, {}
    from pymc.pytensorf import rvs_in_graph

    known = {n: x.eval(mode="FAST_COMPILE") for n, x in tensors.items() if not rvs_in_graph(x)}
    return {name: x for name, x in data.items() if name not in tensors} | known, tensors

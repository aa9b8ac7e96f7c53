"""The one file that knows the differences between ArviZ 0.23 (PyMC 5) and ArviZ 1 (PyMC 6)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesgam.sampling.imports import import_arviz

_FLAT = 1e-7  # the range over the draws below which a row's log likelihood is a constant


def _is_legacy() -> bool:
    return import_arviz().__version__.startswith("0.")


def inference_data(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Any:
    if _is_legacy():
        return import_arviz().InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def group(idata: Any, name: str) -> xr.Dataset | None:
    try:
        found = idata[name]
    except (KeyError, TypeError):
        return None
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def set_group(idata: Any, name: str, dataset: xr.Dataset) -> None:
    if _is_legacy():
        idata.add_groups({name: dataset})
    else:
        idata[name] = dataset


def with_tails(log_likelihood: xr.DataArray) -> xr.DataArray:
    """Chains by draws by rows, as ArviZ's PSIS can take them.

    A row that says nothing, such as one censored at time 0, has equal importance weights. They are
    ideal, but have no tail to fit: ArviZ 1 stops, and 0.23 gives k = ∞. So they get a slight tilt.
    """
    values = log_likelihood.to_numpy()
    if (is_flat := np.ptp(values, axis=(0, 1)) < _FLAT).any():
        tilt = np.linspace(-_FLAT, _FLAT, values[..., 0].size).reshape(*values.shape[:2], 1)
        values = np.where(is_flat, values.mean(axis=(0, 1)) + tilt, values)
    return log_likelihood.copy(data=values)


def loo(log_likelihood: xr.DataArray, efficiency: float) -> Any:
    """ArviZ's PSIS-LOO, from chains by draws by rows."""
    group = with_tails(log_likelihood).to_dataset()
    idata = inference_data({"posterior": group, "log_likelihood": group}, {})
    return import_arviz().loo(idata, pointwise=True, reff=efficiency)


def loo_figures(result: Any) -> dict[str, float]:
    elpd, p = ("elpd_loo", "p_loo") if _is_legacy() else ("elpd", "p")
    return {
        "elpd": float(getattr(result, elpd)),
        "se": float(result.se),
        "p_loo": float(getattr(result, p)),
    }


def set_exact(result: Any, exact: Mapping[int, float], limit: float) -> None:
    """Give some rows of a result of `loo` their exact values, by their places."""
    pointwise, places = pointwise_elpd(result), list(exact)
    change = sum(exact.values()) - pointwise[places].sum()
    pointwise[places] = list(exact.values())
    result.pareto_k.values[places] = 0.0
    figures = loo_figures(result)
    elpd, p = ("elpd_loo", "p_loo") if _is_legacy() else ("elpd", "p")
    setattr(result, elpd, figures["elpd"] + change)
    setattr(result, p, figures["p_loo"] - change)
    result.se = float(np.sqrt(len(pointwise) * pointwise.var()))
    result.warning = bool((result.pareto_k.values > limit).any())


def pointwise_elpd(result: Any) -> Any:
    return (result.loo_i if _is_legacy() else result.elpd_i).values

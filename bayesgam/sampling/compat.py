"""The one file that knows the differences between ArviZ 0.23 (PyMC 5) and ArviZ 1 (PyMC 6)."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
from scipy.special import softmax

from bayesgam.caches import spare_cache_folders


@functools.cache
def import_arviz() -> Any:
    with warnings.catch_warnings(), spare_cache_folders():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor on import
        import arviz
    return arviz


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


def smooth_weights(log_weights: Any) -> tuple[Any, float]:
    """Pareto-smoothed importance weights that sum to one, and Pareto k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _is_legacy():
            smoothed, k = import_arviz().psislw(log_weights)
        else:
            from arviz_stats.base import array_stats

            smoothed, k = array_stats.psislw(-log_weights)  # which takes log likelihoods
    return softmax(smoothed), float(k)


def loo_figures(result: Any) -> dict[str, float]:
    elpd, p = ("elpd_loo", "p_loo") if _is_legacy() else ("elpd", "p")
    return {
        "elpd": float(getattr(result, elpd)),
        "se": float(result.se),
        "p_loo": float(getattr(result, p)),
    }


def pointwise_elpd(result: Any) -> Any:
    return (result.loo_i if _is_legacy() else result.elpd_i).values

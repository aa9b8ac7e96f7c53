"""The one file that knows the differences between ArviZ 0.23 (PyMC 5) and ArviZ 1 (PyMC 6)."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesgam.errors import ModelError
from bayesgam.fitted.draws import pareto_limit
from bayesgam.fitted.pareto import smooth_weights
from bayesgam.libraries.imports import import_arviz
from bayesgam.state import Array

_FLAT = 1e-7  # the range over the draws below which a row's log likelihood is a constant
_MARGIN = 0.1  # by which a Pareto k here may differ from that of either generation of ArviZ
_FEWEST_DRAWS = 25  # of which a fifth give a tail to fit
# ArviZ's reductions swap the process's warning filters, so one thread at a time may run them.
_ARVIZ = threading.Lock()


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
    draws = log_likelihood.to_numpy().reshape(-1, log_likelihood.shape[-1])
    return log_likelihood.copy(data=_tilted(draws).reshape(log_likelihood.shape))


def _tilted(draws: Array) -> Array:
    """Log likelihoods as draws by rows, with a slight tilt in each row that is constant."""
    slight = _slight(draws)
    is_flat = np.ptp(draws, axis=0) < slight
    if not (needs_tilt := is_flat | _has_tied_tail(draws)).any():
        return draws
    tilt = np.linspace(-1, 1, len(draws))[:, None] * slight * needs_tilt
    return np.where(is_flat, draws.mean(axis=0), draws) + tilt


def _slight(draws: Array) -> Array:
    """For each row, a change in its log likelihood that is negligible, yet survives rounding."""
    return np.maximum(_FLAT, len(draws) * np.spacing(np.abs(draws).max(axis=0)))


def _has_tied_tail(draws: Array) -> Array:
    """Whether rounding has made a row's largest importance weights equal."""
    least = min(len(draws) // 5, int(3 * np.sqrt(len(draws))))
    return np.sum(draws == draws.min(axis=0), axis=0) >= max(least, 5)


def smoothed(draws: Array, efficiency: float) -> tuple[Array, Array]:
    """Each row's LOO density and Pareto k, from draws by rows, without ArviZ and its warnings."""
    densities, shapes = np.empty((2, draws.shape[1]))
    for place, row in enumerate(_tilted(draws).T):
        with np.errstate(all="ignore"):
            weights, shapes[place] = smooth_weights(-row, efficiency)
        densities[place] = special.logsumexp(row, b=weights)
    # Weights that are all alike can have ties, and so no k, but they are reliable.
    return densities, np.where(np.isfinite(shapes) | (np.ptp(draws, axis=0) > 1), shapes, 0.0)


def loo(log_likelihood: xr.DataArray, efficiency: float, quiet: bool = False) -> Any:
    """ArviZ's PSIS-LOO, from chains by draws by rows.

    If `quiet`, the rows with a high Pareto k are smoothed here, so that ArviZ does not warn.
    """
    draws = log_likelihood.to_numpy().reshape(-1, log_likelihood.shape[-1])
    if len(draws) < _FEWEST_DRAWS:
        raise ModelError(f"LOO needs at least {_FEWEST_DRAWS} draws. Sample again with more.")
    if not quiet:
        group = with_tails(log_likelihood).to_dataset()
        idata = inference_data({"posterior": group, "log_likelihood": group}, {})
        with _ARVIZ:
            return import_arviz().loo(idata, pointwise=True, reff=efficiency)
    densities, shapes = smoothed(draws, efficiency)
    limit = pareto_limit(len(draws))
    is_high = shapes > limit - _MARGIN
    # A constant at the row's mean density keeps its share of the effective parameters.
    means = special.logsumexp(draws, axis=0, b=1 / len(draws))
    result = loo(log_likelihood.copy(data=np.where(is_high, means, log_likelihood)), efficiency)
    places = np.flatnonzero(is_high).tolist()
    set_exact(result, dict(zip(places, densities[is_high], strict=True)), limit, shapes[is_high])
    return result


def stacking_weights(results: Mapping[str, Any]) -> Any:
    """The stacking weights of some results of `loo`, by their names."""
    with _ARVIZ:
        return import_arviz().compare(dict(results))["weight"].astype(float)


def loo_figures(result: Any) -> dict[str, float]:
    elpd, p = ("elpd_loo", "p_loo") if _is_legacy() else ("elpd", "p")
    return {
        "elpd": float(getattr(result, elpd)),
        "se": float(result.se),
        "p_loo": float(getattr(result, p)),
    }


def set_exact(result: Any, exact: Mapping[int, float], limit: float, shapes: Any = 0.0) -> None:
    """Give some rows of a result of `loo` other values and Pareto k, by their places."""
    pointwise, places = pointwise_elpd(result), list(exact)
    change = sum(exact.values()) - pointwise[places].sum()
    pointwise[places] = list(exact.values())
    result.pareto_k.values[places] = shapes
    figures = loo_figures(result)
    elpd, p = ("elpd_loo", "p_loo") if _is_legacy() else ("elpd", "p")
    setattr(result, elpd, figures["elpd"] + change)
    setattr(result, p, figures["p_loo"] - change)
    result.se = float(np.sqrt(len(pointwise) * pointwise.var(ddof=0 if _is_legacy() else 1)))
    result.warning = bool((result.pareto_k.values > limit).any())


def pointwise_elpd(result: Any) -> Any:
    return (result.loo_i if _is_legacy() else result.elpd_i).values

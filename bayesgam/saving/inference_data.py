"""A fit as ArviZ groups with named dimensions."""

from typing import Any

import numpy as np
import xarray as xr

from bayesgam.errors import warn
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.libraries.compat import with_tails
from bayesgam.observations.model import Use
from bayesgam.results.inference.goodness import pointwise_log_likelihood, replicates
from bayesgam.results.inference.parameters import reported_extras, scalars
from bayesgam.results.predict.ratings import as_recorded
from bayesgam.state import Array
from bayesgam.structure.priors.matching import reported_by_kind
from bayesgam.tables.labels import row_coordinate
from bayesgam.version import __version__


def groups(fitted: Fitted) -> dict[str, xr.Dataset]:
    """The groups that a saved fit always has. A mode is a single draw, in the group `mode`."""
    structure, record = fitted.structure, fitted.result
    if isinstance(record, Estimate):
        edf = np.array(list(fitted.edf.values()))
        draws = Draws(
            record.coefficients[None, None], record.hyper[None, None], edf[None, None], {}
        )
    else:
        draws = record
    smooths = [structure.placed.index(placed) for placed in structure.smooths]
    extras = reported_extras(structure, draws.hyper)
    vectors = {
        "beta": ("coefficient", structure.coefficient_names, draws.coefficients),
        "tau": ("penalty", structure.penalty_names, structure.sds(draws.hyper)),
        "sp": ("penalty", structure.penalty_names, structure.smoothing_parameters(draws.hyper)),
        "correlation": ("pair", structure.pair_names, structure.correlations(draws.hyper)),
        "edf": ("term", [placed.label for placed in structure.smooths], draws.edf[..., smooths]),
    }
    for kind, places in reported_by_kind(structure).items():
        names = [structure.hyper_names[place] for place in places]
        values = np.stack([extras[name] for name in names], axis=-1)
        vectors[f"term_{kind}"] = (f"{kind}_of", names, values)
    fixed = structure.per_penalty("fixed")
    vectors["sp"][2][..., np.isfinite(fixed)] = fixed[np.isfinite(fixed)]  # free of rounding noise
    posterior = _dataset(scalars(structure, draws.hyper), draws)
    for name, (dimension, labels, values) in vectors.items():
        if len(labels):
            posterior[name] = xr.DataArray(
                values, {dimension: list(labels)}, ("chain", "draw", dimension)
            )
    found = {"mode" if isinstance(record, Estimate) else "posterior": posterior}
    if draws.statistics:
        found["sample_stats"] = _dataset(draws.statistics, draws)
        if draws.bfmi is not None:
            found["sample_stats"].attrs["bfmi"] = draws.bfmi
    if fitted.holds_rows:
        rows = {"row": row_coordinate(fitted.used_frame.index)}
        found["observed_data"] = xr.Dataset(
            {"y": ("row", as_recorded(structure.family, fitted.data.y))}, rows
        )
        if columns := fitted.observation_model.responses:
            responses = {"y": (("row", "response"), fitted.data.responses)}
            found["observed_data"] = xr.Dataset(responses, rows | {"response": [*columns]})
    return found


def attributes(record: Estimate | Draws) -> dict[str, Any]:
    """What wrote the groups and, for draws, how many transitions of NUTS lie behind each."""
    attrs = {"inference_library": "bayesgam", "inference_library_version": __version__}
    if isinstance(record, Draws) and record.statistics:
        return {**attrs, "thin": record.thin}
    return attrs


def _dataset(arrays: dict[str, Array], draws: Draws) -> xr.Dataset:
    """A group, from arrays of chains by draws."""
    chains, length = draws.coefficients.shape[:2]
    variables = {name: (("chain", "draw"), values) for name, values in arrays.items()}
    coords = {"chain": np.arange(chains), "draw": np.arange(length)}
    return xr.Dataset(variables, coords, attributes(draws))


def log_likelihood(fitted: Fitted) -> Any:
    """The log likelihood, as chains by draws by rows that are labelled as the training data."""
    return _by_row(fitted, pointwise_log_likelihood(fitted))


def _by_row(fitted: Fitted, values: Array) -> xr.DataArray:
    """Label values that are given as draws by rows, and then by any responses."""
    chains, length = fitted.belief().shape
    coords: dict[str, Any] = {
        "chain": np.arange(chains),
        "draw": np.arange(length),
        "row": row_coordinate(fitted.used_frame.index),
    }
    if values.ndim > 2:
        coords["response"] = list(fitted.observation_model.responses)
    shaped = values.reshape(chains, length, *values.shape[1:])
    return xr.DataArray(shaped, coords, list(coords), name="y")


def further_groups(fitted: Fitted, seed: int) -> dict[str, xr.Dataset]:
    """The groups that ArviZ needs to compare and to check a posterior."""
    draws, family = fitted.result, fitted.structure.family
    assert isinstance(draws, Draws)
    found = {}
    if draws.log_prior:
        found["log_prior"] = _log_prior(fitted, draws)
    else:
        warn("This fit was saved without its log prior, so that group is absent. Sample it again.")
    refusal = fitted.observation_model.refusals.get(Use.ROW_LIKELIHOODS)
    if refusal or fitted.all_rows:
        reason = refusal or "A fit of a Dask DataFrame holds no rows."
        warn(f"There is no log_likelihood or posterior_predictive. {reason}")
        return found
    found["log_likelihood"] = with_tails(log_likelihood(fitted)).to_dataset()
    fitted.observation_model.warn_of_rough_distribution()
    if np.any(fitted.data.side):
        warn(
            "posterior_predictive is never censored, and observed_data is, so ArviZ's predictive "
            "checks will not match. Use plot_checks(), which allows for that."
        )
    drawn = _by_row(fitted, as_recorded(family, replicates(fitted, seed)))
    y = as_recorded(family, fitted.data.y)
    if family.discrete and not (y % 1).any() and not (drawn.to_numpy() % 1).any():
        # ArviZ knows counts by their type.
        drawn = drawn.astype(np.int64)
        observed = {"y": ("row", y.astype(np.int64))}
        found["observed_data"] = xr.Dataset(observed, {"row": drawn.coords["row"]})
    found["posterior_predictive"] = drawn.to_dataset()
    return found


def _log_prior(fitted: Fitted, draws: Draws) -> xr.Dataset:
    dataset = _dataset({name: v for name, v in draws.log_prior.items() if v.ndim == 2}, draws)
    if "tau" in draws.log_prior:
        labels = {"penalty": list(fitted.structure.penalty_names)}
        dataset["tau"] = xr.DataArray(draws.log_prior["tau"], labels, ("chain", "draw", "penalty"))
    return dataset.copy(deep=True)

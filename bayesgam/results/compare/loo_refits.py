"""Exact leave-one-out values for the rows on which importance sampling fails."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import BayesGAMError, ModelError, warn
from bayesgam.fitted.draws import pareto_limit
from bayesgam.fitted.fitted import Fitted
from bayesgam.libraries import compat
from bayesgam.results.compare.scores import log_mean
from bayesgam.results.inference.goodness import pointwise_log_likelihood
from bayesgam.results.kinds import answerer_of
from bayesgam.state import Array

_MOST_REFITS = 100


def with_refits(fitted: Fitted, result: Any, resample: Callable[[Array], Fitted]) -> Any:
    """ArviZ's result, mended in place. `resample` takes a mask of the rows with weight."""
    limit = pareto_limit(result.n_samples)
    places = np.flatnonzero(~(np.asarray(result.pareto_k) <= limit))
    if len(places) > _MOST_REFITS:
        raise ModelError(
            f"{len(places):,} rows have a high Pareto k, which are too many to refit one by one. "
            "Use the model's cross_validate()."
        )
    table = fitted.table.take(fitted.used)
    exact = {}
    for place in places:
        is_held_out = np.arange(len(table)) == place
        try:
            trained = resample(~is_held_out)
        except BayesGAMError as error:
            warn(
                f"The unreliable value of {table.name_rows(is_held_out)} stays. Without it: {error}"
            )
            continue
        if fitted.structure.family.generative and fitted.observation_model.linking_factors is None:
            exact[int(place)] = (
                answerer_of(trained).held_out_scores(table.take(is_held_out), 0)["log_score"].item()
            )
        else:  # the row's density rests on the others, through its neighbours or its tuned loss
            densities = pointwise_log_likelihood(replace(fitted, result=trained.result))
            exact[int(place)] = float(log_mean(densities[:, place]))
    compat.set_exact(result, exact, limit)
    return result

"""The observed variable of a PyMC model with several responses."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from bayesgam.problem.problem import Problem
from bayesgam.sampling.pymc.tensors import TensorOps
from bayesgam.state import Array


def observe_responses(problem: Problem, linear: dict[str, Any]) -> None:
    """Add "y", as rows by responses. `linear` has the parameters on the scale of their links."""
    family, data = problem.structure.family, problem.data
    assert family.outcomes is not None
    pm.modelcontext(None).add_coord("response", family.outcomes.names)

    def log_density(value: Any, _: Any, *values: Any) -> Any:
        at = family.at(dict(zip(linear, values, strict=True)), TensorOps)
        return family.log_density(TensorOps, replace(data, responses=value), at)

    def draw(_: Array, *values: Array, rng: np.random.Generator, size: Any = None) -> Array:
        rows = np.broadcast_arrays(*values, np.empty(size or len(data)))
        return family.random(rng, data, family.at(dict(zip(linear, rows, strict=False))))

    # The first argument only tells PyMC how many responses there are.
    pm.CustomDist(
        "y",
        np.zeros(len(family.outcomes.names)),
        *linear.values(),
        logp=log_density,
        random=draw,
        signature=f"(d){',()' * len(linear)}->(d)",
        observed=data.responses,
        dims=("row", "response"),
    )

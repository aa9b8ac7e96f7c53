"""The methods of `fit()`: their names, the models that each takes, and their criteria."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, choose, listing, warn
from bayesgam.families.mgcv.known_shape import is_exponential
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import ApproximateCrossValidation, Criterion, Laplace, PredictionError
from bayesgam.reml.neighbourhoods import NeighbourhoodError, Neighbourhoods
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.terms.penalty import adapts

METHODS = ("REML", "ML", "GCV", "GACV", "NCV", "QNCV")
_ALIASES = {"GCV.CP": "GCV", "UBRE": "GCV", "GACV.CP": "GACV"}


@dataclass(frozen=True)
class Method:
    """A method of `fit()`, with its options."""

    name: str
    gamma: float = 1.0
    neighbourhoods: Neighbourhoods | None = None  # for NCV and QNCV

    def criterion(self, problem: Problem, fixed: Array) -> Criterion:
        """The criterion to minimize.

        `fixed` is the precision of the normal priors on unpenalized coefficients.
        """
        if self.neighbourhoods:
            quadratic = self.name == "QNCV"
            return NeighbourhoodError(problem, fixed, self.gamma, self.neighbourhoods, quadratic)
        if self.name == "GACV":
            return ApproximateCrossValidation(problem, fixed, self.gamma)
        if self.name == "GCV":
            return PredictionError(problem, fixed, self.gamma)
        return Laplace(problem, fixed, self.gamma, restricted=self.name == "REML")


def read_method(problem: Problem, name: Any, gamma: Any, nei: Any) -> Method:
    """The method of this name, if it can fit the problem."""
    if not isinstance(gamma, numbers.Real) or not 0 < float(gamma) < problem.count:
        raise ModelError(f"gamma must be a positive number such as 1.4, not {gamma!r}.")
    structure, gamma = problem.structure, float(gamma)
    name = _ALIASES.get(str(name).upper(), str(name).upper())
    choose("method", name, METHODS)
    by_neighbourhoods = name in ("NCV", "QNCV")
    if nei is not None and not by_neighbourhoods:
        raise ModelError(f"nei is for method='NCV', and {name} does not read it.")
    wavelets = listing(p.label for p in structure.penalized if adapts(p.term.penalty))
    if wavelets and name not in ("REML", "ML"):
        raise ModelError(f"{name} cannot choose the local scales of {wavelets}. Use method='REML'.")
    if wavelets and gamma != 1:
        warn(f"gamma has no effect on the local scales of {wavelets}. Smooth it further by sp.")
    if name in ("REML", "ML"):
        return Method(name, gamma)

    if not is_exponential(structure.family) or len(structure.predictors) > 1:
        raise ModelError(
            f"{name} needs an exponential family, with any theta or power fixed, one linear "
            "formula and no ar1(). Use method='REML'."
        )
    if name == "GCV" or (name == "GACV" and structure.sigma_place is None):
        return Method("GCV", gamma)

    if problem.in_chunks:
        raise ModelError(f"{name} cannot fit so many rows. Use method='REML' or 'GCV'.")
    if any(placed.warp for placed in structure.placed):
        raise ModelError(f"{name} cannot fit a smooth with a shape. Use method='REML' or 'GCV'.")
    if not by_neighbourhoods:
        return Method(name, gamma)
    if structure.cells is not None:
        raise ModelError(f"{name} cannot fit so many groups or regions. Use method='REML'.")
    return Method(name, gamma, Neighbourhoods.read(nei, problem.count))


def warn_of_idle_gamma(structure: Structure, gamma: float) -> None:
    """Warn of a `gamma` in a model that has nothing for it to act on."""
    has_shape_parameter = len(structure.scalars) > (structure.sigma_place is not None)
    if gamma != 1 and not (np.isnan(structure.per_penalty("fixed")).any() or has_shape_parameter):
        warn("gamma has no effect on the estimates, since no smoothing parameter is free.")

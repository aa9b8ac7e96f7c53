"""A pilot for a lone predictor, from the likelihood of the user's own PyMC model.

About its mode, any log density in the predictor's values η is nearly that of normal pseudo-data
z = η + g/w with precisions w, where g and −w are its first and second derivatives. Those are fitted
as a Gaussian model, in turn with the search for the mode of the model's other variables.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pymc.blocking import DictToArrayBijection
from pytensor.graph.traversal import ancestors

from bayesgam.assembly.build import RESPONSE, WEIGHTS, Assembly
from bayesgam.errors import ModelError, collected_warnings
from bayesgam.families.gaussian import Gaussian
from bayesgam.observations.response.reading import Response
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import Pilot, find_pilot
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric

_ROUNDS = 40
_SETTLED = 0.05  # the squared length of a step, in posterior sds, at which the search ends
_PROBES = 8  # of the Hessian's diagonal. One is exact where the rows are independent.
_LEAST_SHARE = 1e-3  # of the mean precision, that a row is given where its own is not positive


class OwnDensity:
    """The model's log density in η, with its other variables at a point that can be improved."""

    def __init__(self, model: Any, name: str) -> None:
        predictor = model[name]
        sigma = pt.as_tensor(getattr(predictor.tag, "sigma", 1.0))
        self._point = model.initial_point(random_seed=0)
        outputs = model.replace_rvs_by_values([predictor, sigma])
        self._read = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
        self.start = np.asarray(self._read(self._point)[0])

        of_predictor = set(ancestors([model[f"{name}_beta"]])) - set(ancestors([sigma]))
        others = {model.rvs_to_values[rv].name for rv in model.free_RVs if rv not in of_predictor}
        cut = _with_data_for(model, predictor, self.start)
        free = [value for value in cut.continuous_value_vars if value.name in others]
        self._free = [value.name for value in free]
        self._eta = cut[predictor.name]
        density = cut.logp()
        slopes = pt.grad(density, [self._eta, *free], disconnected_inputs="ignore")
        self._evaluate = cut.compile_fn(
            [density, *slopes], inputs=cut.value_vars, on_unused_input="ignore"
        )

    @property
    def sigma(self) -> float:
        """The `sigma` that was passed to `prior`, or else 1."""
        return float(self._read(self._point)[1])

    def at(self, eta: Array) -> tuple[float, Array]:
        """The log density, and its gradient in η."""
        self._eta.set_value(eta)
        value, gradient, *_ = self._evaluate(self._point)
        return float(value), np.array(gradient)

    def improve(self, eta: Array) -> None:
        """Move the other variables to their mode, given η."""
        if not self._free:
            return
        self._eta.set_value(eta)
        start = DictToArrayBijection.map({name: self._point[name] for name in self._free})

        def point_at(x: Array) -> dict[str, Array]:
            return DictToArrayBijection.rmap(start._replace(data=x), self._point)

        def loss(x: Array) -> tuple[float, Array]:
            value, _, *slopes = self._evaluate(point_at(x))
            gradient = np.concatenate([np.ravel(slope) for slope in slopes])
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                return 1e100, np.zeros_like(x)
            return -float(value), -gradient

        found = scipy.optimize.minimize(loss, start.data, jac=True, method="L-BFGS-B")
        self._point = point_at(found.x)

    def precisions(self, eta: Array) -> Array:
        """Minus the diagonal of the Hessian in η, from differences along random signs."""
        step = 1e-5 * (np.std(eta) + 1e-2 * np.abs(eta).max() or 1.0)
        total = np.zeros(len(eta))
        for signs in np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(eta))):
            total += signs * (self.at(eta - step * signs)[1] - self.at(eta + step * signs)[1])
        return total / (2 * step * _PROBES)


def _with_data_for(model: Any, predictor: Any, values: Array) -> Any:
    """A copy of the model, in which the predictor is a shared variable."""
    starts = model.rvs_to_initial_values
    given = dict(starts)
    starts.update(dict.fromkeys(given))  # PyMC cannot copy a model that has any
    try:
        return pm.do(model, {predictor: values}, make_interventions_shared=True)
    finally:
        starts.update(given)


def with_own_pilot(assembly: Assembly, model: Any, name: str) -> Assembly:
    """The predictor's assembly, with the pseudo-data of the model's mode as its response."""
    density = OwnDensity(model, name)
    eta = density.start
    if not np.isfinite(density.at(eta)[0]):
        raise ModelError(
            "The model's log density is not finite at its initial point, so its mode cannot be "
            "found. See model.debug(), or give the Predictor a response=."
        )
    beta = None
    for _ in range(_ROUNDS):
        density.improve(eta)
        gradient = density.at(eta)[1]
        precisions = _positive(density.precisions(eta), gradient, name)
        pseudo = _as_gaussian(assembly, eta + gradient / precisions, precisions, density.sigma)
        problem = Problem(pseudo)
        with collected_warnings():  # prior() gives any that still hold
            pilot = find_pilot(problem)
        beta = np.zeros_like(pilot.beta) if beta is None else beta
        beta, moved = _step(density, problem, pilot, beta)
        is_settled = precisions @ (moved - eta) ** 2 < _SETTLED
        eta = moved
        if is_settled:
            break
    return pseudo


def _positive(precisions: Array, gradient: Array, name: str) -> Array:
    """Positive precisions. Where a row's log density is not concave, its squared gradient."""
    found = np.where(precisions > 0, precisions, gradient**2)
    if not (np.isfinite(found).all() and found.any()):
        raise ModelError(
            f"The model's likelihood has no usable curvature in '{name}'. Check that an observed "
            "variable depends on it, or give the Predictor a response=."
        )
    return np.maximum(found, _LEAST_SHARE * found.mean())


def _step(density: OwnDensity, problem: Problem, pilot: Pilot, beta: Array) -> tuple[Array, Array]:
    """Step towards the pilot, as far as raises the penalized density.

    The result is the standardized coefficients, and η.
    """

    def eta_at(point: Array) -> Array:
        return problem.mu_matrix.dot(problem.structure.column_weights(point)) + problem.mu_offset

    def penalty(point: Array) -> float:
        priors = problem.priors
        return (point @ (pilot.penalty @ point) + priors.precision @ (point - priors.mean) ** 2) / 2

    def height(point: Array) -> float:
        return density.at(eta_at(point))[0] - penalty(point)

    before = np.nan_to_num(height(beta), nan=-np.inf)
    for share in 0.5 ** np.arange(40):
        point = beta + share * (pilot.beta - beta)
        if height(point) > before:
            return point, eta_at(point)
    return beta, eta_at(beta)


def _as_gaussian(assembly: Assembly, z: Array, precisions: Array, sigma: float) -> Assembly:
    """A Gaussian model of the pseudo-data.

    Its σ is fixed at the user's, so that the whitening can follow the user's σ from there.
    """
    response = Response(RESPONSE, WEIGHTS)
    family = Gaussian("identity", {"sigma": sigma})
    columns = {RESPONSE: Numeric(z), WEIGHTS: Numeric(precisions * sigma**2)}
    frame = assembly.frame.with_columns(columns)
    structure = replace(assembly.structure, family=family, response=response)
    return replace(assembly, structure=structure, frame=frame, data=response.observations(frame))

"""The posterior as a program for the compiled interpreter, which nutpie calls."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bayesgam.autodiff.ops import Value
from bayesgam.linalg.arrow import among
from bayesgam.problem.problem import Problem
from bayesgam.sampling import log_posterior
from bayesgam.sampling.nuts.single_precision import with_single_precision
from bayesgam.sampling.pilot import UNCERTAIN, Pilot
from bayesgam.sampling.whitening.shape_bends import find_bends
from bayesgam.sampling.whitening.unwhitening import unwhiten
from bayesgam.sampling.whitening.whiten import Whitening
from bayesgam.state import Array
from bayesgam.structure.priors.hyperpriors import by_kind
from bayesgam.structure.priors.matching import CoefficientPrior, hyper_link
from bayesgam.tape.gradient import gradient_of
from bayesgam.tape.kernels import interpreter
from bayesgam.tape.ops import TapeOps as ops
from bayesgam.tape.program import Program
from bayesgam.tape.traced import Traced, Untraceable

if TYPE_CHECKING:
    from bayesgam.sampling.pymc.prior_reader import Unconstrained

_START_SHARES = (1.0, 0.3, 0.1, 0.0)  # of a random step from the mode, tried in turn


class CompiledDensity:
    """The log posterior with its gradient. Raises `Untraceable` if the tape cannot record it.

    A point has the free hyperparameters, then the coefficients with bounded priors, and then z. It
    is in the coordinates of the PyMC model, except for a τ that has one of the `softplus_scales`
    or a `shear`, and for the z of a term with a shape.
    """

    def __init__(self, problem: Problem, whitening: Whitening) -> None:
        self.problem = problem
        self.pilot = whitening.pilot
        self.free = self.pilot.layout.free
        self.first_whitened = len(self.free) + len(whitening.bounded)
        self.size = self.first_whitened + whitening.size
        self.softplus_scales = _softplus_scales(problem, self.pilot)
        self.shear = _shear(problem, self.pilot)
        self.centre = np.zeros(self.size)
        self.centre[: len(self.free)] = self.pilot.hyper[self.free]
        self.spread = np.ones(self.size)
        self.spread[: len(self.free)] = np.minimum(self.pilot.hyper_sd[self.free], 1)

        design = problem.design
        point = Traced.point(self.size)
        with np.errstate(all="ignore"):
            hyper, hyperprior = self._hyperparameters(point)
            bounded, bounded_prior = self._bounded_coefficients(point)
            z = point[self.first_whitened :]
            log_ratio = self.pilot.log_ratio(problem.structure, hyper)
            bends = find_bends(problem, whitening)
            beta, log_jacobian = unwhiten(
                ops, design, whitening, z, hyper, log_ratio, bounded, bends
            )
            total = (
                self._log_likelihood(beta, hyper)
                + log_posterior.penalized_log_prior(ops, design, beta, hyper)
                + log_posterior.unpenalized_log_prior(ops, problem.priors, beta, _pymc_log_density)
                + (hyperprior + bounded_prior)
                + (log_jacobian + design.log_jacobian)
            )
            self.program = Program(point, total, gradient_of(total, point), problem.sampled_rows)
        self.state = Program(point, 0.0, ops.concatenate([hyper, beta]))

    def __call__(self, point: Array) -> tuple[float, Array]:
        return self.program(point)

    def _hyperparameters(self, point: Traced) -> tuple[Value, Value]:
        """All hyperparameters, and the log prior of the point's coordinates for the free ones."""
        structure, priors, layout = self.problem.structure, self.problem.priors, self.pilot.layout
        parts = []
        log_prior: Value = 0.0
        is_custom = np.isin(self.free, list(priors.custom))
        for k in np.flatnonzero(is_custom):
            place = self.free[k]
            link = hyper_link(structure, place)
            start = link.inverse(self.pilot.hyper[place])
            variable = _read_prior(structure.hyper_names[place], priors.custom[place], None, start)
            self.centre[k] = variable.start[0]
            value, log_density = variable(point[k])
            parts.append((np.array([k]), link(value, ops)))
            log_prior = log_prior + log_density
        if len(bent := np.flatnonzero(self.softplus_scales)):
            log_level = ops.log(ops.softplus(point[bent]))
            parts.append((bent, log_level + np.log(self.softplus_scales[bent])))
            log_prior = log_prior - ops.sum(ops.softplus(-point[bent]) + log_level)
        plain = np.flatnonzero(~is_custom & (self.softplus_scales == 0))
        free = ops.scatter(len(self.free), [*parts, (plain, point[plain])])
        free = free + ops.dot(self.shear, point[: len(self.free)] - self.pilot.hyper[self.free])
        hyper = free
        if len(self.free) < len(layout.offset):
            hyper = layout.offset + ops.dot(sparse.csr_array(layout.matrix), free)
        for places, prior in by_kind(priors.hyper, self.free[~is_custom]):
            log_prior = log_prior + ops.sum(prior.log_density(ops, hyper[places]))
        for scale in priors.common_scales:
            log_prior = log_prior + scale.log_ratio(ops, hyper)
        return hyper, log_prior

    def _bounded_coefficients(self, point: Traced) -> tuple[list[tuple[Array, Value]], Value]:
        """Each prior's places with their values, and the log prior of their coordinates."""
        parts = []
        log_prior: Value = 0.0
        start = len(self.free)
        for prior in self.problem.priors.others:
            if prior.bounded:
                size = len(prior.places)
                mode = self.pilot.beta[prior.places]
                variable = _read_prior(prior.key, prior.distribution, size, mode)
                self.centre[start : start + size] = variable.start
                self.spread[start : start + size] = 0
                values, log_density = variable(point[start : start + size])
                parts.append((prior.places, values))
                log_prior = log_prior + log_density
                start += size
        return parts, log_prior

    def _log_likelihood(self, beta: Value, hyper: Value) -> Value:
        family = self.problem.structure.family
        theta = self.pilot.hyper[self.problem.structure.first_scalar :]
        problem = with_single_precision(self.problem, self.pilot.beta, theta)
        try:
            return log_posterior.log_likelihood(ops, problem, beta, hyper)
        except (TypeError, AttributeError) as error:  # a user's family may ask more of a tensor
            raise Untraceable(f"the log_density of the family {family.name} ({error})") from error

    def point(self, values: Array) -> Array:
        """The sampler's coordinates for a point in those of the PyMC model."""
        point = values.copy()
        count = len(self.free)
        if self.shear.nnz:
            centre, change = self.pilot.hyper[self.free], sparse.eye_array(count) + self.shear
            point[:count] = centre + spsolve(sparse.csc_array(change), values[:count] - centre)
        bent = np.flatnonzero(self.softplus_scales)
        level = np.exp(point[bent]) / self.softplus_scales[bent]
        point[bent] = level + np.log(-np.expm1(-level))
        return point

    def start(self, seed: int) -> Array:
        """A random point about the mode, as far out as the density is finite."""
        step = self.spread * np.random.default_rng(seed).standard_normal(self.size)
        points = [self.point(self.centre + share * step) for share in _START_SHARES]
        return next((point for point in points if np.isfinite(self(point)[0])), points[-1])

    def for_nutpie(self, units: Array | None = None, forces: Array | None = None) -> Any:
        """nutpie's container for C callbacks, which records all hyperparameters and coefficients.

        Its public `from_pyfunc` would hold the GIL, under which two chains run slower than one.
        If they are given, nutpie's points are multiplied by `units`, and its gradients by `forces`.
        """
        from nutpie.compile_pymc import CompiledPyMCModel

        header, expansion = self.program.header.copy(), self.state.header.copy()
        header["expansion"] = expansion.ctypes.data
        if units is not None and forces is not None:
            header["point_factors"] = expansion["point_factors"] = units.ctypes.data
            header["vector_factors"] = forces.ctypes.data
        size = len(self.pilot.hyper) + self.problem.structure.size
        fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel)) | {
            "compiled_logp_func": interpreter.run,
            "compiled_expand_func": interpreter.expand,
            "initial_point_func": self.start,
            "user_data": header.view(np.int64),
            "logp_func": self,  # these two keep alive what the header points to
            "expand_func": (expansion, units, forces),
            "n_expanded": size,
            "shape_info": (["state"], [slice(size)], [(size,)]),
            "dims": {},
            "_n_dim": self.size,
            "_shapes": {"state": (size,)},
            "_coords": {},
        }
        return CompiledPyMCModel(**fields)


def _softplus_scales(problem: Problem, pilot: Pilot) -> Array:
    """For each free hyperparameter, c if τ is sampled as c·softplus(x), and 0 if as eˣ.

    Among thousands of effects an uncertain τ has a narrow peak, with a shelf that reaches to zero.
    As a log, that shelf is too long for trajectories whose length the effects decide.
    """
    scales = np.zeros(len(pilot.hyper))
    places = np.setdiff1d(problem.structure.cell_penalties, list(problem.priors.custom)).astype(int)
    uncertain = places[pilot.hyper_sd[places] > UNCERTAIN]
    scales[uncertain] = np.exp(pilot.hyper[uncertain]) * pilot.hyper_sd[uncertain]
    return scales[pilot.layout.free]


def _shear(problem: Problem, pilot: Pilot) -> sparse.csr_array:
    """The slopes of each free log τ on its term's range or correlation, under the pilot.

    The data tell the roughness of a process far better than its sd or its range, and NUTS adapts to
    the scale of each coordinate alone. So it samples what is left of log τ, given the others. A
    large term's τ is also taken given σ, since the data may tell little more than their sum. Each
    loading is taken given those before it.
    """
    structure, free = problem.structure, pilot.layout.free
    is_plain = np.isin(np.arange(len(pilot.hyper)), np.setdiff1d(free, list(problem.priors.custom)))
    slopes = sparse.lil_array((len(pilot.hyper), len(pilot.hyper)))
    for placed in structure.penalized:
        tau = placed.hyper[0]
        extras = [k for k in placed.hyper if k in structure.reported]
        if structure.sigma_place is not None and placed in structure.in_cells:
            extras.append(structure.sigma_place)
        extras = [k for k in extras if is_plain[k]]
        if extras and is_plain[tau]:
            roots = pilot.hyper_root
            slopes[tau, extras] = np.linalg.lstsq(roots[extras].T, roots[tau])[0]
    count = 0 if pilot.following is None else pilot.following.shape[1]
    loadings = structure.first_scalar + np.arange(count)
    if len(loadings := loadings[is_plain[loadings]]) > 1:
        lower = np.linalg.qr(pilot.hyper_root[loadings].T, mode="r").T
        slopes[np.ix_(loadings, loadings)] = np.tril(lower / np.diag(lower), -1)
    return among(slopes.tocsr(), free)


def _read_prior(key: str, distribution: Any, size: int | None, start: Any) -> "Unconstrained":
    """A user's PyMC distribution, on the tape. Only a model that has one imports PyMC."""
    from bayesgam.sampling.pymc.prior_reader import Unconstrained

    return Unconstrained(key, distribution, size, start)


def _pymc_log_density(prior: CoefficientPrior, values: Traced) -> Value:
    from bayesgam.sampling.pymc.prior_reader import log_density

    return log_density(prior.key, prior.distribution, values)

"""The priors of hyperparameters and coefficients, added to the PyMC model in context."""

from collections import defaultdict
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from scipy.special import expit

from bayesgam.assembly.design import Design
from bayesgam.assembly.distributions import draws_of
from bayesgam.assembly.hyperpriors import BETA, HALF_T, NORMAL, WEIBULL
from bayesgam.assembly.priors import CoefficientPrior, hyper_link
from bayesgam.families.exponential import LOG_2PI
from bayesgam.sampling import tensors
from bayesgam.sampling.improper import ImproperGaussian
from bayesgam.sampling.pilot import Layout
from bayesgam.sampling.tensors import TensorOps, scatter
from bayesgam.sampling.whitening import WhitenedStage, Whitening
from bayesgam.state import Array
from bayesgam.terms.penalty import CorrelatedPenalty, DensePenalty, DiagonalPenalty, SparsePenalty

_KINDS = {HALF_T: "half_t", WEIBULL: "weibull", NORMAL: "link", BETA: "beta"}


class PriorBuilder:
    """`prefix` starts every variable's and dimension's name, so that several can share a model."""

    def __init__(self, design: Design, prefix: str = "") -> None:
        self.design, self.structure, self.priors = design, design.structure, design.priors
        self.prefix, self.model = prefix, pm.modelcontext(None)

    def _register(self, name: str, distribution: Any, size: int | None, start: Any) -> Any:
        """Add a copy of a user's distribution, which may serve several places and models."""
        shape = () if size is None or distribution.type.shape == (size,) else (size,)
        copy = change_dist_size(distribution, shape, expand=distribution.type.shape == (size,))
        return self.model.register_rv(copy, self.prefix + name, initval=start)

    def hyperparameters(self, places: Array, start: Array | None) -> Any:
        """All hyperparameters: random at `places`, and zero elsewhere."""
        structure, groups, parts = self.structure, defaultdict(list), []
        for place in places:
            role = "tau" if place < len(structure.penalty_names) else "extra"
            scalar, prior = place >= structure.first_scalar, self.priors.hyper[place]
            name = structure.hyper_names[place] if scalar else f"{role}_{place}"
            if place in self.priors.custom:
                link = hyper_link(structure, place)
                initial = _allowed(
                    self.priors.custom[place], None if start is None else link.inverse(start[place])
                )
                variable = self._register(name, self.priors.custom[place], None, initial)
                parts.append((np.array([place]), link(variable, TensorOps)))
            elif scalar:
                groups[name + "_link" * (prior.kind == NORMAL)].append(place)
            else:
                groups[f"{role}_{_KINDS[prior.kind]}"].append(place)
        parts += [
            (np.array(own), self._closed_form(name, own, start)) for name, own in groups.items()
        ]
        return scatter(len(structure.hyper_names), parts)

    def _closed_form(self, name: str, places: list[int], start: Array | None) -> Any:
        pick: Any = 0 if places[0] >= self.structure.first_scalar else slice(None)
        a, b = (
            np.array([getattr(self.priors.hyper[p], key) for p in places], float)[pick]
            for key in "ab"
        )
        kind, name = self.priors.hyper[places[0]].kind, self.prefix + name
        x = None if start is None else start[places][pick]
        if kind == NORMAL:
            return pm.Normal(name, a, b, initval=x)
        if kind == BETA:
            share = pm.Beta(name, a, a, initval=None if x is None else expit(x))
            return pt.log(share) - pt.log1p(-share)
        initial = None if x is None else np.exp(x)
        if kind == WEIBULL:
            return pt.log(pm.Weibull(name, alpha=a, beta=b, initval=initial))
        return pt.log(pm.HalfStudentT(name, nu=a, sigma=b, initval=initial))

    def complete(self, hyper: Any, layout: Layout) -> Any:
        """Fill in the hyperparameters that are held, or tied to others."""
        if len(layout.free) == len(layout.offset):
            return hyper
        return pt.as_tensor(layout.offset) + (
            layout.matrix @ hyper[layout.free] if len(layout.free) else 0
        )

    def _own_variable(
        self, number: int, prior: CoefficientPrior, start: Array | None
    ) -> tuple[Array, Any]:
        initial = _allowed(prior.distribution, None if start is None else start[prior.places])
        return prior.places, self._register(
            f"beta_{number}", prior.distribution, len(prior.places), initial
        )

    def _normal_places(self) -> Array:
        taken = [place for prior in self.priors.others for place in prior.places]
        return np.setdiff1d(np.flatnonzero(self.priors.precision > 0), taken)

    def _unpenalized_density(self, beta: Any) -> Any:
        """The log prior of the unpenalized coefficients that are not variables of their own."""
        places = self._normal_places()
        precision, gap = self.priors.precision[places], beta[places] - self.priors.mean[places]
        total = (np.log(precision) - LOG_2PI - precision * gap**2).sum() / 2
        for prior in self.priors.others:
            if not prior.bounded:
                total += pm.logp(prior.distribution, beta[prior.places]).sum()
        return total

    def _bounded(self, start: Array | None) -> list[tuple[Array, Any]]:
        return [
            self._own_variable(n, p, start) for n, p in enumerate(self.priors.others) if p.bounded
        ]

    def whitened(self, whitening: Whitening, hyper: Any, ratio: Any) -> Any:
        """Working coefficients, with their prior and the Jacobian in one potential."""
        precision, parts = self.design.precision, self._bounded(whitening.pilot.beta)
        evaluated = [
            tensors.penalty_entries(penalty, hyper[own]) for penalty, own, _ in precision.parts
        ]
        values = pt.concatenate([np.empty(0), *(entries for entries, _ in evaluated)])
        rank = sum(penalty.rank for penalty, _, _ in precision.parts)
        total = (sum(log_determinant for _, log_determinant in evaluated) - rank * LOG_2PI) / 2
        z = pm.Flat(self.prefix + "z", shape=whitening.size) if whitening.size else None
        earlier, start = [variable for _, variable in parts], 0

        def solve(stage: WhitenedStage, linked: Any = 0.0) -> Any:
            nonlocal start, total
            known, target = stage.coupling.shape[1], stage.target - linked
            if known:
                target = target - stage.coupling @ pt.concatenate(earlier)[:known]
            own = z[start : (start := start + len(stage.places))]  # type: ignore[index]
            u, log_jacobian = _unwhiten(stage, values, ratio, ratio * target, own)
            total += log_jacobian
            return u

        for stage in whitening.stages[: whitening.plain]:
            earlier.append(u := solve(stage))
            parts.append((stage.places, u if stage.rotation is None else stage.rotation @ u))
        for number, term in enumerate(whitening.banded):
            band, (leading, rest) = term.map, whitening.stages[whitening.plain + 2 * number :][:2]
            linked = np.zeros(len(term.places))
            if term.links.nnz:
                pull = tensors.sparse_dot(term.links, scatter(self.structure.size, parts))
                pull = tensors.band_root_times(band.inverse, pull, transposed=True)
                linked = pull - band.right @ (band.left.T @ pull)
            v = pt.concatenate(
                [solve(leading, linked[: band.leading]), solve(rest, linked[band.leading :])]
            )
            turned = v - band.left @ (band.right.T @ v)
            parts.append((term.places, tensors.band_root_times(band.inverse, turned)))
            total -= band.inverse.log_determinant / 2
        beta = scatter(self.structure.size, parts)
        if evaluated:
            total -= (values * beta[precision.rows] * beta[precision.columns]).sum() / 2
        pm.Potential(
            self.prefix + "prior",
            total + self._unpenalized_density(beta) + self.design.log_jacobian,
        )
        return beta

    def literal(self, hyper: Any, start: Array | None) -> Any:
        """The model's own coefficients, each smooth's under its improper Gaussian prior."""
        parts = self._bounded(start)
        taken = [place for places, _ in parts for place in places]
        for number, placed in enumerate(self.structure.penalized):
            penalty, free = placed.term.penalty, placed.term.free
            places = placed.penalized if isinstance(penalty, SparsePenalty) else placed.places
            initial = None if start is None else start[places]
            name, parameters = f"{self.prefix}term_{number}", hyper[placed.hyper]
            if free and isinstance(penalty, DiagonalPenalty | DensePenalty):
                whole = np.pad(penalty.matrices, ((0, 0), (free, 0), (free, 0)))
                variable = ImproperGaussian(name, whole, pt.exp(-2 * parameters), initval=initial)
            else:
                variable = _centred(name, penalty, parameters, initial)
            parts.append((places, variable))
            taken += list(places)
        rest = np.setdiff1d(np.arange(self.structure.size), taken)
        if len(rest):
            initial = None if start is None else start[rest]
            parts.append(
                (rest, pm.Flat(self.prefix + "unpenalized", shape=len(rest), initval=initial))
            )
        beta = scatter(self.structure.size, parts)
        if len(self._normal_places()) or any(not prior.bounded for prior in self.priors.others):
            pm.Potential(self.prefix + "prior", self._unpenalized_density(beta))
        return beta

    def generative(self, hyper: Any, centred: bool) -> Any:
        """Working coefficients from random variables alone, so that proper priors can be drawn."""
        parts = [self._own_variable(n, prior, None) for n, prior in enumerate(self.priors.others)]
        if len(places := self._normal_places()):
            standard = pm.Normal(self.prefix + "normal", shape=len(places))
            parts.append(
                (
                    places,
                    self.priors.mean[places] + standard * self.priors.precision[places] ** -0.5,
                )
            )
        if len(places := np.flatnonzero(self.design.flat)):
            flat = pm.Flat(self.prefix + "unpenalized", shape=len(places))
            parts.append((places, flat * self.structure.predictors[0].spread))
        for number, placed in enumerate(self.structure.penalized):
            arguments = (f"{self.prefix}term_{number}", placed.term.penalty, hyper[placed.hyper])
            parts.append(
                (
                    placed.penalized,
                    _centred(*arguments, None) if centred else _non_centred(*arguments),
                )
            )
        return scatter(self.structure.size, parts)

    def to_model(self, beta: Any) -> Any:
        places = self.design.parametric
        return (
            pt.set_subtensor(beta[places], self.design.change @ beta[places])
            if len(places)
            else beta
        )

    def record(self, beta: Any, hyper: Any) -> None:
        """Record the coefficients, τ and correlations, with named dimensions."""
        structure = self.structure
        self._record("beta", "coefficient", structure.coefficient_names, beta)
        self._record(
            "tau", "penalty", structure.penalty_names, pt.exp(hyper[: len(structure.penalty_names)])
        )
        correlations = []
        for placed in structure.penalized:
            if isinstance(penalty := placed.term.penalty, CorrelatedPenalty):
                rows = tensors.correlation_root(penalty, hyper[placed.hyper])
                correlations += [
                    pt.dot(pt.stack(a), pt.stack(b)) for i, a in enumerate(rows) for b in rows[:i]
                ]
        self._record(
            "correlation", "pair", structure.pair_names, correlations and pt.stack(correlations)
        )

    def _record(self, name: str, dimension: str, labels: tuple[str, ...], value: Any) -> None:
        if labels:
            self.model.add_coord(self.prefix + dimension, labels)
            pm.Deterministic(self.prefix + name, value, dims=self.prefix + dimension)


def _allowed(distribution: Any, start: Any) -> Any:
    """The start, moved inside the bulk of a distribution if that leaves it any chance."""
    if start is None:
        return None
    if np.isfinite(pm.logp(distribution, start).eval(mode="FAST_COMPILE")).all():
        return start
    sample = draws_of(distribution)
    return None if sample is None else np.clip(start, *np.quantile(sample, [0.05, 0.95], axis=0))


def _unwhiten(
    stage: WhitenedStage, values: Any, ratio: Any, target: Any, z: Any
) -> tuple[Any, Any]:
    count, size, _ = stage.information.shape
    cells = ratio * pt.as_tensor(stage.information.ravel())
    if stage.prior.nnz:
        cells += tensors.sparse_dot(stage.prior, values)
    if size == 1:
        return target / cells + z / pt.sqrt(cells), -pt.log(cells).sum() / 2
    batch = (count,) * (count > 1)
    root = tensors.cholesky(cells.reshape((*batch, size, size)))
    half = pt.linalg.solve_triangular(root, target.reshape((*batch, size)), lower=True, b_ndim=1)
    u = pt.linalg.solve_triangular(root.mT, half + z.reshape((*batch, size)), lower=False, b_ndim=1)
    return u.ravel(), -pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum()


def _centred(name: str, penalty: Any, parameters: Any, start: Array | None) -> Any:
    if isinstance(penalty, CorrelatedPenalty):
        shape = (penalty.groups, len(penalty.names))
        root, initial = (
            tensors.covariance_root(penalty, parameters),
            None if start is None else start.reshape(shape),
        )
        return pm.MvNormal(
            name, np.zeros(shape[1]), chol=root, shape=shape, initval=initial
        ).ravel()
    values, log_determinant = tensors.penalty_entries(penalty, parameters)
    if isinstance(penalty, SparsePenalty):
        u, (rows, columns) = pm.Flat(name, shape=penalty.rank, initval=start), penalty.entries
        squares = (values * u[rows] * u[columns]).sum()
        pm.Potential(f"{name}_prior", (log_determinant - squares - penalty.rank * LOG_2PI) / 2)
        return u
    if isinstance(penalty, DensePenalty):
        return pm.MvNormal(
            name, np.zeros(penalty.rank), tau=values.reshape((penalty.rank,) * 2), initval=start
        )
    return pm.Normal(name, 0, values**-0.5, shape=penalty.rank, initval=start)


def _non_centred(name: str, penalty: Any, parameters: Any) -> Any:
    z = pm.Normal(name, shape=penalty.rank)
    if isinstance(penalty, CorrelatedPenalty):
        return (
            z.reshape((penalty.groups, -1)) @ tensors.covariance_root(penalty, parameters).T
        ).ravel()
    if isinstance(penalty, SparsePenalty):
        return pt.exp(parameters[0]) * tensors.band_root_times(penalty.inverse, z)
    values = tensors.penalty_entries(penalty, parameters)[0]
    if isinstance(penalty, DensePenalty):
        return pt.linalg.solve_triangular(
            tensors.cholesky(values.reshape((penalty.rank,) * 2)).T, z, lower=False
        )
    return z / pt.sqrt(values)

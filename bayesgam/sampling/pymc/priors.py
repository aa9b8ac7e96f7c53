"""The priors of hyperparameters and coefficients, added to the PyMC model in context."""

from collections import defaultdict
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import graph_replace

from bayesgam.sampling import log_posterior
from bayesgam.sampling.pilot import Layout
from bayesgam.sampling.pymc.improper import ImproperGaussian, flat, with_density
from bayesgam.sampling.pymc.starts import starting_at
from bayesgam.sampling.pymc.tensors import TensorOps as ops
from bayesgam.sampling.pymc.tensors import cholesky
from bayesgam.sampling.whitening.unwhitening import unwhiten
from bayesgam.sampling.whitening.whiten import Whitening
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.structure.priors.hyperpriors import stacked
from bayesgam.structure.priors.matching import CoefficientPrior, hyper_link, reported_by_kind
from bayesgam.structure.priors.pymc_distributions import draws_of
from bayesgam.terms.penalty import (
    CorrelatedPenalty,
    Penalty,
)

_MOST_DENSE = 500  # coefficients of a process that is drawn through a dense factor


class PriorBuilder:
    """Adds the priors of a design to the PyMC model in context.

    `prefix` starts every variable's and dimension's name, so that several can share a model.
    """

    def __init__(self, design: Design, prefix: str = "") -> None:
        self.design = design
        self.structure = design.structure
        self.priors = design.priors
        self.prefix = prefix
        self.model = pm.modelcontext(None)

    def _register(self, name: str, distribution: Any, size: int | None, start: Any) -> Any:
        """Add a user's distribution, which starts as close to `start` as it allows."""
        initial = allowed_start(distribution, start)
        return _add(self.prefix + name, sized_copy(distribution, size), initial)

    def hyperparameters(self, places: Array, start: Array | None) -> Any:
        """All hyperparameters: random at `places`, and zero elsewhere."""
        structure = self.structure
        parts = []
        closed_forms = defaultdict(list)  # the places that each variable holds
        for place in places:
            role = "tau" if place < len(structure.penalty_names) else "extra"
            is_scalar = place >= structure.first_scalar
            name = structure.hyper_names[place] if is_scalar else f"{role}_{place}"
            prior = self.priors.hyper[place]
            if place in self.priors.custom:
                link = hyper_link(structure, place)
                initial = None if start is None else link.inverse(start[place])
                variable = self._register(name, self.priors.custom[place], None, initial)
                parts.append((np.array([place]), link(variable, ops)))
            elif is_scalar:
                closed_forms[name + prior.scalar_suffix].append(place)
            else:
                closed_forms[f"{role}_{prior.kind}"].append(place)
        for name, members in closed_forms.items():
            parts.append((np.array(members), self._closed_form(name, members, start)))
        hyper = ops.scatter(len(structure.hyper_names), parts)
        for number, scale in enumerate(self.priors.common_scales):
            pm.Potential(f"{self.prefix}loadings_prior_{number}", scale.log_ratio(ops, hyper))
        return hyper

    def _closed_form(self, name: str, places: list[int], start: Array | None) -> Any:
        """A variable with a default prior: a vector for penalties, and a scalar for the family."""
        prior = stacked([self.priors.hyper[place] for place in places])
        initial = None if start is None else start[places]
        if places[0] >= self.structure.first_scalar:
            prior = type(prior)(*(field[0] for field in astuple(prior)))
            initial = None if initial is None else initial[0]
        return prior.variable(pm, partial(_add, self.prefix + name), initial)

    def complete(self, hyper: Any, layout: Layout) -> Any:
        """Fill in the hyperparameters that are fixed, or tied to others."""
        if len(layout.free) == len(layout.offset):
            return hyper
        return layout.offset + ops.dot(layout.matrix, hyper[layout.free])

    def _coefficient_variable(
        self, number: int, prior: CoefficientPrior, start: Array | None
    ) -> tuple[Array, Any]:
        initial = None if start is None else start[prior.places]
        size = len(prior.places)
        return prior.places, self._register(f"beta_{number}", prior.distribution, size, initial)

    def _unpenalized_density(self, beta: Any) -> Any:
        """The log prior of the unpenalized coefficients that are not separate variables."""
        return log_posterior.unpenalized_log_prior(
            ops, self.priors, beta, lambda prior, values: pm.logp(prior.distribution, values)
        )

    def _bounded(self, start: Array | None) -> list[tuple[Array, Any]]:
        """The places and the variable of each bounded prior on coefficients."""
        return [
            self._coefficient_variable(n, p, start)
            for n, p in enumerate(self.priors.others)
            if p.bounded
        ]

    def whitened(self, whitening: Whitening, hyper: Any, log_ratio: Any) -> Any:
        """Standardized coefficients, from a z whose density is their prior times the Jacobian.

        A potential would do as well, but PyMC warns against predicting from a model that has one.
        """
        bounded = self._bounded(whitening.pilot.beta)
        given = [pt.as_tensor(x) for x in (hyper, log_ratio, *(values for _, values in bounded))]
        # The map is built once, on stand-ins, so that the density and β share its operations.
        z = pt.tensor(dtype="float64", shape=(whitening.size,))
        stand_ins = [z, *(x.type() for x in given)]
        _, hyper, log_ratio, *values = stand_ins
        parts = [(places, x) for (places, _), x in zip(bounded, values, strict=True)]
        beta, log_jacobian = unwhiten(ops, self.design, whitening, z, hyper, log_ratio, parts)
        total = log_posterior.penalized_log_prior(ops, self.design, beta, hyper)
        total += self._unpenalized_density(beta) + log_jacobian + self.design.log_jacobian

        def at(graph: Any, *inputs: Any) -> Any:
            pairs = {
                old: old.type.filter_variable(x) for old, x in zip(stand_ins, inputs, strict=True)
            }
            return graph_replace(pt.as_tensor(graph), pairs, strict=False)

        if not whitening.size:
            pm.Potential(self.prefix + "prior", at(total, np.empty(0), *given))
            return at(beta, np.empty(0), *given)
        variable = with_density(whitening.size, partial(at, total), given)
        return at(beta, _add(self.prefix + "z", variable, None), *given)

    def literal(self, hyper: Any, start: Array | None) -> Any:
        """The coefficients of the design's structure, each smooth's under its improper prior."""
        parts = self._bounded(start)
        taken = [place for places, _ in parts for place in places]
        for number, placed in enumerate(self.structure.penalized):
            penalty = placed.term.penalty
            assert penalty is not None
            # `ImproperGaussian` takes a sum of fixed matrices, with its null space.
            matrices = penalty.fixed_matrices() if (free := placed.term.free) else None
            places = placed.penalized if matrices is None else placed.places
            initial = None if start is None else start[places]
            name = f"{self.prefix}term_{number}"
            parameters = hyper[placed.hyper]
            if matrices is not None:
                whole = np.pad(matrices, ((0, 0), (free, 0), (free, 0)))
                variable = _add(
                    name, ImproperGaussian.dist(whole, pt.exp(-2 * parameters)), initial
                )
            else:
                variable = _centred(name, penalty, parameters, initial)
            parts.append((places, variable))
            taken += list(places)
        rest = np.setdiff1d(np.arange(self.structure.size), taken)
        if len(rest):
            initial = None if start is None else start[rest]
            parts.append((rest, _add(self.prefix + "unpenalized", flat(len(rest)), initial)))
        beta = ops.scatter(self.structure.size, parts)
        if len(self.priors.normal_places) or any(not prior.bounded for prior in self.priors.others):
            pm.Potential(
                self.prefix + "prior", self._unpenalized_density(self._to_standardized(beta))
            )
        return beta

    def _to_standardized(self, beta: Any) -> Any:
        places = self.design.parametric
        if not len(places):
            return beta
        return pt.set_subtensor(beta[places], np.linalg.inv(self.design.change) @ beta[places])

    def generative(self, hyper: Any, centred: bool) -> Any:
        """Standardized coefficients from random variables alone, so that priors can be drawn."""
        parts = [
            self._coefficient_variable(n, prior, None) for n, prior in enumerate(self.priors.others)
        ]
        if len(places := self.priors.normal_places):
            standard = pm.Normal(self.prefix + "normal", shape=len(places))
            sds = self.priors.precision[places] ** -0.5
            parts.append((places, self.priors.mean[places] + standard * sds))
        if len(places := np.flatnonzero(self.design.flat)):
            values = _add(self.prefix + "unpenalized", flat(len(places)), None)
            parts.append((places, values * self.structure.mu_predictor.spread))
        for number, placed in enumerate(self.structure.penalized):
            assert placed.term.penalty is not None
            arguments = (f"{self.prefix}term_{number}", placed.term.penalty, hyper[placed.hyper])
            values = _centred(*arguments, None) if centred else _non_centred(*arguments)
            parts.append((placed.penalized, values))
        return ops.scatter(self.structure.size, parts)

    def to_model(self, beta: Any) -> Any:
        """The coefficients that users see, from standardized ones."""
        if len(places := self.design.parametric):
            beta = pt.set_subtensor(beta[places], self.design.change @ beta[places])
        return self.unshifted(beta)

    def unshifted(self, beta: Any) -> Any:
        """The model's coefficients, from those of the design's structure."""
        for places, shift in self.design.shifts:
            beta = pt.set_subtensor(beta[places.ravel()], (beta[places] @ shift.T).ravel())
        return beta

    def record(self, beta: Any, hyper: Any) -> None:
        """Record the coefficients and the hyperparameters, with named dimensions."""
        self.record_coefficients(beta)
        self.record_hyperparameters(hyper)

    def record_coefficients(self, beta: Any) -> None:
        structure = self.structure
        if (change := structure.observation_model.to_reported(structure)) is not None:
            beta = ops.dot(change, beta)
        self._record("beta", "coefficient", structure.coefficient_names, beta)

    def record_hyperparameters(self, hyper: Any) -> None:
        structure = self.structure
        sds = pt.exp(hyper[: len(structure.penalty_names)])
        shifts = {tuple(placed.hyper): placed.term.shift for placed in structure.penalized}
        correlations = []
        for penalty, places in structure.correlated:
            rows = penalty.correlation_root(ops, hyper[places])
            if (shift := shifts[tuple(places)]) is not None:
                root = pt.dot(shift, covariance_root(penalty, hyper[places]))
                shifted_sds = pt.sqrt((root**2).sum(axis=1))
                sds = pt.set_subtensor(sds[places[: len(rows)]], shifted_sds)
                rows = [root[i] / shifted_sds[i] for i in range(len(rows))]
            correlations += [pt.dot(a, b) for i, a in enumerate(rows) for b in rows[:i]]
        self._record("tau", "penalty", structure.penalty_names, sds)
        self._record(
            "correlation", "pair", structure.pair_names, correlations and pt.stack(correlations)
        )
        for kind, members in reported_by_kind(structure).items():
            values = [hyper_link(structure, place).inverse(hyper[place], ops) for place in members]
            labels = tuple(structure.hyper_names[place] for place in members)
            self._record(f"term_{kind}", f"{kind}_of", labels, pt.stack(values))

    def _record(self, name: str, dimension: str, labels: tuple[str, ...], value: Any) -> None:
        if labels:
            self.model.add_coord(self.prefix + dimension, labels)
            pm.Deterministic(self.prefix + name, value, dims=self.prefix + dimension)


def _add(name: str, distribution: Any, start: Array | None) -> Any:
    """Make a distribution a variable of the model in context."""
    return pm.modelcontext(None).register_rv(starting_at(distribution, start), name)


def sized_copy(distribution: Any, size: int | None) -> Any:
    """A copy of a user's distribution, which may serve several places and models."""
    has_size = distribution.type.shape == (size,)
    shape = () if size is None or has_size else (size,)
    return change_dist_size(distribution, shape, expand=has_size)


def allowed_start(distribution: Any, start: Any) -> Any:
    """The start, moved inside the bulk of a distribution if that leaves it any chance."""
    if start is None:
        return None
    if np.isfinite(pm.logp(distribution, start).eval(mode="FAST_COMPILE")).all():
        return start
    sample = draws_of(distribution)
    return None if sample is None else np.clip(start, *np.quantile(sample, [0.05, 0.95], axis=0))


def covariance_root(penalty: CorrelatedPenalty, parameters: Any) -> Any:
    """A root of the covariance of one group's effects, as a tensor."""
    sds = pt.exp(parameters[: len(penalty.names), None])
    root = sds * pt.stack(penalty.correlation_root(ops, parameters))
    return root if penalty.shift is None else pt.dot(penalty.shift, root)


def _entries(penalty: Penalty, parameters: Any) -> Any:
    """The entries of a penalty's precision, as a tensor."""
    return ops.dot(penalty.loadings, penalty.features(ops, parameters))


def _centred(name: str, penalty: Penalty, parameters: Any, start: Array | None) -> Any:
    """A term's penalized coefficients, as a random variable."""
    if correlated := penalty.correlated:
        shape = (correlated.groups, len(penalty.names))
        root = covariance_root(correlated, parameters)
        initial = None if start is None else start.reshape(shape)
        effects = pm.MvNormal.dist(np.zeros(shape[1]), chol=root, shape=shape)
        return _add(name, effects, initial).ravel()
    if penalty.diagonals is None and penalty.dense_matrices is None and not penalty.local:
        field = _add(name, flat(penalty.rank), start)
        pm.Potential(f"{name}_prior", penalty.log_density(ops, parameters, field))
        return field
    entries = _entries(penalty, parameters)
    if penalty.dense_matrices is not None:
        precision = entries.reshape((penalty.rank, penalty.rank))
        return _add(name, pm.MvNormal.dist(np.zeros(penalty.rank), tau=precision), start)
    return _add(name, pm.Normal.dist(0, entries**-0.5, shape=penalty.rank), start)


def _non_centred(name: str, penalty: Penalty, parameters: Any) -> Any:
    """A term's penalized coefficients, as a function of standard normal variables."""
    if penalty.process_ranks and penalty.rank > _MOST_DENSE:
        return _centred(name, penalty, parameters, None)
    z = pm.Normal(name, shape=penalty.rank)
    if correlated := penalty.correlated:
        root = covariance_root(correlated, parameters)
        return (z.reshape((correlated.groups, -1)) @ root.T).ravel()
    if penalty.band is not None:
        return pt.exp(parameters[0]) * ops.band_solve(penalty.band.factor, z, transposed=True)
    entries = _entries(penalty, parameters)
    rows, columns = penalty.entries
    if np.array_equal(rows, columns):
        return z / pt.sqrt(entries)
    precision = ops.scatter(penalty.rank**2, [(rows * penalty.rank + columns, entries)])
    root = cholesky(precision.reshape((penalty.rank, penalty.rank)))
    return pt.linalg.solve_triangular(root.T, z, lower=False)

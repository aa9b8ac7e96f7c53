"""The observation models whose mean is a non-linear expression."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations
from bayesgam.formula.nonlinear import separate_formulas
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, spell
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.likelihood import JointLikelihood, Likelihood
from bayesgam.observations.mixed_families import MixedFamilies
from bayesgam.observations.model import AskedRows, ObservationModel, RowData
from bayesgam.observations.nonlinear.builder import tag_of
from bayesgam.observations.nonlinear.findings import findings_of_mode
from bayesgam.observations.nonlinear.mean import NonlinearMean
from bayesgam.observations.nonlinear.rows import NonlinearRows
from bayesgam.observations.nonlinear.smooths import MovingSmooth, weights_at
from bayesgam.observations.nonlinear.surface import Surface
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.observations.serial.model import SerialErrors
from bayesgam.observations.targets import Target, parameter_target
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed, matching
from bayesgam.state import Array

_EXPRESSION = "(expression)"
_INVERSES = {
    "identity": "{}",
    "log": "exp({})",
    "logit": "plogis({})",
    "probit": "pnorm({})",
    "cloglog": "(-expm1(-exp({})))",
}


@dataclass(frozen=True, eq=False)
class NonlinearParameters(Parameters):
    """`at` needs the value of the expression, which `family_predictors` adds."""

    mean: NonlinearMean

    def at(
        self, etas: Mapping[str, Any], theta: Iterable[Any], ops: Any = NumericOps
    ) -> dict[str, Any]:
        return super().at({**etas, "mu": etas[_EXPRESSION]}, theta, ops)

    @property
    def modelled(self) -> tuple[str, ...]:
        return tuple(name for name in self.predictors if name not in self.mean.predictors)

    @property
    def linked(self) -> tuple[str, ...]:
        return self.modelled[1:]

    def link_of(self, name: str) -> Link:
        return self.mean.link(name) if name in self.mean.predictors else super().link_of(name)

    @property
    def links(self) -> dict[str, Link]:
        return super().links | {name: self.mean.link(name) for name in self.mean.links}


@dataclass(frozen=True, eq=False)
class NonlinearModel(ObservationModel):
    """Independent rows whose η is an expression. The predictor "mu" itself has no terms."""

    mean: NonlinearMean = field(kw_only=True)
    with_level: tuple[str, ...] = field(kw_only=True)  # the expression's terms with an intercept

    plain_kind: ClassVar[type[ObservationModel]] = ObservationModel
    sums_over_chunks = False
    has_linear_mean = False

    @cached_property
    def parameters(self) -> NonlinearParameters:
        scalars = self.plain.parameters.scalars
        return NonlinearParameters(self.family, self.predictors, scalars, self.mean)

    @cached_property
    def plain(self) -> ObservationModel:
        """The model of the same response, if η were a linear predictor."""
        names = tuple(name for name in self.predictors if name not in self.mean.predictors)
        return self.plain_kind(self.family, self.response, names)

    # What the predictors are called

    def tag(self, predictor: str) -> Tag:
        return tag_of(self.mean, predictor, self.with_level)

    def find_unmarked(self, name: str, terms: Sequence[Placed]) -> list[Placed]:
        return matching(name, [(placed.term.label, placed) for placed in terms])

    def aliases(self, predictors: Predictors) -> dict[str, str]:
        """A parameter whose only parametric term is an intercept stands for its value there."""
        found = {}
        for name, link in self.mean.links.items():
            terms = [placed for placed in predictors.terms_of(name) if placed.is_parametric]
            if len(terms) == 1 and terms[0].is_intercept:
                coefficient = f"`#{terms[0].places[0]}`"
                found[name] = _INVERSES[link].format(coefficient)
                found[self.mean.left_side(name)] = coefficient
        return found

    def linear_formulas(self, written: Sequence[str]) -> list[str]:
        first = parse(written[0])
        assert isinstance(first, Call)
        of_terms = ["~ 0"] * len(self.mean.terms)
        return [f"{spell(first.arguments[0])} ~ 0", *separate_formulas(written), *of_terms]

    def with_linear_formulas(self, written: Sequence[str], linear: Sequence[str]) -> list[str]:
        return [written[0], *linear[1 : len(linear) - len(self.mean.terms)]]

    # The training rows

    def rows(self, predictors: Predictors, given: RowData) -> Any:
        names = self.plain.predictors
        of_family = replace(
            given,
            matrices={name: given.matrices[name].in_memory() for name in names},
            offsets={name: given.offsets[name] for name in names},
        )
        surface = Surface(
            self.mean, predictors, predictors.placed, given.frame, given.matrices, given.offsets
        )
        likelihood_of = partial(self.plain.likelihood, predictors)
        return NonlinearRows(self.plain.rows(predictors, of_family), surface, likelihood_of)

    def likelihood(self, predictors: Predictors, rows: RowLikelihood) -> Any:
        """`rows` may be this model's, or their linearization."""
        found: JointLikelihood = rows
        return found if isinstance(rows, NonlinearRows) else self.plain.likelihood(predictors, rows)

    def search_likelihood(self, predictors: Predictors, rows: RowLikelihood) -> Likelihood:
        return rows

    def first_predictors(self, data: Observations) -> list[dict[str, Array]]:
        assert self.mean.guess is not None
        of_family = self.plain.first_predictors(data)[0]
        del of_family["mu"]
        typical = {name: np.full(len(data), v) for name, v in self.mean.guess.typical.items()}
        return [of_family | typical]

    def weak_priors(self, for_mode: bool) -> dict[str, tuple[float, float]]:
        """An expression levels off as most parameters grow, so flat priors are improper."""
        assert self.mean.guess is not None
        names = self.mean.guess.held if for_mode else self.mean.links
        return {name: self.mean.weak_prior(name) for name in names}

    @property
    def findings_of_mode(self) -> list[tuple[str, bool, str]]:
        return findings_of_mode(self.mean)

    def partial_residual_kind(self, placed: Placed) -> str | None:
        return None

    # Questions

    def target(self, scale: str, parameter: str | None) -> Target:
        if parameter in self.mean.links:
            return parameter_target(self.parameters, parameter, scale, parameter)
        if parameter is not None:
            self.parameters.link_of(parameter)  # which names this model's own parameters too
        return self._through_expression(self.plain.target(scale, parameter))

    def effect_target(self, terms: Sequence[Placed], parameter: str | None) -> Target:
        """A term of the expression's parameters shows the response, unless one is named."""
        if terms[0].predictor not in self.mean.predictors:
            return self.plain.effect_target(terms, parameter)
        return self.target("response", parameter)

    def _through_expression(self, target: Target) -> Target:
        if "mu" not in target.predictors:
            return target
        return replace(
            target,
            predictors=(*target.predictors, *self.mean.predictors),
            function=target.function or (lambda at: target.link.inverse(at["eta"])),
            link=Link("identity"),
            tangent_link=None if target.function else target.link,
        )

    @property
    def row_variables(self) -> dict[str, str]:
        message = "The data lack a column that the expression needs for '{}'. Add it."
        return self.plain.row_variables | {n: message.format(n) for n in self.mean.variables}

    @property
    def expression_variables(self) -> tuple[str, ...]:
        return self.mean.variables

    def unit_of(self, predictor: str) -> float:
        assert self.mean.guess is not None
        is_plain = self.mean.links.get(predictor, "identity") == "identity"
        return self.mean.guess.spreads.get(predictor, 2.0) / 2 if is_plain else 1.0

    def tangent(self, asked: AskedRows) -> tuple[ModelMatrix, Array]:
        parts = {name: asked.linear(name) for name in self.mean.predictors}
        matrices = {name: matrix for name, (matrix, _) in parts.items()}
        offsets = {name: np.zeros(m.rows) + offset for name, (m, offset) in parts.items()}
        surface = Surface(self.mean, asked.predictors, asked.terms, asked.frame, matrices, offsets)
        found = surface.tangent(centre := asked.column_weights[:, 0], order=1)
        return found.jacobian, found.eta.value - found.jacobian.dot(centre)

    def family_predictors(self, etas: Mapping[str, Array], asked: AskedRows) -> Mapping[str, Array]:
        """A mode's normal draws go through the tangent at the estimate, as by the delta method.

        The expression itself would take them off any curved ridge of the likelihood. The effects
        of new groups are no errors of the estimate, and so do go through the expression.
        """
        mean, errors = self.mean, asked.errors
        values: dict[str, Any] = {name: etas[name] for name in mean.predictors}
        weights: Any = asked.column_weights
        if errors is not None:
            weights = _split(weights, errors)
            for name in set(values) - set(mean.arguments):
                values[name] = _split(values[name], asked.linear(name)[0].dot(errors))
        smooths = {}
        for name in mean.arguments:
            terms = [placed for placed in asked.terms if placed.predictor == name]
            smooths[name] = MovingSmooth.of(asked.predictors, terms, asked.frame)
            values[name] = sum(weights_at(weights, p.places) for p in terms if p.is_intercept)

        def smooth_at(name: str, x: Any) -> Any:
            return smooths[name].value(NumericOps, x, weights, by_draws=True)

        eta = mean.eta(NumericOps, values, mean.known(asked.frame, by_draws=True), smooth_at)
        eta = eta.value + eta.derivative(0) if isinstance(eta, Jet) else eta
        return {**etas, _EXPRESSION: eta + etas["mu"]}  # which is zero, in all rows and draws


def _split(draws: Array, errors: Array) -> Jet:
    """Draws as a jet, whose one derivative is their errors."""
    return Jet({(): draws - errors, (0,): errors}, 1)


@dataclass(frozen=True, eq=False)
class NonlinearSerialErrors(NonlinearModel, SerialErrors):
    plain_kind = SerialErrors


@dataclass(frozen=True, eq=False)
class NonlinearMixedFamilies(NonlinearModel, MixedFamilies):
    plain_kind = MixedFamilies


NONLINEAR_KINDS = {
    kind.plain_kind: kind
    for kind in (NonlinearModel, NonlinearSerialErrors, NonlinearMixedFamilies)
}

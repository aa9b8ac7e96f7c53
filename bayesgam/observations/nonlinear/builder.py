"""Build a non-linear model: a predictor for each parameter, and for each term of the expression."""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, FormulaError, ModelError, listing, suggest, warn
from bayesgam.expressions.constants import CONSTANTS
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.expressions.variables import bind
from bayesgam.families.links import Link
from bayesgam.formula.nonlinear import NonlinearSpec
from bayesgam.formula.syntax import Node, label, names_in, spell
from bayesgam.observations.builder import Builder
from bayesgam.observations.nonlinear.mean import Guess, NonlinearMean
from bayesgam.observations.nonlinear.smooths import MovingSmooth
from bayesgam.observations.response.reading import Response
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Numeric
from bayesgam.tables.table import Source, Table


@dataclass(frozen=True)
class NonlinearRequest:
    """The user's `start`, and what a first search of the same model has found, if there was one."""

    start: Any = None
    guess: Guess | None = None
    # By the predictor of a smooth of something unknown, its argument in the rows with weight.
    arguments: Mapping[str, Array] = field(default_factory=dict)


class NonlinearBuilder(Builder):
    """Leaves the response and the family's formulas to the `plain` builder of the same family.

    The first predictor, that of μ, has no terms. A smooth of something unknown gets a variable, in
    which each parameter has its typical value. Answers about the term itself read that variable.
    """

    allows_chunks = False

    def __init__(self, plain: Builder, written: NonlinearSpec, request: NonlinearRequest) -> None:
        super().__init__(plain.family, plain.specs, plain.weights)
        self.plain = plain
        self.written = written
        self.request = request
        self.start = _read_start(request.start, written.links)
        self.constants: dict[str, float] = {}

    def rewrite_formulas(self) -> None:
        self.plain.rewrite_formulas()
        later = [spec for _, spec in self.written.later]
        self.specs = [self.plain.specs[0], *later, *self.written.terms.values()]

    @property
    def nodes(self) -> list[Node]:
        return [*self.plain.nodes, *self.written.known]

    def columns(self, source: Source) -> dict[str, Array]:
        return self.plain.columns(source)

    def bind(
        self, nodes: Sequence[Node], source: Source, context: Mapping[str, Any]
    ) -> dict[Node, Node]:
        self._check_names(source, context)
        values = {**context, **{name: self._typical(name) for name in self.written.links}}
        bound = {node: bind(node, source, values) for node in nodes}
        for node in self.written.known:
            if not names_in(bound[node]):
                number = Evaluator(source.table([]), {}).numbers(bound.pop(node))
                if np.ndim(number):
                    raise FormulaError(f"{label(node)} must be one number, or one for each row.")
                self.constants[label(node)] = float(number)
        return bound

    def _check_names(self, source: Source, context: Mapping[str, Any]) -> None:
        for name in self.written.links:
            if source.has_exactly(name) or name in context:
                where = "a column of the data" if source.has_exactly(name) else "in context"
                raise FormulaError(f"The parameter '{name}' is also {where}. Rename one of them.")
        for name in (name for node in self.written.known for name in names_in(node)):
            if name in context or name in CONSTANTS or source.has_exactly(name):
                continue
            try:
                source.heading(name)
            except DataError as error:
                raise FormulaError(
                    f"'{name}' is no column, and has no formula. If it is a parameter, add "
                    f"'{name} ~ 1' to the formulas. {error}"
                ) from error

    def _typical(self, name: str) -> float:
        """On the parameter's own scale. Before any search, it need only give finite values."""
        link, guess = Link(self.written.links[name]), self.request.guess
        spec = dict(self.written.later)[name]
        if guess:
            return float(link.inverse(guess.typical.get(name, 0.0)))
        if not (spec.intercept or spec.parametric):
            return float(link.inverse(0.0))
        return self.start.get(name, 0.5)

    def check_frequencies(self, counts: Array) -> None:
        self.plain.check_frequencies(counts)

    def read_response(self, left: Node, frame: Table, unfiltered: Callable[[], Column]) -> Response:
        response = self.plain.read_response(left, frame, unfiltered)
        self.family = self.plain.family
        return response

    def assign_parameters(self, frame: Table) -> list[str]:
        mu, *of_family = self.plain.assign_parameters(frame)
        self.family, written = self.plain.family, self.written
        self.mean = NonlinearMean(
            text=spell(written.expression),
            links=written.links,
            terms=tuple(written.terms),
            variables=tuple(label(n) for n in written.known if label(n) not in self.constants),
            constants=self.constants,
            start=self.start,
            guess=self.request.guess,
        )
        return [mu, *(name or of_family.pop(0) for name, _ in written.later), *written.terms]

    def spreads(self) -> dict[str, float]:
        return super().spreads() | (self.request.guess.spreads if self.request.guess else {})

    def basis_frame(self, frame: Table, has_weight: Array) -> Table:
        """A basis of something unknown is built on the values that a first fit gave that."""
        for name, values in self.request.arguments.items():
            variable = label(self.written.terms[name].smooths[0].covariates[0])
            whole = np.full(len(frame), values.mean())
            whole[has_weight] = values
            frame = frame.with_columns({variable: Numeric(whole)})
        return frame

    def prior_tag(self, parameter: str, place: int) -> Tag:
        assert self.mean is not None
        with_level = [name for name, spec in self.written.terms.items() if spec.intercept]
        return tag_of(self.mean, parameter, with_level)

    def prior_aliases(self, keys: Collection[Any]) -> dict[str, str]:
        """A parameter, as its formula has it, stands for its intercept."""
        aliases = {}
        for name, link in self.written.links.items():
            left = name if link == "identity" else f"{link}({name})"
            aliases[left] = f"[{left}] (Intercept)"
            if left != name and name in keys:
                raise ModelError(
                    f"The prior for '{name}' goes on the scale of its link, so use the key "
                    f"'{left}'. A normal prior for log({name}) is a lognormal one for {name}."
                )
        return aliases

    def check(self, predictors: Predictors, frame: Table) -> None:
        assert self.mean is not None
        for name in self.mean.arguments:
            MovingSmooth.of(predictors, predictors.terms_of(name), frame)
        ones = dict.fromkeys(self.mean.predictors, np.ones(len(frame)))
        self.mean.eta(NumericOps, ones, self.mean.known(frame), lambda name, x: x)
        has_level = {p.predictor for p in predictors.placed if p.is_parametric}
        if idle := [name for name in self.start if name not in has_level]:
            warn(f"start has no effect on {listing(idle)}, whose formula has no intercept.")


def tag_of(mean: NonlinearMean, predictor: str, with_level: Sequence[str]) -> Tag:
    """The terms of the expression are unmarked, unless several of them have an intercept."""
    if predictor in mean.links:
        return mean.left_side(predictor)
    if predictor in with_level:
        return with_level.index(predictor)
    return 0 if predictor in ("mu", *mean.terms) else predictor


def _read_start(given: Any, links: Mapping[str, str]) -> dict[str, float]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ModelError("start must be a dict from parameters to numbers, as in {'top': 20}.")
    for name, value in given.items():
        if name not in links:
            raise ModelError(f"start names {name!r}, which is no parameter. {suggest(name, links)}")
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise ModelError(f"The start of '{name}' must be a finite number, not {value!r}.")
        link = Link(links[name])
        upper = 1.0 if link.bounded_above else np.inf
        if link.name != "identity" and not 0 < float(value) < upper:
            raise ModelError(
                f"The start of '{name}' is on its own scale, so under the {link.name} link it must "
                f"lie above 0{' and below 1' * link.bounded_above}, unlike {value!r}."
            )
    return {name: float(value) for name, value in given.items()}

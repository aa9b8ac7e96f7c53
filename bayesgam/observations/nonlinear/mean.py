"""What a non-linear model saves beside its predictors: the expression, and a guess at its fit."""

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayesgam.autodiff.calculator import Calculator
from bayesgam.autodiff.ops import Value
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.links import Link
from bayesgam.formula.nonlinear import SMOOTH
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Node, is_call, label, walk
from bayesgam.state import frozen
from bayesgam.tables.table import Table

# From the name of a smooth's predictor and its argument, the smooth's value without its intercept.
SmoothAt: TypeAlias = Callable[[str, Value], Value]


@frozen("non-linear guess")
class Guess:
    """What a first search has found. Each dict is by predictor, and on the scale of its link."""

    typical: dict[str, float]  # its mean over the rows, from which later searches start
    spreads: dict[str, float]  # the change that moves η by about the spread of the response
    prior_sds: dict[str, float]  # of the weak priors of its coefficients that are otherwise flat
    rounding: tuple[float, ...] = ()  # the widths over which corners are rounded
    undetermined: tuple[str, ...] = ()  # the parameters that the data do not bound
    held: tuple[str, ...] = ()  # those of them without an optimum, whose weak priors a mode has too
    rival: str = ""  # a message about another optimum that fits about as well


@frozen("non-linear mean")
class NonlinearMean:
    """η as an expression, in which each name is a predictor, a variable or a constant."""

    text: str
    links: dict[str, str]  # by parameter
    terms: tuple[str, ...]  # the predictors of the terms that stand in the expression itself
    variables: tuple[str, ...]
    constants: dict[str, float]
    start: dict[str, float] = field(default_factory=dict)  # the user's, on the parameters' scales
    guess: Guess | None = None

    @cached_property
    def tree(self) -> Node:
        return parse(self.text)

    @property
    def predictors(self) -> tuple[str, ...]:
        return *self.links, *self.terms

    @cached_property
    def arguments(self) -> dict[str, Node]:
        """The argument of each smooth of something unknown, by the smooth's predictor."""
        calls = [
            node for node in walk(self.tree) if isinstance(node, Call) and is_call(node, SMOOTH)
        ]
        return {label(call.arguments[0]): call.arguments[1] for call in calls}

    def link(self, predictor: str) -> Link:
        return Link(self.links.get(predictor, "identity"))

    def left_side(self, parameter: str) -> str:
        """A parameter as its formula has it, such as log(rate)."""
        link = self.links[parameter]
        return parameter if link == "identity" else f"{link}({parameter})"

    def weak_prior(self, parameter: str) -> tuple[float, float]:
        """The mean and sd, on the scale of its link, of the prior that stands for a flat one."""
        assert self.guess is not None
        is_share = self.link(parameter).bounded_above
        centre = 0.0 if is_share else self.guess.typical.get(parameter, 0.0)
        return centre, self.guess.prior_sds[parameter]

    def known(self, frame: Table, by_draws: bool = False) -> dict[str, Any]:
        """The constants, and the variables at some rows. `by_draws` adds an axis for draws."""
        found: dict[str, Any] = {name: np.float64(v) for name, v in self.constants.items()}
        for name in self.variables:
            values = as_numbers(name, frame[name], frame)
            is_matrix = values.ndim == 2
            values = values[..., None] if by_draws else values
            found[name] = tuple(np.moveaxis(values, 1, 0).copy()) if is_matrix else values
        return found

    def on_own_scales(self, ops: Any, etas: Mapping[str, Value]) -> dict[str, Value]:
        return {name: self.link(name).inverse(etas[name], ops) for name in self.predictors}

    def calculator(self, ops: Any, smooth_at: SmoothAt) -> Calculator:
        """It needs the `known` values, and the predictors `on_own_scales`.

        For a smooth of something unknown, that value is its intercept alone.
        """

        def smooth(call: Call, values: Mapping[str, Value]) -> Value:
            name, argument = label(call.arguments[0]), calculator.value(call.arguments[1], values)
            return values[name] + smooth_at(name, argument)

        calculator = Calculator(ops, self.guess.rounding if self.guess else (), {SMOOTH: smooth})
        return calculator

    @np.errstate(all="ignore")
    def eta(
        self, ops: Any, etas: Mapping[str, Value], known: Mapping[str, Any], smooth_at: SmoothAt
    ) -> Value:
        """The mean on the scale of the family's link, from the predictors on those of theirs."""
        values = {**known, **self.on_own_scales(ops, etas)}
        return self.calculator(ops, smooth_at).value(self.tree, values)

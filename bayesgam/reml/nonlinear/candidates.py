"""Random values for the parameters of an expression, of the sizes that its data suggest."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.formula.curves import CURVES, curve_arguments, substituted
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Name, Node, names_in, walk
from bayesgam.reml.nonlinear.pooled import Pooled
from bayesgam.state import Array

# The kinds of number that a parameter may be, where no named curve says.
_KINDS = ("location", "distance", "rate", "size", "number", "share", "response", "log rate")
_NEGATIVE_SHARE = 0.25


class Candidates:
    """Draws points of a pooled problem."""

    def __init__(self, pooled: Pooled, generator: np.random.Generator) -> None:
        self.pooled = pooled
        self.generator = generator
        self.tree = pooled.mean.tree
        self.kinds = dict(_stated_kinds(self.tree))

    def points(self, count: int) -> Array:
        return np.column_stack([self.values(name, count) for name in self.pooled.searched])

    @np.errstate(all="ignore")
    def values(self, name: str, count: int) -> Array:
        """On the scale of the parameter's link."""
        generator, link = self.generator, self.pooled.mean.link(name)
        if link.bounded_above:
            return np.asarray(link(generator.uniform(0.02, 0.98, count)))
        kinds = [self.kinds[name]] if name in self.kinds else _KINDS
        options = np.array([self._of_kind(k, x, count) for k in kinds for x in self._near(name)])
        values = options[generator.integers(len(options), size=count), np.arange(count)]
        if self.kinds.get(name, "distance") == "distance":
            values *= np.where(generator.random(count) < _NEGATIVE_SHARE, -1, 1)
        return values if link.name == "identity" else np.log(np.abs(values))

    def _of_kind(self, kind: str, x: Array, count: int) -> Array:
        def between(low: float, high: float) -> Array:
            return 10 ** self.generator.uniform(low, high, count)

        width, size = np.ptp(x) or 1.0, np.abs(x).max() or 1.0
        match kind:
            case "location":
                return np.quantile(x, self.generator.random(count))
            case "distance":
                return width * between(-2, 0.5)
            case "rate":
                return between(-1, 2.3) / width
            case "log rate":
                return np.log(between(-1, 2.3) / width)
            case "decay":
                return np.exp(-between(-1, 1.5) / width)
            case "size":
                return size * between(-3, 1)
            case "response":
                return np.abs(self.pooled.response).max() * between(-1, 0.5)
            case "share":
                return self.generator.uniform(0.02, 0.98, count)
        return between(-1, 1)

    def _near(self, name: str) -> list[Array]:
        """The variables of the smallest part of the expression that has the parameter and some."""
        known = self.pooled.surface.known
        variables = set(self.pooled.mean.variables)
        parts = [names for node in walk(self.tree) if name in (names := names_in(node))]
        nearest = min(filter(variables.intersection, parts), key=len, default=[])
        found = [np.ravel(known[each]) for each in nearest if each in variables]
        return [x for x in found if np.ptp(x)] or [np.arange(2.0)]

    @np.errstate(all="ignore")
    def are_usual(self, typical: dict[str, Any]) -> Array:
        """Which points keep the conventions of the named curves. `typical` has arrays of points."""
        columns = {name: np.asarray(values)[:, None] for name, values in typical.items()}
        values = self.pooled.values_at(columns)
        usual = np.ones(len(next(iter(columns.values()))), dtype=bool)
        for call in _curves_in(self.tree):
            if convention := CURVES[call.function].convention:
                test = substituted(parse(convention), curve_arguments(call))
                calculator = self.pooled.mean.calculator(NumericOps, lambda name, x: 0.0)
                usual &= np.atleast_2d(calculator.value(test, values) > 0).all(axis=1)
        return usual


def _curves_in(tree: Node) -> list[Call]:
    return [node for node in walk(tree) if isinstance(node, Call) and node.function in CURVES]


def _stated_kinds(tree: Node) -> Iterator[tuple[str, str]]:
    """The kind of each parameter that is itself an argument of a named curve."""
    for call in _curves_in(tree):
        for argument, node in curve_arguments(call).items():
            if isinstance(node, Name) and (kind := CURVES[call.function].kinds.get(argument)):
                yield node.name, kind
    for node in walk(tree):
        if isinstance(node, Call) and node.function == "adstock":
            decay = [*node.arguments[1:], dict(node.keywords).get("decay")][0]
            if isinstance(decay, Name):
                yield decay.name, "share"

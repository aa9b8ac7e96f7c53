"""Compute the options of a smooth, such as k=c(5, 6) or xt=list(nb=nb)."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgam.errors import BayesGAMError, FormulaError
from bayesgam.expressions.constants import as_list, constant
from bayesgam.formula.specs import SmoothSpec
from bayesgam.formula.syntax import label


class Options:
    """The options of one smooth, checked as they are read."""

    def __init__(self, spec: SmoothSpec, context: Mapping[str, Any]) -> None:
        self.label = spec.label
        self.values: dict[str, Any] = {}
        for name, node in spec.options.items():
            try:
                self.values[name] = constant(node, context)
            except BayesGAMError:
                raise
            except (TypeError, ValueError, LookupError, ArithmeticError) as error:
                raise FormulaError(f"{self.label}: cannot compute {name}={label(node)}.") from error

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def error(self, name: str, wanted: str) -> FormulaError:
        return FormulaError(f"{self.label}: {name} must be {wanted}.")

    def refuse(self, what: str, *names: str) -> None:
        """Refuse options that would have no effect on this kind of smooth."""
        for name in names:
            if name in self:
                raise FormulaError(f"{self.label}: {what} takes no {name}. Remove it.")

    def as_numbers(self, name: str, value: Any) -> tuple[float, ...]:
        items = [math.nan if item is None else item for item in as_list(value)]
        if not all(isinstance(v, numbers.Real | np.bool_) and not math.isinf(v) for v in items):
            raise self.error(name, "numeric and finite")
        return tuple(map(float, items))

    def numbers(self, name: str) -> tuple[float, ...]:
        return self.as_numbers(name, self.values.get(name, []))

    def each(self, name: str, count: int, default: Any = None) -> list[Any]:
        """One value per margin, from one for all or one for each."""
        values = as_list(self.values[name]) if name in self else [default]
        if len(values) not in (1, count):
            raise self.error(name, "a single value" + f", or {count} values" * (count > 1))
        return values * (count // len(values))

    def flags(self, name: str, count: int = 1, default: bool = False) -> list[bool]:
        values = self.as_numbers(name, self.each(name, count, default))
        if not set(values) <= {0, 1}:
            raise self.error(name, "TRUE or FALSE")
        return list(map(bool, values))

    def dimensions(self, count: int) -> list[int | None]:
        """k for each margin. NA, or mgcv's -1, asks for the default."""
        values = self.as_numbers("k", self.each("k", count))
        if any(value == 0 or value % 1 > 0 for value in values):
            raise self.error("k", "a positive whole number")
        return [int(value) if value > 0 else None for value in values]

    def texts(self, name: str, count: int, default: str) -> list[str]:
        values = self.each(name, count, default)
        if not all(isinstance(value, str) for value in values):
            raise self.error(name, "text in quotes")
        return values

    def extras(self, count: int = 1) -> list[Mapping[str, Any]]:
        """xt for each margin. A bare name stands for list(bs=name)."""
        given = self.values.get("xt")
        values: list[Any] = self.each("xt", count) if isinstance(given, list) else [given] * count
        values = [{"bs": v} if isinstance(v, str) else {} if v is None else v for v in values]
        if not all(isinstance(value, Mapping) for value in values):
            raise self.error("xt", "a named list, such as list(nb=nb)")
        return values

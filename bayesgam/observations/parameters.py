"""The step from named predictors to the parameters of a family."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError, suggest
from bayesgam.families.base import Family
from bayesgam.families.links import Link
from bayesgam.families.parameter import Parameter


@dataclass(frozen=True, eq=False)
class Parameters:
    """Each of a family's parameters is the inverse link of one predictor, or of one scalar.

    Every likelihood and every answer gets the parameters from `at`, so a model in which they are
    another function of the predictors overrides that alone.
    """

    family: Family
    predictors: tuple[str, ...]  # the names of those that it reads
    scalars: tuple[Parameter, ...]

    @property
    def mu(self) -> str:
        """The name of the first predictor, which is that of μ if it is among the `linked`."""
        return self.predictors[0]

    @property
    def linked(self) -> tuple[str, ...]:
        """The predictors that are a parameter on the scale of its link, and so bear its name."""
        names = {"mu", *(parameter.name for parameter in self.family.parameters)}
        return tuple(name for name in self.predictors if name in names)

    @property
    def modelled(self) -> tuple[str, ...]:
        """The predictors that the family itself reads."""
        return self.predictors

    @property
    def links(self) -> dict[str, Link]:
        """The link of each parameter that a user can ask for."""
        return {"mu": self.family.transform} | {p.name: p.transform for p in self.family.parameters}

    def link_of(self, name: str) -> Link:
        if name not in (links := self.links):
            raise ModelError(
                f"The family {self.family.name} has no parameter '{name}'. {suggest(name, links)}"
            )
        return links[name]

    def at(
        self, etas: Mapping[str, Any], theta: Iterable[Any], ops: Any = NumericOps
    ) -> dict[str, Any]:
        """The family's parameters, as a formula in `ops`.

        `etas` has the predictors' values by name, and `theta` the scalars on the scale of their
        links. They may be arrays of any shapes that broadcast together.
        """
        scalars = {p.name: value for p, value in zip(self.scalars, theta, strict=True)}
        return self.family.at({**etas, **scalars}, ops)

    def in_order(self, values: Sequence[Any], ops: Any = NumericOps) -> dict[str, Any]:
        """`at`, for a list of the predictors' values and then the scalars."""
        count = len(self.predictors)
        return self.at(dict(zip(self.predictors, values[:count], strict=True)), values[count:], ops)

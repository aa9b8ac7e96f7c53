"""What a model expects in each row of a table of the data's own columns, and its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.base import Values
from bayesgam.families.links import Link
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.scalar_belief import with_uncertain_scalars
from bayesgam.fitted.skewness import is_skewed
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.extrapolation import Excess, outside_fit
from bayesgam.results.evaluation.grids import shown_columns
from bayesgam.results.evaluation.new_weights import new_members
from bayesgam.results.evaluation.populations import Node, Population
from bayesgam.results.evaluation.stencils import Stencil
from bayesgam.results.evaluation.term_sums import Linear, sum_near, sum_of
from bayesgam.results.predict.predictions import Request, parameters_from
from bayesgam.state import Array
from bayesgam.tables.table import Table

# From some rows, and whether to stay at the centre of the belief: rows by draws, and then by any
# categories. At the centre there is one draw.
RowValues: TypeAlias = Callable[[slice, bool], Array]


@dataclass(frozen=True, kw_only=True)
class Expected(ABC):
    """A quantity that each row has. The `population` of groups, if any, is integrated out."""

    fitted: Fitted
    label: str
    terms: Sequence[Placed]
    predictors: Sequence[str]
    request: Request = Request()
    keeps_offsets: bool = True
    population: Population | None = None
    also: Sequence[str] = ()  # variables that it reads beside those of the terms
    caveat: str | None = None  # for the heading of a table
    categories: Sequence[object] = ()  # where each row has several values
    dimension: str = "category"  # what those are
    id: Any = None  # what joins rows into patients' paths

    @cached_property
    def belief(self) -> Belief:
        return self.request.belief(self.fitted)

    @property
    def offsets(self) -> list[str]:
        predictors = self.fitted.structure.named
        names = [name for k in self.predictors for name in predictors[k].offsets]
        return names if self.keeps_offsets else []

    @cached_property
    def variables(self) -> list[str]:
        names = [name for placed in self.terms for name in placed.term.variables]
        names += self.population.variables if self.population else []
        return list(dict.fromkeys([*names, *self.offsets, *self.also]))

    @property
    def columns(self) -> list[str]:
        """The data's columns that it reads."""
        return shown_columns(self.fitted, self.variables, raw=True)

    def frame(self, table: Table) -> Table:
        variables = self.fitted.structure.variables
        return evaluate_all((variables[name] for name in self.variables), table)

    def excesses(self, table: Table) -> list[Excess]:
        """The rows that lie beyond the data."""
        return outside_fit(self.fitted, self.terms, self.frame(table))

    @property
    def most_bias(self) -> float:
        """In standard deviations. Small groups also bias a population's spread, and so add more."""
        return 0.5 if self.population else 1.0

    def at_posterior_mean(self) -> "Expected | None":
        """The same with a mode's centre moved to that, unless the two are close."""
        if not is_skewed(self.fitted, self.most_bias):
            return None
        return replace(self, request=replace(self.request, at_mean=True))

    def stencil(self, column: str, order: int = 1) -> Stencil:
        integrated = self.population.terms if self.population else ()
        return Stencil(self.fitted, [*self.terms, *integrated], self.offsets, column, order)

    @abstractmethod
    def values(self, table: Table) -> RowValues: ...

    @abstractmethod
    def derivatives(self, table: Table, stencil: Stencil) -> RowValues: ...


@dataclass(frozen=True, kw_only=True)
class Mean(Expected):
    """A `function` of the family's parameters, or else the inverse `link` of one predictor."""

    function: Callable[[Values], Array] | None = None
    link: Link = Link("identity")
    level: float = 0.0  # what is added to each predictor

    @cached_property
    def belief(self) -> Belief:
        held = self.request.belief(self.fitted)
        return held if self.function is None else with_uncertain_scalars(self.fitted, held)

    def linear(self, frame: Table) -> dict[str, Linear]:
        """Each predictor, at the rows of a frame of variables."""
        return {
            k: sum_of(
                self.fitted.structure,
                [placed for placed in self.terms if placed.predictor == k],
                frame,
                self._offset(k, frame),
                self.request.new_groups,
            )
            for k in self.predictors
        }

    def _offset(self, predictor: str, frame: Table) -> Array | float:
        if not self.keeps_offsets:
            return self.level
        return self.fitted.structure.named[predictor].written_offset(frame) + self.level

    def values(self, table: Table) -> RowValues:
        whole = self.frame(table)

        def values(rows: slice, centre: bool) -> Array:
            frame = whole.take(rows)
            sums = self.linear(frame)
            etas = {k: linear.values(self.belief, centre) for k, linear in sums.items()}
            return self._integrated(etas, frame, centre)

        return values

    def derivatives(self, table: Table, stencil: Stencil) -> RowValues:
        structure, new_groups = self.fitted.structure, self.request.new_groups
        belief = self.belief
        whole = self.frame(table)
        points = stencil.points(table, self.frame)
        moving: dict[str, list[Placed]] = {k: [] for k in self.predictors}
        still: dict[str, list[Placed]] = {k: [] for k in self.predictors}
        for placed in self.terms:
            (moving if placed in stencil.moving else still)[placed.predictor].append(placed)

        def values(rows: slice, centre: bool) -> Array:
            frame = whole.take(rows)
            nodes = None
            if self.population and not self._has_closed_form:
                # One rule for all points, lest its error enter the difference.
                nodes = self.population.nodes(self.population.sds(frame, centre))
            rest = {
                k: sum_of(structure, terms, frame, 0.0, new_groups).values(belief, centre)
                for k, terms in still.items()
            }
            total = np.zeros(())
            for point in (point.take(rows) for point in points):
                etas = {}
                for k, terms in moving.items():
                    offset = self._offset(k, point.frame)
                    linear = sum_near(structure, terms, frame, point.frame, offset, new_groups)
                    etas[k] = rest[k] + linear.values(belief, centre)
                found = self._integrated(etas, point.frame, centre, nodes)
                total = total + weighted(point.weights, found)
            return total

        return values

    @property
    def _has_closed_form(self) -> bool:
        """Whether its integral over a population of groups does."""
        return self.function is None and self.link in (Link("identity"), Link("log"))

    def _integrated(
        self, etas: dict[str, Array], frame: Table, centre: bool, nodes: list[Node] | None = None
    ) -> Array:
        """By the rule that suits these rows, unless `nodes` gives another."""
        if self.population is None:
            return self._respond(etas, frame, centre)
        sds = self.population.sds(frame, centre)
        if self._has_closed_form:
            is_log = self.link == Link("log")
            etas = {k: eta + is_log * sds[k] ** 2 / 2 for k, eta in etas.items()}
            return self._respond(etas, frame, centre)
        total = np.zeros(())
        for node in nodes or self.population.nodes(sds):
            moved = {k: etas[k] + shift * sds[k] for k, shift in node.shifts.items()}
            total = total + node.weight * self._respond(etas | moved, frame, centre)
        return total

    def _respond(self, etas: dict[str, Array], frame: Table, centre: bool) -> Array:
        structure = self.fitted.structure
        if self.function is None:
            (eta,) = etas.values()
            with np.errstate(all="ignore"):
                return self.link.inverse(eta)
        at = parameters_from(structure, self.belief, etas, centre)
        if structure.response and structure.response.member in frame.columns:
            at["member"] = new_members(structure, frame)[:, None]
        return self.function(at)


def weighted(weights: Array, values: Array) -> Array:
    """Each row of values times its weight."""
    return weights.reshape(-1, *[1] * (values.ndim - 1)) * values

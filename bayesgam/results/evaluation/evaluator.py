"""The evaluator: from a fit and some rows to any quantity that those rows have.

Predictions, new responses, effects on the response's scale, averages, survival curves and
held-out scores all come from here. So they agree in what `exclude`, `groups` and `new_groups`
mean, and in the uncertainty that they carry.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self, TypeAlias

import numpy as np

from bayesgam.errors import warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.links import Link
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.scalar_belief import for_new_responses, with_uncertain_scalars
from bayesgam.fitted.skewness import bias_message, is_skewed
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.model import AskedRows
from bayesgam.observations.targets import Target
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.bands import Quantity, from_rows, interleave
from bayesgam.results.evaluation.exclusions import read_exclusions
from bayesgam.results.evaluation.extrapolation import Excess, outside_fit
from bayesgam.results.evaluation.grids import shown_columns
from bayesgam.results.evaluation.populations import (
    Node,
    Population,
    is_random,
    require_mean_over_groups,
    warn_of_groups,
)
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.evaluation.stencils import Stencil
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity, sum_near, sum_of
from bayesgam.state import Array
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role

# From some rows, and whether to stay at the centre of the belief: rows by draws, and then by any
# categories. At the centre there is one draw.
RowValues: TypeAlias = Callable[[slice, bool], Array]

_CHECKED_ROWS = 80  # of a population's mean, on which a mode's bias is looked for


@dataclass(frozen=True, kw_only=True)
class Evaluator:
    """A `target` under a fit, from some of its `terms`, with any `population` integrated out.

    A table holds the data's own columns, and a frame the variables that are computed from them.
    """

    fitted: Fitted
    target: Target
    terms: Sequence[Placed]
    request: Request = Request()
    keeps_offsets: bool = True
    groups: str | None = None  # which groups it is of, if any random effect enters it
    population: Population | None = None
    id: Any = None  # what joins rows into patients' paths
    for_responses: bool = False  # whether its parameters are to be those of new responses

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        target: Target,
        asked: Estimand,
        kept: Sequence[Placed] = (),
        is_default: bool = False,
        **settings: Any,
    ) -> Self:
        """The evaluator of the terms that `exclude` and `groups` leave.

        The random terms that are `kept` have their fitted groups in any case. A choice of groups
        that `is_default` may have no effect without a warning. `settings` are further fields.
        """
        structure, request = fitted.structure, asked.request
        excluded, keeps_offsets = read_exclusions(structure, request.exclude, target.predictors)
        terms = [
            placed
            for placed in structure.terms_of(*target.predictors)
            if placed not in excluded and placed.label not in target.left_out
        ]
        random = [placed for placed in terms if is_random(placed) and placed not in kept]
        if not is_default:
            warn_of_groups(asked.groups, request.new_groups, terms, random)
        if asked.groups != "fitted":
            terms = [placed for placed in terms if placed not in random]
        population = None
        if asked.groups == "population" and random:
            if asked.scale == "response":
                require_mean_over_groups(structure, random)
            population = Population(structure, random, request.belief(fitted))
        return cls(
            fitted=fitted,
            target=target,
            terms=terms,
            request=request,
            keeps_offsets=keeps_offsets,
            groups=asked.groups if random else None,
            population=population,
            id=asked.id,
            **settings,
        )

    @cached_property
    def belief(self) -> Belief:
        """A function of the family's parameters carries the uncertainty of the scalars too."""
        belief = self.request.belief(self.fitted)
        if self.for_responses:
            return for_new_responses(self.fitted, belief)
        if self.target.function is None:
            return belief
        return with_uncertain_scalars(self.fitted, belief)

    # What it reads

    def offsets_of(self, *predictors: str) -> tuple[str, ...]:
        """The variables of these predictors' offsets, unless those are excluded."""
        named = self.fitted.structure.named
        names = tuple(name for predictor in predictors for name in named[predictor].offsets)
        return names if self.keeps_offsets else ()

    @property
    def offsets(self) -> list[str]:
        return list(self.offsets_of(*self.target.predictors))

    @property
    def row_variables(self) -> dict[str, str]:
        """The observation model's `row_variables`, if the target reads the parameters."""
        return self.fitted.observation_model.row_variables if self.target.function else {}

    @cached_property
    def variables(self) -> list[str]:
        names = [name for placed in self.terms for name in placed.term.variables]
        names += self.population.variables if self.population else []
        names += [*self.offsets, *self.target.variables, *self.row_variables]
        return list(dict.fromkeys(names))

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

    # From terms to predictors, and from those to parameters

    def linear(self, frame: Table, *predictors: str) -> Linear:
        """The sum of some predictors, as a linear function of the coefficients."""
        terms = [placed for placed in self.terms if placed.predictor in predictors]
        offset = self.offset(frame, *predictors)
        return sum_of(self.fitted.structure, terms, frame, offset, self.request.new_groups)

    def offset(self, frame: Table, *predictors: str) -> Array:
        """The part of those predictors' sum that has no coefficients."""
        return total_offset(self.offsets_of(*predictors), frame) + self.target.level

    def etas(self, frame: Table, centre: bool) -> dict[str, Array]:
        """Each predictor as rows by draws. At the `centre` of the belief, there is one draw."""
        names = self.target.predictors
        return {name: self.linear(frame, name).values(self.belief, centre) for name in names}

    def parameters(self, etas: Mapping[str, Array], frame: Table, centre: bool) -> dict[str, Any]:
        """The family's parameters as rows by draws, from the predictors at the rows of a frame."""
        model, belief = self.fitted.observation_model, self.belief
        hyper = belief.hyper_centre[None] if centre else belief.hyper
        etas = model.family_predictors(etas, self.asked_rows(frame, centre))
        at = model.parameters.at(etas, hyper.T[self.fitted.structure.first_scalar :])
        return at | {name: values[:, None] for name, values in model.row_values(frame).items()}

    def asked_rows(self, frame: Table, centre: bool) -> AskedRows:
        belief = self.belief

        def linear(name: str) -> tuple[ModelMatrix, Array | float]:
            found = self.linear(frame, name)
            return found.matrix, found.offset

        return AskedRows(
            predictors=self.fitted.structure,
            frame=frame,
            terms=self.terms,
            linear=linear,
            column_weights=belief.centre[:, None] if centre else belief.column_weights,
            centre=None if centre or belief.root is None else belief.centre,
        )

    # The target

    def at_frame(self, frame: Table, centre: bool) -> Array:
        """The target as rows by draws, and then by any categories."""
        return self._integrated(self.etas(frame, centre), frame, centre)

    def values(self, table: Table) -> RowValues:
        frame = self.frame(table)
        return lambda rows, centre: self.at_frame(frame.take(rows), centre)

    def quantity(self, size: int, frame_of: Callable[[slice], Table]) -> Quantity:
        """The target at `size` rows, of which `frame_of` gives a slice. A sum needs no draws."""
        target, model = self.target, self.fitted.observation_model
        if target.tangent_link and self._is_all_in_tangent:

            def tangent(rows: slice) -> Linear:
                return Linear(*model.tangent(self.asked_rows(frame_of(rows), centre=True)))

            return linear_quantity(size, tangent, self.belief, target.tangent_link)

        if target.function or self.population:

            def values(rows: slice, centre: bool) -> Array:
                return self.at_frame(frame_of(rows), centre)

            return from_rows(size, max(len(target.value_labels), 1), values, self.belief)

        def of_sum(predictors: tuple[str, ...]) -> Quantity:
            def linear(rows: slice) -> Linear:
                return self.linear(frame_of(rows), *predictors)

            return linear_quantity(size, linear, self.belief, target.link)

        if target.sums:
            return interleave([of_sum(predictors) for predictors in target.sums])
        return of_sum(target.predictors)

    @property
    def _is_all_in_tangent(self) -> bool:
        """Whether it is a mode's, with no effects beside its coefficients, as new times have."""
        has_latent = any(placed.term.role is Role.LATENT for placed in self.terms)
        has_others = self.population or has_latent or self.request.new_groups == "sample"
        return self.belief.root is not None and not has_others

    def stencil(self, column: str, order: int = 1) -> Stencil:
        """The central differences from which `derivatives` in a column are taken."""
        integrated = self.population.terms if self.population else ()
        model = self.fitted.observation_model
        direct = [*self.offsets, *(model.expression_variables if self.target.function else ())]
        return Stencil(self.fitted, [*self.terms, *integrated], direct, column, order)

    def derivatives(self, table: Table, stencil: Stencil) -> RowValues:
        structure, new_groups = self.fitted.structure, self.request.new_groups
        belief = self.belief
        whole = self.frame(table)
        points = stencil.points(table, self.frame)
        moving: dict[str, list[Placed]] = {name: [] for name in self.target.predictors}
        still: dict[str, list[Placed]] = {name: [] for name in self.target.predictors}
        for placed in self.terms:
            (moving if placed in stencil.moving else still)[placed.predictor].append(placed)

        def values(rows: slice, centre: bool) -> Array:
            frame = whole.take(rows)
            nodes = None
            if self.population and not self.has_closed_form:
                # One rule for all points, lest its error enter the difference.
                nodes = self.population.nodes(self.population.spread(frame, centre))
            rest = {
                name: sum_of(structure, terms, frame, 0.0, new_groups).values(belief, centre)
                for name, terms in still.items()
            }
            total = np.zeros(())
            for point in (point.take(rows) for point in points):
                etas = {}
                for name, terms in moving.items():
                    offset = self.offset(point.frame, name)
                    linear = sum_near(structure, terms, frame, point.frame, offset, new_groups)
                    etas[name] = rest[name] + linear.values(belief, centre)
                found = self._integrated(etas, point.frame, centre, nodes)
                total = total + weighted(point.weights, found)
            return total

        return values

    @property
    def has_closed_form(self) -> bool:
        """Whether the integral over a population of groups needs no quadrature."""
        return self.target.function is None and self.target.link in (Link("identity"), Link("log"))

    def _integrated(
        self, etas: dict[str, Array], frame: Table, centre: bool, nodes: list[Node] | None = None
    ) -> Array:
        """The target's mean over the population, by `nodes` or else by a rule for these rows."""
        if self.population is None:
            return self._target_at(etas, frame, centre)
        spread = self.population.spread(frame, centre)
        if self.has_closed_form:
            if self.target.link == Link("log"):
                etas = etas | {name: etas[name] + sd**2 / 2 for name, sd in spread.sds.items()}
            return self._target_at(etas, frame, centre)
        total = np.zeros(())
        for node in nodes or self.population.nodes(spread):
            moved = {name: etas[name] + move for name, move in spread.moves(node.shifts).items()}
            total = total + node.weight * self._target_at(etas | moved, frame, centre)
        return total

    def _target_at(self, etas: dict[str, Array], frame: Table, centre: bool) -> Array:
        target = self.target
        if target.function:
            return target.function(self.parameters(etas, frame, centre))
        sums = [
            reduce(np.add, (etas[name] for name in names))
            for names in target.sums or [target.predictors]
        ]
        with np.errstate(all="ignore"):
            return target.link.inverse(np.stack(sums, axis=-1) if target.sums else sums[0])

    # How far a mode can be trusted

    @property
    def most_bias(self) -> float:
        """The bias that is let pass, in sds. Small groups also bias a population's spread."""
        return 0.5 if self.population else 1.0

    def at_posterior_mean(self) -> Self | None:
        """A copy with a mode's centre moved to the posterior's mean, unless the two are close."""
        if not is_skewed(self.fitted, self.most_bias):
            return None
        return replace(self, request=replace(self.request, at_mean=True))

    def warn_of_biased_population(self, size: int, values_of: Callable[[Self], RowValues]) -> None:
        """Warn if a mode misplaces the population's mean, which `values_of` gives at some rows."""
        if not (size and self.population and (moved := self.at_posterior_mean())):
            return
        rows, values = slice(None, None, size // _CHECKED_ROWS + 1), values_of(self)
        draws = np.moveaxis(values(rows, False), 1, -1).reshape(-1, len(self.belief.hyper))
        at_mode, at_mean = (each(rows, True).ravel() for each in (values, values_of(moved)))
        if message := bias_message(draws, at_mode, at_mean, self.most_bias):
            warn(message)


def weighted(weights: Array, values: Array) -> Array:
    """Each row of values times its weight."""
    return weights.reshape(-1, *[1] * (values.ndim - 1)) * values

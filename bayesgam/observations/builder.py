"""The contract by which an observation model takes part in building a model from its formulas."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from bayesgam.errors import FormulaError, suggest
from bayesgam.expressions.variables import bind
from bayesgam.families.base import Family
from bayesgam.formula.response import ResponseSpec, read_left_side
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Literal, Node, is_call, label, summands, walk
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.nonlinear.mean import NonlinearMean
from bayesgam.observations.response import censoring, reading
from bayesgam.observations.response.reading import Response
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.tables.columns import Column
from bayesgam.tables.table import Source, Table


class Builder:
    """The steps of one build that depend on the kind of response, in the order of their calls.

    This class builds independent rows with one response each. A step may change the `family`, the
    formulas' `specs` and the name of the `weights`, which the later steps read from here.
    """

    timeline: Timeline | None = None  # what a Cox model saves, once it is complete
    mean: NonlinearMean | None = None  # and what a non-linear one does
    allows_chunks = True  # whether the formulas let many rows be read in chunks

    def __init__(self, family: Family, specs: list[FormulaSpec], weights: str | None) -> None:
        self.family = family
        self.specs = specs
        self.weights = weights

    @classmethod
    def later_responses(cls, specs: list[FormulaSpec], family: Family) -> list[Node]:
        """The left sides of later formulas that are read from the data."""
        return []

    def allow_lone_predictor(self) -> None:
        """Refuse to build a `Predictor`, which is one linear predictor without a likelihood."""

    def rewrite_formulas(self) -> None:
        """Bring the formulas to the form that is built, or refuse them."""
        if strata := strata_in(self.specs):
            raise FormulaError(
                f"{label(strata[0])} gives each level a baseline hazard, which only the families "
                "cox and cox.ph have. Use one of those, or make the factor a term: for a weibull, "
                "in the formula of its shape too."
            )

    @property
    def nodes(self) -> list[Node]:
        """The expressions to compute from the data, beside those of the formulas."""
        return []

    def columns(self, source: Source) -> dict[str, Array]:
        """Columns that those expressions read, and that the user's data do not have."""
        return {}

    def bind(
        self, nodes: Sequence[Node], source: Source, context: Mapping[str, Any]
    ) -> dict[Node, Node]:
        """The expressions that become variables, each with its constants written into it."""
        return {node: bind(node, source, context) for node in nodes}

    def check_frequencies(self, counts: Array) -> None:
        """Refuse frequencies that cannot repeat the rows."""

    def read_response(self, left: Node, frame: Table, unfiltered: Callable[[], Column]) -> Response:
        """How the response is coded in the complete rows. The `family` is then suited to them.

        `unfiltered` gives the response in the incomplete rows too, to explain what is lacking.
        """
        spec = read_left_side(left)
        response = reading.read_response(spec, self.weights, self.family, frame)
        self.family = self.family.for_levels(response.levels)
        self.family = self.recorded_family(spec, response)
        reading.check_values(response, spec, self.family, frame)
        self.check_rows(response, frame)
        data = response.observations(frame)
        used = data.take(data.mass > 0)
        reading.check_information(response.variable, self.family, used)
        self.family = self.family.scaled_to(used)
        return response

    def recorded_family(self, spec: ResponseSpec, response: Response) -> Family:
        """The family of what was recorded, under any censoring, truncation or known errors."""
        return censoring.wrap(self.family, spec, response.is_paired)

    def check_rows(self, response: Response, frame: Table) -> None:
        """Refuse responses that the family's support allows, but this kind does not."""

    def assign_parameters(self, frame: Table) -> list[str]:
        """The parameter that each formula models. `frame` has the rows with weight.

        As in mgcv, a formula without a left side takes the next parameter.
        """
        family = self.family
        names, free = ["mu"], [p.name for p in family.parameters if p.name not in family.fixed]
        for spec in self.specs[1:]:
            if is_sum_of_numbers(spec.response):
                raise FormulaError(
                    "Only the categorical and multivariate normal families can share terms between "
                    f"predictors. Give each parameter of {family.name} its own formula."
                )
            name = label(spec.response) if spec.response else free[0] if free else "~"
            if name not in free:
                raise FormulaError(
                    f"A later formula must model a parameter of {family.name} that is still free, "
                    f"which '{name}' is not. {suggest(name, free)} A second response needs a list "
                    "of families."
                )
            names.append(name)
            free.remove(name)
        self.family = family.for_formulas(tuple(names))
        return names

    def check_prior_keys(self, keys: Iterable[Any]) -> None:
        """Refuse any key of `priors`, `sp`, `min_sp` or `paraPen` that this kind cannot honour."""

    def prior_aliases(self, keys: Collection[Any]) -> dict[str, str]:
        """The keys of `priors` that stand for others. `keys` are those that the user wrote."""
        return {}

    def spreads(self) -> dict[str, float]:
        """The typical size of an effect on each predictor, where it is not that of μ."""
        return self.family.predictor_spreads()

    def basis_frame(self, frame: Table, has_weight: Array) -> Table:
        """The variables on which the terms are built."""
        return frame

    def prior_tag(self, parameter: str, place: int) -> Tag:
        """What marks a formula's keys in `priors`, as `ObservationModel.prior_tag` will."""
        return place

    def complete(
        self, written: Predictors, response: Response | None, table: Table, frame: Table
    ) -> tuple[LinearPredictor, ...]:
        """The model's predictors, from those of its formulas and the rows with weight."""
        return written.predictors

    def check(self, predictors: Predictors, frame: Table) -> None:
        """Refuse finished predictors that this kind cannot fit at the rows with weight."""

    def check_priors(self, means: Array, precisions: Array, are_normal: bool) -> None:
        """Refuse priors of the unpenalized coefficients that this kind cannot honour."""


def strata_in(specs: list[FormulaSpec]) -> list[Node]:
    """The distinct calls of strata() on the formulas' right sides."""
    written = [part for spec in specs for node in spec.variables for part in walk(node)]
    return list(dict.fromkeys(node for node in written if is_call(node, "strata")))


def is_sum_of_numbers(left: Node | None) -> bool:
    """Whether a left side is mgcv's list of predictors, such as 1 + 2."""
    parts = summands(left) if left else []
    return bool(parts) and all(isinstance(p, Literal) and isinstance(p.value, float) for p in parts)

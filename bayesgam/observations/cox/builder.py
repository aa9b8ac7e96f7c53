"""From the formula of a Cox model to its terms: strata, the baseline, and mgcv's spelling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError, FormulaError, ModelError, listing
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations
from bayesgam.formula.algebra import Product
from bayesgam.formula.response import ResponseSpec, read_left_side
from bayesgam.formula.syntax import Call, Name, Node, label, names_in
from bayesgam.observations.builder import Builder, strata_in
from bayesgam.observations.cox import baseline
from bayesgam.observations.cox.along_time import with_enough_panels
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.response.censoring import is_truncated
from bayesgam.observations.response.reading import Response
from bayesgam.observations.response.ties import resolution_of
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.predictors.named import Predictors
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term


class CoxBuilder(Builder):
    """Builds the model with a smooth baseline, of which each stratum has its own."""

    def allow_lone_predictor(self) -> None:
        raise ModelError(f"A Predictor cannot have the family {self.family.name}. Use a GAM.")

    def rewrite_formulas(self) -> None:
        name = self.family.name
        spec, *later = self.specs
        if later or spec.response is None:
            raise FormulaError(
                f"The family {name} takes one formula: Surv(time, event) ~ terms. For an effect "
                "that changes with time, write s(time, by=x)."
            )
        left, strata = self._response_and_strata(spec.response)
        if not read_left_side(left).is_time:
            raise FormulaError(
                f"The family {name} needs Surv(time, event) or Surv(entry, exit, event) as its "
                f"response. If every row ends in an event, write Surv({label(left)})."
            )
        if strata[1:]:
            raise FormulaError(
                f"The model has {listing(map(label, strata))}. Name all the factors in one, as in "
                "strata(a, b)."
            )
        self.strata = strata
        products = [product for product in spec.parametric if product != tuple(strata)]
        margins = _time_margins(products, read_left_side(left).value)
        curves = [smooth.covariates for smooth in spec.smooths if smooth.by in (None, *strata)]
        added = [margin for margin in margins if margin not in (*products, *curves)]
        self.margins = baseline.Margins(_labels(margins), _labels(added))
        parametric = (*self._levels_of_strata(), *added, *products)
        self.specs = [replace(spec, response=left, intercept=True, parametric=parametric)]

    def _response_and_strata(self, left: Node) -> tuple[Node, list[Node]]:
        return left, strata_in(self.specs)

    def _levels_of_strata(self) -> list[Product]:
        """The term that gives each stratum's baseline its level."""
        return [tuple(self.strata)] if self.strata else []

    @property
    def nodes(self) -> list[Node]:
        return self.strata

    def recorded_family(self, spec: ResponseSpec, response: Response) -> Family:
        """The log density reads Surv() by itself, and so needs no wrapper."""
        if is_truncated(spec) or spec.side is not None or spec.error is not None:
            raise FormulaError(
                f"The family {self.family.name} takes neither cens() nor trunc() nor se(). Write "
                "Surv(time, event) or Surv(entry, exit, event)."
            )
        return self.family

    def complete(
        self, written: Predictors, response: Response | None, table: Table, frame: Table
    ) -> tuple[LinearPredictor, ...]:
        assert response is not None
        data = response.observations(frame)
        timeline = Timeline(
            time=response.variable,
            strata=label(self.strata[0]) if self.strata else None,
            edges=np.array([data.entries.min(), data.y.max()]),
            varying=varying_variables(written, response),
            resolution=resolution_of(data.entries, data.y),
        )
        (predictor,) = written.predictors
        terms, timeline = self._terms(written, timeline, frame, data)
        whole = replace(written, predictors=(replace(predictor, terms=tuple(terms)),))
        # The panels were made for the default curves, and not for the formula's own terms.
        labels = {term.label for term in predictor.terms}
        varying = [p for p in whole.placed if p.label in labels and timeline.moves(p.term)]
        self.timeline = with_enough_panels(whole, timeline, varying, table, data.entries, data.y)
        return whole.predictors

    def _written_terms(self, written: Predictors) -> list[Term]:
        return [p.term for p in written.placed if p.term.label not in self.margins.added]

    def _terms(
        self, written: Predictors, timeline: Timeline, frame: Table, data: Observations
    ) -> tuple[list[Term], Timeline]:
        """The model's terms, and the timeline that suits them."""
        baseline.warn_of_distant_origins(self._written_terms(written), timeline, frame)
        return baseline.with_baseline(written, self.margins, timeline, frame, data)


class PartialCoxBuilder(CoxBuilder):
    """Builds the model whose baseline is free, which may be spelt as in mgcv."""

    has_events_as_weights = False

    def _response_and_strata(self, left: Node) -> tuple[Node, list[Node]]:
        if read_left_side(left).is_time:
            return left, strata_in(self.specs)
        left, in_response = _from_mgcv(left, self.weights)
        self.weights, self.has_events_as_weights = None, True
        return left, strata_in(self.specs) + in_response

    def _levels_of_strata(self) -> list[Product]:
        return []

    def check_rows(self, response: Response, frame: Table) -> None:
        if self.has_events_as_weights and response.event == 2:
            raise DataError(
                "As in mgcv, the weights of cox.ph are 1 at an event and 0 where censored, but "
                "these are 1 and 2. Write Surv(time, event), beside which a weight repeats a row."
            )

    def _terms(
        self, written: Predictors, timeline: Timeline, frame: Table, data: Observations
    ) -> tuple[list[Term], Timeline]:
        (predictor,), terms = written.predictors, self._written_terms(written)
        baseline.refuse_varying(terms, predictor.offsets, timeline)
        return baseline.without_baseline(terms, timeline.strata_of(frame), frame), timeline


def _labels(products: Sequence[Product]) -> tuple[str, ...]:
    return tuple(":".join(map(label, product)) for product in products)


def _from_mgcv(left: Node, weights: str | None) -> tuple[Node, list[Node]]:
    """Surv() and any strata(), from `time` or `cbind(time, stratum)` with the events as weights."""
    if read_left_side(left).annotations:
        raise FormulaError("The family cox.ph takes no cens(), trunc() or se(). Write Surv().")
    strata: list[Node] = []
    if isinstance(left, Call) and left.function == "cbind":
        columns = [*left.arguments, *(value for _, value in left.keywords)]
        if len(columns) != 2:
            raise FormulaError(f"{label(left)}: for cox.ph, write cbind(time, stratum).")
        left = columns[0]
        strata = [Call("strata", (columns[1],))]
    return Call("Surv", (left, Name(weights)) if weights else (left,)), strata


def _time_margins(products: Sequence[Product], time: Node) -> list[Product]:
    """The parts of interactions that are of time alone, such as log(time) of f:log(time)."""

    def is_of_time(node: Node) -> bool:
        return node == time or (isinstance(time, Name) and names_in(node) == [time.name])

    mixed = [product for product in products if not all(map(is_of_time, product))]
    margins = dict.fromkeys(tuple(filter(is_of_time, product)) for product in mixed)
    return [margin for margin in margins if margin]


def varying_variables(written: Predictors, response: Response) -> tuple[str, ...]:
    """The time, and those of the formula's variables that are computed from it."""
    time = written.variables[response.variable]
    (predictor,) = written.predictors
    used = [*(name for term in predictor.terms for name in term.variables), *predictor.offsets]
    found = [time.label]
    for name in dict.fromkeys(used):
        if name == time.label or not set(time.inputs) <= set(written.variables[name].inputs):
            continue
        if list(time.inputs) != [time.label]:
            raise FormulaError(
                f"{name} gives away each row's exit, {time.label}. For an effect that changes with "
                f"time, make {time.label} a column, and use that in Surv() and in the term."
            )
        found.append(name)
    return tuple(found)

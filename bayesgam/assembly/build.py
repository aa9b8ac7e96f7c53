"""Read the formulas and the data into a structure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam import limits
from bayesgam.assembly import plan, subsample
from bayesgam.assembly.complete_rows import choose_rows
from bayesgam.assembly.doubtful_weights import warn_of_doubtful_weights
from bayesgam.assembly.exit_times import warn_of_exit_as_covariate
from bayesgam.assembly.missing_effects import with_missing_effects
from bayesgam.assembly.predictors import build_predictors
from bayesgam.errors import DataError, FormulaError, ModelError
from bayesgam.expressions.calendar import with_dates
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.expressions.variables import Variable, train_variables
from bayesgam.families.base import Family
from bayesgam.families.observed import SEEN, Observations
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.specs import FormulaSpec, read_formula
from bayesgam.formula.syntax import Name, Node, label, names_in
from bayesgam.observations.builder import Builder
from bayesgam.observations.kinds import builder_of, nonlinear_builder
from bayesgam.observations.nonlinear.builder import NonlinearRequest
from bayesgam.observations.response.reading import Response
from bayesgam.observations.response.spans import look_like_spans, numbered_columns
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.structure.priors.matching import PriorRequest, Priors
from bayesgam.structure.priors.smoothing_arguments import SmoothingRequest
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Chunks, InMemory
from bayesgam.tables.columns import Column
from bayesgam.tables.table import Source, Table, warn_of_twin_levels
from bayesgam.terms.builder import Setting
from bayesgam.terms.plans import plan_smooths
from bayesgam.terms.sizes import check_coefficients
from bayesgam.terms.unused import warn_of_hidden_context, warn_of_unused

WEIGHTS, RESPONSE = "(weights)", "(response)"  # the names of those that are given as arrays


@dataclass(frozen=True)
class LonePredictor:
    """What is known of a `Predictor`'s use: a pilot's response, and the size of its effects."""

    response: Any = None
    spread: float | None = None


@dataclass(frozen=True)
class JointPart:
    """What one response of a joint model needs beside its own formulas."""

    columns: tuple[str, ...] = ()  # those that its shared predictors read
    is_elsewhere: Array | None = None  # the data's rows that have some other response


@dataclass(frozen=True)
class _Read:
    """The user's data as the formulas read them."""

    origin: "Origin"
    table: Table
    frame: Table
    variables: dict[str, Variable]
    response: Response | None
    fills: dict[str, Column]


@dataclass(frozen=True)
class Origin:
    """The user's data, of which cross-validation may need a column that no formula names."""

    source: Source
    rows: Array  # the place in it of each of the model's rows


@dataclass(frozen=True)
class Recipe:
    """All that a model was built from, so that it can be built anew from some of its rows."""

    formulas: tuple[str, ...]
    table: Table
    family: Family
    options: Mapping[str, Any]  # the other arguments of `assemble`

    def take(self, rows: Array) -> "Recipe":
        return replace(self, table=self.table.take(rows))

    def assemble(self) -> "Assembly":
        assembly = assemble(self.formulas, self.table, self.family, **self.options)
        return replace(assembly, origin=None)


@dataclass(frozen=True)
class Assembly:
    """A structure with its priors, and the rows that it was built from."""

    structure: Structure
    priors: Priors
    table: Table  # the columns that the formulas name
    frame: Table  # the variables computed from them
    data: Observations | None
    chunks: Chunks | None = None  # all rows, where they are too many for one model matrix
    sample: Array | None = None  # the rows that the terms were built on, if not all in `frame`
    all_rows: int | None = None  # how many there are, where `frame` itself is only the sample
    origin: Origin | None = None
    recipe: Recipe | None = None
    specs: Mapping[str, FormulaSpec] = field(default_factory=dict)  # by predictor

    @property
    def has_weight(self) -> Array:
        assert self.data is not None
        return self.data.mass > 0

    @property
    def rows(self) -> int:
        """How many have weight."""
        assert self.data is not None
        return self.all_rows or int(np.count_nonzero(self.data.mass))

    def take(self, rows: Array) -> "Assembly":
        data = self.data.take(rows) if self.data else None
        table, frame = self.table.take(rows), self.frame.take(rows)
        recipe = self.recipe.take(rows) if self.recipe else None
        return Assembly(self.structure, self.priors, table, frame, data, recipe=recipe)


def as_texts(formula: Any) -> tuple[str, ...]:
    return tuple(formula) if isinstance(formula, list | tuple) and formula else (formula,)


def read_formulas(formula: Any) -> tuple[tuple[str, ...], list[FormulaSpec]]:
    texts = as_texts(formula)
    return texts, [read_formula(text) for text in texts]


def model_nodes(
    left: Node | None, specs: list[FormulaSpec], weights: str | None, family: Family
) -> list[Node]:
    """Every expression that is computed from the data."""
    right = [node for spec in specs for node in spec.variables]
    return [*_response_nodes(left, specs, family), *right, *([Name(weights)] if weights else [])]


def _response_nodes(left: Node | None, specs: list[FormulaSpec], family: Family) -> list[Node]:
    responses = read_left_side(left).nodes if left else []
    return responses + builder_of(family, specs).later_responses(specs, family)


def bound_nodes(left: Node | None, specs: list[FormulaSpec], family: Family) -> set[Node]:
    """The expressions that only say how the response was recorded, and need not be finite."""
    if left is None:
        return set()
    spec = read_left_side(left)
    is_pair = family.paired_bounds and not spec.annotations
    found = {spec.value} if is_pair else set(spec.annotations) - {spec.value}
    return found - {node for each in specs for node in each.variables}


def assemble(
    formula: str | Sequence[str],
    data: Any,
    family: Family,
    *,
    weights: Any = None,
    frequencies: Any = None,
    knots: Mapping[str, Any] | None = None,
    select: bool = False,
    priors: Mapping[str, Any] | None = None,
    context: Mapping[str, Any] | None = None,
    lone: LonePredictor | None = None,
    smoothing: SmoothingRequest | None = None,
    nonlinear: NonlinearRequest | None = None,
    constraints: tuple[str, ...] = (),
    part: JointPart | None = None,
    missing: str = "drop",
) -> Assembly:
    """Build a model from the arguments of `GAM`, or a `lone` predictor without a response.

    A `part` of a joint model is built without its shared predictors, and with its groups untied.
    """
    texts, request = as_texts(formula), PriorRequest(priors, smoothing)
    context, knots = dict(_mapping("context", context)), _mapping("knots", knots)
    if weights is not None and not isinstance(weights, str):
        context[WEIGHTS], weights = weights, WEIGHTS
    if nonlinear:
        builder = nonlinear_builder(family, texts, weights, nonlinear)
    else:
        specs = read_formulas(texts)[1]
        if specs[0].response is None and lone is None:
            raise FormulaError("The formula has no response. Write it as 'y ~ terms'.")
        builder = builder_of(family, specs)(family, specs, weights)
    if lone:
        builder.allow_lone_predictor()
    builder.rewrite_formulas()
    if part is None and any(spec.is_tied for spec in builder.specs):
        raise FormulaError(
            "rr(), (1 | p | g) and shared() are for the formulas of a GAM's responses, and not for "
            "a Predictor or a shared predictor. Write (1 | g) here."
        )
    request.rename(builder.prior_aliases(request.keys))

    read = _read_data(data, builder, context, knots, bool(select), frequencies, lone, part, missing)
    setting = Setting(read.frame, knots, context, bool(select), 1.0, _is_plain(builder.specs))
    assembly = _build(texts, builder, read, setting, request, lone, constraints)
    if lone:
        return assembly

    assert assembly.data is not None
    warn_of_exit_as_covariate(assembly.structure, read.table, assembly.data)
    warn_of_doubtful_weights(assembly.structure, read.frame, assembly.data)
    named = {name for text in texts for name in names_in(parse(text))} - set(read.table.columns)
    options = {
        "weights": weights,
        "knots": dict(knots),
        "select": select,
        "priors": request.given,
        "context": {name: value for name, value in context.items() if name in named},
        "smoothing": smoothing,
        "nonlinear": nonlinear,
        "constraints": constraints,
        "missing": missing,
        "part": part and JointPart(part.columns),
    }
    recipe = Recipe(texts, read.table, family, options)
    return replace(assembly, origin=read.origin, recipe=recipe)


def _read_data(
    data: Any,
    builder: Builder,
    context: dict[str, Any],
    knots: Mapping[str, Any],
    select: bool,
    frequencies: Any,
    lone: LonePredictor | None,
    part: JointPart | None,
    missing: str,
) -> _Read:
    """Compute the variables, and read the response. `context` gains any columns that are made."""
    specs, left = builder.specs, builder.specs[0].response
    if lone and lone.response is not None:
        left = Name(lone.response if isinstance(lone.response, str) else RESPONSE)
        context[RESPONSE] = lone.response
    nodes = model_nodes(left, specs, builder.weights, builder.family) + builder.nodes
    nodes += map(Name, part.columns if part else ())
    names = [name for node in nodes for name in names_in(node)]
    expected = names + ([frequencies] if isinstance(frequencies, str) else [])
    source = data if isinstance(data, Source) else Source(data, expected)
    weights = context.get(WEIGHTS)
    if isinstance(weights, pd.Series) and not weights.index.equals(source.index):
        raise DataError(
            "The weights have another index than the data. Pass them as a column's name."
        )
    context |= builder.columns(source)
    warn_of_hidden_context(names, source, context)
    complete, fills = with_dates(source, nodes), dict[str, Column]()
    if missing == "effect":
        others = _response_nodes(left, specs, builder.family) + builder.nodes
        required = [name for node in others for name in names_in(node)]
        required += filter(None, [builder.weights])
        effects = with_missing_effects(specs, complete, context, required)
        complete, fills, builder.specs = effects.source, effects.fills, effects.specs
        nodes += effects.added
    bound = builder.bind(nodes, source, context)
    whole = complete.table([name for node in bound.values() for name in names_in(node)], context)
    is_elsewhere = part.is_elsewhere if part else None
    places, table = choose_rows(
        whole, source, builder, left, nodes, frequencies, not lone, is_elsewhere
    )
    variables, frame = train_variables(bound, table, bound_nodes(left, specs, builder.family))
    warn_of_twin_levels(frame)
    warn_of_unused(specs, frame, knots, context, select)
    origin = Origin(source, places)
    if left is None:
        return _Read(origin, table, frame, variables, None, fills)

    def unfiltered() -> Column:
        columns = Table({name: whole[name] for name in names_in(bound[left])}, whole.index)
        return Evaluator(columns.take(~columns.missing), {}).column(bound[left])

    response = builder.read_response(left, frame, unfiltered)
    if response.has_entry:
        seen = response.observations(frame)
        times = seen.entries, seen.y, np.not_equal(seen.side, SEEN)
        has_spans = look_like_spans(*times, numbered_columns(source, places))
        response = replace(response, has_spans=has_spans)
    return _Read(origin, table, frame, variables, response, fills)


def _is_plain(specs: list[FormulaSpec]) -> bool:
    """Whether there is one formula, without ar1() or a shape."""
    has_shape = any("shape" in smooth.options for smooth in specs[0].smooths)
    return not (specs[1:] or specs[0].serial or has_shape)


def _build(
    texts: tuple[str, ...],
    builder: Builder,
    read: _Read,
    setting: Setting,
    request: PriorRequest,
    lone: LonePredictor | None,
    constraints: tuple[str, ...],
) -> Assembly:
    """Build the terms, on a subsample if the rows are to be read in chunks, and match priors."""
    specs, frame, response = builder.specs, read.frame, read.response
    data = response.observations(frame) if response else None
    has_weight = data.mass > 0 if data else np.ones(len(frame), dtype=bool)
    sigma, spread = 1.0, lone.spread if lone else None
    if data:
        used = data.take(has_weight)
        sigma = builder.family.typical_sigma(used)
        offset = total_offset(tuple(map(label, specs[0].offsets)), frame)[has_weight]
        spread = spread or builder.family.spread(used, offset)
    table, weighted = read.table.where(has_weight), frame.where(has_weight)
    parameters = builder.assign_parameters(weighted)
    builder.check_prior_keys(request.keys)

    def build_on(rows: Array | slice) -> Structure:
        basis_frame = builder.basis_frame(frame, has_weight).take(rows)
        on_rows = replace(setting, frame=basis_frame, spread=spread or 1.0)
        check_coefficients(specs, on_rows, has_weight[rows])
        written = build_predictors(
            builder, parameters, on_rows, has_weight[rows], request, constraints, read.fills
        )
        named = Predictors(read.variables, written)
        predictors = builder.complete(named, response, table, weighted)
        built = Structure(
            read.variables, predictors, texts, builder.family, response, builder.timeline
        )
        built = replace(built, mean=builder.mean, constraints=constraints, fills=read.fills)
        return request.with_smoothing(built, on_rows.frame.take(has_weight[rows]))

    chunks, sample = None, None
    smooths = [s for spec in specs for s in plan_smooths(spec.smooths, frame, setting.context)]
    has_latent = any(smooth.latent for smooth in smooths)
    is_divisible = builder.allows_chunks and not lone and not any(s.is_tied for s in specs)
    if is_divisible and plan.may_use_chunks(builder.family, specs, frame, has_latent):
        sample = subsample.representative_rows(frame, specs, subsample.extents(frame))
        structure = build_on(sample)
        if plan.is_nearly_quadratic(int(has_weight.sum()), structure.size):
            structure = subsample.recentre(structure, frame.take(sample), chunks := InMemory(frame))
    if chunks is None:
        structure, sample = build_on(slice(None)), None
    limits.check_size("The model", structure.dense_size, structure.size)
    builder.check(structure, weighted)
    priors = request.resolve(structure, sigma)
    builder.check_priors(priors.mean, priors.precision, not priors.others)
    by_name = dict(zip(parameters, specs, strict=True))
    return Assembly(structure, priors, read.table, frame, data, chunks, sample, specs=by_name)


def reassemble(structure: Structure, table: Table, frame: Table, data: Observations) -> Assembly:
    """A fitted structure and its rows, to be fitted again under the default priors."""
    structure.require_untied("A refit")
    structure = structure.observed_by(structure.observation_model.for_fitting())
    sigma = structure.family.typical_sigma(data)
    priors = PriorRequest(None).resolve(structure, sigma)
    return in_chunks_if_large(Assembly(structure, priors, table, frame, data))


def in_chunks_if_large(assembly: Assembly) -> Assembly:
    structure, frame = assembly.structure, assembly.frame
    if not structure.observation_model.sums_over_chunks:
        return assembly
    specs = read_formulas(structure.formulas)[1]
    if not plan.may_use_chunks(structure.family, specs, frame, plan.has_latent(structure)):
        return assembly
    sample = subsample.representative_rows(frame, specs, subsample.extents(frame))
    return replace(assembly, chunks=InMemory(frame), sample=sample)


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if hasattr(value, "to_dict") and hasattr(value, "columns"):
        return dict(value.items())
    if not isinstance(value, Mapping | None):
        raise ModelError(f"{name} must be a dict by name, not {type(value).__name__}.")
    return value or {}

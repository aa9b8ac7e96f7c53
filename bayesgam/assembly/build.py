"""Read the formulas and the data into a structure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam import limits
from bayesgam.assembly import plan, subsample
from bayesgam.assembly.doubtful_weights import warn_of_doubtful_weights
from bayesgam.assembly.exit_times import warn_of_exit_as_covariate
from bayesgam.assembly.frequencies import read_frequencies, repeated_places
from bayesgam.assembly.predictors import assign_parameters, build_predictors
from bayesgam.errors import DataError, FormulaError, ModelError, listing, warn
from bayesgam.expressions.variables import bind, train_variables
from bayesgam.families.base import SEEN, Family, Observations
from bayesgam.families.serial import SerialGaussian
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.specs import FormulaSpec, read_formula
from bayesgam.formula.syntax import Name, Node, label, names_in
from bayesgam.observations.cox import formulas as cox_model
from bayesgam.observations.outcomes import formulas as outcomes
from bayesgam.observations.outcomes import symmetry
from bayesgam.observations.response import gfam_columns
from bayesgam.observations.response.reading import read_response
from bayesgam.observations.response.spans import look_like_spans, numbered_columns
from bayesgam.predictors.linear import total_offset
from bayesgam.state import Array
from bayesgam.structure.priors.matching import PriorRequest, Priors
from bayesgam.structure.priors.smoothing_arguments import SmoothingRequest
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Chunks, InMemory
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.tables.table import Source, Table, warn_of_twin_levels
from bayesgam.terms.builder import Setting
from bayesgam.terms.plans import plan_smooths
from bayesgam.terms.sizes import check_coefficients
from bayesgam.terms.unused import warn_of_hidden_context, warn_of_unused

WEIGHTS, RESPONSE, ROW = "(weights)", "(response)", "(row)"


@dataclass(frozen=True)
class Outcome:
    """What is known of a lone predictor's use: a pilot's response, and the size of its effects."""

    values: Any = None
    spread: float | None = None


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


def read_formulas(formula: Any) -> tuple[tuple[str, ...], list[FormulaSpec]]:
    texts = tuple(formula) if isinstance(formula, list | tuple) and formula else (formula,)
    return texts, [read_formula(text) for text in texts]


def model_nodes(
    left: Node | None, specs: list[FormulaSpec], weights: str | None, family: Family
) -> list[Node]:
    """Every expression that is computed from the data."""
    right = [node for spec in specs for node in spec.variables]
    own = read_left_side(left).nodes if left else []
    own += outcomes.later_responses(specs, family)
    return [*own, *right, *([Name(weights)] if weights else [])]


def bound_nodes(left: Node | None, specs: list[FormulaSpec], family: Family) -> set[Node]:
    """Those that only say how the response was recorded, and so need not be finite columns."""
    if left is None:
        return set()
    spec = read_left_side(left)
    is_pair = family.paired_bounds and not spec.annotations
    found = {spec.value} if is_pair else set(spec.annotations) - {spec.value}
    return found - {node for each in specs for node in each.variables}


def _spare_columns(left: Node | None, nodes: list[Node]) -> set[str]:
    """The columns that only the upper end of an interval reads, which other rows may lack."""
    upper = read_left_side(left).upper if left else None
    if upper is None or nodes.count(upper) > 1:
        return set()
    return set(names_in(upper)) - {n for node in nodes if node != upper for n in names_in(node)}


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
    outcome: Outcome | None = None,
    smoothing: SmoothingRequest | None = None,
) -> Assembly:
    """With `outcome`, this builds a lone predictor, whose formula has no response."""
    texts, specs = read_formulas(formula)
    request = PriorRequest(priors, smoothing)
    spread = outcome.spread if outcome else None
    if specs[0].response is None and outcome is None:
        raise FormulaError("The formula has no response. Write it as 'y ~ terms'.")
    context, knots = dict(_mapping("context", context)), _mapping("knots", knots)
    if weights is not None and not isinstance(weights, str):
        context[WEIGHTS], weights = weights, WEIGHTS
    given_family, given_weights = family, weights
    if (family.models_hazard or family.members) and outcome:
        raise ModelError(f"A Predictor cannot have the family {family.name}. Use a GAM.")
    cox = cox_model.plan(gfam_columns.split_response(specs, family), weights, family)
    specs, weights = cox.specs, cox.weights
    left = specs[0].response
    if outcome and outcome.values is not None:
        left, context[RESPONSE] = (
            Name(outcome.values if isinstance(outcome.values, str) else RESPONSE),
            outcome.values,
        )
    if family.outcomes and outcome:
        raise ModelError(f"A Predictor is one linear predictor, but {family.name} has several.")
    if family.outcomes:
        outcomes.refuse_annotations(specs, family)
    nodes = model_nodes(left, specs, weights, family) + cox.nodes
    expected = [name for node in nodes for name in names_in(node)]
    expected += [frequencies] if isinstance(frequencies, str) else []
    source = data if isinstance(data, Source) else Source(data, expected)
    given = context.get(WEIGHTS)
    if isinstance(given, pd.Series) and not given.index.equals(source.index):
        raise DataError(
            "The weights have another index than the data. Pass them as a column's name."
        )
    if specs[0].serial and specs[0].serial.time is None:  # so that a row left out leaves a gap
        context |= {} if source.has_exactly(ROW) else {ROW: np.arange(len(source.index))}
        nodes.append(Name(ROW))
    warn_of_hidden_context([n for node in nodes for n in names_in(node)], source, context)
    bound = {node: bind(node, source, context) for node in nodes}
    whole = source.table([n for node in bound.values() for n in names_in(node)], context)
    spare = _spare_columns(left, nodes)
    if frequencies is None:
        places = np.flatnonzero(_complete_rows(whole, may_drop=outcome is None, spare=spare))
        table = whole if len(places) == len(whole) else whole.take(places)
    else:
        places = _counted_rows(whole, frequencies, source, spare, specs)
        table = whole.take(places)
    table = _long_covariates_as_numbers(table, specs)
    variables, frame = train_variables(bound, table, bound_nodes(left, specs, family))
    warn_of_twin_levels(frame)
    warn_of_unused(specs, frame, knots, context, bool(select))
    response, observations, sigma = None, None, 1.0
    informative = np.ones(len(frame), dtype=bool)
    if left is not None:
        response, family = read_response(read_left_side(left), weights, family, frame)
        if family.several_responses:
            response, family = outcomes.with_responses(response, family, specs, frame)
        observations = response.observations(frame)
        if family.outcomes and family.categorical:
            outcomes.check_categories(response, observations, bound[left], whole)
        if response.has_entry:
            times = observations.entries, observations.y, np.not_equal(observations.side, SEEN)
            has_spans = look_like_spans(*times, numbered_columns(source, places))
            response = replace(response, has_spans=has_spans)
        informative = observations.mass > 0
        used = observations.take(informative)
        sigma = family.typical_sigma(used)
        offset = total_offset(tuple(map(label, specs[0].offsets)), frame)[informative]
        spread = spread or family.spread(used, offset)
    if any(spec.serial for spec in specs):
        family = _with_serial_errors(family, specs, frame.take(informative), outcome is not None)
    parameters, family = assign_parameters(specs, family)
    symmetry.check_keys(family, request)

    def build(rows: Array | slice) -> Structure:
        plain = not (
            specs[1:] or specs[0].serial or any("shape" in s.options for s in specs[0].smooths)
        )
        setting = Setting(frame.take(rows), knots, context, bool(select), spread or 1.0, plain)
        check_coefficients(specs, setting, informative[rows])
        predictors = build_predictors(
            specs, parameters, family, setting, informative[rows], request
        )
        built = Structure(variables, predictors, texts, family, response)
        weighted = setting.frame.take(informative[rows])
        if family.models_hazard:
            built = cox_model.complete(built, cox, table.take(informative), weighted)
        return request.with_smoothing(built, weighted)

    chunks, sample = None, None
    smooths = [smooth for spec in specs for smooth in plan_smooths(spec.smooths, frame, context)]
    has_latent = any(smooth.latent for smooth in smooths)
    if outcome is None and plan.may_use_chunks(family, specs, frame, has_latent):
        sample = subsample.representative_rows(frame, specs, subsample.extents(frame))
        structure = build(sample)
        if plan.is_nearly_quadratic(informative.sum(), structure.size):
            structure = subsample.recentre(structure, frame.take(sample), chunks := InMemory(frame))
    if chunks is None:
        structure, sample = build(slice(None)), None
    limits.check_size("The model", structure.dense_size, structure.size)
    outcomes.check_shared_terms(structure, frame, informative)
    resolved = request.resolve(structure, sigma)
    symmetry.check_symmetry(structure, resolved)
    assembly = Assembly(structure, resolved, table, frame, observations, chunks, sample)
    if outcome is not None:
        return assembly
    assert observations is not None
    warn_of_exit_as_covariate(structure, table, observations)
    warn_of_doubtful_weights(structure, frame, observations)
    named = {name for text in texts for name in names_in(parse(text))} - set(table.columns)
    options = {
        "weights": given_weights,
        "knots": dict(knots),
        "select": select,
        "priors": request.given,
        "context": {name: value for name, value in context.items() if name in named},
        "smoothing": smoothing,
    }
    recipe = Recipe(texts, table, given_family, options)
    return replace(assembly, origin=Origin(source, places), recipe=recipe)


def reassemble(structure: Structure, table: Table, frame: Table, data: Observations) -> Assembly:
    """A fitted structure and its rows, to be fitted again under the default priors."""
    structure = symmetry.with_contrasts(structure, True)
    sigma = structure.family.typical_sigma(data)
    priors = PriorRequest(None).resolve(structure, sigma)
    return in_chunks_if_large(Assembly(structure, priors, table, frame, data))


def in_chunks_if_large(assembly: Assembly) -> Assembly:
    structure, frame = assembly.structure, assembly.frame
    specs = read_formulas(structure.formulas)[1]
    if not plan.may_use_chunks(structure.family, specs, frame, plan.has_latent(structure)):
        return assembly
    sample = subsample.representative_rows(frame, specs, subsample.extents(frame))
    return replace(assembly, chunks=InMemory(frame), sample=sample)


def _with_serial_errors(
    family: Family, specs: list[FormulaSpec], frame: Table, lone: bool
) -> Family:
    serial = specs[0].serial
    if lone or specs[1:] or not serial or not family.linear_normal:
        raise FormulaError(
            "ar1() needs a GAM with one formula, the gaussian family and the identity link, and "
            "without cens(), trunc() or se(). Elsewhere, model the correlation by a smooth of time."
        )
    time, groups = label(serial.time or Name(ROW)), tuple(map(label, serial.groups))
    fixed = family.fixed if serial.rho is None else family.fixed | {"rho": serial.rho}
    return SerialGaussian(family.link, fixed, time, groups).with_step_of(frame)


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if hasattr(value, "to_dict") and hasattr(value, "columns"):
        return dict(value.items())
    if not isinstance(value, Mapping | None):
        raise ModelError(f"{name} must be a dict by name, not {type(value).__name__}.")
    return value or {}


def _complete_rows(table: Table, may_drop: bool, spare: set[str]) -> Array:
    needed = {name: column for name, column in table.columns.items() if name not in spare}
    missing = Table(needed, table.index).missing
    counts = {name: int(column.missing.sum()) for name, column in needed.items()}
    where = listing(f"{name}: {count}" for name, count in counts.items() if count)
    if missing.all():
        raise DataError(f"The data have no complete row{f' (missing in {where})' * bool(where)}.")
    if missing.any() and not may_drop:
        raise DataError(
            f"Values are missing in {table.name_rows(missing)} ({where}). A Predictor gives one "
            "value per row, so remove those rows first."
        )
    if missing.any():
        warn(f"Left out {missing.sum()} of {len(table)} rows with missing values ({where}).")
    return ~missing


def _counted_rows(
    table: Table, frequencies: Any, source: Source, spare: set[str], specs: list[FormulaSpec]
) -> Array:
    """The places of the complete rows, each as often as its frequency says."""
    counts = read_frequencies(frequencies, source)
    if not (counts > 0).any():
        raise DataError("No row has a frequency above 0, so there is nothing to fit.")
    if specs[0].serial and (counts > 1).any():
        raise ModelError(
            "A series with ar1() errors has one row at each time, which a frequency cannot repeat. "
            "If a row is the mean of several values, pass their number as weights=."
        )
    places = np.flatnonzero(counts != 0)
    name = frequencies if isinstance(frequencies, str) else "frequencies"
    counted = table.with_columns({name: Numeric(counts)}).take(places)
    return repeated_places(places[_complete_rows(counted, True, spare)], counts, table)


def _long_covariates_as_numbers(table: Table, specs: list[FormulaSpec]) -> Table:
    """Very long integers are read as ids, which a smooth without levels cannot mean."""
    smooths = [s for spec in specs for s in spec.smooths if not subsample.may_have_levels(s)]
    names = {node.name for s in smooths for node in s.covariates if isinstance(node, Name)}
    numbers = {
        name: Numeric(column.numbers())
        for name, column in table.columns.items()
        if name in names and isinstance(column, Factor) and column.origin == "integer"
    }
    return table.with_columns(numbers)

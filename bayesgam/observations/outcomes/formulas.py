"""Match formulas to the categories or responses of a family that has a predictor for each."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError, FormulaError, listing, suggest
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.families.base import Family
from bayesgam.families.multivariate_normal import MultivariateNormal
from bayesgam.families.observed import Observations
from bayesgam.families.shared.outcomes import Outcomes
from bayesgam.families.shared.several import SeveralPredictors
from bayesgam.formula.response import ResponseSpec, read_left_side
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Literal, Name, Node, label, summands
from bayesgam.linalg.matrix import dense
from bayesgam.observations.builder import is_sum_of_numbers
from bayesgam.observations.response.reading import Response
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.named import Predictors
from bayesgam.tables.columns import Column, Factor, as_factor, level_name
from bayesgam.tables.table import Table
from bayesgam.terms.aliasing import dependent_columns


def _spelling(node: Node) -> str:
    """The name of a category or response, which is written bare, as a number or in quotes."""
    if isinstance(node, Literal):
        return level_name(node.value)
    return node.name if isinstance(node, Name) else label(node)


def later_responses(specs: list[FormulaSpec]) -> list[Node]:
    """The left sides of later formulas that are responses, and not parameters or lists."""
    lefts = [spec.response for spec in specs if spec.response]
    names = list(map(_spelling, lefts))
    sigmas = [f"sigma_{name}" for name in names]
    rhos = tuple(f"rho_{name}_" for name in names)

    def is_response(left: Node) -> bool:
        parts = summands(left)
        is_list = len(parts) > 1 and all(_spelling(part) in names for part in parts)
        is_parameter = _spelling(left) in sigmas or _spelling(left).startswith(rhos)
        return not (is_list or is_parameter or is_sum_of_numbers(left))

    return [left for left in lefts[1:] if is_response(left)]


def with_responses(
    response: Response, family: MultivariateNormal, specs: list[FormulaSpec], frame: Table
) -> tuple[Response, MultivariateNormal]:
    """The first formula's response and the family, extended by the later formulas' responses."""
    assert specs[0].response is not None
    nodes = [specs[0].response, *later_responses(specs)]
    names = tuple(map(_spelling, nodes))
    if len(names) < 2:
        raise FormulaError(
            f"The family {family.name} needs a formula for each of two or more responses, as in "
            '["y0 ~ s(x)", "y1 ~ s(z)"].'
        )
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise FormulaError(f"The response {listing(twice)} has two formulas. Join them into one.")
    used = response.observations(frame).mass > 0
    columns, spreads = [np.ones(used.sum())], []
    for node in nodes:
        values = as_numbers(label(node), frame[label(node)], frame)
        if values.ndim > 1:
            raise DataError(f"The response {label(node)} is a matrix. Give each column a formula.")
        offsets = next(spec.offsets for spec in specs if spec.response == node)
        left = values - total_offset(tuple(map(label, offsets)), frame)
        columns.append(values[used])
        spreads.append(float(np.std(left[used]) or np.std(values[used])))
    if dependent := dependent_columns(np.column_stack(columns)):
        raise DataError(
            f"The response {names[dependent[0] - 1]} is constant, or a linear function of the "
            "other responses, so their covariance is singular. Remove it."
        )
    response = replace(response, others=tuple(map(label, nodes[1:])))
    return response, family.for_responses(names, tuple(spreads))


def refuse_annotations(specs: list[FormulaSpec], family: Family) -> None:
    for left in [spec.response for spec in specs if spec.response]:
        if read_left_side(left) != ResponseSpec(left):
            raise FormulaError(
                f"{label(left)}: the family {family.name} takes none of cens(), trunc(), se() and "
                "Surv(). Write the response alone."
            )


def check_categories(response: Response, data: Observations, column: Column) -> None:
    """Refuse a category without rows. The `column` is the response in incomplete rows too."""
    factor = as_factor(column)
    seen = factor.observed().levels
    declared = isinstance(column, Factor) and column.origin in ("declared", "enum")
    weighed = {response.levels[int(code)] for code in np.unique(data.y[data.mass > 0])}
    for level in factor.levels if declared else seen:
        if level in weighed:
            continue
        if level in response.levels:
            reason = "all its rows have no weight. Remove those rows"
        elif level in seen:
            reason = "all its rows have missing values. Fill those in, or remove the rows"
        else:
            reason = "it is a declared level that never occurs. Remove it from the levels"
        raise DataError(
            f"The category '{level}' of {response.variable} has no rows to estimate its "
            f"probability from: {reason}, or merge it with another category."
        )


def assign_outcomes(
    layout: Outcomes, left_sides: list[str | tuple[str, ...]]
) -> tuple[list[str], Outcomes]:
    """The parameter of each formula, and the outcomes in the order of their formulas.

    A left side is an outcome, a tuple of those that share the formula, or another parameter.
    """
    names = tuple(side for side in left_sides if side in layout.names)
    sums = [tuple(map(names.index, side)) for side in left_sides if isinstance(side, tuple)]
    layout = replace(layout, names=names, shared=tuple(sums))
    of_outcome = dict(zip(names, layout.parameters, strict=False))
    further = iter(layout.parameters[len(names) :])
    parameters = [
        next(further) if isinstance(side, tuple) else of_outcome.get(side, side)
        for side in left_sides
    ]
    if len(set(map(frozenset, sums))) < len(sums) or len(set(parameters)) < len(parameters):
        raise FormulaError("Two formulas have the same left side. Join them into one.")
    return parameters, layout


def category_left_sides(
    specs: list[FormulaSpec], family: SeveralPredictors
) -> list[str | tuple[str, ...]]:
    """Each formula's category, or those that share it. One that names none takes the next."""
    layout = family.layout
    named: list[tuple[str, ...]] = [()]
    for spec in specs[1:]:
        parts = (
            tuple(dict.fromkeys(map(_spelling, summands(spec.response)))) if spec.response else ()
        )
        for name in parts:
            if name == layout.reference:
                raise FormulaError(
                    f"'{name}' is the reference category, which has no formula. To give it one, "
                    'make another the reference, as in relevel(y, ref="...") ~ terms.'
                )
            if name not in layout.names:
                raise FormulaError(
                    f"A later formula must name a category of the response, which '{name}' is "
                    f"not. {suggest(name, layout.names)}"
                )
        named.append(parts)
    taken = [parts[0] for parts in named if len(parts) == 1]
    if twice := [name for name in dict.fromkeys(taken) if taken.count(name) > 1]:
        raise FormulaError(f"The category '{twice[0]}' has two formulas. Join them into one.")
    free = [name for name in layout.names if name not in taken]
    if named.count(()) != len(free):
        count = named.count(()) + len(taken)
        alone = "" if layout.numbered else ", or one formula for all"
        raise FormulaError(
            f"The model has too {'many' if count > len(layout.names) else 'few'} formulas: "
            f"{count}, where {family.name} needs one for each of {listing(layout.names)}{alone}. "
            f"The reference category {layout.reference} has none."
        )
    return [parts if parts[1:] else parts[0] if parts else free.pop(0) for parts in named]


def response_left_sides(
    specs: list[FormulaSpec], family: SeveralPredictors
) -> list[str | tuple[str, ...]]:
    """Each formula's response, those that share it, or another parameter."""
    layout = family.layout
    others = [p.name for p in family.parameters if p.name not in layout.parameters]
    by_number = {str(k): name for k, name in enumerate(layout.names, 1)}
    left_sides: list[str | tuple[str, ...]] = []
    for spec in specs:
        if spec.response is None:
            raise FormulaError(
                f"Each formula of {family.name} needs a left side: a response, or a parameter "
                f"such as {others[0]}."
            )
        name, parts = _spelling(spec.response), list(map(_spelling, summands(spec.response)))
        if name in layout.names or name in others:
            left_sides.append(name)
        elif all(part in by_number or part in layout.names for part in parts):
            left_sides.append(tuple(dict.fromkeys(by_number.get(part, part) for part in parts)))
        elif is_sum_of_numbers(spec.response):
            raise FormulaError(f"{name}: the responses are numbered from 1 to {len(by_number)}.")
        else:
            raise FormulaError(f"{family.name} has no parameter '{name}'. {suggest(name, others)}")
    return left_sides


def check_shared_terms(layout: Outcomes, predictors: Predictors, frame: Table) -> None:
    """Refuse a shared formula whose unpenalized columns the outcomes' own formulas already span."""
    if not layout.shared:
        return
    loadings = dict(zip(layout.parameters, layout.loadings.T, strict=True))
    order = {name: place for place, name in enumerate(layout.parameters)}
    terms = [p for p in predictors.placed if p.term.free and p.predictor in order]
    terms.sort(key=lambda placed: order[placed.predictor])
    blocks = [
        np.kron(
            loadings[placed.predictor][:, None],
            dense(placed.term.block(frame)[:, : placed.term.free]),
        )
        for placed in terms
    ]
    owners = [placed for placed in terms for _ in range(placed.term.free)]
    if terms and (dependent := dependent_columns(np.hstack(blocks))):
        placed = owners[dependent[0]]
        mend = "End it with - 1."
        if placed.term.variables:
            mend = "Remove it from one of them. If it is a factor, remove one of their intercepts."
        raise FormulaError(
            f"In the formula shared by {layout.titles[placed.predictor]}, the "
            f"unpenalized part of {placed.term.label} cannot be told from the terms of the other "
            f"formulas. {mend}"
        )

"""The difference between two smooths, or between the smooths of two levels of a factor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesgam.errors import ModelError, listing, suggest, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import ModelMatrix, dense
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import Compared, Located, View
from bayesgam.results.effects.level_switches import between_predictions
from bayesgam.results.effects.term_effects import find_terms, is_multiplied
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.data_support import level_column
from bayesgam.results.evaluation.grids import shown_variables, typical
from bayesgam.results.evaluation.inputs import as_source, available
from bayesgam.results.evaluation.term_sums import Linear
from bayesgam.state import Array
from bayesgam.tables.columns import as_factor, level_name
from bayesgam.tables.table import Table


def _curves(placed: Placed) -> tuple[str, tuple[str, ...]] | None:
    """For a smooth that differs by level: the factor and the other covariates. Else None."""
    term = placed.term
    if not term.curve_margins:
        return None
    factor = next(iter(term.factors), None)
    if term.by and term.by.level is not None and not term.grouping:
        factor = term.by.variable
    rest = tuple(name for name in shown_variables([placed]) if name != factor)
    return (factor, rest) if factor and rest else None


def _stem(placed: Placed) -> str:
    """A term's label, without the level of its `by`."""
    by = placed.term.by
    return placed.label.removesuffix(by.level) if by and by.level else placed.label


def difference(fitted: Fitted, a: Any, b: Any, view: View, means: bool, term: str | None) -> Answer:
    """The difference a − b, where `a` and `b` are two terms' labels, or two levels."""
    structure = fitted.structure
    levels: tuple[str, ...] = (level_name(a), level_name(b))
    if term is None:
        predictor = (
            structure.parameters.mu
            if view.parameter is None
            else structure.predictor_of(view.parameter)
        )
        candidates = structure.terms_of(predictor)
    else:
        stems = {_stem(placed) for placed in find_terms(fitted, term, view.parameter)[0]}
        candidates = [placed for placed in structure.placed if _stem(placed) in stems]
    smooths = list(dict.fromkeys(c for p in candidates if (c := _curves(p))))
    found = [c for c in smooths if set(levels) <= set(as_factor(fitted.frame[c[0]]).levels)]
    if not found and smooths and not all("(" in level for level in levels):
        known = [level for factor, _ in smooths for level in as_factor(fitted.frame[factor]).levels]
        odd = next((level for level in levels if level not in known), levels[1])
        raise ModelError(f"No smooth has the level '{odd}'. {suggest(odd, dict.fromkeys(known))}")
    if found[1:] and means and view.data is not None and len({c[0] for c in found}) == 1:
        # Every smooth of the factor takes part, so the data need only choose one to follow.
        view = replace(view, data=as_source(structure, view.data))
        given = [c for c in found if all(available(structure, view.data, n) for n in c[1])]
        found = (given or found)[:1]
    if found[1:]:
        raise ModelError(
            f"Several smooths have the levels {listing(levels)}. Choose one with term=."
        )
    if not found:
        sides = [find_terms(fitted, name, view.parameter) for name in (a, b)]
        if term is not None:
            warn("term has no effect where a and b are terms. It chooses a smooth for two levels.")
        bys = [terms[0].term.by if len(terms) == 1 else None for terms, _ in sides]
        keys = {(_curves(terms[0]), terms[0].predictor) for terms, _ in sides}
        key, predictor = keys.pop()
        if key is None or keys or not all(by and by.level is not None for by in bys):
            return _between_terms(fitted, sides, view, means)
        found = [key]
        levels = tuple(by.level for by in bys if by and by.level is not None)
        candidates = structure.terms_of(predictor)
    factor, covariates = found[0]
    curves = [placed for placed in candidates if _curves(placed) == found[0]]
    compare = between_predictions if means else _between_shapes
    return compare(fitted, curves, covariates, Compared(factor, levels), view)


def _between_terms(
    fitted: Fitted, sides: list[tuple[list[Placed], str]], view: View, means: bool
) -> Answer:
    """One sum of terms less another. Each side is some terms with their label."""
    if means:
        raise ModelError("means=True is for the smooths of two levels of one factor.")
    (first, a), (second, b) = sides
    names = list(dict.fromkeys(shown_variables(first) + shown_variables(second)))
    located = Located(fitted, first + second, view, names=names)
    located.warn_of_extrapolation()
    _warn_of_multipliers(located, [p for p in first + second if is_multiplied([p])], names)

    def build(rows: slice) -> Linear:
        frame = located.inputs.frame.take(rows)
        blocks = [
            (p.term.block(frame) * ((p in first) - (p in second)), p.places)
            for p in dict.fromkeys(first + second)
        ]
        return Linear(ModelMatrix(blocks, len(frame), fitted.structure.size))

    return located.linear_answer(f"{a} − {b}", build, signed=True)


def _warn_of_multipliers(located: Located, terms: list[Placed], used: Sequence[str]) -> None:
    """Warn that the data's values of the terms' `by` variables are ignored, unless `used`."""
    structure, source = located.fitted.structure, located.source
    multipliers = [by.variable for placed in terms if (by := placed.term.by)]
    ignored = [
        name
        for name in dict.fromkeys(multipliers)
        if name not in used and source and available(structure, source, name)
    ]
    if ignored:
        warn(
            f"This difference of shapes ignores {listing(ignored)} in the data. To multiply by "
            "that, subtract the results of effect_draws."
        )


def _between_shapes(
    fitted: Fitted, curves: list[Placed], covariates: Sequence[str], compared: Compared, view: View
) -> Answer:
    """One level's centred curve less the other's."""
    located = Located(fitted, curves, view, names=covariates, compared=compared)
    located.warn_of_extrapolation()
    _warn_of_multipliers(located, curves, [*covariates, compared.factor])

    def contrast(placed: Placed, frame: Table) -> Array:
        whole = typical(fitted.frame, len(frame), frame.columns)
        first, second = (
            placed.term.block(
                whole.with_columns({compared.factor: level_column(level, len(frame))})
            )
            for level in compared.levels
        )
        return dense(first - second)

    # A by smooth is centred, and leaves its level's mean to other terms; fs and sz hold their own.
    sample = fitted.frame.take(slice(None, None, max(1, len(fitted.frame) // 5000)))
    centres = {
        placed: contrast(placed, sample).mean(axis=0) for placed in curves if not placed.term.by
    }

    def build(rows: slice) -> Linear:
        frame = located.inputs.frame.take(rows)
        blocks = [
            (contrast(placed, frame) - centres.get(placed, 0), placed.places) for placed in curves
        ]
        return Linear(ModelMatrix(blocks, len(frame), fitted.structure.size))

    return located.linear_answer(compared.label("without group means"), build, signed=True)

"""The effect of a term, or of a sum of terms, at a grid or at the user's rows."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose, listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.remembered import remembered
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.predictors.placed import Placed, known_parts
from bayesgam.results.effects.effect_rows import Located, View
from bayesgam.results.effects.response_effects import response_effect
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity, term_blocks
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table


def find_terms(
    fitted: Fitted, names: str | Sequence[str], parameter: str | None
) -> tuple[list[Placed], str]:
    """The terms that one or several labels name, and a label for their sum."""
    listed = list(names) if isinstance(names, list | tuple) and names else [names]
    found = [fitted.structure.find(name, parameter) for name in listed]  # type: ignore[arg-type]
    terms = list(dict.fromkeys(placed for matches in found for placed in matches))
    if len({placed.predictor for placed in terms}) > 1:
        raise ModelError(
            f"{listing(p.label for p in terms)} model different parameters. Ask for one at a time."
        )
    return terms, " + ".join(
        matches[0].label if len(matches) == 1 else str(n)
        for n, matches in zip(listed, found, strict=True)
    )


def effect(
    fitted: Fitted, names: str | Sequence[str], view: View, scale: str, others: str, intercept: bool
) -> Answer:
    """The named terms' sum on the link scale, or the mean response as they vary."""
    choose("scale", scale, ("link", "response"))
    choose("others", others, ("typical", "average", "given"))
    terms, label = find_terms(fitted, names, view.parameter)
    if scale == "response":
        check_response_options(others, intercept)
        return response_effect(fitted, terms, view, others)
    warn_of_idle_others(others)
    if intercept and is_multiplied(terms):
        warn(f"intercept has no effect on {label}, which a numeric by multiplies.")
    elif (
        intercept
        and fitted.structure.mean
        and fitted.structure.terms_of(terms[0].predictor) == terms
    ):
        warn(f'intercept has no effect on {label}, whose level is elsewhere. Use scale="response".')
    located = Located(fitted, terms, view)
    located.warn_of_extrapolation()
    build = _sum_at(fitted, terms, located.inputs.frame, view, intercept)
    return located.linear_answer(f"effect of {label}" if terms[0].is_parametric else label, build)


def warn_of_idle_others(others: str) -> None:
    """Warn that `others` has no effect on the link scale, if it was given."""
    if others != "typical":
        warn(
            f"others={others!r} has no effect on the link scale, where a term stands alone. Add "
            'scale="response".'
        )


def check_response_options(others: str, intercept: bool) -> None:
    """Check the options of an effect on the response scale."""
    choose("others", others, ("typical", "average", "given"))
    if intercept:
        warn("intercept has no effect on the response scale, whose band always includes it.")


def is_multiplied(terms: Sequence[Placed]) -> bool:
    """Whether a term has a numeric `by`, so that the overall mean is no part of its band."""
    multipliers = [placed.term.by for placed in terms]
    return any(by and by.level is None for by in multipliers)


def _sum_at(
    fitted: Fitted, terms: Sequence[Placed], frame: Table, view: View, intercept: bool
) -> Callable[[slice], Linear]:
    """A function from rows of the frame to the sum of the terms there."""
    structure, centre = fitted.structure, fitted.belief(view.unconditional).centre
    rest = [p for p in structure.terms_of(terms[0].predictor) if p not in terms]
    means = []
    if intercept and not is_multiplied(terms):
        means = [(column_means(fitted, placed), placed.places) for placed in rest]

    def build(rows: slice) -> Linear:
        part = frame.take(rows)
        blocks, novelties = term_blocks(terms, part, view.new_groups)
        # The other terms' mean lends its uncertainty, but not its value (Marra and Wood 2012).
        blocks += [(np.tile(mean, (len(part), 1)), places) for mean, places in means]
        level = sum(float(mean @ centre[places]) for mean, places in means)
        offset = known_parts(terms, part) - level
        return Linear(ModelMatrix(blocks, len(part), structure.size), offset, novelties)

    return build


def effect_at_points(
    fitted: Fitted, placed: Placed, points: Array, view: View, intercept: bool
) -> Answer:
    """A smooth at values of its covariates, given as rows by covariates."""
    frame = Table(
        dict(zip(placed.term.covariates, map(Numeric, points.T), strict=True)),
        pd.RangeIndex(len(points)),
    )
    belief = fitted.belief(view.unconditional)
    build = _sum_at(fitted, [placed], frame, view, intercept)
    quantity = linear_quantity(len(frame), build, belief)
    return Answer(placed.label, quantity, belief, frame.index, np.ones(len(frame), dtype=bool))


@remembered("column means")
def column_means(fitted: Fitted, placed: Placed) -> Array:
    """The means of a term's columns over the training rows."""
    return np.asarray(placed.term.block(fitted.frame).mean(axis=0))

"""`plot_groups()`: each group's curve, over that of all groups."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesgam.errors import ModelError, listing
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.expression import expression_columns
from bayesgam.plots.over_data import (
    MOST_PANELS,
    Picture,
    curve_table,
    grid_of_panels,
    matching,
    part_shown,
    parts_of,
    typical_note,
    with_groups_of,
)
from bayesgam.plots.style import COLOURS, GREY, legend, plain, spell
from bayesgam.predictors.placed import Placed
from bayesgam.results.averages import scenarios
from bayesgam.results.effects.conditions import conditions
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import GROUPS, Estimand
from bayesgam.results.kinds import answerer_of
from bayesgam.tables.columns import Numeric


def plot_groups(
    fitted: Fitted,
    x: str | None,
    group: str | Sequence[str] | None,
    together: bool | None,
    at: Any,
    asked: Estimand,
    interval: Interval,
    axis: str | None,
) -> Any:
    whole = answerer_of(fitted.whole()).evaluator(replace(asked, groups="fitted"))
    if whole.target.value_labels:
        raise ModelError(f"Choose one {whole.target.dimension} with parameter=.")
    factors = _group_columns(whole, group)
    group_terms = [p for p in whole.terms if _belongs_to(fitted, p, factors)]
    x = _along(whole, group_terms, factors) if x is None else x
    found = conditions(whole, scenarios.model_column(whole, x, "A plot"), factors, at)
    each = with_groups_of(fitted, asked, factors)[0]
    curves = parts_of(curve_table(each, found, interval), factors)
    overall = answerer_of(fitted).evaluator(asked, is_default=asked.groups == "typical")
    name = overall.groups
    overall = replace(overall, terms=[p for p in overall.terms if p not in group_terms])
    name = GROUPS[name] if name else "shared terms"
    picture, title = Picture(each, found, asked, axis), ":".join(factors)

    if together or (together is None and len(curves) > MOST_PANELS):
        figure, (ax,) = grid_of_panels(1)
        picture.points(ax, picture.data, "0.6")
        for curve in curves.values():
            line = picture.line(ax, curve, color=COLOURS[0], alpha=0.5, linewidth=0.8)
        label = ", ".join(filter(None, [f"each {title}", part_shown(found)]))
        others = {column: value for column, value in (at or {}).items() if column not in factors}
        of_all = conditions(whole, x, [], others)
        handle = picture.curve(ax, curve_table(overall, of_all, interval), COLOURS[1])
        legend(ax, [(line, label), (handle, name)])
        return picture.finish(figure, [ax], typical_note(overall, of_all, None))

    figure, axes = grid_of_panels(len(curves))
    shared = parts_of(curve_table(overall, found, interval), factors)
    for ax, (key, curve) in zip(axes, curves.items(), strict=True):
        picture.points(ax, matching(picture.data, factors, key), GREY)
        handle = picture.curve(ax, curve, COLOURS[0])
        line = picture.line(ax, shared[key], color=COLOURS[1], linestyle="--", linewidth=1.3)
        ax.set_title(plain(":".join(map(spell, key)), 24), fontsize="small")
    legend(figure, [(handle, title), (line, name)])
    return picture.finish(figure, axes, typical_note(each, found, None))


def _group_columns(evaluator: Evaluator, group: str | Sequence[str] | None) -> list[str]:
    """The columns that `group` names, or else those of the largest random term."""
    if group is not None:
        names = group if isinstance(group, list | tuple) else [group]
        return [scenarios.model_column(evaluator, name, "group") for name in names]
    if not (random := [placed for placed in evaluator.terms if placed.group_variables]):
        raise ModelError("The model has no random effect. Name a factor as group=.")
    largest = max(random, key=lambda placed: placed.term.size)
    return evaluator.fitted.structure.inputs_of(largest.group_variables)


def _belongs_to(fitted: Fitted, placed: Placed, factors: Sequence[str]) -> bool:
    """Whether a term is the groups' own: their effects, or a smooth for one of them."""
    by = placed.term.by
    names = [*placed.group_variables, *([by.variable] if by and by.level is not None else [])]
    return bool(names) and set(fitted.structure.inputs_of(names)) <= set(factors)


def _along(evaluator: Evaluator, group_terms: Sequence[Placed], factors: Sequence[str]) -> str:
    """The one numeric column of the groups' own terms, or else of the smooths, or of the model."""
    structure, table = evaluator.fitted.structure, evaluator.fitted.table
    if evaluator.target.function and (of_expression := expression_columns(evaluator.fitted)):
        return of_expression[0]
    smooths = [placed for placed in evaluator.terms if not placed.is_parametric]
    for terms in (group_terms, smooths, evaluator.terms):
        columns = structure.inputs_of(name for placed in terms for name in placed.term.variables)
        numeric = [n for n in columns if n not in factors and isinstance(table[n], Numeric)]
        numeric = [name for name in numeric if not scenarios.is_discrete(evaluator, name)]
        if len(numeric) == 1:
            return numeric[0]
        if numeric:
            break
    others = [name for name in evaluator.columns if name not in factors]
    raise ModelError(f"Name the column to draw along, as x=. Choose from: {listing(others)}.")

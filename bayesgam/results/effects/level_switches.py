"""How much a linear predictor changes when a row moves from one level of a factor to another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesgam.errors import listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.predictors.linear import total_offset
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import Compared, Located, View
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.data_support import is_determined, member_rows
from bayesgam.results.evaluation.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.evaluation.grids import shown_columns, typical
from bayesgam.results.evaluation.inputs import as_source, available
from bayesgam.results.evaluation.term_sums import Linear, term_blocks
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, as_factor
from bayesgam.tables.table import Source, Table
from bayesgam.terms.base import Role


class LevelSwitch:
    """Two levels of a factor, with everything that goes with them in the training data.

    A column or variable that is constant within each level is *tied* to the factor: a copy of it,
    the factors that it crosses, or a property of its levels. It takes each level's own value.
    """

    def __init__(
        self,
        fitted: Fitted,
        predictor: str,
        factor: str,
        levels: Sequence[str],
        covariates: Sequence[str],
    ) -> None:
        self.fitted = fitted
        structure = fitted.structure
        self.factor = as_factor(fitted.frame[factor])
        self.members = member_rows(self.factor)[list(map(self.factor.levels.index, levels))]
        self.peers = structure.terms_of(predictor)
        offsets = structure.named[predictor].offsets
        names = [name for placed in self.peers for name in placed.term.variables]
        names = list(dict.fromkeys([*names, *offsets]))
        followed = shown_columns(fitted, covariates, raw=True)
        self.tied_columns = [
            name
            for name in shown_columns(fitted, names, raw=True)
            if name not in followed and is_determined(fitted.table[name], self.factor)
        ]
        self.tied_variables = [
            name
            for name in names
            if name not in covariates and is_determined(fitted.frame[name], self.factor)
        ]
        self.changed = {
            name
            for name in names
            if name in self.tied_variables
            or not set(self.tied_columns).isdisjoint(structure.variables[name].inputs)
        }
        self.terms = [p for p in self.peers if not self.changed.isdisjoint(p.term.variables)]
        self.offsets = tuple(name for name in offsets if name in self.changed)

    def variables(self, terms: Sequence[Placed]) -> list[str]:
        """The variables that these terms, and the offsets that change, read."""
        names = [name for placed in terms for name in placed.term.variables]
        return list(dict.fromkeys([*names, *self.offsets]))

    def free_columns(self, names: Sequence[str]) -> list[str]:
        """The data's columns that these variables read, and that the level does not settle."""
        untied = [name for name in names if name not in self.tied_variables]
        columns = shown_columns(self.fitted, untied, raw=True)
        return [name for name in columns if name not in self.tied_columns]

    def frames(self, names: Sequence[str], columns: Table, known: Table) -> list[Table]:
        """The named variables at each level.

        Those that are not `known` are computed from `columns`, and from typical values of the rest.
        """
        fitted, size = self.fitted, len(known)
        free = {name: fitted.table[name] for name in self.free_columns(names)}
        table = typical(Table(free, fitted.table.index), size, columns.columns)
        frames = []
        for member in self.members:
            rows: Array = np.full(size, member)
            tied = {name: fitted.table[name].take(rows) for name in self.tied_columns}
            at_level = table.with_columns(tied)
            values: dict[str, Column] = {}
            for name in names:
                if name in self.tied_variables:
                    values[name] = fitted.frame[name].take(rows)
                elif name in known.columns and name not in self.changed:
                    values[name] = known[name]
                else:
                    values[name] = fitted.structure.variables[name].evaluate(at_level)
            frames.append(Table(values, known.index))
        return frames


def between_predictions(
    fitted: Fitted, curves: list[Placed], covariates: Sequence[str], compared: Compared, view: View
) -> Answer:
    """The linear predictor at one level less that at the other.

    Other columns that matter come from the data, or else are typical, with no effect of a group.
    """
    structure = fitted.structure
    switch = LevelSwitch(fitted, curves[0].predictor, compared.factor, compared.levels, covariates)
    source = None if view.data is None else as_source(structure, view.data)
    followed = shown_columns(fitted, covariates, raw=True)

    def absent(names: Sequence[str]) -> list[str]:
        free = switch.free_columns(names)
        return [n for n in free if n not in followed and not (source and n in source)]

    terms = [
        placed
        for placed in switch.terms
        if not (placed.term.grouping and absent(placed.term.grouping.variables))
    ]
    names = switch.variables(terms)
    others = switch.free_columns([name for name in names if name not in covariates])
    # A grid over log(x) could not give x to a term such as f:x.
    raw = source is not None or not set(others).isdisjoint(followed)
    located = Located(fitted, curves, replace(view, data=source), raw, covariates, compared)
    columns = located.columns if located.raw else Table({}, located.columns.index)
    if source is not None:
        columns = source.table(name for name in [*followed, *others] if name in source)
        located.keep(~columns.missing[located.inputs.present])
        columns = columns.take(located.inputs.present)
    frames = switch.frames(names, columns, located.inputs.frame) if len(columns) else []
    if source is None:
        located.warn_of_extrapolation()
    else:
        warn_of_extrapolation(
            excess for frame in frames for excess in outside_fit(fitted, terms, frame, True)
        )
        _warn_of_tied_columns(switch, compared.factor, source)
    _warn_of_missed_means(switch, curves, compared.factor)
    _warn_of_unseen_groups(terms, frames)

    def build(rows: slice) -> Linear:
        first, second = (frame.take(rows) for frame in frames)
        _refuse_forecasts(terms, first, second)
        added = term_blocks(terms, first, "zero")[0]
        taken = term_blocks(terms, second, "zero")[0]
        blocks = [(a - b, places) for (a, places), (b, _) in zip(added, taken, strict=True)]
        offset = total_offset(switch.offsets, first) - total_offset(switch.offsets, second)
        return Linear(ModelMatrix(blocks, len(first), structure.size), offset)

    note = "with group means"
    if at_typical := absent(switch.variables(switch.terms)):
        note += f", at typical {listing(at_typical)}"
    return located.linear_answer(compared.label(note), build, signed=True)


def _warn_of_tied_columns(switch: LevelSwitch, factor: str, source: Source) -> None:
    """Warn that the data's values of tied columns are ignored, unless they have the factor too.

    Whole rows have every column, but a column that comes without the factor was meant to count.
    """
    if available(switch.fitted.structure, source, factor):
        return
    if given := [name for name in switch.tied_columns if name in source]:
        warn(
            f"This difference ignores {listing(given)} in the data, since each level of {factor} "
            "has its own value of that."
        )


def _warn_of_missed_means(switch: LevelSwitch, curves: list[Placed], factor: str) -> None:
    """Warn if no term gives the levels' means, or if one does through a column that is fixed."""
    frame, variables = switch.fitted.frame, switch.fitted.structure.variables
    multipliers = [placed.term.by for placed in curves]
    centred = all(by and by.variable == factor for by in multipliers)
    no_means = centred and set(switch.terms) == set(curves) and not switch.offsets
    sources = set(variables[factor].inputs) - set(switch.tied_columns)

    def implies_level(name: str) -> bool:
        column = frame[name]
        nested = isinstance(column, Factor) and is_determined(switch.factor, column)
        return name not in switch.changed and (
            nested or bool(sources & set(variables[name].inputs))
        )

    unchanged = [
        placed.label
        for placed in switch.peers
        if placed not in curves
        and (no_means or not placed.term.grouping)
        and any(map(implies_level, placed.term.variables))
    ]
    if unchanged:
        warn(
            f"The levels of {factor} also differ through {listing(unchanged)}, which this "
            "difference holds the same for both. To include that, subtract the results of "
            "predict_draws."
        )
    elif no_means:
        warn(
            f"The model has no term for the means of {factor}, so they are equal by assumption, "
            f"and means=True adds nothing. Add + {factor} to the formula."
        )


def _refuse_forecasts(terms: Sequence[Placed], first: Table, second: Table) -> None:
    """Refuse a latent series at new times, unless it is the same in both frames and cancels."""
    for term in (placed.term for placed in terms if placed.term.role is Role.LATENT):
        pairs = ((first[name].display(), second[name].display()) for name in term.variables)
        if not all(np.array_equal(*pair) for pair in pairs):
            term.block(first)
            term.block(second)


def _warn_of_unseen_groups(terms: Sequence[Placed], frames: Sequence[Table]) -> None:
    for placed in terms:
        if placed.term.grouping:
            unseen = [":".join(m) for f in frames for m in placed.term.grouping.locate(f)[1]]
            if unseen:
                warn(
                    f"{placed.label} does not know the group {listing(map(repr, unseen))}, which "
                    "this difference gives no effect."
                )

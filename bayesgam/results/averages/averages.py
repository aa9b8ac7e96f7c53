"""Averages over rows, and their contrasts and slopes. Each is found within every draw."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam.errors import ModelError, choose, collected_warnings, listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.skewness import bias_message
from bayesgam.results.averages import scenarios
from bayesgam.results.averages.averaged_rows import AveragedRows, Over, read_rows
from bayesgam.results.averages.many_rows import ManyRows
from bayesgam.results.averages.scenarios import Setting
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity
from bayesgam.results.evaluation.evaluator import Evaluator, RowValues
from bayesgam.results.evaluation.extrapolation import warn_of_extrapolation
from bayesgam.results.evaluation.request import GROUPS, Estimand
from bayesgam.results.evaluation.stencils import Stencil
from bayesgam.results.survival.restricted_means import evaluator_of
from bayesgam.results.unknowns.summed_rows import with_drawn_values
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table

_BLOCK = 500_000  # values of rows by draws, in memory at once
_MOST_VALUES = 5e7  # of all the answers for one level, by draws


@dataclass(frozen=True)
class Pairs:
    """A contrast's variable, with each later value against each earlier one."""

    setting: Setting
    kind: str
    variables: Sequence[str]  # the setting's own, and any that take the same values

    @property
    def places(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.setting)), 2))

    @property
    def labels(self) -> pd.Index:
        names = [f"{v:g}" if isinstance(v, float) else str(v) for v in self.setting.labels]
        if len(set(names)) < len(names):
            names = list(map(str, self.setting.labels))
        sign = "/" if self.kind == "ratio" else "-"
        texts = [f"{names[later]} {sign} {names[earlier]}" for earlier, later in self.places]
        return pd.Index(texts, name="contrast")

    def compare(self, averages: Array) -> Array:
        """Each pair's difference or ratio, from levels by scenarios by the rest.

        Among the scenarios, the variable's value varies fastest.
        """
        shape = (len(averages), -1, len(self.setting), *averages.shape[2:])
        earlier, later = (averages.reshape(shape)[:, :, p] for p in np.transpose(self.places))
        with np.errstate(all="ignore"):
            return later / earlier if self.kind == "ratio" else later - earlier


def average(fitted: Fitted, asked: Estimand, over: Over, at: Any) -> Answer:
    return average_of(evaluator_of(fitted, asked), over, at)


def average_of(evaluator: Evaluator, over: Over, at: Any) -> Answer:
    averages = _Averages(evaluator, over, scenarios.read_settings(evaluator, at))
    return averages.answer(f"{'total' if over.total else 'mean'} {evaluator.target.label}")


def contrast(
    fitted: Fitted, variable: Any, values: Any, kind: str, asked: Estimand, over: Over, at: Any
) -> Answer:
    over = replace(over, is_relative=asked.scale == "link")
    return contrast_of(evaluator_of(fitted, asked), variable, values, kind, over, at)


def contrast_of(
    evaluator: Evaluator, variable: Any, values: Any, kind: str, over: Over, at: Any
) -> Answer:
    choose("kind", kind, ("difference", "ratio"))
    is_ratio_of_means = kind == "ratio" and not evaluator.target.is_survival
    over = replace(over, is_relative=is_ratio_of_means or over.is_relative)
    listed = variable if isinstance(variable, list | tuple) and variable else [variable]
    names = [scenarios.model_column(evaluator, name, "contrast") for name in listed]
    settings = scenarios.read_settings(evaluator, at, names)
    taken = [setting.name for setting in settings]
    if twice := [name for name in names if name in taken]:
        raise ModelError(f"'{twice[0]}' is being contrasted, so remove it from at=.")
    compared = scenarios.read_compared(evaluator, names, values, taken)
    if len(compared) < 2:
        raise ModelError(
            f"A contrast needs two values of '{names[0]}' or more. None stands for the rows as "
            "they are, as in [0, None]."
        )
    averages = _Averages(evaluator, over, settings, Pairs(compared, kind, names))
    compared_by = "ratio of" if kind == "ratio" else "difference in"
    summed = "total" if over.total else "mean"
    label = f"{compared_by} {summed} {evaluator.target.label} by {listing(names)}"
    return averages.answer(label, null=float(kind == "ratio"))


def slope(fitted: Fitted, variable: str, asked: Estimand, over: Over, at: Any) -> Answer:
    evaluator = evaluator_of(fitted, asked)
    over = replace(over, is_relative=asked.scale == "link")
    name = scenarios.model_column(evaluator, variable, "slope")
    stencil = evaluator.stencil(name) if isinstance(fitted.table[name], Numeric) else None
    if stencil is None or not stencil.variables:
        raise ModelError(
            f"The model takes '{name}' as levels, which have no slope. Use contrast()."
        )
    stencil.warn_of_steps()
    settings = scenarios.read_settings(evaluator, at)
    if name not in [setting.name for setting in settings]:
        scenarios.warn_of_functions(evaluator, name, [n for n in evaluator.columns if n != name])
    averages = _Averages(evaluator, over, settings, stencil=stencil)
    return averages.answer(f"mean of d {evaluator.target.label} / d {name}", null=0.0)


class _Averages:
    """The answers' order is by level, then by the values of `at`, the pair and the category.

    With a `stencil`, they are of the target's derivative.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        over: Over,
        settings: Sequence[Setting],
        pairs: Pairs | None = None,
        stencil: Stencil | None = None,
    ) -> None:
        self.evaluator = evaluator
        self.belief = evaluator.belief
        self._stencil = stencil
        self._pairs = pairs
        self._settings = [*settings, *([pairs.setting] if pairs else [])]
        self._axes = [setting.labels for setting in settings if setting.is_listed]
        self._axes += [pairs.labels] if pairs else []
        if evaluator.target.causes:
            self._axes.append(pd.Index(evaluator.target.causes, name="cause"))
        if evaluator.target.value_labels:
            self._axes.append(
                pd.Index(evaluator.target.value_labels, name=evaluator.target.dimension)
            )
        self._width = int(np.prod([len(axis) for axis in self._axes], dtype=float))
        if self._width * len(self.belief.hyper) > _MOST_VALUES:
            raise ModelError(f"That is {self._width:,} answers at once. Ask for fewer values.")
        self._scenarios = scenarios.combinations(self._settings)
        self._rows: AveragedRows = read_rows(evaluator, over, min(self._scenarios, key=len))
        self._said: set[str] = set()
        self._latest: tuple[tuple[int, int], Array] | None = None
        self._check_rows()
        self._many_rows = (
            None if self._rows.gaps else ManyRows.of(evaluator, stencil, len(self._rows.table))
        )

    def _find(self, evaluator: Evaluator, table: Table, replaced: Collection[str]) -> RowValues:
        """In a scenario's table, some columns have been `replaced`."""
        stencil, gaps = self._stencil, self._rows.gaps

        def find(rows: Table) -> RowValues:
            return evaluator.derivatives(rows, stencil) if stencil else evaluator.values(rows)

        return with_drawn_values(gaps, table, find, replaced) if gaps else find(table)

    def _check_rows(self) -> None:
        evaluator, rows = self.evaluator, self._rows
        tables = (scenarios.with_values(rows.table, values) for values in self._scenarios)
        warn_of_extrapolation(excess for table in tables for excess in evaluator.excesses(table))
        if set(evaluator.row_variables) - set(
            evaluator.fitted.observation_model.expression_variables
        ):
            frame = evaluator.frame(scenarios.with_values(rows.table, self._scenarios[0]))
            values = list(evaluator.fitted.observation_model.row_values(frame).values())
            if np.diff(values)[:, np.diff(rows.numbers) == 0].any():
                warn("This averages the responses of several families. Separate them with by=.")

    def answer(self, label: str, null: float | None = None) -> Answer:
        """`null` is the value that would mean no effect."""
        groups = self.evaluator.groups
        scope = [self.evaluator.target.caveat] if self.evaluator.target.caveat else []
        scope += [GROUPS[groups]] if groups else []
        named = self._pairs.variables if self._pairs else ()
        for setting in self._settings:
            if followers := [n for n in setting.columns if n not in (setting.name, *named)]:
                scope.append(f"{listing(followers)} following {setting.name}")
        notes: dict[str, Any] = {"indexed": True, "groups": groups, "null": null}
        if scope:
            notes["scope"] = "; ".join(scope)
        present = np.repeat(self._rows.has_rows, self._width)
        quantity = Quantity(int(present.sum()), self._draws)
        return Answer(label, quantity, self.belief, self._index(), present, notes=notes)

    def _index(self) -> pd.Index:
        levels = self._rows.levels
        sizes = [len(levels), *map(len, self._axes)]
        level, *places = np.indices(sizes).reshape(len(sizes), -1)
        parts = [pd.Index(levels[name])[level] for name in levels]
        for axis, place in zip(self._axes, places, strict=True):
            name = axis.name
            while name in [part.name for part in parts]:
                name = f"at_{name}"
            parts.append(axis[place].rename(name))
        if not parts:
            return pd.Index(["all rows"])
        return pd.MultiIndex.from_arrays(parts) if parts[1:] else parts[0]

    def _draws(self, wanted: slice) -> Array:
        first, skipped = divmod(wanted.start, self._width)
        stop = min(-(-wanted.stop // self._width), int(self._rows.has_rows.sum()))
        if self._latest is None or self._latest[0] != (first, stop):
            self._latest = (first, stop), self._of_levels(first, stop)
        return self._latest[1][skipped : skipped + wanted.stop - wanted.start]

    def _of_levels(self, first: int, stop: int) -> Array:
        """All answers for some levels, by draws."""
        span = self._rows.span(first, stop)
        table = self._rows.table.take(span)
        places = (self._rows.numbers[span] - first, np.arange(len(table)))
        sums = sparse.csc_array((self._rows.weights[span], places), (stop - first, len(table)))
        moved = self.evaluator.at_posterior_mean()
        at_draws, at_mode, at_mean = [], [], []
        for values in self._scenarios:
            scenario = scenarios.with_values(table, values)
            at_draws.append(self._summed_draws(scenario, values, sums))
            if moved:
                with collected_warnings():  # which were given just now
                    of_mode, of_mean = (
                        self._find(e, scenario, values) for e in (self.evaluator, moved)
                    )
                    at_mode.append(self._summed(of_mode, sums, centre=True))
                    at_mean.append(self._summed(of_mean, sums, centre=True))
        draws = self._compared(at_draws)
        self._check_extremes(draws)
        if moved:
            mode, mean = (self._compared(found)[:, 0] for found in (at_mode, at_mean))
            if message := bias_message(draws, mode, mean, moved.most_bias):
                self._say(message)
        return draws

    def _summed_draws(
        self, table: Table, replaced: Collection[str], sums: sparse.csc_array
    ) -> Array:
        """Levels by categories by draws. `sums` has one entry for each row, at its level."""

        def of_rows(rows: slice) -> Array:
            block = sums[:, rows]
            levels = slice(block.indices[0], block.indices[-1] + 1)
            values = self._find(self.evaluator, table.take(rows), replaced)
            return self._summed(values, block[levels], centre=False)

        if not self._many_rows:
            return self._summed(self._find(self.evaluator, table, replaced), sums, centre=False)
        found = self._many_rows.sums(table, sums.indices, sums.data, lambda r: of_rows(r)[:, 0])
        return found[:, None]

    def _summed(self, of_rows: RowValues, sums: sparse.csc_array, centre: bool) -> Array:
        """Levels by categories by draws, from `sums`, which is levels by rows."""
        count = 1 if centre else len(self.belief.hyper)
        width = self.evaluator.target.width
        total = np.zeros((sums.shape[0], count * width))
        for rows in spans(sums.shape[1], _BLOCK // max(count * width, self.belief.row_width)):
            block = sums[:, rows]
            levels = slice(block.indices[0], block.indices[-1] + 1)
            total[levels] += block[levels] @ of_rows(rows, centre).reshape(block.shape[1], -1)
        return total.reshape(-1, count, width).mT

    def _compared(self, by_scenario: list[Array]) -> Array:
        """Answers by draws."""
        averages = np.stack(by_scenario, axis=1)
        if self._pairs is None:
            return averages.reshape(-1, averages.shape[-1])
        if self._pairs.kind == "ratio" and (averages.min(-1) * averages.max(-1) <= 0).any():
            self._say("A mean in this ratio may be 0 or of either sign. Use a difference.")
        return self._pairs.compare(averages).reshape(-1, averages.shape[-1])

    @np.errstate(all="ignore")
    def _check_extremes(self, draws: Array) -> None:
        """Warn where the mean of the draws is a poor answer."""
        mean = draws.mean(axis=1)
        share_below = np.count_nonzero(draws < mean[:, None], axis=1) / draws.shape[1]
        if not (is_suspect := np.abs(share_below - 0.5) > 0.4).any():  # which spares a sort
            return
        slack = 1e-6 * np.abs(mean[is_suspect]) + 1e-9 * np.abs(draws).max()
        mean = mean[is_suspect]
        lower, upper = np.quantile(draws[is_suspect], [0.025, 0.975], axis=1)
        if not (np.abs(mean - np.clip(mean, lower, upper)) <= slack).all():
            self._say(
                "A few extreme or undefined draws decide the mean and sd of this answer. Report "
                "its interval or the median of its draws, or give the model firmer priors."
            )

    def _say(self, message: str) -> None:
        """Warn once of each kind of fault, however many blocks of levels have it."""
        if (kind := message.partition(":")[0]) not in self._said:
            self._said.add(kind)
            warn(message)

"""The margins of latent series, from a smooth's options and data."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError, FormulaError, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.processes.series import Autoregression, Series, WalkFromZero, WhiteNoise
from bayesgam.processes.times import Step, Times, distinct_times
from bayesgam.processes.walks import Walk
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.terms.margins import Margin
from bayesgam.terms.multipliers import By
from bayesgam.terms.plans import MarginPlan, SmoothPlan

BASES = ("ar1", "rw1", "rw2", "iid", "re")


def margins(plan: SmoothPlan, margin: MarginPlan, is_product: bool) -> list[Margin]:
    """A series for each of the plan's multipliers, each with its own times and one step."""
    _check_options(plan, margin, is_product)
    (name,) = margin.options.covariates
    column = plan.frame[name]
    levels: tuple[str, ...] = ()
    if isinstance(column, Factor) and margin.basis in ("iid", "re"):
        levels = column.levels
        column = Numeric(column.codes.astype(float))
    elif isinstance(column, Factor):
        column = Numeric(as_numbers(name, column, plan.frame))
    by_level = [column.values[_rows_of(by, plan)] for by in plan.multipliers]
    distinct = list(map(distinct_times, by_level))
    earlier = replace(column, values=np.concatenate([times[:-1] for times in distinct]))
    later = replace(column, values=np.concatenate([times[1:] for times in distinct]))
    if not len(earlier):
        raise DataError(
            f"{plan.label}: '{name}' has a single value in each series. Remove the term."
        )
    step = Step.of(earlier, later)
    return [
        Margin(
            (name,),
            _process(plan, margin.basis, by, Times.of(times_of_level, step), values),
            levels,
        )
        for by, times_of_level, values in zip(plan.multipliers, distinct, by_level, strict=True)
    ]


def _rows_of(by: By | None, plan: SmoothPlan) -> Array | slice:
    return by.values(plan.frame) if by and by.level is not None else slice(None)


def _process(plan: SmoothPlan, basis: str, by: By | None, times: Times, values: Array) -> Series:
    """The series that `basis` names. `values` has the time of each of its rows."""
    if basis == "ar1":
        return Autoregression(times)
    if basis in ("iid", "re"):
        return WhiteNoise(times)
    if len(plan.split()) > 1:
        return WalkFromZero(times)
    order = int(basis[-1])
    if len(times) <= order:
        raise DataError(
            f"{plan.label}{by.suffix if by else ''} has {len(times)} distinct time(s), and "
            f'bs="{basis}" needs {order + 1}. Leave that series out, or use bs="ar1".'
        )
    counts = np.bincount(np.searchsorted(times.values, values, "right") - 1)
    varies = by is not None and by.level is None and np.ptp(by.values(plan.frame)) > 0
    return Walk.of(times, counts, order, centred=not varies)


def _check_options(plan: SmoothPlan, margin: MarginPlan, is_product: bool) -> None:
    options, basis, label = margin.options, margin.basis, plan.label
    if len(options.covariates) != 1:
        raise FormulaError(
            f'{label}: bs="{basis}" takes one time, not {len(options.covariates)} covariates. For '
            "a series in each group, write by=."
        )
    if basis == "rw2" and is_product:
        raise FormulaError(f'{label}: bs="rw2" cannot be a margin. Take "ar1", "rw1" or "iid".')
    if basis == "iid" and not is_product:
        raise FormulaError(
            f'{label}: bs="iid" is a margin of te(). Write (1 | {options.covariates[0]}).'
        )

    def is_for_series(name: str) -> bool:
        """A single value in a product is the field's."""
        given = plan.options.values.get(name)
        return not is_product or (isinstance(given, list) and len(given) > 1)

    idle = {"k": options.k is not None, "m": not np.isnan(options.m).all(), "xt": bool(options.xt)}
    for name, is_given in idle.items():
        if is_given and is_for_series(name):
            warn(f'{label}: {name} has no effect on bs="{basis}", which has a value at each time.')

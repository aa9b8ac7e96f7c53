"""Survival and hazard curves."""

from typing import Any

import numpy as np
import pandas as pd

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.families.links import Link
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.targets import parameters_target
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity, from_values
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.inputs import as_source
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.survival import kaplan_meier
from bayesgam.results.survival.cox_hazards import hazards_of
from bayesgam.results.survival.hazards import Hazards
from bayesgam.results.survival.paths import PathHazards, Paths, are_spans, read_paths
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Clock, Numeric, to_column
from bayesgam.tables.table import Table

_DEFAULT_TIMES = 100
_MOST_DEFAULT_CURVES = 1000
_MOST_NAMES = 100  # of curves, for a plot's legend


class _LogCumulativeHazard(Link):
    """The scale on which a survival curve is nearly normal, and its bands stay within 0 and 1."""

    def inverse(self, eta: Any, ops: Any = NumericOps) -> Any:
        return ops.exp(-ops.exp(eta))


def clock_of(structure: Structure, asker: str) -> Clock | None:
    """The clock of the response, which must be a time to an event."""
    response, family = structure.response, structure.family
    if response is None or family.discrete or not (family.event_times or response.event):
        raise ModelError(
            f"{asker} is for times to an event. Write the response as Surv(time, event), with "
            "the family cox, weibull, lognormal or loglogistic."
        )
    extent = structure.variables[response.variable].extent
    assert isinstance(extent, Numeric)
    return extent.clock


def warn_of_rivals(structure: Structure) -> None:
    if structure.response and (rivals := structure.response.rivals):
        warn(
            f"This survival is of one cause, as if {listing(rivals)} could not happen, so 1 less "
            "it overstates the risk. Use incidence() or survival() of the whole fit."
        )


def curves(
    fitted: Fitted, kind: str, new: Any, times: Any, request: Request, id: Any = None
) -> Answer:
    """`kind` is "survival" or "hazard". With `id`, there is a curve for each patient's path."""
    structure = fitted.structure
    asked = read_times(fitted, times, clock_of(structure, f"{kind}()"))
    if kind == "survival":
        warn_of_rivals(structure)
    source = None if new is None else as_source(structure, new)
    target = parameters_target(structure.parameters)
    hazards = hazards_of(Evaluator.of(fitted, target, Estimand(request=request)), source)
    is_defined = structure.family.underlying.allows(asked) | (kind == "survival")
    if not is_defined.all():
        name = structure.family.name
        warn(f"The hazard of a {name} is undefined at time 0, so those rows are blank.")
    if id is not None:
        paths = read_paths(structure, source or as_source(structure, fitted.table), id)
        return _along_paths(hazards, paths, kind, asked, is_defined, is_default=times is None)
    if are_spans(structure, source, each_alone=True):
        warn_of_spans(f"{kind}()")
    inputs = hazards.inputs
    limit_curves(len(inputs.index.unique()), is_default=times is None)
    is_shown = np.tile(is_defined, (len(inputs.frame), 1))
    if times is None:
        first, last = hazards.follow_up(np.arange(len(inputs.frame)))
        is_shown &= (first[:, None] <= asked) & (asked <= last[:, None])
    rows, columns = np.nonzero(is_shown)
    hazards.warn_beyond_follow_up(rows, asked[columns], kind)

    present = np.zeros((len(inputs.index), len(asked)), dtype=bool)
    present[inputs.present] = is_shown
    quantity = at_pairs(hazards, kind, rows, asked[columns])
    notes = plot_notes(fitted, hazards.table, kind, np.flatnonzero(inputs.present))
    return _on_grid(hazards, kind, quantity, inputs.index, asked, present, notes)


def _along_paths(
    hazards: Hazards, paths: Paths, kind: str, asked: Array, is_defined: Array, is_default: bool
) -> Answer:
    """The default times are blank outside a path, and a hazard where no span holds."""
    limit_curves(len(paths.names), is_default)
    along = PathHazards(hazards, paths)
    is_shown = along.is_complete[:, None] & is_defined
    if is_default:
        is_shown &= paths.starts[paths.firsts, None] <= asked
        is_shown &= asked <= paths.stops[paths.lasts, None]
    patients, columns = np.nonzero(is_shown)
    rows, is_within = along.current(patients, asked[columns])
    hazards.warn_beyond_follow_up(rows[is_within], asked[columns][is_within], kind)
    if kind == "hazard":
        is_shown[patients, columns] = is_within
        patients, columns = np.nonzero(is_shown)

    quantity = at_pairs(along, kind, patients, asked[columns])
    numbers = np.arange(len(paths.names))
    notes = plot_notes(hazards.fitted, Table({}, paths.names), kind, numbers)
    title = listing(paths.names.names)
    notes["curves"] = [[k, f"{title} = {name}"] for k, name in enumerate(paths.names[:_MOST_NAMES])]
    notes["scope"] = "along each path from its first start, with its last span carried on"
    return _on_grid(hazards, kind, quantity, paths.names, asked, is_shown, notes)


def warn_of_spans(asker: str) -> None:
    warn(
        f"These rows look like spans of longer paths, but {asker} takes each for a patient whose "
        "covariates hold from the origin of time, whatever its start. For a patient's path, pass "
        "id= to survival() or hazard(). To silence this, pass the covariates alone."
    )


def limit_curves(count: int, is_default: bool) -> None:
    if is_default and count > _MOST_DEFAULT_CURVES:
        raise ModelError(
            f"That would be {count:,} whole curves. Pass a few rows as new=, or the times that you "
            "want."
        )


def _on_grid(
    hazards: Hazards,
    kind: str,
    quantity: Quantity,
    names: pd.Index,
    times: Array,
    present: Array,
    notes: dict[str, Any],
) -> Answer:
    """All times of the first curve, then those of the second. `present` is curves by times."""
    index = names.repeat(len(times))
    shown = Numeric(np.tile(times, len(names)), clock_of(hazards.structure, kind)).display()
    grid = pd.DataFrame({"curve": np.arange(len(names)).repeat(len(times)), "time": shown}, index)
    return Answer(kind, quantity, hazards.belief, index, present.ravel(), grid, notes=notes)


def plot_notes(
    fitted: Fitted, rows: Table, kind: str, numbers: Array, steps: list[Any] | None = None
) -> dict[str, Any]:
    """The names of the curves by their numbers, and the estimates to draw beside them."""
    response = fitted.structure.response
    assert response is not None
    names = kaplan_meier.curve_names(rows) if len(numbers) <= _MOST_NAMES else []
    if steps is None:
        steps = kaplan_meier.observed_steps(fitted, rows, kind) if fitted.has_points else []
    return {
        "covariates": ["time"],
        "along": response.variable,
        "curves": [[int(number), name] for number, name in zip(numbers, names, strict=False)],
        "observed": [step | {"curves": numbers[step["curves"]].tolist()} for step in steps],
    }


def read_times(fitted: Fitted, times: Any, clock: Clock | None, name: str = "times") -> Array:
    if times is None:
        first = fitted.whole().data.entries.min()
        return np.linspace(first, fitted.data.y.max(), _DEFAULT_TIMES + 1)[1:]
    is_many = np.iterable(times) and not isinstance(times, str)
    column = to_column(name, times if is_many else pd.Series(np.ravel(np.array([times]))))
    if not isinstance(column, Numeric) or column.values.ndim != 1 or not len(column):
        raise DataError(f"{name} must be a time, or a list of times, such as [30, 90, 365].")
    if (column.clock and column.clock.kind) != (clock and clock.kind):
        wanted = "durations, such as pd.Timedelta(days=30)" if clock else "numbers"
        raise DataError(f"{name} must be {wanted}, as the times of the fit were.")
    if (bad := ~np.isfinite(column.values) | (column.values < 0)).any():
        raise DataError(f"{name} must be finite, and 0 or more, unlike {column.values[bad][0]:g}.")
    return column.values


def at_pairs(hazards: Hazards | PathHazards, kind: str, rows: Array, times: Array) -> Quantity:
    """The "survival" or the "hazard" at pairs of a row and a time."""
    hazards.prepare(rows, times, for_hazard=kind == "hazard")

    def values(pairs: slice, centre: bool) -> Array:
        with np.errstate(over="ignore"):
            if kind == "hazard":
                return hazards.log_hazard(rows[pairs], times[pairs], centre)
            cumulative = hazards.cumulative(rows[pairs], times[pairs], centre)
        return np.log(np.clip(cumulative, 1e-300, 1e300))

    link = Link("log") if kind == "hazard" else _LogCumulativeHazard("log")
    return from_values(len(rows), values, hazards.belief, link)

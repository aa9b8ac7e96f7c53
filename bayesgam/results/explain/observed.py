"""The responses of new rows beside their predictions, in bins.

A bin's rate is the sum of its responses, each times its weight and trials, over the sum of its
exposures. Its interval is that of the same rate in simulated responses, so it holds both the
family's noise and the uncertainty of the fit.
"""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.frequencies import read_frequencies, repeated_places
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.response.reading import check_support
from bayesgam.observations.targets import parameters_target
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.inputs import as_source, available
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.explain.bins import sort_into_bins
from bayesgam.results.explain.replicates import central_means, simulated_totals
from bayesgam.results.explain.row_weights import read_amounts
from bayesgam.results.predict.predictions import Prediction
from bayesgam.results.unknowns.gaps import gaps_in, refuse_gaps
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Numeric
from bayesgam.tables.row_values import read_row_values
from bayesgam.tables.table import Source, Table


@dataclass(frozen=True)
class Comparison:
    """The user's choice of bins, and of what each row counts for."""

    by: Any = None
    bins: Any = 10
    exposure: Any = None
    weights: Any = None


def observed_vs_predicted(
    fitted: Fitted, new: Any, choice: Comparison, asked: Estimand, interval: Interval
) -> pd.DataFrame:
    """A row for each bin, with its observed rate, its predicted one, and the range of chance."""
    structure, count = fitted.structure, choice.bins
    _require_independent_means(fitted)
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise ModelError(
            f"bins must be a number such as 10, not {count!r}. For edges of your own, pass "
            "by=pandas.cut(...)."
        )
    assert structure.response is not None
    inputs = structure.inputs_of(structure.variables)
    given = new if isinstance(new, Source) else Source(new, inputs)
    by = None if choice.by is None else read_row_values("by", choice.by, given)
    named = None if choice.exposure is None else read_amounts("exposure", choice.exposure, given)
    source = as_source(structure, _with_weights(structure, given, choice.weights))
    refuse_gaps(gaps_in(fitted, source, asked.request), "new")
    whole = source.table(inputs)
    rows = _counted_rows(structure, source, whole, named)
    table = whole.take(rows)

    target = parameters_target(structure.parameters)
    evaluator = Evaluator.of(fitted, target, asked, for_responses=True)
    Prediction(evaluator, table)  # which warns of extrapolation and of unseen levels
    frame = evaluate_all(structure.variables.values(), table)
    check_support(structure.response, structure.family, frame)
    data = structure.response.observations(frame)
    named = None if named is None else named[rows]
    exposures, unit, is_per_unit = _exposures(structure, frame, data, choice.exposure, named)

    central = central_means(evaluator, table)
    column = Numeric(data.mass * central / exposures) if by is None else by.take(rows)
    bins = sort_into_bins(column, exposures, int(count))
    if by is not None and count != Comparison.bins and not isinstance(by, Numeric):
        warn("bins has no effect on a factor, each of whose levels is a bin.")
    totals = np.bincount(bins.numbers, exposures)
    means, replicates = simulated_totals(evaluator, table, bins.numbers)
    if evaluator.belief.root is not None:
        means = np.bincount(bins.numbers, data.mass * central)

    result = bins.table.assign(rows=np.bincount(bins.numbers), exposure=totals)
    result["observed"] = np.bincount(bins.numbers, data.mass * data.y) / totals
    result[COLUMNS] = describe(replicates / totals[:, None], interval)
    result["mean"] = means / totals
    result.index.name = "prediction" if by is None else _name_of(choice.by, "by")
    label = structure.response.variable
    if structure.response.levels:
        label = f"share of {label} = {structure.response.levels[-1]}"
    result.attrs = {
        "label": f"{label} per {unit}" if is_per_unit else label,
        "prob": interval.prob,
        "exposure": unit,
    }
    return result


def _require_independent_means(fitted: Fitted) -> None:
    model, family = fitted.observation_model, fitted.structure.family
    start = "Observed and predicted means cannot be compared"
    if family.categorical:
        raise ModelError(
            f"{start} for categories. Fit one of them against the rest, as a binomial, or use "
            "plot_checks()."
        )
    if not (model.is_one_number and family.has_mean):
        raise ModelError(
            f"{start} for {family.name}, which predicts no one mean. Use plot_checks()."
        )
    if not model.is_row_wise:
        raise ModelError(f"{start} where ar1() links the rows. Use predict(forecast=True).")
    if not family.generative:
        raise ModelError(
            f"{family.name} has no distribution, and so cannot say which gaps are chance. Fit a "
            "family that has one, such as negative_binomial, beta_binomial or tweedie."
        )
    if family.underlying is not family:
        raise ModelError(
            f"{start} for a response with cens(), trunc(), se() or Surv(). Use plot_checks()."
        )


def _name_of(given: Any, argument: str) -> str:
    return given if isinstance(given, str) else str(getattr(given, "name", None) or argument)


def _with_weights(structure: Structure, source: Source, weights: Any) -> Source:
    """The rows, with any `weights` in the column from which the fit took its own."""
    assert structure.response is not None
    name = structure.response.weights
    if weights is None:
        if name and not available(structure, source, name):
            raise DataError(
                "The fit has weights, and these rows lack their column. Pass weights=, such as "
                "weights=1."
            )
        return source
    if not name:
        raise ModelError("The fit has no weights, so remove weights=. For rates, pass exposure=.")
    if list(structure.variables[name].inputs) != [name]:
        raise ModelError(f"The fit computes its weights as {name}. Give the rows those columns.")
    return source.with_columns({name: Numeric(read_amounts("weights", weights, source))})


def _counted_rows(
    structure: Structure, source: Source, table: Table, exposures: Array | None
) -> Array:
    """The places of the complete rows with weight, each as often as any frequency says."""
    response = structure.response
    assert response is not None
    gaps = {name: column.missing for name, column in table.columns.items()}
    if exposures is not None:
        gaps["exposure="] = np.isnan(exposures)
    counts = np.ones(len(table))
    if response.frequencies and response.frequencies in source:
        counts = read_frequencies(response.frequencies, source)
        gaps[response.frequencies] = np.isnan(counts)
    rows = np.flatnonzero(~np.any(list(gaps.values()), axis=0))
    where = listing(f"{name}: {gap.sum()}" for name, gap in gaps.items() if gap.any())
    if len(rows) < len(table):
        warn(
            f"Left out {len(table) - len(rows)} of {len(table)} rows with missing values ({where})."
        )
    if len(rows):
        variables = [structure.variables[n] for n in (response.variable, response.weights) if n]
        rows = rows[response.observations(evaluate_all(variables, table.take(rows))).mass != 0]
    if not len(rows := repeated_places(rows, counts, table)):
        raise DataError("The data have no complete row with weight. Pass rows with responses.")
    return rows


def _exposures(
    structure: Structure, frame: Table, data: Observations, given: Any, named: Array | None
) -> tuple[Array, str, bool]:
    """Each row's exposure, its name, and whether the response is divided by it."""
    response = structure.response
    assert response is not None
    predictor = structure.named[structure.parameters.mu]
    if named is not None and not (isinstance(given, str) and given == response.weights):
        unit, exposures = _name_of(given, "exposure"), named
    elif named is None and predictor.offsets and structure.family.transform == Link("log"):
        offset = " + ".join(predictor.offsets)
        logged = re.fullmatch(r"log\(([^()]+)\)", offset)
        unit = logged[1] if logged else f"exp({offset})"
        with np.errstate(over="ignore"):
            exposures = data.size * np.exp(predictor.written_offset(frame))
    elif response.trials == "cbind":
        return data.mass, "trials", False
    else:
        return data.mass, (response.weights or "rows").strip("()"), False
    if (bad := ~(np.isfinite(exposures) & (exposures > 0))).any():
        raise DataError(
            f"The exposure {unit} is zero or infinite in {frame.name_rows(bad)}. Remove those "
            "rows, or name another column with exposure=."
        )
    return data.weights * exposures, unit, True

"""The terms of a Cox model's baseline: those that `cox` adds, and those that `cox.ph` removes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgam.errors import DataError, FormulaError, listing, warn
from bayesgam.families.cox import events_of
from bayesgam.families.observed import Observations
from bayesgam.linalg.matrix import Block, dense
from bayesgam.observations.cox.risk_sets import RiskSets
from bayesgam.observations.cox.timeline import Timeline, baseline_knots, panel_edges
from bayesgam.observations.response.ties import with_ties
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.tables.columns import as_factor
from bayesgam.tables.table import Table
from bayesgam.terms.aliasing import dependent_columns
from bayesgam.terms.base import Term
from bayesgam.terms.baseline import baseline_curves, centre
from bayesgam.terms.origins import FAR, distance_from_zero
from bayesgam.terms.parametric import INTERCEPT

_LEAST_EVENT_TIMES = 3  # for a baseline's curve
_FEW_EVENTS = 10  # in a typical stratum
_NEARLY_ONE = 0.995  # the correlation from which a column is the baseline's own straight line


@dataclass(frozen=True)
class Margins:
    """The parts of interactions that are of time alone, such as I(time > 90) of x:I(time > 90).

    They join the baseline, which must be free to move with them, as it is in coxph.
    """

    labels: tuple[str, ...]
    added: tuple[str, ...]  # those that the formula does not write


def refuse_varying(terms: Sequence[Term], offsets: Sequence[str], timeline: Timeline) -> None:
    """Refuse a term or an offset that changes along time, as a partial likelihood must."""
    varying = [term.label for term in terms if timeline.moves(term)]
    varying += [name for name in offsets if name in timeline.varying]
    if varying:
        raise FormulaError(
            f"{varying[0]} reads the time, and cox.ph would take it at each row's own exit, which "
            'gives the response away. For an effect that changes with time, use family="cox".'
        )


def warn_of_distant_origins(terms: Sequence[Term], timeline: Timeline, frame: Table) -> None:
    """Warn of s(time, by=x) with x far from 0, where the baseline and its penalty act."""
    for term in terms:
        if not set(term.covariates) & set(timeline.varying):
            continue
        if term.by is None or term.by.level is not None or term.by.variable in timeline.varying:
            continue
        if distance_from_zero(frame[term.by.variable]) > FAR:  # which any smooth is warned of
            continue
        values = term.by.values(frame)
        if abs(values.mean()) > 2 * values.std() and values.min() * values.max() > 0:
            name, middle = term.by.variable, float(f"{np.median(values):.4g}")
            warn(
                f"{name} is never near 0, so {term.label} is confounded with the baseline, which "
                f"biases it. Centre it: by=I({name} {'-' if middle > 0 else '+'} {abs(middle):g})."
            )


def without_baseline(terms: Sequence[Term], strata: Array, frame: Table) -> list[Term]:
    """The terms less the intercept, and any unpenalized columns that only tell the strata apart."""
    terms = [term for term in terms if term.label != INTERCEPT]
    owners = [(term, place) for term in terms for place in range(term.free)]
    if strata.any() and owners:
        columns = np.hstack([dense(term.block(frame)[:, : term.free]) for term in terms])
        _, first, codes = np.unique(strata, return_index=True, return_inverse=True)
        lost = [owners[index] for index in dependent_columns(columns - columns[first][codes])]
        if lost:
            names = listing(term.coefficient_names[place] for term, place in lost)
            warn(
                f"Dropped {names} from the model: it cannot be told from the strata. Remove it "
                "from the formula to silence this."
            )
        for number, term in enumerate(terms):
            if places := [place for owner, place in lost if owner is term]:
                terms[number] = term.without(places)
    terms = [term for term in terms if term.size]
    if not terms:
        raise FormulaError('The model has no terms, and cox.ph no baseline. Use family="cox".')
    return terms


def with_baseline(
    written: Predictors, margins: Margins, timeline: Timeline, frame: Table, data: Observations
) -> tuple[list[Term], Timeline]:
    """The terms with a baseline, and the timeline that suits it.

    Terms of time alone, or of time and the strata, take the place of the default curves.
    """
    terms = [placed.term for placed in written.placed]
    events = events_of(data)
    tied = with_ties(data, timeline.resolution)
    event_times = np.unique(tied.y[events > 0])
    _check_events(timeline, frame, tied)
    shift = event_times[event_times > 0][0] / 10
    knots = baseline_knots(event_times, timeline.last)
    at_risk = data.weights @ (data.y - data.entries)

    inputs = set(written.variables[timeline.time].inputs)
    of_time = {name for name in timeline.varying if set(written.variables[name].inputs) == inputs}
    baseline = [term for term in terms if set(term.variables) <= {*of_time, timeline.strata}]
    of_formula = [
        t for t in baseline if set(t.variables) & of_time and t.label not in margins.labels
    ]
    is_stratified = any(timeline.strata in term.variables for term in of_formula)
    if of_formula and timeline.strata and not is_stratified:
        raise FormulaError(
            f"{of_formula[0].label} is the baseline, and would give all strata one shape. Write "
            f"s({timeline.time}, by={timeline.strata}), or make the strata a plain factor."
        )
    curves: Sequence[Term] = []
    if not of_formula:
        curves = baseline_curves(timeline.time, knots, shift, event_times, timeline.strata, frame)
        line = np.log(data.y[events > 0] + shift)
        of_margins = [term for term in baseline if term.label in margins.labels]
        spanned = [t.label for t in of_margins if _is_along(t.block(frame.take(events > 0)), line)]
        if dropped := [name for name in spanned if name not in margins.added]:
            warn(
                f"Dropped {listing(dropped)} from the model: it cannot be told from the baseline. "
                "Remove it from the formula to silence this."
            )
        terms = [term for term in terms if term.label not in spanned]
        baseline = [term for term in baseline if term.label not in spanned]

    centred = [centre(term, frame, data.weights, timeline.varying) for term in terms]
    return [*centred, *curves], replace(
        timeline,
        edges=panel_edges(timeline.first, knots, event_times, shift),
        shift=float(shift),
        log_rate=float(np.log(data.weights @ events / at_risk)),
        baseline=tuple(term.label for term in (*baseline, *curves)),
    )


def _is_along(columns: Block, line: Array) -> bool:
    if columns.shape[1] > 1 or not np.ptp(values := dense(columns)[:, 0]):
        return False
    return bool(abs(np.corrcoef(values, line)[0, 1]) > _NEARLY_ONE)


def _check_events(timeline: Timeline, frame: Table, data: Observations) -> None:
    """Refuse a stratum with too few events for its baseline's level and slope."""
    strata = timeline.strata_of(frame)
    is_event = events_of(data) > 0
    distinct = np.unique([strata[is_event], data.y[is_event]], axis=1)[0].astype(int)
    names = as_factor(frame[timeline.strata]).levels if timeline.strata else (timeline.time,)
    counts = np.bincount(distinct, minlength=len(names))
    mend = 'Use family="cox.ph", which estimates no baseline'
    if timeline.strata:
        mend += ", or merge strata, or give the groups a frailty by (1 | g)"
    if sparse := [names[code] for code in np.flatnonzero(counts < _LEAST_EVENT_TIMES)]:
        where = f"{timeline.strata} = {listing(sparse, 5)}" if timeline.strata else timeline.time
        raise DataError(
            f"A smooth baseline needs events at {_LEAST_EVENT_TIMES} different times or more, and "
            f"{where} has fewer. {mend}."
        )
    if timeline.strata and np.median(np.bincount(strata[is_event])) < _FEW_EVENTS:
        warn(
            f"Most levels of {timeline.strata} have fewer than {_FEW_EVENTS} events. A baseline "
            f"for each then exaggerates the other effects. {mend}."
        )
    if coarseness := RiskSets(data, strata, timeline.resolution).coarseness():
        warn(coarseness)

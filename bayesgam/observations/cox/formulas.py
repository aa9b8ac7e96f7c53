"""From the formula of a Cox model to its structure: strata, the baseline, and mgcv's spelling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgam.errors import DataError, FormulaError, listing, warn
from bayesgam.families.base import Family, Observations
from bayesgam.families.cox import events_of
from bayesgam.formula.algebra import Product
from bayesgam.formula.response import read_left_side
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Call, Name, Node, is_call, label, names_in, walk
from bayesgam.linalg.matrix import Block, dense
from bayesgam.observations.cox.along_time import with_enough_panels
from bayesgam.observations.cox.risk_sets import RiskSets
from bayesgam.observations.cox.timeline import Timeline, baseline_knots, panel_edges
from bayesgam.observations.response.ties import resolution_of, with_ties
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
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
class Plan:
    """The formulas and the weights, as the rest of the assembly is to read them."""

    specs: list[FormulaSpec]
    weights: str | None
    strata: Node | None = None
    # The parts of interactions that are of time alone, such as I(time > 90) of x:I(time > 90).
    # They join the baseline, which must be free to move with them, as it is in coxph.
    margins: tuple[str, ...] = ()
    added: tuple[str, ...] = ()  # those of them that the formula does not write
    has_events_as_weights: bool = False

    @property
    def nodes(self) -> list[Node]:
        """The expressions to compute beside those of the formulas."""
        return [self.strata] if self.strata else []


def plan(specs: list[FormulaSpec], weights: str | None, family: Family) -> Plan:
    """A model of another family is left as it is."""
    written = [part for spec in specs for node in spec.variables for part in walk(node)]
    strata = list(dict.fromkeys(node for node in written if is_call(node, "strata")))
    if not family.models_hazard:
        if strata:
            raise FormulaError(
                f"{label(strata[0])} gives each level a baseline hazard, which only the families "
                "cox and cox.ph have. Use one of those, or make the factor a term: for a weibull, "
                "in the formula of its shape too."
            )
        return Plan(specs, weights)
    spec, *later = specs
    if later or spec.response is None:
        raise FormulaError(
            f"The family {family.name} takes one formula: Surv(time, event) ~ terms. For an effect "
            "that changes with time, write s(time, by=x)."
        )
    left = spec.response
    is_mgcv = family.partial_likelihood and not read_left_side(left).is_time
    if is_mgcv:
        left, in_response = _from_mgcv(left, weights)
        weights = None
        strata += in_response
    if not read_left_side(left).is_time:
        raise FormulaError(
            f"The family {family.name} needs Surv(time, event) or Surv(entry, exit, event) as its "
            f"response. If every row ends in an event, write Surv({label(left)})."
        )
    if strata[1:]:
        raise FormulaError(
            f"The model has {listing(map(label, strata))}. Name all the factors in one, as in "
            "strata(a, b)."
        )
    products = [product for product in spec.parametric if product != tuple(strata)]
    margins = _time_margins(products, read_left_side(left).value)
    curves = [smooth.covariates for smooth in spec.smooths if smooth.by in (None, *strata)]
    added = [margin for margin in margins if margin not in (*products, *curves)]
    leading = [tuple(strata)] if strata and not family.partial_likelihood else []
    spec = replace(spec, response=left, intercept=True, parametric=(*leading, *added, *products))
    return Plan(
        specs=[spec],
        weights=weights,
        strata=strata[0] if strata else None,
        margins=_labels(margins),
        added=_labels(added),
        has_events_as_weights=is_mgcv,
    )


def _labels(products: Sequence[Product]) -> tuple[str, ...]:
    return tuple(":".join(map(label, product)) for product in products)


def _from_mgcv(left: Node, weights: str | None) -> tuple[Node, list[Node]]:
    """Surv() and any strata(), from `time` or `cbind(time, stratum)` with the events as weights."""
    if read_left_side(left).annotations:
        raise FormulaError("The family cox.ph takes no cens(), trunc() or se(). Write Surv().")
    strata: list[Node] = []
    if isinstance(left, Call) and left.function == "cbind":
        columns = [*left.arguments, *(value for _, value in left.keywords)]
        if len(columns) != 2:
            raise FormulaError(f"{label(left)}: for cox.ph, write cbind(time, stratum).")
        left = columns[0]
        strata = [Call("strata", (columns[1],))]
    return Call("Surv", (left, Name(weights)) if weights else (left,)), strata


def _time_margins(products: Sequence[Product], time: Node) -> list[Product]:
    """The parts of interactions that are of time alone, such as log(time) of f:log(time)."""

    def is_of_time(node: Node) -> bool:
        return node == time or (isinstance(time, Name) and names_in(node) == [time.name])

    mixed = [product for product in products if not all(map(is_of_time, product))]
    margins = dict.fromkeys(tuple(filter(is_of_time, product)) for product in mixed)
    return [margin for margin in margins if margin]


def complete(structure: Structure, plan: Plan, table: Table, frame: Table) -> Structure:
    """With its timeline and its baseline. `table` and `frame` hold the rows that have weight."""
    assert structure.response is not None
    if plan.has_events_as_weights and structure.response.event == 2:
        raise DataError(
            "As in mgcv, the weights of cox.ph are 1 at an event and 0 where censored, but these "
            "are 1 and 2. Write Surv(time, event), beside which a weight repeats a row."
        )
    data = structure.response.observations(frame)
    (predictor,) = structure.predictors
    timeline = Timeline(
        time=structure.response.variable,
        strata=label(plan.strata) if plan.strata else None,
        edges=np.array([data.entries.min(), data.y.max()]),
        varying=_varying_variables(structure),
        resolution=resolution_of(data.entries, data.y),
    )
    written = [term for term in predictor.terms if term.label not in plan.added]
    if structure.family.partial_likelihood:
        _refuse_varying(written, predictor.offsets, timeline)
        terms = _without_baseline(written, stratum_codes(timeline, frame), frame)
    else:
        _warn_of_distant_origins(written, timeline, frame)
        terms, timeline = _with_baseline(structure, plan, timeline, frame, data)
    predictors = (replace(predictor, terms=tuple(terms)),)
    structure = replace(structure, predictors=predictors, timeline=timeline)

    # The panels were made for the default curves, and not for the formula's own terms.
    labels = {term.label for term in predictor.terms}
    own = [p for p in structure.placed if p.label in labels and structure.follows_time(p)]
    timeline = with_enough_panels(structure, own, table, data.entries, data.y)
    return replace(structure, timeline=timeline)


def stratum_codes(timeline: Timeline, frame: Table) -> Array:
    if timeline.strata is None:
        return np.zeros(len(frame), dtype=int)
    return as_factor(frame[timeline.strata]).codes


def _varying_variables(structure: Structure) -> tuple[str, ...]:
    """The time, and those of the formula's variables that are computed from it."""
    assert structure.response is not None
    time = structure.variables[structure.response.variable]
    (predictor,) = structure.predictors
    used = [*(name for term in predictor.terms for name in term.variables), *predictor.offsets]
    found = [time.label]
    for name in dict.fromkeys(used):
        if name == time.label or not set(time.inputs) <= set(structure.variables[name].inputs):
            continue
        if list(time.inputs) != [time.label]:
            raise FormulaError(
                f"{name} gives away each row's exit, {time.label}. For an effect that changes with "
                f"time, make {time.label} a column, and use that in Surv() and in the term."
            )
        found.append(name)
    return tuple(found)


def _refuse_varying(terms: Sequence[Term], offsets: Sequence[str], timeline: Timeline) -> None:
    varying = [term.label for term in terms if set(term.variables) & set(timeline.varying)]
    varying += [name for name in offsets if name in timeline.varying]
    if varying:
        raise FormulaError(
            f"{varying[0]} reads the time, and cox.ph would take it at each row's own exit, which "
            'gives the response away. For an effect that changes with time, use family="cox".'
        )


def _warn_of_distant_origins(terms: Sequence[Term], timeline: Timeline, frame: Table) -> None:
    """Under s(time, by=x), the baseline is the hazard at x = 0, and its penalty acts there."""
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


def _without_baseline(terms: Sequence[Term], strata: Array, frame: Table) -> list[Term]:
    """Less the intercept, and any unpenalized columns that only tell the strata apart."""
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


def _with_baseline(
    structure: Structure, plan: Plan, timeline: Timeline, frame: Table, data: Observations
) -> tuple[list[Term], Timeline]:
    """Terms of time alone, or of time and the strata, take the place of the default curves."""
    terms = list(structure.mu_predictor.terms)
    events = events_of(data)
    tied = with_ties(data, timeline.resolution)
    event_times = np.unique(tied.y[events > 0])
    _check_events(timeline, frame, tied)
    shift = event_times[event_times > 0][0] / 10
    knots = baseline_knots(event_times, timeline.last)
    at_risk = data.weights @ (data.y - data.entries)

    inputs = set(structure.variables[timeline.time].inputs)
    of_time = {name for name in timeline.varying if set(structure.variables[name].inputs) == inputs}
    baseline = [term for term in terms if set(term.variables) <= {*of_time, timeline.strata}]
    own_curves = [t for t in baseline if set(t.variables) & of_time and t.label not in plan.margins]
    is_stratified = any(timeline.strata in term.variables for term in own_curves)
    if own_curves and timeline.strata and not is_stratified:
        raise FormulaError(
            f"{own_curves[0].label} is the baseline, and would give all strata one shape. Write "
            f"s({timeline.time}, by={timeline.strata}), or make the strata a plain factor."
        )
    curves: Sequence[Term] = []
    if not own_curves:
        curves = baseline_curves(timeline.time, knots, shift, event_times, timeline.strata, frame)
        line = np.log(data.y[events > 0] + shift)
        margins = [term for term in baseline if term.label in plan.margins]
        spanned = [t.label for t in margins if _is_along(t.block(frame.take(events > 0)), line)]
        if written := [name for name in spanned if name not in plan.added]:
            warn(
                f"Dropped {listing(written)} from the model: it cannot be told from the baseline. "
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
    """Each baseline has a level and a slope with flat priors, which need some events."""
    strata = stratum_codes(timeline, frame)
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

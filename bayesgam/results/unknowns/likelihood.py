"""Each row's log likelihood, with its unknown covariates integrated out.

A unit's likelihood is shared out in the order of the responses, each given those before it. The
models of the covariates come first, so a response's share is its density given what was recorded.
"""

from collections.abc import Mapping

import numpy as np

from bayesgam.fitted.completion import Completion
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.unknowns.integrals import Integrals
from bayesgam.unknowns.parts import Probes
from bayesgam.unknowns.rules import adapted_rule


def log_likelihoods(completion: Completion, probes: Mapping[str, Probes]) -> Array:
    """Probes by the rows with weight of the completion's response."""
    name, integrals = completion.response, completion.integrals
    part, own = integrals.parts[name], probes[name]
    found = np.empty((own.theta.shape[1], len(part.units)))
    is_open = integrals.open_rows(name)
    if len(complete := np.flatnonzero(~is_open)):
        rows = part.rows(complete, {})
        for some in spans(len(found), 50_000 // len(complete)):
            found[some, complete] = own.take(some).log_densities(rows)
    if is_open.any():
        names, units = list(integrals.parts), part.units[is_open]
        upto, before = (
            _of_units(integrals.only(names[: names.index(name) + extra]), completion, probes, units)
            for extra in (1, 0)
        )
        found[:, is_open] = (upto - before) / np.bincount(units)[units]
        found[:, is_open & ~has_record(completion)] = 0
    return found


def has_record(completion: Completion) -> Array:
    """Which of the response's rows say anything of it. Only a covariate's may not."""
    units = completion.integrals.parts[completion.response].units
    missing = [each.is_missing for each in completion.records if each.name == completion.response]
    return ~missing[0][units] if missing else np.ones(len(units), dtype=bool)


def _of_units(
    integrals: Integrals, completion: Completion, probes: Mapping[str, Probes], units: Array
) -> Array:
    """The log likelihood of the rows that read an unknown value, as probes by some units."""
    found = np.zeros((probes[completion.response].theta.shape[1], len(units)))
    if not integrals.records or not integrals.is_open[units].any():
        return found
    rule = adapted_rule(integrals, completion.probes, fineness=0.2)
    is_open = integrals.is_open[units]
    places = np.searchsorted(rule.nodes.runs.labels, units[is_open])
    found[:, is_open] = rule.log_likelihoods(probes)[:, places]
    return found

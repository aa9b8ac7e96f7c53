"""Give the fits of responses with unknown covariates their `Completion`, and one draw of those."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesgam.assembly.joint.unknowns import Unknowns
from bayesgam.expressions.variables import evaluate_all
from bayesgam.fitted.completion import Completion
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.unknowns.records import with_numbers
from bayesgam.unknowns.rules import Rule


def completed(
    fits: Mapping[str, Fitted], unknowns: Unknowns, rule: Rule | None, shares: Array
) -> dict[str, Fitted]:
    """`shares` has the probability of each of the rule's nodes, within its unit.

    Under a true model, rows that are completed by a draw have the residuals of complete rows. With
    posterior means they would fit too well.
    """
    values = _one_draw(unknowns, rule, shares) if rule else {}
    filled = {name: _filled(fit, values, unknowns, name) for name, fit in fits.items()}
    ordered = {name: filled[name] for name in [*unknowns.covariate_responses, *filled]}
    shared = unknowns.recordings, unknowns.records, unknowns.units, unknowns.index, unknowns.places
    return {
        name: replace(fit, completion=Completion(name, dict(ordered), *shared))
        for name, fit in filled.items()
    }


def _one_draw(unknowns: Unknowns, rule: Rule, shares: Array) -> dict[str, Array]:
    """By covariate, a value for each unit, or NaN where it is known."""
    runs = rule.nodes.runs
    uniforms = np.random.default_rng(0).random((1, len(runs.labels)))
    chosen = runs.pick(shares[None], uniforms)[0]
    found = {}
    for name, values in rule.nodes.values.items():
        found[name] = np.full(len(unknowns.index), np.nan)
        found[name][runs.labels] = values[chosen]
    return found


def _filled(fit: Fitted, values: Mapping[str, Array], unknowns: Unknowns, name: str) -> Fitted:
    structure, columns = fit.structure, {}
    for covariate in values.keys() & fit.table.columns.keys():
        numbers = values[covariate][unknowns.units[name]]
        columns[covariate] = with_numbers(fit.table[covariate], numbers)
    table, variables = fit.table.with_columns(columns), dict(structure.variables)
    moved = [each for each in variables.values() if each.inputs.keys() & columns.keys()]
    for label, column in evaluate_all(moved, table).columns.items():
        if isinstance(column, Numeric):  # so that no drawn value counts as beyond the data
            extent = replace(column, values=np.array([column.values.min(), column.values.max()]))
            variables[label] = replace(variables[label], extent=extent)
    assert structure.ties is not None
    ties = replace(structure.ties, unknowns=tuple(record.name for record in unknowns.records))
    return replace(fit, structure=replace(structure, variables=variables, ties=ties), table=table)

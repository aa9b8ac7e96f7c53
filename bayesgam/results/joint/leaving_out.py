"""The log likelihood of what LOO leaves out of a joint model: a measurement, or a whole subject."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.build import Origin
from bayesgam.errors import DataError, ModelError, listing
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.observations.model import Use
from bayesgam.results.inference.goodness import pointwise_log_likelihood
from bayesgam.results.joint.subjects import SubjectRows, Subjects
from bayesgam.results.unknowns.gaps import refuse_unknowns
from bayesgam.state import Array
from bayesgam.tables.names import read_names
from bayesgam.tables.row_values import read_factors
from bayesgam.tables.table import Table
from bayesgam.terms.grouping import Grouping

_MOST_DRAWS = 1000  # at which subjects' effects are integrated out


def measurements(joint: JointFitted) -> tuple[Array, pd.Index]:
    """Chains by draws by rows of all responses, and their labels. A row's causes count as one."""
    found: dict[str, tuple[Array, pd.Index]] = {}
    for name, fitted in joint.responses.items():
        fitted.observation_model.require(Use.ROW_LIKELIHOODS)
        values = pointwise_log_likelihood(fitted).reshape(*fitted.belief().shape, -1)
        name = "/".join(joint.causes) if name in joint.causes else name
        found[name] = values + (found[name][0] if name in found else 0), fitted.used_frame.index
    labels = [f"{name}[{row}]" for name, (_, index) in found.items() for row in index]
    return np.concatenate([values for values, _ in found.values()], axis=-1), pd.Index(labels)


def whole_subjects(
    joint: JointFitted, by: Any, origins: Mapping[str, Origin]
) -> tuple[Array, pd.Index]:
    """Chains by draws by subjects, whose own effects are integrated out, and their labels."""
    refuse_unknowns(joint, "by")
    columns = tuple(read_names("by", by))
    if not columns:
        raise ModelError("by must name the column of the subjects, such as 'id'.")
    frames = {k: _columns(k, fit, columns, origins.get(k)) for k, fit in joint.responses.items()}
    members = [
        each for frame in frames.values() for each in Grouping.observe(columns, frame).members
    ]
    everyone = Grouping(columns, tuple(dict.fromkeys(members)))
    chains, length = next(iter(joint.responses.values())).belief().shape
    kept = np.arange(0, length, -(-chains * length // _MOST_DRAWS))
    draws = (length * np.arange(chains)[:, None] + kept).ravel()
    total = np.zeros((len(everyone.members), len(draws)))
    for names in joint.sets:
        fits, rows = {name: joint.responses[name] for name in names}, {}
        for name, fitted in fits.items():
            fitted.observation_model.require(Use.ROW_LIKELIHOODS)
            subjects = everyone.locate(frames[name])[0]
            table = fitted.table.where(fitted.used)
            rows[name] = SubjectRows(table, fitted.used_frame, fitted.data, subjects)
        grouping = Grouping(_factors(fits, columns), everyone.members)
        total += Subjects(fits, rows, grouping, draws=draws).log_likelihoods()
    return total.T.reshape(chains, len(kept), -1), pd.Index(everyone.names)


def _columns(name: str, fitted: Fitted, columns: tuple[str, ...], origin: Origin | None) -> Table:
    """At a response's rows with weight."""
    if set(columns) <= set(fitted.whole().table.columns):
        table = Table({column: fitted.table[column] for column in columns}, fitted.table.index)
    elif origin is not None:
        table = read_factors("by", list(columns), origin.source).take(origin.rows)
    else:
        raise DataError(
            f"A saved or copied fit holds only the columns of its formulas, and those of {name} "
            f"lack {listing(columns)}. Sample the model again."
        )
    if (table := table.where(fitted.used)).missing.any():
        raise DataError(f"{listing(columns)} is missing in {table.name_rows(table.missing)}.")
    return table


def _factors(fits: Mapping[str, Fitted], columns: tuple[str, ...]) -> tuple[str, ...]:
    """The subjects' grouping as the formulas write it, which may be factor(id) for id."""
    for fitted in fits.values():
        for placed in fitted.structure.placed:
            factors = placed.group_variables if placed.term.effects else ()
            if factors and tuple(fitted.structure.inputs_of(factors)) == columns:
                return factors
    return columns

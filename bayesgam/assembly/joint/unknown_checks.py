"""Refuse a covariate or a response that mi() cannot serve, and warn of one that it serves badly."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesgam.assembly.build import Assembly
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.families.base import Family
from bayesgam.observations.model import Use
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor
from bayesgam.tables.row_values import number_levels
from bayesgam.tables.table import Table
from bayesgam.unknowns.records import Record, numbers_of


def levels_of(name: str, family: Family, column: Column) -> Array | None:
    """The values that a covariate can take, unless it is continuous."""
    numbers = numbers_of(column)
    seen = np.unique(numbers[~np.isnan(numbers)])
    if family.categorical or (
        family.has_trials and (isinstance(column, Factor) or set(seen) <= {0, 1})
    ):
        return seen
    if isinstance(column, Factor):
        raise ModelError(
            f"{name} has levels, so its model needs the family binomial, ordinal or categorical, "
            f"and not {family.name}."
        )
    has_mass = (
        family.two_part or family.allows(np.array([0.0]))[0] > family.allows(np.array([-1e-9]))[0]
    )
    if family.discrete or has_mass or not (family.generative and family.has_likelihood):
        raise ModelError(
            f"The model of {name} needs a continuous family, such as gaussian, student_t, "
            f"lognormal, gamma or beta, and not {family.name}. For a few values, use ordinal."
        )
    return None


def check_record(record: Record, repeats: Array | None) -> None:
    name = record.name
    if record.is_missing.all() and (repeats is None or np.isnan(repeats).all()):
        raise DataError(
            f"{name} is never observed, so nothing fixes its scale. Check its column, or for a "
            "latent variable use shared()."
        )
    is_unbounded = np.isneginf(record.low).all() or np.isposinf(record.high).all()
    if is_unbounded and repeats is None:
        raise DataError(f"{name} is censored on one side in every row. Check cens().")
    if record.levels is not None and (
        repeats is not None or (record.is_unknown & ~record.is_missing).any()
    ):
        raise ModelError(
            f"{name} has levels, which can be missing, but not censored or measured with error. "
            f"Write '{name} | mi()'."
        )
    if repeats is not None:
        counts = np.sum(~np.isnan(repeats), axis=1) + ~record.is_unknown
        if counts.max() < 2:
            raise DataError(
                f"No row has two measurements of {name}, so their error cannot be estimated. If it "
                f"is known, write '{name} | mi(error)'."
            )
        seen = np.column_stack([repeats, np.where(record.is_unknown, np.nan, record.low)])[
            counts > 1
        ]
        if np.array_equal(np.nanmin(seen, axis=1), np.nanmax(seen, axis=1)):
            raise DataError(
                f"The repeats of {name} agree exactly, so it has no error. Write '{name} | mi()'."
            )


def check_response(assembly: Assembly, covariates: Collection[str]) -> None:
    """Refuse a response whose rows are not independent, and warn of a covariate of its groups."""
    structure, model = assembly.structure, assembly.structure.observation_model
    if not (read := [name for name in covariates if name in assembly.table.columns]):
        return
    if not model.has_true_likelihood:
        raise ModelError(
            f"mi({read[0]}) needs a likelihood, which {structure.family.name} does not have. Use "
            "another family, or impute beforehand and use bayesgam.pool."
        )
    if model.linking_factors is not None or not model.allows(Use.ROW_LIKELIHOODS):
        mend = 'Use family="cox".' if structure.family.event_times else 'Write s(t, bs="ar1").'
        raise ModelError(
            f"mi({read[0]}) needs rows that are independent given the parameters, unlike those of "
            f"cox.ph or ar1(). {mend} Or impute beforehand, and use bayesgam.pool."
        )


def warn_of_group_covariate(assembly: Assembly, record: Record) -> None:
    """Warn of a covariate that belongs to whole groups. `record` is of the assembly's rows."""
    frame, name = assembly.frame, record.name
    groupings = {placed.group_variables for placed in assembly.structure.placed} - {()}
    for factors in sorted(groupings) if record.is_unknown.any() else ():
        groups = number_levels(Table({each: frame[each] for each in factors}, frame.index))[0]
        seen = pd.Series(record.low[~record.is_missing]).groupby(groups[~record.is_missing])
        is_its_own = name in assembly.structure.inputs_of(factors)
        if (seen.size() > 1).sum() >= 3 and seen.nunique().max() == 1 and not is_its_own:
            warn(
                f"{name} is the same in all rows of each {listing(factors)}, but mi() gives each "
                "row an unknown value of its own, so its effect and its interval will be wrong. "
                f"Impute {name} for whole groups beforehand, and use bayesgam.pool."
            )
            return

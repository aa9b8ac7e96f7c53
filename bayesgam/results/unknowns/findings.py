"""What may be wrong with a fit, beyond what complete rows could show."""

import contextlib

import numpy as np
from scipy import special

from bayesgam.errors import BayesGAMError, collected_warnings, listing
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.inference.goodness import residuals
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, row_shape
from bayesgam.terms.base import Role
from bayesgam.unknowns.parts import Part
from bayesgam.unknowns.records import numbers_of
from bayesgam.unknowns.rules import CHECK

_LEAST_SHARE = 0.05  # of the values that are unknown, or of a variance, that matters
_MOST_LIGHTNESS = 3.0  # standard errors by which the residuals' kurtosis lies below 3


def hidden_wiggles(fitted: Fitted) -> list[tuple[str, bool, str]]:
    """A finding, if a smooth of a mostly unknown covariate leaves residuals with light tails.

    Wiggles that are shorter than the errors average out, so a fit may settle on a flatter curve
    with more noise. The noise then has the values of those wiggles, which are bounded.
    """
    completion, structure = fitted.completion, fitted.structure
    if completion is None:
        return []
    units = completion.units[completion.response]
    blurred = [each.name for each in completion.records if each.is_unknown[units].mean() > 0.5]
    terms = [
        placed.label
        for placed in structure.placed
        if placed.term.role is Role.SMOOTH
        and set(structure.inputs_of(placed.term.covariates)) & set(blurred)
    ]
    if not terms:
        return []
    values = _residuals(fitted)
    kurtosis = np.mean((values - values.mean()) ** 4) / values.var() ** 2
    if not (3 - kurtosis) * np.sqrt(len(values) / 24) > _MOST_LIGHTNESS:
        return []
    message = (
        f"The residuals have light tails, so {terms[0]} may have wiggles that are shorter than the "
        "errors of its covariate. The fit may then have settled on a flatter curve, whose band "
        "does not allow for them. Measure the covariate closely in some rows, if you can."
    )
    return [(CHECK, False, message)]


def omitted_predictors(fitted: Fitted) -> list[tuple[str, bool, str]]:
    """A finding, if a covariate's model lacks a column that foretells it and enters a response.

    The unknown values would then be independent of that column, which biases both their effects.
    """
    completion = fitted.completion
    if completion is None or (name := completion.response) not in completion.covariates:
        return []
    model, place = completion.integrals.parts[name], completion.covariates.index(name)
    if completion.records[place].is_unknown[model.units].mean() < _LEAST_SHARE:
        return []
    settled = {*model.covariates, *completion.covariates[place:]}
    values = np.full(len(completion.index), np.nan)
    values[model.units] = _residuals(fitted)
    found = [
        column
        for part in completion.outcomes.values()
        if name in part.covariates
        for column in part.covariates
        if column not in settled | _own_columns(part)
        and _foretells(part.table[column], values[part.units])
    ]
    if not found:
        return []
    message = (
        f"{name} is related to {listing(dict.fromkeys(found))}, which its own formula lacks. That "
        f"biases the effects of both. Add to '{name} | mi() ~ ...' what the response's formula has."
    )
    return [(CHECK, False, message)]


def _own_columns(part: Part) -> set[str]:
    """Those of the response itself, such as the time along which a hazard runs."""
    response = part.structure.response
    return set(part.structure.inputs_of([response.variable] if response else []))


def _foretells(column: Column, values: Array) -> bool:
    """Whether a line, or the levels' means, explain a clear share of the values' variance."""
    is_known = ~np.isnan(values)
    if row_shape(column) or is_known.sum() < 10:
        return False
    numbers, values = numbers_of(column)[is_known], values[is_known] - values[is_known].mean()
    if isinstance(column, Factor):
        levels = np.unique(numbers, return_inverse=True)[1]
        explained = float(np.sum(np.bincount(levels, values) ** 2 / np.bincount(levels)))
        df = int(levels.max())
    else:
        gaps = numbers - numbers.mean()
        explained, df = float((gaps @ values) ** 2 / (gaps @ gaps + 1e-300)), 1
    share, left = explained / (values @ values), len(values) - 1 - df
    if not (df and left > 0) or share - df / len(values) < _LEAST_SHARE:
        return False
    return bool(special.betainc(left / 2, df / 2, 1 - share) < 1e-3)  # the p-value of the F test


def _residuals(fitted: Fitted) -> Array:
    """Quantile residuals, or NaN if there are none to be had."""
    if fitted.observation_model.is_one_number:
        with contextlib.suppress(BayesGAMError), collected_warnings():
            return residuals(fitted, "quantile").to_numpy()
    return np.full(fitted.count, np.nan)

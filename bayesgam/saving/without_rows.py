"""What `save(data=False)` writes: a fit with no training row, nor any value that belongs to one."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import (
    BayesGAMError,
    ModelError,
    collected_warnings,
    each_warning_once,
    listing,
)
from bayesgam.fitted import scalar_belief, skewness
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.imputations import Imputations
from bayesgam.fitted.joint import JointFitted
from bayesgam.fitted.remembered import Remembered
from bayesgam.fitted.rowless import Outline, Rowless
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.term_effects import column_means
from bayesgam.results.explain.parts import training_centring
from bayesgam.results.inference import estimability, goodness, significance, summary
from bayesgam.saving.neutral_structure import neutral_structure
from bayesgam.saving.outline import curve_rows, grid_sources
from bayesgam.tables.withheld import withheld
from bayesgam.terms.neutral import NeutralTerms

_NOTE = "Saved without its training rows"


def to_be_saved(
    fitted: Fitted | JointFitted | Imputations, data: bool
) -> Fitted | JointFitted | Imputations:
    """The fit as it is if its `data` are wanted, and otherwise each of its parts without rows."""
    if not isinstance(data, bool | np.bool_):
        raise ModelError(f"data must be True or False, not a {type(data).__name__}.")
    if data:
        return fitted
    with each_warning_once():
        if isinstance(fitted, Imputations):
            return Imputations(tuple(map(_each_response, fitted.fits)))
        return _each_response(fitted)


def _each_response(fitted: Fitted | JointFitted) -> Fitted | JointFitted:
    if isinstance(fitted, Fitted):
        return _without_rows(fitted)
    return replace(fitted, responses={k: _without_rows(f) for k, f in fitted.responses.items()})


def _without_rows(fitted: Fitted) -> Fitted:
    if isinstance(fitted, Rowless):
        return fitted
    if fitted.completion:
        raise ModelError(
            f"A model with {listing(f'mi({name})' for name in fitted.completion.covariates)} "
            "cannot be saved with data=False, since it draws unknown values from what the rows "
            'recorded. Save it with its data, or fit with missing="effect".'
        )
    terms = NeutralTerms(fitted.frame, fitted.holds_rows and not fitted.structure.ties)
    structure, notes = neutral_structure(fitted, terms)
    grid_table, grid_frame = grid_sources(fitted)
    outline = Outline(
        count=fitted.count,
        fingerprint=fitted.fingerprint(),
        frame=withheld(fitted.frame),
        grid_table=grid_table,
        grid_frame=grid_frame,
        curve_rows=curve_rows(fitted),
        answers=terms.within(_answers(fitted)),
        notes=(_NOTE, *notes),
    )
    result, table = fitted.result, withheld(fitted.table)
    return Rowless(structure, table, result, fitted.all_rows, fitted.marks, outline=outline)


def _answers(fitted: Fitted) -> dict[str, tuple[Any, tuple[str, ...]]]:
    """The results of the `Remembered` functions. One that this fit refuses is left out."""
    found = {}
    for function, terms in _questions(fitted):
        with collected_warnings() as said, contextlib.suppress(BayesGAMError):
            value = function(fitted, *terms)
            found[function.key(*terms)] = value, tuple(each.message for each in said)
    return found


def _questions(fitted: Fitted) -> Iterator[tuple[Remembered[Any], tuple[Placed, ...]]]:
    """The `Remembered` functions that apply to a fit, each with the terms that it takes."""
    functions: list[Remembered[Any]] = [
        estimability.dropped_terms,
        goodness.adjusted_r2,
        goodness.deviance,
        summary.deviance_explained,
        summary.response_lines,
        training_centring,
    ]
    if isinstance(fitted.result, Estimate):
        functions += [goodness.parts_of_criteria, significance.tests_by_term]
    if skewness.may_be_skewed(fitted):
        functions.append(skewness.skew_of_mode)
    if scalar_belief.follows_scalars(fitted):
        functions.append(scalar_belief.weights_by_scalars)
    yield from ((function, ()) for function in functions)
    yield from ((column_means, (placed,)) for placed in fitted.structure.placed)

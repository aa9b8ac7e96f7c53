"""Make and fit the model that predicts each fold of a cross-validation."""

from collections.abc import Callable
from typing import TypeVar

from bayesgam import progress
from bayesgam.assembly.build import Assembly
from bayesgam.assembly.folds import Folds, past_assembly, training_assembly
from bayesgam.errors import BayesGAMError, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.compare.cross_validation import CrossValidation, cross_validate
from bayesgam.results.compare.scores import require_predictable
from bayesgam.threads import blas_threads

Model = TypeVar("Model")


def score_folds(
    assembly: Assembly,
    folds: Folds,
    build: Callable[[Assembly], Model],
    fit: Callable[[Model], Fitted],
    seed: int,
) -> CrossValidation:
    """Score each fold by a model that `build` makes of its training rows, and `fit` then fits."""
    assert assembly.data is not None
    table = assembly.table.take(assembly.data.mass > 0)

    def model_of(fold: int) -> Model:
        if folds.begun is not None:  # a forward fold knows only the past
            try:
                with blas_threads():
                    past = past_assembly(assembly, folds.begun < fold)
                require_predictable(past.structure, table.take(folds.numbers == fold))
                return build(past)
            except BayesGAMError as error:
                warn(
                    "A model of the earlier rows alone could not predict the fold, so it has the "
                    "whole model's terms, which were built on the later rows too. Its scores are "
                    f"not those of a real forecast. The reason: {error}"
                )
        return build(training_assembly(assembly, folds.training(fold)))

    with progress.task("Cross-validating"):
        return cross_validate(assembly.structure, table, folds, lambda k: fit(model_of(k)), seed)

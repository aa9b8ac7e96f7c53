"""The functions that take or make whole fits."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, warn
from bayesgam.fits.mode import Mode
from bayesgam.fits.posterior import Posterior
from bayesgam.fitted.estimate import Estimate
from bayesgam.results.compare import nested, ranking
from bayesgam.results.compare.cross_validation import CrossValidation, rank
from bayesgam.saving import storage

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def load(path: str | os.PathLike[str]) -> Mode | Posterior:
    """Open a file that `save` wrote. No code from it is run."""
    fitted = storage.load(path)
    return Mode(fitted) if isinstance(fitted.outcome, Estimate) else Posterior(fitted)


def _named(fits: tuple[Any, ...]) -> dict[str, Any]:
    """From a dict, a list or separate arguments. Without names, fits go by their formulas."""
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    listed = list(given.values() if isinstance(given, Mapping) else given)
    kinds = (Mode, Posterior, CrossValidation)
    if not any(all(isinstance(fit, kind) for fit in listed) for kind in kinds):
        raise ModelError(
            "Compare results of fit() with each other, or results of sample(), or those of "
            "cross_validate()."
        )
    names = (
        list(map(str, given))
        if isinstance(given, Mapping)
        else ["; ".join(f._fitted.structure.formulas) for f in listed]
    )
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    named = dict(zip(names, listed, strict=True))
    ranking.check_comparable({name: fit._fitted for name, fit in named.items()})
    return named


def compare(*fits: Any, refit: bool = False) -> pd.DataFrame:
    """Rank posteriors by PSIS-LOO, modes by AIC, or the results of `cross_validate`, best first.

    Pass them, or a dict by name. `refit` is that of `Posterior.loo`.

    With random effects, LOO and AIC are about new rows of known groups. The groups' effects can
    then stand in for a term that is constant within them: test that with `anova`, or hold out whole
    groups with `cross_validate(by=)`.
    """
    if not isinstance(refit, int | np.bool_ | None):
        raise ModelError("refit must be True or False.")
    named = _named(fits)
    first = next(iter(named.values()))
    if refit and not isinstance(first, Posterior):
        warn("refit has no effect, since only posteriors are ranked by LOO.")
    if isinstance(first, CrossValidation):
        return rank(named)
    fitted = {name: fit._fitted for name, fit in named.items()}
    ranking.warn_of_tuned_losses(fitted)
    if isinstance(first, Mode):
        table = ranking.by_aic(fitted)
    else:
        table = ranking.by_loo({name: fit.loo(refit=refit) for name, fit in named.items()})
    return ranking.with_scope(table, fitted)


def anova(*fits: Any) -> pd.DataFrame:
    """Test nested modes, each against the one before.

    It is an analysis of deviance, as in mgcv. With random effects, or for a quantile, it is the
    ratio of the marginal likelihoods of refits by ML, as in lme4. One mode alone gives the table
    of its own `anova`.
    """
    if len(fits) == 1 and isinstance(fits[0], Mode):
        return fits[0].anova()
    named = _named(fits)
    if not isinstance(next(iter(named.values())), Mode):
        raise ModelError("anova takes results of fit(). For posteriors, use bayesgam.compare.")
    return nested.tests_between({name: fit._fitted for name, fit in named.items()})


def plot(table: pd.DataFrame, ax: "Axes | None" = None) -> "Figure":
    """Draw a table from `effect`, `derivative`, `difference`, `peak`, `compare` and the like."""
    from bayesgam.plots.tables import plot_table

    return plot_table(table, ax)

"""The functions that take or make whole fits."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, warn
from bayesgam.fits.joint import JointFit, JointMode, JointPosterior
from bayesgam.fits.mode import Mode
from bayesgam.fits.pooled import AskEachFit, Pooled
from bayesgam.fits.pooled_joint import JointPooled
from bayesgam.fits.posterior import Posterior
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.imputations import Imputations
from bayesgam.fitted.joint import JointFitted
from bayesgam.results.compare import nested, ranking
from bayesgam.results.compare.cross_validation import CrossValidation, rank
from bayesgam.results.joint.validation import JointCrossValidation, rank_joint
from bayesgam.saving import storage

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def load(path: str | os.PathLike[str]) -> Mode | Posterior:
    """Open a fit that its `save` method wrote. No code from the file is run.

    Args:
        path: the netCDF file.

    Returns:
        The `Mode`, the `Posterior` or the other fit that was saved.

    Example:
        >>> bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit().save("fit.nc")
        >>> bg.load("fit.nc")
        <Mode of accel ~ s(times): edf 9.62>
    """
    fitted = storage.load(path)
    if isinstance(fitted, Imputations):
        fits: list[Any] = [_as_fit(each) for each in fitted.fits]
        return JointPooled(fits) if isinstance(fits[0], JointFit) else Pooled(fits)  # type: ignore[return-value]
    return _as_fit(fitted)


def _as_fit(fitted: Fitted | JointFitted) -> Mode | Posterior:
    if isinstance(fitted, JointFitted):
        return JointMode(fitted) if fitted.is_mode else JointPosterior(fitted)  # type: ignore[return-value]
    return Mode(fitted) if isinstance(fitted.result, Estimate) else Posterior(fitted)


def _named(fits: tuple[Any, ...]) -> dict[str, Any]:
    """The fits by name, from a dict, a list or separate arguments. Formulas serve as names."""
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    listed = list(given.values() if isinstance(given, Mapping) else given)
    if any(isinstance(fit, Pooled | JointPooled) for fit in listed):
        raise AskEachFit.of("A comparison of models")
    kinds = (Mode, Posterior, CrossValidation, JointMode, JointPosterior, JointCrossValidation)
    if not any(all(isinstance(fit, kind) for fit in listed) for kind in kinds):
        raise ModelError(
            "Compare results of fit() with each other, or results of sample(), or those of "
            "cross_validate()."
        )
    names = (
        list(map(str, given))
        if isinstance(given, Mapping)
        else ["; ".join(_formulas_of(fit)) for fit in listed]
    )
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    named = dict(zip(names, listed, strict=True))
    by_response = {name: _responses_of(fit) for name, fit in named.items()}
    if len({tuple(responses) for responses in by_response.values()}) > 1:
        raise ModelError("Joint models can be compared only if they have the same responses.")
    for key in next(iter(by_response.values()), [""]):
        ranking.check_comparable({name: each[key] for name, each in by_response.items()})
    return named


def _responses_of(fit: Any) -> dict[str, Fitted]:
    responses = getattr(fit, "_responses", {"": fit})
    return {name: each._fitted for name, each in responses.items()}


def _formulas_of(fit: Any) -> tuple[str, ...]:
    return getattr(fit, "_formulas", None) or fit._fitted.structure.formulas


def compare(*fits: Any, refit: bool = False) -> pd.DataFrame:
    """Rank models of the same rows: modes by AIC, posteriors by PSIS-LOO, or cross-validations.

    With random effects, LOO and AIC are about new rows of known groups. The groups' effects can
    then stand in for a term that is constant within them. Test such a term with `anova`, or hold
    out whole groups with `cross_validate(by=)`.

    Args:
        *fits: results of `GAM.fit`, of `GAM.sample` or of `GAM.cross_validate`, all of one kind.
            They may also come as one list, or as one dict by name. Without names, they go by their
            formulas.
        refit: for posteriors, whether to sample again without each row whose Pareto k is too high,
            as `Posterior.loo` does.

    Returns:
        A DataFrame with a row for each model, the best first. It has the criterion, its difference
        from the best, and the model's weight or the standard error of that difference.
        `bayesgam.plot` draws it.

    Example:
        >>> data = bg.datasets.load("mcycle")
        >>> line, curve = bg.GAM("accel ~ times", data), bg.GAM("accel ~ s(times)", data)
        >>> bg.compare({"line": line.fit(), "curve": curve.fit()})[["aic_diff", "weight"]].round()
               aic_diff  weight
        curve       0.0     1.0
        line      185.0     0.0
    """
    if not isinstance(refit, int | np.bool_ | None):
        raise ModelError("refit must be True or False.")
    named = _named(fits)
    first = next(iter(named.values()))
    if refit and not isinstance(first, Posterior | JointPosterior):
        warn("refit has no effect, since only posteriors are ranked by LOO.")
    if isinstance(first, JointCrossValidation):
        return rank_joint(named)
    if isinstance(first, JointFit):
        return _rank_joint_fits(named, bool(refit))
    if isinstance(first, CrossValidation):
        return rank(named)
    fitted = {name: fit._fitted for name, fit in named.items()}
    ranking.warn_of_tuned_losses(fitted)
    if isinstance(first, Mode):
        table = ranking.by_aic(fitted)
    else:
        table = ranking.by_loo({name: fit.loo(refit=refit) for name, fit in named.items()})
    return ranking.with_scope(table, fitted)


def _rank_joint_fits(named: Mapping[str, Any], refit: bool) -> pd.DataFrame:
    if isinstance(next(iter(named.values())), JointMode):
        rows = {name: (fit.aic, fit.edf_total) for name, fit in named.items()}
        table = ranking.ranked_by_aic(pd.DataFrame(rows, ["aic", "edf"]).T)
    elif refit:
        raise ModelError("refit is not for joint models. Use cross_validate().")
    else:
        table = ranking.by_loo({name: fit.loo() for name, fit in named.items()})
    scope = table.columns.name = table.attrs["scope"] = "for new measurements of known groups"
    table.attrs["label"] += f"\n{scope}"
    return table


def anova(*fits: Any) -> pd.DataFrame:
    """Tests of nested models, each against the one before.

    This is an analysis of deviance, as in mgcv. With random effects, or for a quantile, the models
    are fitted again by maximum likelihood, and the test is of the ratio of their marginal
    likelihoods, as in lme4.

    Args:
        *fits: results of `GAM.fit` on the same rows, the smallest model first. They may also come
            as one list, or as one dict by name. One fit alone gives the table of `Mode.anova`.

    Returns:
        A DataFrame with a row for each model: its degrees of freedom, its gain over the model
        before, and a test of that gain.

    Example:
        >>> data = bg.datasets.load("trees")
        >>> small = bg.GAM("Volume ~ Girth", data).fit()
        >>> large = bg.GAM("Volume ~ Girth + Height", data).fit()
        >>> bg.anova(small, large)[["F", "p_value"]].round(3)
                                     F  p_value
        Volume ~ Girth             NaN      NaN
        Volume ~ Girth + Height  6.794    0.014
    """
    if len(fits) == 1 and isinstance(fits[0], Mode):
        return fits[0].anova()
    named = _named(fits)
    if not isinstance(next(iter(named.values())), Mode):
        raise ModelError(
            "anova takes results of fit() for one response. For others, use bayesgam.compare."
        )
    return nested.tests_between({name: fit._fitted for name, fit in named.items()})


def plot(table: pd.DataFrame, ax: "Axes | None" = None) -> "Figure":
    """Draw a table of results, in the way that suits it.

    Args:
        table: a result of `effect`, `derivative`, `difference`, `peak`, `average`, `survival`,
            `compare` or the like.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
        >>> figure = bg.plot(fit.derivative("s(times)"))
    """
    from bayesgam.plots.tables import plot_table

    return plot_table(table, ax)

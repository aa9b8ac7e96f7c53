"""Rank fits of the same response by how well they predict."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, listing, warn
from bayesgam.fitted.draws import pareto_limit
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.inference import goodness
from bayesgam.results.kinds import answerer_of
from bayesgam.state import Array

_SCOPE = "for new rows of known groups"


def check_comparable(fits: Mapping[str, Fitted]) -> None:
    if len(fits) < 2:
        raise ModelError("A comparison needs two fits or more.")
    (name, first), *rest = fits.items()
    for other, fitted in rest:
        same = len(fitted.whole().data) == len(first.whole().data) and np.allclose(
            _as_recorded(fitted), _as_recorded(first), 1e-12, 0
        )
        same = same and np.array_equal(fitted.data.responses, first.data.responses)
        same = same and np.array_equal(fitted.data.member, first.data.member)
        if not (same and np.allclose(fitted.data.mass, first.data.mass)):
            raise ModelError(
                f"'{name}' and '{other}' differ in their responses, weights or rows "
                f"({len(first.data)} and {len(fitted.data)}). Fit both to the same complete rows, "
                "on the same scale."
            )
        if np.any(fitted.data.side != first.data.side):
            raise ModelError(
                f"'{name}' and '{other}' cannot be compared: they differ in which rows are "
                "censored. Give both the same cens() or Surv()."
            )
        if reason := _other_risks(first, fitted):
            raise ModelError(f"'{name}' and '{other}' cannot be compared: {reason}.")
        if fitted.observation_model.discreteness != first.observation_model.discreteness:
            raise ModelError(
                f"'{name}' and '{other}' cannot be compared: one has probabilities, the other "
                "densities."
            )
        if not np.allclose(fitted.repeats, first.repeats):
            warn(
                f"A weight repeats a row in one of '{name}' and '{other}', and divides its "
                "variance in the other, so their likelihoods are not of the same data. Compare "
                "them without weights."
            )


def _as_recorded(fitted: Fitted) -> Array:
    """The responses. Of an unknown covariate, each fit's table holds a draw of its own."""
    if (completion := fitted.completion) and completion.response in completion.covariates:
        record = completion.records[completion.covariates.index(completion.response)]
        return record.low[completion.units[completion.response][fitted.used]]
    return fitted.data.y


def _other_risks(first: Fitted, second: Fitted) -> str | None:
    """Why two likelihoods of the same times to an event are not of the same thing, if so."""
    fits = (first, second)
    has_entry = any(f.structure.response and f.structure.response.has_entry for f in fits)
    if has_entry and not np.allclose(first.data.entries, second.data.entries, 1e-12, 0):
        return "they differ in their times of entry. Give both the same Surv()"
    found = [fitted.observation_model.conditioning_strata(fitted.used_frame) for fitted in fits]
    strata = [pd.factorize(codes)[0] for codes in found if codes is not None]
    if len(strata) == 1:
        return 'cox.ph has a partial likelihood, and the other a full one. Use family="cox"'
    if strata and not np.array_equal(*strata):
        return 'their partial likelihoods have different strata. Use family="cox"'
    return None


def warn_of_tuned_losses(fits: Mapping[str, Fitted]) -> None:
    if any(fitted.observation_model.is_tuned for fitted in fits.values()):
        warn(
            "A quantile, expectile or Huber fit is scored by a loss that is tuned to it alone, so "
            "this ranking is unreliable. Test nested modes with bayesgam.anova, or compare the "
            "results of cross_validate()."
        )


def with_scope(table: pd.DataFrame, fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """A ranking that says what it predicts: with random effects, new rows of the known groups."""
    grouped = [(f, p) for f in fits.values() for p in f.structure.placed if p.group_variables]
    if not grouped:
        return table
    table.columns.name = table.attrs["scope"] = _SCOPE
    table.attrs["label"] += f"\n{_SCOPE}"
    shared = set.intersection(*map(_fixed_variables, fits.values()))
    absorbed = {
        placed.label: effect.label
        for fitted, effect in grouped
        for placed in fitted.structure.placed
        if frozenset(placed.term.variables) not in shared and _can_absorb(fitted, effect, placed)
    }
    if absorbed:
        warn(
            f"This ranking is {_SCOPE}. There {listing(dict.fromkeys(absorbed.values()))} can "
            f"stand in for {listing(absorbed)}, so the ranking says little about that. Test it "
            "with bayesgam.anova, or read its interval."
        )
    return table


def _fixed_variables(fitted: Fitted) -> set[frozenset[str]]:
    """The variables of each term that is not a random effect."""
    return {frozenset(p.term.variables) for p in fitted.structure.placed if not p.group_variables}


def _can_absorb(fitted: Fitted, effect: Placed, placed: Placed) -> bool:
    """Whether each variable of a fixed term is a random effect's, or constant within its groups."""
    if placed.group_variables or not placed.term.variables or placed.predictor != effect.predictor:
        return False
    frame = fitted.used_frame.to_frame()
    names = [name for name in placed.term.variables if name not in effect.term.variables]
    if not {*names, *effect.group_variables} <= set(frame):  # a matrix
        return False
    groups = [frame[name].to_numpy() for name in effect.group_variables]
    return all(frame[name].groupby(groups).nunique().max() == 1 for name in names)


def by_aic(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    rows = [
        (goodness.aic(f), sum(f.edf.values()), answerer_of(f).deviance_explained())
        for f in fits.values()
    ]
    return ranked_by_aic(pd.DataFrame(rows, list(fits), ["aic", "edf", "deviance_explained"]))


def ranked_by_aic(table: pd.DataFrame) -> pd.DataFrame:
    table = table.sort_values("aic")
    if table["aic"].hasnans:
        raise ModelError("A quasi family has no AIC. Compare nested fits with bayesgam.anova.")
    table.insert(1, "aic_diff", table["aic"] - table["aic"].min())
    table.insert(2, "weight", (support := np.exp(-table["aic_diff"] / 2)) / support.sum())
    table.attrs = {"label": "AIC above the best"}
    return table


def by_loo(results: Mapping[str, Any]) -> pd.DataFrame:
    """The ranking from ArviZ's results, with the same columns under either of its generations."""
    from bayesgam.libraries import compat

    table = pd.DataFrame([compat.loo_figures(result) for result in results.values()], list(results))
    table["weight"] = compat.stacking_weights(results)
    table["high_pareto_k"] = [
        int((np.asarray(result.pareto_k) > pareto_limit(result.n_samples)).sum())
        for result in results.values()
    ]
    table = table.sort_values("elpd", ascending=False)
    pointwise = np.array([compat.pointwise_elpd(results[name]) for name in table.index])
    table.insert(1, "elpd_diff", table["elpd"] - table["elpd"].max())
    table.insert(2, "diff_se", np.sqrt(pointwise.shape[1] * (pointwise - pointwise[0]).var(axis=1)))
    table.attrs = {"label": "elpd less the best, ± 2 standard errors"}
    return table

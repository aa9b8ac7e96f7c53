"""Compare fits of the same response."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesgam.errors import ModelError, warn
from bayesgam.reml.estimate import Estimate
from bayesgam.results import goodness
from bayesgam.results.fitted import Fitted
from bayesgam.results.parameters import residual_df
from bayesgam.results.summary import scale
from bayesgam.sampling.draws import pareto_limit


def check_comparable(fits: Mapping[str, Fitted]) -> None:
    if len(fits) < 2:
        raise ModelError("A comparison needs two fits or more.")
    (name, first), *rest = fits.items()
    for other, fitted in rest:
        same = len(fitted.whole().data) == len(first.whole().data) and np.allclose(
            fitted.data.y, first.data.y, 1e-12, 0
        )
        if not (same and np.allclose(fitted.data.mass, first.data.mass)):
            raise ModelError(
                f"'{name}' and '{other}' differ in their responses, weights or rows "
                f"({len(first.data)} and {len(fitted.data)}). Fit both to the same complete rows, "
                "on the same scale."
            )
        if fitted.structure.family.discrete != first.structure.family.discrete:
            raise ModelError(
                f"'{name}' and '{other}' cannot be compared: one has probabilities, the other "
                "densities."
            )


def by_aic(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    rows = [
        (goodness.aic(f), sum(f.edf.values()), goodness.deviance_explained(f))
        for f in fits.values()
    ]
    table = pd.DataFrame(rows, list(fits), ["aic", "edf", "deviance_explained"]).sort_values("aic")
    if table["aic"].hasnans:
        raise ModelError("A quasi family has no AIC. Compare nested fits with bayesgam.anova.")
    table.insert(1, "aic_diff", table["aic"] - table["aic"].min())
    table.insert(2, "weight", (support := np.exp(-table["aic_diff"] / 2)) / support.sum())
    table.attrs = {"label": "AIC above the best"}
    return table


def by_loo(results: Mapping[str, Any]) -> pd.DataFrame:
    """From ArviZ's results, with the same columns under either of its generations."""
    from bayesgam.sampling import compat

    table = pd.DataFrame([compat.loo_figures(result) for result in results.values()], list(results))
    table["weight"] = compat.import_arviz().compare(dict(results))["weight"].astype(float)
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


def analysis_of_deviance(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """Each fit against the one before, with the scale of the largest."""
    families = {(f.structure.family.name, f.structure.family.link) for f in fits.values()}
    if len(families) > 1:
        raise ModelError("An analysis of deviance needs one family and link. Use bayesgam.compare.")
    rows = []
    for fitted in fits.values():
        estimate = fitted.outcome
        assert isinstance(estimate, Estimate)
        used = estimate.reference_edf.sum() + estimate.corrected_edf - estimate.edf.sum()
        plain = fitted.structure.family.exponential and len(fitted.structure.predictors) == 1
        # Deviances under different shape parameters have different zeros, unlike likelihoods.
        loss = (
            goodness.deviance(fitted)
            if plain
            else -2 * fitted.likelihood.value(fitted.belief().centre, fitted.theta)
        )
        rows.append((len(fitted.data) - used, loss, plain))
    if len({plain for *_, plain in rows}) > 1:
        raise ModelError(
            "An analysis of deviance needs the same formulas and ar1() in each fit. Use "
            "bayesgam.compare."
        )
    table = pd.DataFrame(
        [row[:2] for row in rows], list(fits), ["residual_df", "residual_deviance"]
    )
    table["df"], table["deviance"] = (
        -table["residual_df"].diff(),
        -table["residual_deviance"].diff(),
    )
    largest = fits[str(table["residual_df"].idxmin())]
    df = table["df"].abs().where(table["df"].abs() > 1e-6)
    gain = (table["deviance"] * np.sign(table["df"])).clip(lower=0)
    if rows[0][2] and residual_df(largest) < np.inf:
        table["F"] = gain / df / scale(largest)
        table["p_value"] = stats.f.sf(table["F"], df, table["residual_df"].min())
    else:
        table["p_value"] = stats.chi2.sf(gain, df)
    terms = [{p.label for p in f.structure.placed if p.term.free == 0} for f in fits.values()]
    if any(each != terms[0] for each in terms):
        warn(
            "The fits differ in a random effect, for which this test is poor. Use tests() on the "
            "larger fit."
        )
    return table

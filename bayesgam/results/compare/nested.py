"""Tests between nested modes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from bayesgam.assembly.build import Assembly, reassemble
from bayesgam.assembly.submodels import is_random
from bayesgam.errors import ModelError, warn
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import dense
from bayesgam.problem.chunked import problem_of
from bayesgam.reml.estimate import estimate
from bayesgam.reml.methods import Method
from bayesgam.results.inference import goodness
from bayesgam.results.inference.robust import warn_of_unused_sandwich
from bayesgam.results.inference.summary import scale
from bayesgam.structure.constraints import constraint_equations
from bayesgam.structure.structure import Structure
from bayesgam.terms.aliasing import dependent_columns
from bayesgam.threads import blas_threads


def tests_between(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """A table that tests each fit against the one before."""
    if len({fitted.observation_model.estimand for fitted in fits.values()}) > 1:
        raise ModelError("anova needs one family and link in all fits. Use bayesgam.compare.")
    for fitted in fits.values():
        if fitted.completion:  # whose deviance is that of one draw of the unknown values
            fitted.structure.require_untied("An analysis of deviance")
        warn_of_unused_sandwich(fitted, "This test")
    if any(is_marginal(fitted.structure) for fitted in fits.values()):
        return _likelihood_ratios(fits)
    return _analysis_of_deviance(fits)


def is_marginal(structure: Structure) -> bool:
    """Whether it is tested on its marginal likelihood, and not on its deviance."""
    return structure.observation_model.is_tuned or any(map(is_random, structure.placed))


def _changes(
    fits: Mapping[str, Fitted], residual_dfs: list[float], deviances: list[float]
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """The table without its test; then what each larger fit spends in df, and gains."""
    table = pd.DataFrame({"residual_df": residual_dfs, "residual_deviance": deviances}, list(fits))
    table["df"] = -table["residual_df"].diff()
    table["deviance"] = -table["residual_deviance"].diff()
    df = table["df"].abs().where(table["df"].abs() > 1e-6)
    gain = (table["deviance"] * np.sign(table["df"])).clip(lower=0)
    return table, df, gain


def deviance_and_df(fitted: Fitted) -> tuple[float, float]:
    """The residual ones, for an analysis of deviance."""
    mode = fitted.result
    assert isinstance(mode, Estimate)
    left = len(fitted.data) - (mode.reference_edf.sum() + mode.corrected_edf - mode.edf.sum())
    if fitted.structure.is_plain:
        return goodness.deviance(fitted), left
    # Deviances under different shape parameters have different zeros.
    if fitted.structure.family.sums_squares:  # whose σ must be that of ML, and not of REML
        return goodness.complexity(fitted).loss, left
    return -2 * fitted.likelihood.value(fitted.belief().centre, fitted.theta), left


def refit(assembly: Assembly, method: Method) -> Estimate:
    with blas_threads(assembly.structure.dense_size):
        return estimate(problem_of(assembly), method)


def _analysis_of_deviance(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """F or χ² tests of the changes in deviance, at the scale of the largest fit."""
    if len({fit.structure.is_plain for fit in fits.values()}) > 1:
        raise ModelError(
            "An analysis of deviance needs the same formulas and ar1() in each fit. Use "
            "bayesgam.compare."
        )
    deviances, residual_dfs = map(list, zip(*map(deviance_and_df, fits.values()), strict=True))
    table, df, gain = _changes(fits, residual_dfs, deviances)
    largest = fits[str(table["residual_df"].idxmin())]
    if largest.structure.is_plain and largest.residual_df < np.inf:
        table["F"] = gain / df / scale(largest)
        table["p_value"] = scipy.stats.f.sf(table["F"], df, table["residual_df"].min())
    else:
        table["p_value"] = scipy.stats.chi2.sf(gain, df)
    terms = [{p.label for p in f.structure.placed if p.term.free == 0} for f in fits.values()]
    if any(each != terms[0] for each in terms):
        warn(
            "The fits differ in a fully penalized term, which is a random effect, and for which "
            "this test is poor. Use tests() on the larger fit."
        )
    return table


def _likelihood_ratios(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """On the marginal likelihood, in which a group's effect cannot absorb a fixed one for free."""
    largest = max(fits.values(), key=lambda fitted: fitted.structure.size)
    residual_dfs: list[float] = []
    deviances = []
    for fitted in fits.values():
        structure, data = fitted.structure, fitted.data
        if structure.observation_model.is_tuned:  # the likelihoods need one and the same loss
            structure, data = replace(structure, family=largest.structure.family), largest.data
        assembly = reassemble(structure, fitted.table.take(fitted.used), fitted.used_frame, data)
        aliased = _hold_aliased(assembly)
        deviances.append(2 * refit(assembly, Method("ML")).score)
        residual_dfs.append(len(data) - (parameter_count(structure) - aliased))
    table, df, gain = _changes(fits, residual_dfs, deviances)
    if largest.structure.is_plain and largest.residual_df < np.inf:
        table["F"] = gain / df  # with infinite degrees of freedom below
    table["p_value"] = scipy.stats.chi2.sf(gain, df)
    table.columns.name = "marginal likelihood, by ML"
    terms = [{p.label for p in f.structure.placed if is_random(p)} for f in fits.values()]
    if any(each != terms[0] for each in terms):
        warn(
            "The fits differ in a random effect. Its variance cannot be negative, so this p-value "
            "is too large, often twofold. See also tests() on the larger fit."
        )
    if df[1:].hasnans:
        warn("Fits with equally many parameters are not nested, and have no test. Use compare.")
    return table


def _hold_aliased(assembly: Assembly) -> int:
    """Hold at zero the columns that only the user's priors told from the others, and count them."""
    frame = assembly.frame if assembly.sample is None else assembly.frame.take(assembly.sample)
    structure, count = assembly.structure, 0
    for name, predictor in structure.named.items():
        terms = [p for p in structure.terms_of(name) if p.term.free and not p.warp]
        if terms:
            places = np.concatenate([p.places[: p.term.free] for p in terms])
            columns = np.hstack([dense(p.term.block(frame)[:, : p.term.free]) for p in terms])
            aliased = dependent_columns(columns)
            variances = np.mean(columns[:, aliased] ** 2, axis=0) + 1e-12
            assembly.priors.precision[places[aliased]] = variances / predictor.spread**2
            count += len(aliased)
    return count


def parameter_count(structure: Structure) -> int:
    """The unpenalized coefficients, and the variances, correlations and scalars that ML fits."""
    coefficients = sum(placed.term.free for placed in structure.placed)
    coefficients -= len(constraint_equations(structure)[1])
    variances = int(np.isnan(structure.per_penalty("fixed")).sum())
    others = len(structure.pair_names) + len(structure.reported) + len(structure.scalars)
    return coefficients + variances + others

"""The analysis of deviance of one mode: its terms added in turn, or dropped in turn."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from bayesgam.assembly.build import Assembly, reassemble
from bayesgam.assembly.submodels import WholeTerm, removable, submodel, whole_terms
from bayesgam.errors import ModelError, each_warning_once
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.log_odds import as_log_odds
from bayesgam.reml.methods import Method
from bayesgam.results.compare import nested
from bayesgam.results.inference import goodness
from bayesgam.results.inference.goodness import Complexity
from bayesgam.results.inference.robust import warn_of_unused_sandwich
from bayesgam.structure.design import flat_coefficients

NO_TERM = "(none)"
SMALLER = "In a model with fewer terms: "


@dataclass(frozen=True)
class Measured:
    """One submodel. Where it `is_marginal`, these are of its marginal likelihood, by ML."""

    fitted: Fitted
    deviance: float
    residual_df: float
    complexity: Complexity


def measure(assembly: Assembly, kept: Collection[WholeTerm], method: Method) -> Measured:
    smaller = submodel(assembly, kept)
    structure = smaller.structure
    is_marginal = nested.is_marginal(structure)
    estimate = nested.refit(smaller, Method("ML", method.gamma) if is_marginal else method)
    fitted = as_log_odds(Fitted(structure, smaller.table, estimate))
    if not is_marginal:
        return Measured(fitted, *nested.deviance_and_df(fitted), goodness.complexity(fitted))
    loss, count = 2 * estimate.score, nested.parameter_count(structure)
    rows = structure.observation_model.informative_rows(fitted.data)
    has_likelihood = structure.family.has_likelihood
    complexity = Complexity(loss if has_likelihood else np.nan, count, rows)
    return Measured(fitted, loss, len(fitted.data) - count, complexity)


def as_fitted(fitted: Fitted, result: str) -> tuple[Assembly, Method]:
    """A mode's model, with its priors, and its method, for a `result` that refits it."""
    mode = fitted.whole().result
    assert isinstance(mode, Estimate)
    if mode.method in ("NCV", "QNCV"):
        raise ModelError(f"{result} refits the model, which {mode.method} cannot do. Use REML.")
    warn_of_unused_sandwich(fitted, result)
    table = fitted.table.take(fitted.used)
    assembly = reassemble(fitted.structure, table, fitted.used_frame, fitted.data)
    if mode.coefficient_priors is not None:
        assembly.priors.mean, assembly.priors.precision = mode.coefficient_priors
        return assembly, Method(mode.method, mode.gamma)
    is_flat = flat_coefficients(assembly.structure, assembly.priors)
    if (mode.edf[is_flat] < 1 - 1e-6).any():
        raise ModelError("This saved fit does not hold its coefficients' priors. Fit it again.")
    return assembly, Method(mode.method, mode.gamma)


def sequential(fitted: Fitted) -> pd.DataFrame:
    assembly, method = as_fitted(fitted, "This table")
    terms = whole_terms(assembly.structure)
    with each_warning_once(SMALLER):
        models = [measure(assembly, terms[:count], method) for count in range(len(terms) + 1)]
    table = _residuals(models, terms)
    gains = -table[["residual_df", "residual_deviance"]].diff()
    return _with_tests(table, gains, models[-1], goodness.pearson_scale(models[-1].fitted))


def dropping_each(fitted: Fitted) -> pd.DataFrame:
    assembly, method = as_fitted(fitted, "This table")
    terms = whole_terms(assembly.structure)
    dropped = removable(terms, terms)
    with each_warning_once(SMALLER):
        models = [
            measure(assembly, [whole for whole in terms if whole is not gone], method)
            for gone in (None, *dropped)
        ]
    table, full = _residuals(models, dropped), models[0]
    gains = (table - table.iloc[0]).iloc[1:].reindex(table.index)
    # As in R, φ is here from the deviance, and in the sequential table from Pearson's statistic.
    table = _with_tests(table, gains, full, full.deviance / max(full.residual_df, 1e-3))
    table.insert(4, "aic", [model.complexity.criterion("AIC") for model in models])
    return table


def _residuals(models: list[Measured], terms: list[WholeTerm]) -> pd.DataFrame:
    return pd.DataFrame(
        [(model.residual_df, model.deviance) for model in models],
        [NO_TERM, *(whole.label for whole in terms)],
        ["residual_df", "residual_deviance"],
        dtype=float,
    )


def _with_tests(
    table: pd.DataFrame, gains: pd.DataFrame, full: Measured, scale: float
) -> pd.DataFrame:
    """`gains` is what each term takes off the table's two columns. `scale` is for an F test."""
    structure = full.fitted.structure
    table = pd.concat([gains.set_axis(["df", "deviance"], axis=1), table], axis=1)
    # With less than one degree of freedom, as a term that is shrunk away has, any gain looks rare.
    df, gain = table["df"].clip(lower=1), table["deviance"].clip(lower=0)
    if nested.is_marginal(structure):
        table.columns.name = "marginal likelihood, by ML"
    elif structure.is_plain and structure.sigma_place is not None:
        table["F"] = gain / df / scale
        return table.assign(p_value=scipy.stats.f.sf(table["F"], df, full.residual_df))
    elif structure.is_plain:
        gain = gain / goodness.pearson_scale(full.fitted)  # which is known
    return table.assign(p_value=scipy.stats.chi2.sf(gain, df))

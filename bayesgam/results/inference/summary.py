"""The summary of a mode or a posterior."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.remembered import remembered
from bayesgam.results.checks.convergence import Convergence
from bayesgam.results.evaluation.bands import Interval, describe
from bayesgam.results.inference import goodness
from bayesgam.results.inference.censoring_lines import describe_recording
from bayesgam.results.inference.parameters import (
    coefficient_table,
    parametric_places,
    variance_components,
    wald_df,
)
from bayesgam.results.inference.robust import describe_sandwich
from bayesgam.results.inference.significance import term_tests
from bayesgam.results.kinds import answerer_of
from bayesgam.results.text import Text, number
from bayesgam.results.unknowns.descriptions import describe_unknowns

AFTER_SELECTION = (
    "These rows also chose the terms, so the usual intervals and p-values do not hold after this "
    "selection: they are too narrow and too small. For ones that do, use step(holdout=0.5) "
    "or auto(holdout=0.5)."
)


_MOST_CORRELATIONS = 28  # of one rr(), that a summary lists


class Contents(NamedTuple):
    """What differs between the summaries of a mode and of a posterior."""

    lines: list[str]  # on how it was fitted
    coefficients: pd.DataFrame
    terms: pd.DataFrame
    components: pd.DataFrame


def summarize_mode(fitted: Fitted, interval: Interval) -> Text:
    return _text(fitted, interval, mode_contents(fitted, interval))


def summarize_posterior(fitted: Fitted, interval: Interval, convergence: Convergence) -> Text:
    return _text(fitted, interval, posterior_contents(fitted, interval, convergence))


def mode_contents(fitted: Fitted, interval: Interval) -> Contents:
    """With a test of each coefficient and smooth."""
    estimate, structure, df = fitted.result, fitted.structure, wald_df(fitted)
    assert isinstance(estimate, Estimate)
    coefficients = coefficient_table(fitted, parametric_places(structure), interval, df)
    coefficients["p_value"] = 2 * scipy.stats.t.sf(
        np.abs(coefficients["mean"] / coefficients["sd"]), df
    )
    criterion = (
        "UBRE" if estimate.method == "GCV" and structure.sigma_place is None else estimate.method
    )
    gamma = f" with gamma = {estimate.gamma:g}" * (estimate.gamma != 1)
    aic = "" if fitted.all_rows or np.isnan(value := goodness.aic(fitted)) else f", AIC {value:.6g}"
    lines = [f"Fitted by {criterion}{gamma}: score {estimate.score:.7g}{aic}"]
    lines += ["The fit did NOT converge, so these numbers may be wrong."] * (not estimate.converged)
    lines += [message for _, _, message in estimate.findings]
    lines += describe_sandwich(fitted)
    terms = term_tests(fitted).reindex([placed.label for placed in structure.smooths])
    return Contents(lines, coefficients, terms, variance_components(fitted, interval))


def posterior_contents(fitted: Fitted, interval: Interval, convergence: Convergence) -> Contents:
    """With the sampler's diagnostics in each table."""
    draws, structure = convergence.draws, fitted.structure
    chains, length = draws.coefficients.shape[:2]
    fixed = ", with the smoothing parameters and the scale held at a fit's values" * draws.held
    thinned = f", thinned by {draws.thin}" * (draws.thin > 1)
    lines = [
        f"Sampled by NUTS: {chains} chains of {length} draws (seed {draws.seed}{thinned}){fixed}",
        convergence.line,
        *convergence.problems,
        *(message for _, _, message in draws.findings),
    ]
    if draws.correction:
        words = "Working model corrected by importance sampling: Pareto k {:.2f}, {:.0%} effective"
        lines.insert(2, words.format(*draws.correction))
    diagnostics = convergence.table[["ess_bulk", "r_hat"]].rename(columns={"ess_bulk": "ess"})
    rows = {}
    for placed in structure.smooths:
        mean, _, lower, upper = describe(
            draws.edf[..., structure.placed.index(placed)].reshape(1, -1), interval
        )[0]
        of_term = diagnostics.iloc[placed.places]
        rows[placed.label] = (mean, lower, upper, of_term["ess"].min(), of_term["r_hat"].max())
    terms = pd.DataFrame(
        list(rows.values()), list(rows), ["edf", "edf_lower", "edf_upper", "ess", "r_hat"]
    )
    coefficients = coefficient_table(fitted, parametric_places(structure), interval).join(
        diagnostics
    )
    components = variance_components(fitted, interval).join(diagnostics)
    return Contents(lines, coefficients, terms, components)


def _text(fitted: Fitted, interval: Interval, contents: Contents) -> Text:
    """Put a summary together: the family and response, the method, three tables, and the fit."""
    tables = [
        ("Parametric coefficients", contents.coefficients),
        ("Smooth terms", contents.terms),
        *shown_components(contents.components),
    ]
    last = f"{describe_fit(fitted)}. Intervals hold {100 * interval.prob:g}%."
    parts = [*describe_response(fitted), *contents.lines, *tables, last]
    return Text(";  ".join(fitted.structure.formulas), parts)  # type: ignore[arg-type]


def shown_components(table: pd.DataFrame) -> list[str | tuple[str, pd.DataFrame]]:
    """The table with its title, less the implied correlations of rr() if those are many."""
    is_implied = table.index.astype(str).str.match(r"cor (\[.*\] )?rr\(")
    if is_implied.sum() <= _MOST_CORRELATIONS:
        return [("Variance components", table)]
    note = (
        f"variance_components() also has the {is_implied.sum():,} correlations that rr() implies."
    )
    return [("Variance components", table[~is_implied]), note]


def describe_response(fitted: Fitted) -> list[str]:
    """The lines that open a summary."""
    return [*response_lines(fitted), *fitted.notes]


@remembered("lines on the response")
def response_lines(fitted: Fitted) -> list[str]:
    """The family, the number of rows, and how the response was recorded."""
    structure, family, response = (
        fitted.structure,
        fitted.structure.family,
        fitted.structure.response,
    )
    assert response is not None
    fixed = "".join(f", {name} = {value:g}" for name, value in family.shown_arguments.items())
    head = [f"Family {family.name} ({family.link} link{fixed}), {fitted.count:,} rows"]
    if line := fitted.observation_model.summary_line(fitted.frame):
        head.append(line)
    elif response.trials and family.takes_exposure:
        head.append(f"The response is per unit of exposure, which is {response.weights}")
    elif response.levels:
        head.append(
            f"Success is {response.variable} = {response.levels[-1]}, and failure "
            f"{response.levels[0]}"
        )
    head += describe_recording(response, fitted.data, family)
    head += describe_unknowns(fitted)
    head += [f"Constrained: {';  '.join(structure.constraints)}"] * bool(structure.constraints)
    head += [AFTER_SELECTION] * structure.selected
    return head


def describe_fit(fitted: Fitted) -> str:
    structure, family = fitted.structure, fitted.structure.family
    fit = f"Total edf {sum(fitted.edf.values()):.2f}"
    has_log_odds = family.categorical and fitted.observation_model.outcomes is not None
    if (structure.models_only_mu or has_log_odds) and not fitted.all_rows:
        fit += f", deviance explained {deviance_explained(fitted):.1%}"
        if family.normal_errors:
            fit += f", adjusted R² {goodness.adjusted_r2(fitted):.3f}"
    if family.dispersed and structure.models_only_mu:
        fit += f", scale {number(scale(fitted))}"
    return fit


@remembered("deviance explained")
def deviance_explained(fitted: Fitted) -> float:
    return answerer_of(fitted).deviance_explained()


def scale(fitted: Fitted) -> float:
    """The scale parameter φ = σ²: its estimate, or its posterior mean."""
    return float(np.exp(2 * fitted.structure.log_sigma(fitted.belief().hyper)).mean())

"""The checks. Each gives, by the name of a question, a complaint or else None.

Every tolerance is set here. The suite makes some 100,000 comparisons, so a chance error is allowed
five standard errors.
"""

from functools import partial

import numpy as np
from conformance.questions import STATISTICS, estimates
from conformance.study import CHAINS, DRAWS, TRUE_RESPONSES, attempt
from scipy import stats

import bayesgam as bg

ERRORS = 5
# A mode has 4,000 draws, of which half mirror the others. NUTS gives about one effective draw for
# each that it takes, and half as many for a variance.
MODE_DRAWS, POSTERIOR_DRAWS = 2000, DRAWS * CHAINS / 2
# The optimizer stops within a small share of an sd. No table's reader could see this much.
OPTIMIZER = 0.01
# A normal approximation is not exact. If its mean is off by a quarter of an sd and its sd is an
# eighth too small, its 95% interval still holds 90% of the posterior.
LAPLACE_MEAN, LAPLACE_SD = 0.25, 0.125
# Pearson's estimate of a scale has a variance about a quarter above that of the likelihood's. So
# their difference has half the sd of the second.
PEARSON = 0.5
# The mean square of the errors of a few dozen coefficients, in sds, is χ²/df. With 10 degrees of
# freedom or more, its root is above this once in a million.
ROOT_MEAN_SQUARE = 2.2


def worst(values):
    """The largest in size, or else infinity if any is missing."""
    values = np.abs(np.ravel(values))
    return np.inf if np.isnan(values).any() else values.max(initial=0)


def beyond(what, value, limit):
    return None if value <= limit else f"{what} is {value:.3g}, where the limit is {limit:.3g}"


def _warnings_of(texts):
    """The chains are a quarter of the usual length, so they may be told that they are short."""
    return " ".join(text for text in texts if not text.endswith("with more draws.")) or None


def answered(study, questions):
    """A question that applies is answered, and any other is answered or properly refused."""
    complaints = {"fit": _warnings_of(study.fitting.warnings)}
    for question in filter(study.takes, questions):
        if question.applies_to(study.case):
            outcome = study.ask(question)
            complaints[question.name] = (
                outcome.fault if outcome.error else _warnings_of(outcome.warnings)
            )
        elif (outcome := study.try_out(question)).crashed:
            complaints[question.name] = outcome.fault
    return complaints


def true(study):
    """Each estimate lies within its own uncertainty of the truth."""
    complaints = {}
    for question in study.applicable(estimates(study.case)):
        if question.truth is None or (found := study.estimate(question)) is None:
            continue
        if (truth := question.truth(study)) is None:
            continue
        errors = (found[0] - np.ravel(truth)) / np.hypot(found[1], _error_of_truth(study, question))
        complaints[question.name] = beyond("the error in sds", worst(errors), ERRORS)
        if question.by_row:
            typical = np.sqrt(np.mean(errors**2))
            complaints[question.name] = complaints[question.name] or beyond(
                "the typical error in sds", typical, ROOT_MEAN_SQUARE
            )
    return complaints


def _error_of_truth(study, question):
    """Where the truth is itself simulated, from its spread over batches."""
    if not question.simulated_truth:
        return 0
    batches = [question.truth(batch) for batch in study.batches]
    return np.hypot(np.ravel(stats.sem(batches)), 1 / TRUE_RESPONSES)


def _monte_carlo(study, question, kurtosis):
    """The standard errors of a mean, in sds, and of the log of an sd."""
    if question.source == "exact" and not study.sampled:
        return 0, 0
    count = POSTERIOR_DRAWS if study.sampled else MODE_DRAWS
    return np.sqrt(1 / count), np.sqrt((kurtosis - 1) / (4 * count))


def same_estimates(first, second):
    """Two fits give the same means and sds, but for the errors of their methods."""
    slack = (OPTIMIZER, OPTIMIZER)
    if first.sampled != second.sampled:
        # A scale with a formula is at a joint mode with the mean's coefficients, as in mgcv. So its
        # log is low by edf / 2n, as that of an ML estimate is, and its sd is 1 / √(2n).
        bias = first.fit.edf_total / np.sqrt(2 * len(first.rows)) * bool(first.case.modelled)
        slack = (LAPLACE_MEAN + bias, LAPLACE_SD)
    complaints = {}
    for question in first.applicable(estimates(first.case)):
        if (expected := first.estimate(question)) is None:
            continue
        if (found := second.estimate(question)) is None:
            complaints[question.name] = second.ask(question).fault
            continue
        if first.sampled != second.sampled and question.name == "effect with its level":
            expected, found = _with_intercept(first, expected), _with_intercept(second, found)
        allowed = np.array(slack)
        if question.method == "variance_components" and first.sampled != second.sampled:
            allowed[0] += ERRORS * PEARSON * first.case.has("pearson")
        # Heavy tails add to the Monte Carlo error. It takes time to measure them, so normal tails
        # are tried first.
        for heavy in False, True:
            errors = [
                _monte_carlo(s, question, s.kurtosis(question) if heavy else 3)
                for s in (first, second)
            ]
            complaints[question.name] = _compare(
                expected, found, *(allowed + ERRORS * np.hypot(*errors))
            )
            if complaints[question.name] is None:
                break
    return complaints


def _with_intercept(study, estimate):
    """The means of an uncentred term, plus the intercept.

    Only their sum is well known. Each alone has a Monte Carlo error as large as the sum's sd.
    """
    return estimate[0] + study.fit.coefficients.get("(Intercept)", 0.0), estimate[1]


def _compare(expected, found, most_shift, most_stretch):
    """Each of the two has means and sds."""
    if expected[0].shape != found[0].shape:
        return f"there are {len(found[0])} rows, and not {len(expected[0])}"
    floor = 1e-9 * (1 + np.abs(expected[0]))  # for an answer that has no uncertainty
    shift = worst((found[0] - expected[0]) / (np.maximum(found[1], expected[1]) + floor))
    stretch = worst(np.log((found[1] + floor) / (expected[1] + floor)))
    of_means = beyond("the gap between the means in sds", shift, most_shift)
    return of_means or beyond("the log of the ratio of the sds", stretch, most_stretch)


def same_statistics(first, second):
    """Two modes give the same plain numbers."""
    complaints = {}
    for question in first.applicable(STATISTICS):
        expected, found = first.ask(question), second.ask(question)
        if found.error and not expected.error:
            complaints[question.name] = found.fault
        elif not expected.error:
            complaints[question.name] = _compare_numbers(
                expected.result, found.result, question.size
            )
    return complaints


def _compare_numbers(expected, found, size):
    """Unless a `size` is given, each column is measured against its own root mean square."""
    expected, found = (np.atleast_1d(np.asarray(values, float)) for values in (expected, found))
    if expected.shape != found.shape or (np.isnan(expected) != np.isnan(found)).any():
        return "other values are missing"
    expected, found = np.nan_to_num(expected), np.nan_to_num(found)
    size = size or np.sqrt(np.sum(expected**2, axis=0) / max(len(expected), 1)) + 1e-12
    return beyond("the relative gap", worst((found - expected) / size), OPTIMIZER)


def unchanged(first, second):
    """The second fit is of the same data, written in another way."""
    if second.fitting.error:
        return {"fit": second.fitting.fault}
    statistics = {} if first.sampled else same_statistics(first, second)
    return answered(second, []) | same_estimates(first, second) | statistics


def draws_match_tables(study):
    """Each `_draws` method gives the draws that its table sums up."""
    complaints = {}
    for question in study.applicable(estimates(study.case)):
        if question.by_row or (draws := study.draws(question)) is None:
            continue
        table = attempt(partial(study.call, question.method, question.arguments(study))).result
        summary = draws.mean(axis=0), draws.std(axis=0)
        tabled = np.ravel(table["mean"]), np.ravel(table["sd"])
        # The mean in a mode's table is the value at the estimates, and its sd may be linearized.
        complaints[question.name] = _compare(tabled, summary, LAPLACE_MEAN, LAPLACE_SD)
    return complaints


def _kind(values):
    """What a glance at some responses shows."""
    return {
        "whole numbers": (values % 1 == 0).all(),
        "never negative": values.min() >= 0,
        "never above 1": values.max() <= 1,
        "at times exactly 0": (values == 0).any(),
        "at times exactly 1": (values == 1).any(),
    }


def of_own_kind(study):
    """New responses look like those of the true model, and follow their distribution."""
    found, expected = study.simulate(study.new), study.true_new_responses
    if found.shape[1:] != expected.shape[1:]:
        return {"simulate": f"the shape is {found.shape[1:]}, and not {expected.shape[1:]}"}
    ours, theirs = _kind(found), _kind(expected[~np.isnan(expected)])
    unlike = [f"'{name}' is {ours[name]}" for name in ours if ours[name] != theirs[name]]
    # A row's linear predictor has the error √(edf / rows), in sds of its response. A shift of one
    # sd moves a normal distribution function by up to 0.4, and the rows' errors are independent.
    error = 0.4 * np.sqrt(study.fit.edf_total / len(study.rows) / len(study.new_rows))
    weights = np.broadcast_to(1 / (~np.isnan(expected)).sum(axis=0), expected.shape)
    points = np.nanquantile(expected, np.linspace(0.02, 0.98, 25))
    gaps = [
        (found <= point).mean() - weights[expected <= point].sum() / expected[0].size
        for point in points + 1e-9
    ]
    limit = ERRORS * np.hypot(error, np.sqrt(0.5 / found.size))
    gap = (found.mean() - np.nanmean(expected, axis=0).mean()) / np.nanstd(expected)
    return {
        "simulate on average": beyond("the gap between the means in sds", abs(gap), limit / 0.4),
        "simulate": ", ".join(unlike) or None,
        "simulate in distribution": beyond("the gap in probability", worst(gaps), limit),
    }


def recovered(first, second):
    """A new response has the error of its draw of the parameters, and the refit adds its own."""
    complaints = {}
    for question in first.applicable(estimates(first.case)):
        if question.truth and not question.by_row and (expected := first.estimate(question)):
            found = second.estimate(question)
            errors = (found[0] - expected[0]) / np.hypot(found[1], expected[1])
            complaints[question.name] = beyond("the error in sds", worst(errors), ERRORS)
    return complaints


def sound(study):
    """The model is the true one, so its own checks find nothing wrong with it."""
    fit, case = study.fit, study.case
    # A few rows may be influential in any data. The cases' bases are small, so that the data
    # outweigh the penalty, and a fit rightly says so.
    may_fail = ["Pareto k", "Leverage", *["Basis dimension"] * ("k=" in case.terms)]
    findings = fit.check().findings
    alarms = findings[~findings["ok"] & ~findings["check"].isin(may_fail)]
    complaints = {
        "check": _warnings_of(alarms["message"]),
        "summary": None if "Variance components" in str(fit.summary()) else "a table is missing",
    }
    if case.has("quasi"):
        return complaints
    p_value = stats.kstest(np.ravel(fit.residuals("quantile")), "norm").pvalue
    complaints["residuals quantile"] = None if p_value > 1e-4 else "they are not standard normal"
    if not (study.sampled and case.has("partial")):
        is_finite = np.isfinite(fit.log_likelihood()).all()
        complaints["log_likelihood"] = None if is_finite else "it is not finite"
    if study.sampled and not case.has("partial"):
        high = np.quantile(fit.loo().pareto_k, 0.99)
        complaints["loo"] = beyond("the 99th centile of Pareto k", high, 0.7)
    return complaints


def saved_whole(study):
    study.fit.save("fit.nc")
    same = bg.load("fit.nc").predict(study.new).equals(study.fit.predict(study.new))
    return {"save": None if same else "the loaded fit predicts otherwise"}

"""A mode finds the truth, and answers each question or refuses it properly."""

from dataclasses import replace

from conformance import checks
from conformance.cases import (
    CASES,
    DERIVED,
    EVERYTHING,
    FAMILIES,
    IN_FULL,
    MGCV_FAMILIES,
    RESPONSES,
    TERMS,
    each,
    named,
)
from conformance.exceptions import settle
from conformance.questions import COSTLY, OTHERS, STATISTICS, estimates
from conformance.study import Study, mode_of

VARIED = named(
    "gaussian",
    "zero_inflated_poisson in groups",
    "ordinal",
    "categorical",
    "multivariate_normal",
    "cox",
    "cens",
    "random slopes",
    "te",
    "ar1",
    "logistic curves of groups",
)


@each(CASES, quick=FAMILIES + RESPONSES + TERMS)
def test_the_estimates_are_near_the_truth(case):
    settle(case, {"truth": checks.true(mode_of(case))})


@each(CASES, quick=VARIED)
def test_each_question_is_answered_or_refused(case):
    questions = estimates(case) + (STATISTICS + OTHERS) * (
        case not in DERIVED or case in VARIED or EVERYTHING
    )
    settle(case, {"answers": checks.answered(mode_of(case), questions)})


@each(
    CASES
    if EVERYTHING
    else named(
        "ordinal",
        "multivariate_normal",
        "cox",
        "random slopes",
        "te",
        "logistic curves of groups",
        "shifted curve",
        "shared slopes",
        "reduced rank",
        "missing factor",
    )
)
def test_each_figure_and_refit_is_made_or_refused(case):
    settle(case, {"answers": checks.answered(mode_of(case), COSTLY)})


@each(CASES if EVERYTHING else VARIED + named("gev", "by a factor", "lags"))
def test_the_draws_are_those_behind_the_tables(case):
    settle(case, {"draws": checks.draws_match_tables(mode_of(case))})


@each(CASES if EVERYTHING else FAMILIES + MGCV_FAMILIES + RESPONSES, quick=VARIED)
def test_the_true_model_passes_its_own_checks(case):
    by_default = replace(case, terms=case.terms.replace("s(x, k=7)", "s(x)"))
    settle(case, {"soundness": checks.sound(Study(by_default, mode_of(case).rows))})


@each(CASES if EVERYTHING else IN_FULL, quick=named("gamma"))
def test_a_saved_fit_is_the_same(case):
    settle(case, {"saving": checks.saved_whole(mode_of(case))})

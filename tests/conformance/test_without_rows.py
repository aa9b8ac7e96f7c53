"""A fit that is saved without its rows holds none, and gives the original's answer or refuses."""

import pytest
from conformance.cases import CASES, EVERYTHING, each, named
from conformance.questions import COSTLY, OTHERS, STATISTICS, estimates
from conformance.study import Study
from conformance.without_rows import NEEDS_ROWS, continuous, leaks, reloaded, same_or_refused

import bayesgam as bg

VARIED = named(
    "negative_binomial", "zero_inflated_poisson in groups", "ordinal", "categorical", "quantile",
    "weibull", "cox", "cens", "cp", "tent", "wavelet", "increasing", "by a factor", "lags",
    "tp surface", "ti", "ns", "fs", "ar1", "hinge", "shared curve", "missing slope",
)  # fmt: skip
UNSAVED = {"wavelet": "s(x)", "ns": "ns(x, df = 6)"}  # with the term that keeps rows' values
# A radial basis of two covariates is only approximated, and warns of that. These are the bounds.
APPROXIMATE = {"tp surface": 3e-4, "gp surface": 2e-5, "ds surface": 5e-3, "sos": 2e-4}
ANSWERED = {
    "predict link", "predict a new group", "predict for the population", "effect", "centiles",
    "effect on a grid", "effect with its level", "derivative", "hypothesis", "variance_components",
    "group_effects", "summary", "coefficients", "coefficient_draws", "tests", "aic", "deviance",
    "explain",
}  # fmt: skip
BESIDE_COX = {"predict", "predict a new response", "simulate", "average", "survival", "hazard"}


def check(case, sampled=False):
    original = Study(case, continuous(case), sampled=sampled)
    saving, loaded = reloaded(original, "fit.nc")
    if case.name in UNSAVED or case.has("unknown"):
        assert isinstance(saving.error, bg.ModelError)
        assert UNSAVED.get(case.name, "mi(") in str(saving.error)
        return
    assert not saving.error, saving.fault
    assert leaks("fit.nc", original.rows) == []
    assert any("differs" in text for text in saving.warnings) == (case.name in APPROXIMATE)
    questions = estimates(case) + STATISTICS + OTHERS
    complaints, refused = same_or_refused(
        original, loaded, questions, APPROXIMATE.get(case.name, 1e-6)
    )
    assert complaints == []
    assert not set(refused) & (ANSWERED if case.has("relative") else ANSWERED | BESIDE_COX)


@each(CASES if EVERYTHING else VARIED, quick=named("negative_binomial"))
def test_a_mode_without_rows(case):
    check(case)


@each(named("hurdle_poisson in groups"))
def test_a_posterior_without_rows(case):
    check(case, sampled=True)


@each(CASES if EVERYTHING else named("by a factor", "random slopes"))
def test_figures_and_refits_are_made_or_ask_for_the_rows(case):
    original = Study(case, continuous(case))
    saving, loaded = reloaded(original, "fit.nc")
    if saving.error:
        pytest.skip("It cannot be saved without its rows.")
    for question in loaded.applicable(COSTLY):
        outcome = loaded.ask(question)
        if outcome.error and NEEDS_ROWS not in str(outcome.error):
            assert str(outcome.error) == str(original.ask(question).error)
        if question.name == "save" or (question.name == "plot" and not EVERYTHING):
            assert not outcome.error, outcome.fault


def test_the_search_finds_what_a_file_with_rows_holds():
    (case,) = named("gaussian")
    study = Study(case, continuous(case))
    study.fit.save("fit.nc")
    found = "\n".join(leaks("fit.nc", study.rows))
    for leak in (
        "y in observed_data",
        "labels in observed_data",
        "x, shifted, in",
        "/x/fields/extent",
    ):
        assert leak in found

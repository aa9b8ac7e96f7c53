"""A pooled fit answers the questions of a single one, or says to ask each of its fits."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from conformance.cases import CASES, EVERYTHING, each, named
from conformance.questions import COSTLY, OTHERS, STATISTICS, estimates
from conformance.study import Outcome, Study, attempt

import bayesgam as bg

TABLES = 3
GAPS = 0.02  # of the rows, whose x and z are imputed near the truth
POOLABLE = [case for case in CASES if not case.unknown]
SOME = named(
    "gaussian", "ordinal", "categorical", "gev", "cox", "hurdle_poisson in groups",
    "logistic curves of groups", "shared slopes",
)  # fmt: skip
POOLED = {"summary", "check", "coefficients", "coefficient_draws", "simulate", "stretches"}
POOLED |= {"monotone", "plot", "save", "edf", "edf_total"}
POOLED |= {"explain", "plot_explanation", "importance", "formula", "terms"}
NOT_POOLED = {"pcr_coefficients"}


def imputed(rows, seed):
    """The same rows have gaps in every table. The ends of x and z stay as they are."""
    is_inside = rows[["x", "z"]].sub(0.5).abs().max(axis=1) < 0.45
    has_gap = is_inside & (np.random.default_rng(0).random(len(rows)) < GAPS)
    errors = np.random.default_rng(seed).uniform(-0.04, 0.04, (2, len(rows))) * has_gap.to_numpy()
    return rows.assign(x=rows.x + errors[0], z=rows.z + errors[1])


@cache
def studies(case, sampled=False):
    """That of the first table, and one with the same rows whose fit is pooled."""
    rows = case.simulate()
    singles = [Study(case, imputed(rows, seed), sampled=sampled) for seed in range(1, TABLES + 1)]
    pooled = Study(case, singles[0].rows, sampled=sampled)
    pooled.fitting = Outcome(bg.pool([single.fitting.result for single in singles]))
    return singles[0], pooled


def faults(case, sampled=False):
    """So few and small gaps leave each answer near the first table's."""
    single, pooled = studies(case, sampled)
    found = []
    for question in single.applicable(estimates(case)):
        own, joined = single.ask(question), pooled.ask(question)
        if own.error or question.method in NOT_POOLED:
            continue
        if joined.error or (joined.warnings and not own.warnings):
            found.append(f"{question.name}: {joined.fault if joined.error else joined.warnings}")
            continue
        if question.method != "hypothesis":  # whose chi2 becomes an F
            pd.testing.assert_index_equal(joined.result.columns, own.result.columns)
        pd.testing.assert_index_equal(joined.result.index, own.result.index)
        assert joined.result.attrs.keys() == own.result.attrs.keys(), question.name
        (mean, sd), (pooled_mean, pooled_sd) = single.estimate(question), pooled.estimate(question)
        if question.by_row:  # whose own x differs
            continue
        slack = 1e-6 * np.abs(mean) + 1e-9
        if (np.abs(pooled_mean - mean) > 0.5 * sd + slack).any():
            found.append(f"{question.name}: the mean is {pooled_mean}, and not {mean}")
        if (np.abs(pooled_sd - sd) > 0.3 * sd + slack).any():
            found.append(f"{question.name}: the sd is {pooled_sd}, and not {sd}")
        for limit in {"lower", "upper"} & set(own.result.columns.get_level_values(0)):
            ends = [np.ravel(outcome.result[limit]) for outcome in (own, joined)]
            is_whole = (ends[0] % 1 == 0) if ends[0].dtype.kind == "f" else True
            if (
                np.abs(ends[1] - ends[0])
                > np.maximum(sd, np.abs(ends[0] - mean) / 2) + slack + is_whole
            ).any():
                found.append(f"{question.name}: {limit} is {ends[1]}, and not {ends[0]}")
    return found


@each(POOLABLE if EVERYTHING else SOME)
def test_pooled_modes_agree_with_a_single_one(case):
    assert not (found := faults(case)), "\n".join(found)


@each(named("gaussian", "weibull", "shared slopes"))
def test_pooled_posteriors_agree_with_a_single_one(case):
    assert not (found := faults(case, sampled=True)), "\n".join(found)


@each(POOLABLE if EVERYTHING else SOME)
def test_every_other_question_is_answered_or_refused(case):
    single, pooled = studies(case)
    for question in pooled.applicable([*STATISTICS, *OTHERS, *COSTLY]):
        outcome = attempt(lambda q=question: pooled.call(q.method, q.arguments(single)))
        if question.method not in POOLED:
            assert "Ask each fit in pooled.fits" in str(outcome.error), question.name
        elif outcome.error:
            assert not outcome.crashed and single.ask(question).error, outcome.fault


@pytest.mark.slow
def test_bad_arguments_of_its_own_methods():
    from conformance.test_bad_arguments import crashes

    single, pooled = studies(*named("hurdle_poisson in groups"))
    good = {"hypothesis": {"claims": "z = 0"}, "group_effects": {"term": single.case.grouping}}
    good |= {"plot": {"term": "z"}, "coefficient_draws": {}, "summary": {}, "save": {}}
    found = [
        fault for name, given in good.items() for fault in crashes(getattr(pooled.fit, name), given)
    ]
    assert not found, "\n".join(found)

"""Whatever is passed to a public method, it gives an answer or raises a BayesGAMError."""

import inspect
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conformance.cases import CASES, named
from conformance.questions import QUESTIONS
from conformance.study import Study, attempt, mode_of

import bayesgam as bg

BAD = ["nonsense", -1, np.nan, None, [], [[1, "a"]], {"nonsense": 1}, object(), np.arange(2)]


def crashes(method, good):
    """Each argument in turn takes each bad value, while the others are good."""
    parameters = inspect.signature(method).parameters
    # Any value is true or false, so a switch has no bad ones.
    names = [name for name, p in parameters.items() if "bool" not in str(p.annotation)]
    found = []
    for name in names:
        for value in BAD:
            if value is parameters[name].default:
                continue
            if (outcome := attempt(partial(method, **good | {name: value}))).crashed:
                found.append(f"{method.__name__}({name}={value!r}) raises {outcome.fault}")
            plt.close("all")
    return found


def calls():
    """The first question of each method, and of its draws, with the first case that it suits."""
    first = {}
    for question in QUESTIONS:
        for method in question.method, f"{question.method}_draws":
            if any(
                inspect.isfunction(getattr(kind, method, None)) for kind in (bg.Mode, bg.Posterior)
            ):
                first.setdefault(method, question)
    return first


CALLS = calls()
del CALLS["report"]  # which draws every figure before it reads its one argument, as `save` does
QUICK = ["predict", "effect"]


@pytest.mark.parametrize(
    "method", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CALLS]
)
def test_a_method_of_a_fit(method):
    question = CALLS[method]
    study = mode_of(case := next(filter(question.applies_to, CASES)))
    if question.asked_of == "posterior":
        study = Study(case, study.rows, sampled=True)
    found = crashes(getattr(study.fit, method), question.arguments(study))
    assert not found, "\n".join(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "good"),
    [
        ("fit", {}),
        ("sample", {"draws": 10, "chains": 1, "tune": 50, "seed": 0}),
        ("sample_prior", {"draws": 10, "seed": 0}),
        ("cross_validate", {"folds": 2}),
    ],
)
def test_a_method_of_a_model(method, good):
    found = crashes(getattr(mode_of(*named("gaussian")).model, method), good)
    assert not found, "\n".join(found)


def test_building_a_model():
    study = mode_of(*named("gaussian"))
    found = crashes(bg.GAM, {"formula": study.case.formulas, "data": study.data[:100]})
    assert not found, "\n".join(found)


FUNCTIONS = {
    "PC": lambda s: {"upper": 1},
    "auto": lambda s: {"response": "y", "data": s.data[["y", "z"]][:60]},
    "lagged": lambda s: {"data": s.data, "columns": "x", "lags": 2, "time": "t", "by": "g"},
    "load": lambda s: {},
    "local_polynomial": lambda s: {"x": "x", "y": "y", "data": s.data[:100]},
    "plot": lambda s: {"table": s.fit.effect("s(x)")},
    "pool": lambda s: {},
    "read_table": lambda s: {"path": s.data[:5].to_csv("rows.csv") or "rows.csv"},
    "register_basis": lambda s: {"name": "mine", "basis": None},
    "register_family": lambda s: {},
    "step": lambda s: {"model": bg.GAM("y ~ x + z", s.data[:100])},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function(name):
    found = crashes(getattr(bg, name), FUNCTIONS[name](mode_of(*named("gaussian"))))
    assert not found, "\n".join(found)


@pytest.mark.parametrize("function", [bg.anova, bg.compare])
def test_a_comparison(function):
    fit = mode_of(*named("gaussian")).fit
    for value in BAD:
        assert not attempt(partial(function, value)).crashed
        assert not attempt(partial(function, fit, value)).crashed

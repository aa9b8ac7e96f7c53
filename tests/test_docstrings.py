"""`help()` is enough to use anything public, and the examples that it shows run."""

import doctest
import inspect
import re
import subprocess
import sys
import warnings
from functools import cached_property

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
import bayesgam.sklearn
from bayesgam.fits.pooled_joint import JointPooled
from bayesgam.fits.tables import Tables
from bayesgam.results.checks.report import Check
from bayesgam.results.text import Text

# Users get these from a method, and never call their constructors.
RESULTS = (bg.Mode, bg.Posterior, bg.Prior, bg.CrossValidation, bg.Selection, Tables, Text, Check)
RESULTS += (bg.JointMode, bg.JointPosterior, bg.JointCrossValidation, bg.Pooled, JointPooled)
# Users subclass these. The class has the example, and these are the methods that they write.
OVERRIDDEN = {
    bg.Basis: ("build", "evaluate"),
    bg.Family: ("log_density", "log_tails", "distribution", "expectation", "allows"),
}
# Any number of fits, and the arguments that PyMC takes for every distribution.
VARIADIC = {"anova", "compare", "ImproperGaussian", "ImproperGaussian.dist"}
COSTLY = re.compile(r"pymc|\.sample\(|\.report\(")


def public_objects():
    """By qualified name, each public function and class, and each member that bayesgam defines."""
    modules = (bg, bg.datasets, bayesgam.sklearn)
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    found = {}
    for thing in filter(callable, [*exported, *RESULTS]):
        found["datasets." * (thing.__module__ == "bayesgam.datasets") + thing.__name__] = thing
        for name in OVERRIDDEN.get(thing, dir(thing)) if inspect.isclass(thing) else ():
            member = getattr(thing, name)
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            is_ours = inspect.isroutine(function) and "bayesgam" in str(inspect.getmodule(function))
            if is_ours and not name.startswith("_"):
                found[function.__qualname__] = member
    return found


def is_called(thing):
    if inspect.isclass(thing):
        return not (issubclass(thing, Exception) or thing in RESULTS or thing in OVERRIDDEN)
    return not isinstance(thing, property | cached_property)


def section(thing, title):
    found = re.search(rf"(?m)^{title}:\n((?: .*\n|\n)+)", f"{inspect.getdoc(thing)}\n")
    return found[1] if found else ""


def arguments(thing):
    return [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]


PUBLIC = public_objects()
CALLED = [name for name, thing in PUBLIC.items() if is_called(thing)]
HOOKS = {f"{kind.__name__}.{name}" for kind, names in OVERRIDDEN.items() for name in names}
WITH_EXAMPLES = [name for name in [*CALLED, "Basis", "Family"] if name not in HOOKS]


def cases(names, is_slow=lambda name: False):
    return [pytest.param(name, marks=[pytest.mark.slow] * is_slow(name)) for name in names]


def test_the_search_finds_members_of_every_kind():
    expected = {"Predictions.predict", "Posterior.idata", "Check.ok", "ImproperGaussian.dist"}
    assert expected | {"GAMClassifier.predict_proba", "datasets.load", "load"} <= set(PUBLIC)


@pytest.mark.parametrize("name", cases(PUBLIC))
def test_it_says_what_it_is(name):
    assert re.match(r".+\.(\n\n|$)", inspect.getdoc(PUBLIC[name]) or "")


@pytest.mark.parametrize("name", cases(CALLED))
def test_the_arguments_and_the_result_are_described(name):
    thing = PUBLIC[name]
    described = re.findall(r"(?m)^ {4}\**(\w+): \S", section(thing, "Args"))
    assert described == [argument.name for argument in arguments(thing)]
    if name not in VARIADIC:
        assert not [p for p in arguments(thing) if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if not inspect.isclass(thing):
        returns_something = inspect.signature(thing).return_annotation is not None
        assert bool(section(thing, "Returns")) == returns_something


@pytest.mark.parametrize(
    "name", cases(WITH_EXAMPLES, lambda name: bool(COSTLY.search(section(PUBLIC[name], "Example"))))
)
@pytest.mark.slow
def test_the_example_runs(name, tmp_path, monkeypatch):
    """It gives the output that it shows, and warns only if a comment says that it does."""
    monkeypatch.chdir(tmp_path)
    text, scope = section(PUBLIC[name], "Example"), {"bg": bg, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(text, scope, name, None, None)
    assert example.examples
    registries = bg.bases.BASES, bg.families.FAMILIES
    known, report = [dict(registry) for registry in registries], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bg.BayesGAMWarning)
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        runner.run(example, out=report.append)
    plt.close("all")
    for registry, before in zip(registries, known, strict=True):
        registry.clear()
        registry.update(before)
    assert not report, "".join(report)
    said = [str(w.message) for w in caught if issubclass(w.category, bg.BayesGAMWarning)]
    assert len(said) == text.count("# warns"), said


@pytest.mark.parametrize("method", ["predict", "effect"])
def test_a_predictor_takes_every_argument_that_a_fit_does(method):
    of_fit, of_predictor = (
        {argument.name for argument in arguments(getattr(kind, method))}
        for kind in (bg.Mode, bg.Predictor)
    )
    assert of_predictor == of_fit | {"idata", "name"}


@pytest.mark.slow
def test_the_package_works_without_docstrings(tmp_path):
    code = (
        "import bayesgam as bg; rows = bg.datasets.load('trees'); "
        "bg.GAM('Volume ~ Girth', rows).fit().predict(data=rows)"
    )
    options = ["-OO", "-X", f"pycache_prefix={tmp_path}"]
    subprocess.run([sys.executable, *options, "-c", code], check=True)

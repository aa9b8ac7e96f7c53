"""Nothing can be left out of the suite: each family, term and method needs a case or a reason.

This file alone looks beyond the public API, to read what the package has registered.
"""

import re

import pytest
from conformance import exceptions
from conformance.cases import CASES, TERMS, named
from conformance.changes import CHANGES
from conformance.questions import ESTIMATES, QUESTIONS
from conformance.study import mode_of
from conformance.test_bad_arguments import FUNCTIONS

import bayesgam as bg
from bayesgam import bases, families
from bayesgam.formula import response, specs
from bayesgam.processes.base import Process
from bayesgam.terms.base import Term

NEVER_FITTED = {"SummedMultiplier": "It only stands in for a term in the search for aliasing."}
FORMULAS = " ".join(formula for case in CASES for formula in case.formulas)


def family_of(case):
    return families.read_family(case.family)


def descendants(kind):
    """The package's own classes that derive from one."""
    below = {each for child in kind.__subclasses__() for each in {child} | descendants(child)}
    return {each for each in below if each.__module__.startswith("bayesgam.")}


def test_no_two_cases_share_a_name():
    assert len({case.name for case in CASES}) == len(CASES)


def test_each_family_has_a_case():
    built_in = {name for name, kind in families.FAMILIES.items() if kind in descendants(bg.Family)}
    assert built_in == {case.family.partition("(")[0] for case in CASES}


def test_each_parameter_has_a_formula_in_some_case():
    modelled = {(case.family, name) for case in CASES for name in case.modelled}
    for case in CASES:
        if case.name == case.family.partition("(")[0]:
            family = family_of(case)
            free = {parameter.name for parameter in family.parameters} - set(family.fixed)
            assert free <= set(case.parameters), case.name
            left = {name for name in case.parameters if (case.family, name) not in modelled}
            assert not left, case.name


def test_each_basis_and_kind_of_smooth_has_a_case():
    written = set(re.findall(r"'(\w+)'", FORMULAS))
    built_in = {name for name, kind in bases.BASES.items() if kind in descendants(bg.Basis)}
    assert {*built_in, *bases.GROUPED, *bases.LATENT} <= written
    assert set(specs.SMOOTH_ARGUMENTS) <= set(re.findall(r"(\w+)\(", FORMULAS))


@pytest.mark.slow
def test_each_class_of_term_and_of_process_has_a_case():
    structures = [
        mode_of(case).fit._fitted.structure for case in TERMS + named("cox", "cox with drift")
    ]
    terms = [placed.term for structure in structures for placed in structure.placed]
    left_out = {kind.__name__ for kind in descendants(Term) - {type(term) for term in terms}}
    assert left_out == set(NEVER_FITTED)
    margins = [margin for term in terms for margin in getattr(term, "margins", ())]
    met = {kind for margin in margins for kind in type(margin.basis).__mro__}
    assert descendants(Process) <= met


def test_each_way_to_tie_formulas_has_a_case():
    assert all(written in FORMULAS for written in ("shared(", "rr(", "| p |", "mi("))


def test_each_kind_of_response_has_a_case():
    assert {*response._ADDITIONS, "Surv", "cbind", "ar1"} <= set(re.findall(r"(\w+)\(", FORMULAS))


@pytest.mark.parametrize("kind", [bg.Mode, bg.Posterior])
def test_each_public_method_has_a_question(kind):
    asked = [q for q in QUESTIONS if q.asked_of in ("both", kind.__name__.lower())]
    methods = {q.method for q in asked} | {f"{q.method}_draws" for q in ESTIMATES}
    assert {name for name in dir(kind) if not name.startswith("_")} <= methods


def test_each_question_applies_to_some_case():
    assert [q.name for q in QUESTIONS if not any(map(q.applies_to, CASES))] == []


def test_each_public_function_meets_bad_arguments():
    public = {name for name in bg.__all__ if name.islower() and callable(getattr(bg, name))}
    assert public <= {*FUNCTIONS, "anova", "compare"}


@pytest.mark.parametrize("excuse", exceptions.EXCEPTIONS, ids=lambda excuse: excuse.reason[:30])
def test_each_exception_names_real_cases_and_checks(excuse):
    for pattern in excuse.cases.split(","):
        assert any(exceptions.matches(case.name, pattern) for case in CASES), pattern
    for pattern in excuse.checks.split(","):
        assert any(exceptions.matches(name, pattern) for name in [*exceptions.CHECKS, *CHANGES])

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesgam as bg
from bayesgam.formula.parser import parse
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import label, spell


def products(text):
    return [":".join(map(label, product)) for product in read_formula(text).parametric]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ a*b + c", ["a", "b", "c", "a:b"]),
        ("y ~ (a + b + c)^2 - a:c", ["a", "b", "c", "a:b", "b:c"]),
        ("y ~ a/b", ["a", "a:b"]),
        ("y ~ b:a + a", ["a", "b:a"]),
        ("y ~ a.b + `c d` + I(a**2)", ["a.b", "c d", "I(a^2)"]),
    ],
)
def test_terms_expand_as_in_r(text, expected):
    assert products(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(1 | a/b)", ["(1 | a)", "(1 | a:b)"]),
        ("(x || g)", ["(1 | g)", "(0 + x | g)"]),
        ("(x | g) + (1 | h)", ["(1 + x | g)", "(1 | h)"]),
    ],
)
def test_random_effects_expand_as_in_lme4(text, expected):
    assert [effect.label for effect in read_formula(text).random] == expected


def test_a_syntax_error_points_at_its_place():
    with pytest.raises(bg.FormulaError) as caught:
        read_formula("y ~ s(x) + * z")
    _, line, caret = str(caught.value).splitlines()
    assert line[caret.index("^")] == "*"


def test_python_spellings_give_the_same_model(data):
    r = bg.GAM("y ~ te(x, z, k=c(4, 5), fx=TRUE) + I(u^2) + log(w)", data).fit()
    python = bg.GAM("y ~ te(x, z, k=[4, 5], fx=True) + I(u**2) + np.log(w)", data).fit()
    np.testing.assert_allclose(r.coefficients, python.coefficients)


def test_expressions_follow_r_precedence(data):
    fit = bg.GAM("y ~ I(-x^2 + 2^-z * 7 %% 4) - 1", data).fit()
    column = -(data.x**2) + 2**-data.z * 3
    assert fit.coefficients.iloc[0] == pytest.approx(column @ data.y / (column @ column))


@pytest.mark.parametrize(
    "attack",
    [
        "y ~ __import__('pathlib').Path('{0}').touch()",
        "y ~ I(open('{0}', 'w'))",
        "y ~ s(x, k=open('{0}', 'w'))",
        "y ~ np.save('{0}', x)",
        "y ~ eval(\"open('{0}', 'w')\")",
        "y ~ x.tofile('{0}')",
    ],
)
def test_a_formula_runs_no_code(attack, data, tmp_path):
    with pytest.raises(bg.BayesGAMError):
        bg.GAM(attack.format(tmp_path / "made"), data)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ s(x, k=1e6)",
        "y ~ te(x, z, u, w, amount, share)",
        "y ~ " + "(" * 500 + "x" + ")" * 500,
        "y ~ " + "x + " * 20_000 + "z",
        "y ~ (" + " + ".join(f"I(x^{n})" for n in range(40)) + ")^40",
        "y ~ s(x, k=1:1e12)",
        "y ~ ns(x, df=1e9)",
    ],
    ids=lambda formula: formula[:30],
)
def test_a_model_past_the_limits_is_refused(formula, data):
    with pytest.raises(bg.BayesGAMError):
        bg.GAM(formula, data)


ATOMS = st.sampled_from(
    ["x", "z", "f", "g", "w", "0", "1", "2", "4", "-1", "0.5", "1e9", "TRUE", "NA", "'a'", "Inf"]
)
FUNCTIONS = "I log poly factor cbind c offset scale ns bs cut mean ifelse list relevel ar1 rep"
OPERATORS = ["+", "-", "*", ":", "/", "^", "|", "||", "==", "%in%", "$"]
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds(
            "{}({})".format,
            st.sampled_from(FUNCTIONS.split()),
            st.lists(inner, max_size=3).map(", ".join),
        ),
    ),
    max_leaves=5,
)
BASES = "tp ts ds cr cs cc ps cp bs ad tent gp sos mrf so re fs sz"
OPTIONS = st.one_of(
    st.builds("bs='{}'".format, st.sampled_from(BASES.split())),
    st.builds("shape='{}'".format, st.sampled_from(["increasing", "convex"])),
    st.builds(
        "{}={}".format,
        st.sampled_from(["k", "m", "by", "fx", "sp", "xt", "id", "pc", "period", "d"]),
        ATOMS | EXPRESSIONS,
    ),
)
SMOOTHS = st.builds(
    lambda kind, covariates, options: f"{kind}({', '.join(covariates + options)})",
    st.sampled_from(["s", "s", "te", "ti", "t2"]),
    st.lists(st.sampled_from(["x", "z", "f"]), min_size=1, max_size=2, unique=True),
    st.lists(OPTIONS, max_size=2),
)


@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(st.text(max_size=30) | st.lists(EXPRESSIONS | SMOOTHS, max_size=2).map(" + ".join))
def test_any_text_gives_a_model_or_a_clear_error(simulate, right):
    with warnings.catch_warnings(), contextlib.suppress(bg.BayesGAMError):
        warnings.simplefilter("ignore", bg.BayesGAMWarning)
        assert isinstance(bg.GAM(f"y ~ {right}", simulate(60)), bg.GAM)


@given(EXPRESSIONS)
def test_spelling_an_expression_keeps_its_meaning(text):
    assert spell(parse(spell(parse(text)))) == spell(parse(text))
    assert repr(parse(spell(parse(text)))) == repr(parse(text))

"""Options, knots, priors and objects that no term reads."""

import numpy as np
import pymc as pm
import pytest

import bayesgam as bg

CHAIN = {f"g{i}": [f"g{j}" for j in (i - 1, i + 1) if 0 <= j < 12] for i in range(12)}
CONTEXT = {"nb": CHAIN, "identity": np.eye(12)}


def basis(right, data, **options):
    return bg.Predictor(right, data, context=CONTEXT, **options).basis().to_numpy()


@pytest.mark.parametrize(
    ("right", "plain", "message"),
    [
        ("s(x, bs='cr', m=1)", "s(x, bs='cr')", "m=1 has no effect"),
        ("s(x, m=c(2, 1))", "s(x)", r"m=c\(2, 1\) has no effect"),
        ("s(x, bs='ps', m=c(2, 2, 1))", "s(x, bs='ps')", "all of it"),
        ("s(x, bs='gp', m=c(3, 1, 2))", "s(x, bs='gp', m=c(3, 1))", "all of it"),
        ("te(x, z, m=1)", "te(x, z)", "m=1 has no effect"),
        ("s(x, xt=list(maxknots=20))", "s(x)", "maxknots in xt"),
        ("s(x, xt='cr')", "s(x)", "bs in xt"),
        ("s(x, f, bs='fs', xt=list(k=4))", "s(x, f, bs='fs')", "k in xt"),
        ("s(g, bs='re', k=5)", "s(g, bs='re')", "k has no effect"),
        ("s(g, bs='re', m=1)", "s(g, bs='re')", "m has no effect"),
        ("te(x, f, bs=c('cr', 're'), k=c(5, 2))", "te(x, f, bs=c('cr', 're'))", "k=2"),
        ("te(x, z, bs='cr', period=1)", "te(x, z)", "period has no effect"),
        ("te(x, z, u, d=c(2, 1), bs=c('ps', 'cr'), k=4)", "te(x, z, u, d=c(2, 1), k=4)", "x, z"),
        ("s(x, fx=TRUE, sp=3)", "s(x, fx=TRUE)", "sp has no effect"),
        ("s(x, id=1) + s(z, id=1, k=5)", "s(x, id=1) + s(z, id=1)", r"s\(z\): k has no effect"),
        ("s(x, id=1) + s(z, id=1, sp=2)", "s(x, id=1) + s(z, id=1)", "sp has no effect"),
        (
            "s(g, bs='mrf', xt=list(penalty=identity, nb=identity))",
            "s(g, bs='mrf', xt=list(penalty=identity))",
            "nb in xt",
        ),
        ("s(x, id=1)", "s(x)", "id has no effect"),
        ("s(g, bs='mrf', xt=list(nb=nb), m=2)", "s(g, bs='mrf', xt=list(nb=nb))", "m=2"),
    ],
)
def test_an_option_without_effect_is_named(right, plain, message, data):
    with pytest.warns(bg.BayesGAMWarning, match=message):
        found = basis(right, data)
    np.testing.assert_allclose(found, basis(plain, data), atol=1e-9)


@pytest.mark.parametrize(
    "right",
    [
        "s(x, bs='cr', m=2) + s(g, bs='re', k=12)",
        "te(x, z, bs=c('ps', 'cr'), m=1)",
        "t2(x, f, bs=c('tp', 're'), k=4, m=2)",
        "s(x, k=6, id=1) + s(z, k=6, bs='tp', id=1) + s(u, by=f, id=2)",
        "s(x, f, bs='fs', k=4, xt=list(bs='tp', max.knots=50))",
        "te(x, g, bs=c('cr', 'mrf'), xt=list(nb=nb))",
    ],
)
def test_an_option_that_is_read_or_already_met_is_quiet(right, data):
    assert np.isfinite(basis(right, data)).all()


@pytest.mark.parametrize(
    ("right", "name", "message"),
    [
        ("s(x) + z", "z", "knots names 'z', which is no smooth's covariate"),
        ("s(amount)", "amont", "Did you mean 'amount'"),
        ("s(log(amount))", "amount", "no smooth's covariate"),
        ("z", "z", "no smooth's covariate"),
        ("s(g, z, bs='re')", "z", "takes no knots"),
        ("s(x, z, bs='ad', k=5, m=1)", "x", "takes no knots"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*needs knots for all")
def test_unused_knots_get_a_warning(right, name, message, data):
    with pytest.warns(bg.BayesGAMWarning, match=message):
        fit = bg.GAM(f"y ~ {right}", data, knots={name: [0, 1]}).fit()
    np.testing.assert_allclose(fit.predict(), bg.GAM(f"y ~ {right}", data).fit().predict())


def test_knots_of_a_second_formula_are_used(data):
    model = bg.GAM(["y ~ x", "sigma ~ s(z, bs='cr')"], data, knots={"z": [0, 0.3, 0.6, 1]})
    assert "6 coefficients" in repr(model)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x", {"select": True}, "no smooth"),
        ("s(x, fx=TRUE)", {"select": True}, "select has no effect on s"),
        ("s(x, shape='convex')", {"select": True}, "select has no effect on s"),
        ("s(x, bs='ts')", {"priors": {"null_space": pm.Normal.dist()}}, "'null_space' has no"),
        ("0 + s(x)", {"priors": {"parametric": pm.Normal.dist()}}, "'parametric' has no"),
        ("s(x)", {"priors": {"parametric": "lasso"}}, "no parametric term to shrink"),
        ("s(x)", {"context": {"x": np.arange(200.0)}}, r"context\['x'\]"),
        ("I(x^z)", {"context": {"z": 2}}, r"context\['z'\]"),
    ],
)
def test_an_argument_without_effect_is_named(right, options, message, data):
    with pytest.warns(bg.BayesGAMWarning, match=message):
        bg.GAM(f"y ~ {right}", data, **options)


def test_context_may_repeat_the_data_and_hold_more(data):
    context = {"x": data.x.to_numpy(), "f": data.f, "spare": object()}
    assert "4 coefficients" in repr(bg.GAM("y ~ x + f", data, context=context))

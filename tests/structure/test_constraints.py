"""A constrained model is the smaller one that substituting its constraints gives."""

import numpy as np
import pymc as pm
import pytest

import bayesgam as bg

SUM = ["z + u = 1"]
SUBSTITUTED = "I(z - u) + offset(u)"


def agree(fit, twin, rows, slack=1e-3):
    expected, found = twin.predict(rows, "link"), fit.predict(rows, "link")
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=slack)
    np.testing.assert_allclose(found["sd"], expected["sd"], slack)
    assert fit.edf_total == pytest.approx(twin.edf_total, abs=2 * slack)


@pytest.mark.parametrize(
    ("left", "family", "method"),
    [
        ("y", "gaussian", "REML"),
        ("y", "gaussian", "GCV"),
        ("count", "negative_binomial", "ML"),
        ("binary", "binomial", "REML"),
        ("Surv(amount, binary)", "cox.ph", "REML"),
    ],
)
def test_a_mode_is_that_of_the_substituted_model(left, family, method, data):
    rest = f"{left} ~ s(x) + (1 | g)"
    fit = bg.GAM(f"{rest} + z + u", data, family, constraints=SUM).fit(method)
    twin = bg.GAM(f"{rest} + {SUBSTITUTED}", data, family).fit(method)
    agree(fit, twin, data)
    assert fit.coefficients[["z", "u"]].sum() == pytest.approx(1, abs=1e-12)
    assert fit.aic == pytest.approx(twin.aic, abs=0.01)


def test_so_is_a_posterior_and_it_is_saved(data, tmp_path):
    bg.GAM("y ~ s(x) + z + u", data, constraints=SUM).sample(seed=1).save(tmp_path / "fit.nc")
    posterior = bg.load(tmp_path / "fit.nc")
    agree(posterior, bg.GAM(f"y ~ s(x) + {SUBSTITUTED}", data).sample(seed=1), data, 0.1)
    draws = posterior.coefficient_draws().sel(coefficient=["z", "u"]).sum("coefficient")
    np.testing.assert_allclose(draws, 1, atol=1e-7)
    assert "Constrained: z + u = 1" in str(posterior.summary())


def test_so_is_a_fit_in_chunks(simulate, chunked):
    chunked()
    rows = simulate(12_000)
    fit = bg.GAM("count ~ x + z + u", rows, "poisson", constraints=SUM).fit()
    agree(fit, bg.GAM(f"count ~ x + {SUBSTITUTED}", rows, "poisson").fit(), rows[:50], 0.01)


def test_a_constraint_tells_aliased_columns_apart(data):
    rows = data.assign(**{level: 1.0 * (data.f == level) for level in "abc"})
    fit = bg.GAM("y ~ a + b + c", rows, constraints="a + b + c = 0").fit()
    means = data.groupby("f").y.mean()
    np.testing.assert_allclose(fit.coefficients, [means.mean(), *(means - means.mean())])
    with pytest.raises(bg.ModelError, match="Even under the constraints"):
        bg.GAM("y ~ a + b + c", rows, constraints="a = b")


def test_a_term_is_tested_in_the_directions_that_are_left(data):
    fit = bg.GAM("y ~ f + z + u", data, constraints=["fb = fc", *SUM]).fit()
    twin = bg.GAM(f"y ~ I(f != 'a') + {SUBSTITUTED}", data).fit()
    np.testing.assert_allclose(fit.tests().loc["f"], twin.tests().iloc[0], 1e-6)
    assert np.isfinite(fit.tests().loc["z", "p_value"])


def test_normal_priors_are_conditioned_on_the_constraint(data):
    priors = {"z": pm.Normal.dist(0.2, 0.1), "u": pm.Normal.dist(0, 0.2)}
    fit = bg.GAM("y ~ 0 + z + u", data, "gaussian(sigma=1)", priors=priors, constraints=SUM).fit()
    column, left = data.z - data.u, data.y - data.u
    precision = column @ column + 0.1**-2 + 0.2**-2
    expected = (column @ left + 0.2 / 0.1**2 + 1 / 0.2**2) / precision
    np.testing.assert_allclose(fit.coefficients, [expected, 1 - expected])
    np.testing.assert_allclose(np.diag(fit.covariance()), 1 / precision, 1e-6)


def test_the_parameters_of_an_expression_can_be_constrained(data, solve):
    options = {"data": data, "nonlinear": True}
    formulas = ["y ~ base + a * z^power + b * u", "base ~ s(x)", "a + b + log(power) ~ 1"]
    fit = solve(bg.GAM(formulas, constraints=["a + b = 1"], **options))
    formulas = ["y ~ base + a * z^power + (1 - a) * u", formulas[1], "a + log(power) ~ 1"]
    agree(fit, solve(bg.GAM(formulas, **options)), data, 0.01 if isinstance(fit, bg.Mode) else 0.12)


def test_log_odds_can_be_constrained(data):
    fit = bg.GAM("f ~ z", data, "categorical", constraints=["[b] z = 2 * [c] z"]).fit()
    assert fit.coefficients["[b] z"] == pytest.approx(2 * fit.coefficients["[c] z"])


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["z * u = 1"], "linear in the coefficients"),
        (["zz = 1"], "no coefficient 'zz'"),
        (["z = 1", "2 * z = 3"], "Constraint 2 contradicts"),
        (["s(x).1 = 0"], "only unpenalized parametric terms"),
        ([1], "list of equations"),
    ],
)
def test_a_bad_constraint_is_named(constraints, message, data):
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM("y ~ s(x) + z + u", data, constraints=constraints)

import numpy as np
import pytest
from scipy import stats

import bayesgam as bg
from bayesgam.results.inference.significance import tail


def problems(fit):
    findings = fit.check().findings
    return dict(findings[~findings["ok"]][["check", "message"]].to_numpy())


def test_a_right_model_passes(data, solve):
    assert not problems(solve(bg.GAM("y ~ s(x, k=15) + s(z)", data)))


def test_too_small_a_basis_is_found(data, solve):
    fit = solve(bg.GAM("y ~ s(x, k=6) + z", data.assign(y=data.y + np.sin(25 * data.x))))
    assert "s(x)" in problems(fit)["Basis dimension"]


def test_concurvity_is_the_share_that_other_terms_explain(data):
    fit = bg.GAM("y ~ s(x) + s(twin)", data.assign(twin=data.x + 0.02 * data.u)).fit()
    assert "Concurvity" in problems(fit)
    fit = bg.GAM("y ~ s(x) + z", data).fit()
    expected = fit.effect("s(x)", data)["mean"].corr(data.z) ** 2
    assert fit.concurvity()["observed"]["s(x)"] == pytest.approx(expected)


def test_an_influential_row_is_named(data, solve):
    data.loc[7, ["z", "y"]] = 30, -20
    found = problems(solve(bg.GAM("y ~ s(x) + z", data)))
    assert "row 7" in found.get("Leverage", found.get("Pareto k"))


def test_overdispersion_is_found(data):
    assert (
        "negative_binomial"
        in problems(bg.GAM("count ~ s(x) + z", data, "poisson").fit())["Residuals"]
    )


def test_residuals_follow_their_definitions(data):
    fit = bg.GAM("count ~ s(x)", data, "poisson").fit()
    y, mu = data["count"], fit.predict()["mean"]
    squares = 2 * (stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, mu))
    np.testing.assert_allclose(fit.residuals("deviance"), np.sign(y - mu) * np.sqrt(squares))
    np.testing.assert_allclose(fit.residuals("pearson"), (y - mu) / np.sqrt(mu))
    shares = stats.norm.cdf(fit.residuals("quantile"))
    assert ((stats.poisson.cdf(y - 1, mu) <= shares) & (shares <= stats.poisson.cdf(y, mu))).all()


@pytest.mark.parametrize("value", [0.5, 5, 200])
def test_the_tail_of_weighted_chi_squares(value):
    """Two pairs of equal weights are a sum of two exponentials."""
    expected = (np.exp(-value / 2) - 0.3 * np.exp(-value / 0.6)) / 0.7
    assert tail(value, np.array([1, 1, 0.3, 0.3])) == pytest.approx(expected, rel=1e-6)


def test_quantile_residuals_do_not_repeat_data_that_were_simulated_with_the_same_seed(data):
    residuals = bg.GAM("binary ~ s(x) + z", data, "binomial").fit().residuals("quantile")
    assert abs(np.corrcoef(data.x, residuals)[0, 1]) < 0.2

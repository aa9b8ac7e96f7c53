"""gfam, against its members fitted apart, and against a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg

FAMILY = "gfam(list(binomial(link='probit'), nb, gaussian))"
MEMBERS = {1: "binomial(link='probit')", 2: "nb", 3: "gaussian"}


@pytest.fixture
def mixed(data):
    kind = np.arange(len(data)) % 3 + 1
    return data.assign(kind=kind, value=np.choose(kind - 1, [data.binary, data["count"], data.y]))


def test_members_that_share_no_coefficient_are_fitted_as_if_apart(mixed):
    right = "0 + factor(kind) + factor(kind):z + offset(u)"
    whole = bg.GAM(f"cbind(value, kind) ~ {right}", mixed, FAMILY, weights="w").fit("ML")
    likelihood = 0.0
    for kind, family in MEMBERS.items():
        rows = mixed[mixed.kind == kind]
        own = bg.GAM("value ~ z + offset(u)", rows, family, weights="w").fit("ML")
        new = rows.drop(columns="value")
        np.testing.assert_allclose(whole.predict(new)["mean"], own.predict()["mean"], atol=1e-4)
        np.testing.assert_allclose(
            whole.residuals("response")[rows.index], own.residuals("response"), atol=1e-4
        )
        likelihood -= own.score
    assert -whole.score == pytest.approx(likelihood, abs=1e-4)


def test_a_matrix_is_the_same_response_as_cbind(mixed):
    columns = {"pair": mixed[["value", "kind"]].to_numpy(), "x": mixed.x}
    by_matrix = bg.GAM("pair ~ s(x)", columns, FAMILY).fit()
    by_cbind = bg.GAM("cbind(value, kind) ~ s(x)", mixed, FAMILY).fit()
    pd.testing.assert_frame_equal(by_matrix.predict(columns), by_cbind.predict())


def test_the_response_scale_needs_each_rows_family(mixed):
    fit = bg.GAM("cbind(value, kind) ~ s(x)", mixed, FAMILY).fit()
    eta = fit.predict({"x": [0.3]}, "link")["mean"].item()
    means = fit.predict({"x": [0.3] * 3, "kind": [1, 2, 3]}, parameter="mu")["mean"]
    np.testing.assert_allclose(means, [special.ndtr(eta), np.exp(eta), eta])
    unknown = fit.predict({"x": [0.3, 0.3], "kind": [None, 3]}, interval="prediction")
    np.testing.assert_allclose(unknown["mean"], [np.nan, eta])
    with pytest.raises(bg.DataError, match="which kind numbers"):
        fit.predict({"x": [0.3]})
    with pytest.raises(bg.DataError, match="from 1 to 3"):
        fit.simulate({"x": [0.3], "kind": [4]})
    with pytest.raises(bg.ModelError, match="scale='link'"):
        fit.effect("s(x)", scale="response")
    with pytest.raises(bg.ModelError, match="differ in their responses"):
        bg.compare(fit, bg.GAM("value ~ s(x)", mixed).fit())


@pytest.mark.parametrize(
    ("left", "family", "message"),
    [
        ("cbind(value, kind - 1)", FAMILY, "is 0 in rows 0, 3"),
        ("cbind(y, kind)", FAMILY, "whole numbers"),
        ("cbind(value, kind)", "gfam(list(binomial, nb, Gamma))", "needs positive numbers"),
        ("cbind(value, kind)", "gfam(list(binomial, nb, gaussian, tw))", "kind = 4"),
        ("value | cens(binary)", FAMILY, "cbind"),
        ("value", FAMILY, "value"),
        ("cbind(value, kind)", "gfam(list(binomial, ocat))", "ocat cannot be among them"),
        ("cbind(value, kind)", "gfam", "list the families"),
    ],
)
def test_bad_input_is_named(left, family, message, mixed):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(f"{left} ~ x", mixed, family)


@pytest.mark.slow
def test_the_posterior_recovers_the_truth(tmp_path):
    generator = np.random.default_rng(1)
    x, g, kind = generator.random(1800), generator.integers(10, size=1800), np.arange(1800) % 3 + 1
    eta = 0.5 + np.sin(2 * np.pi * x) + generator.normal(0, 0.3, 10)[g]
    draws = [
        generator.binomial(1, special.ndtr(eta)),
        generator.negative_binomial(3, 3 / (3 + np.exp(eta))),
        generator.normal(eta, np.exp(x - 1)),
    ]
    data = pd.DataFrame({"x": x, "g": g, "kind": kind, "value": np.choose(kind - 1, draws)})
    formulas = ["cbind(value, kind) ~ s(x) + (1 | g)", "sigma_3 ~ x"]
    posterior = bg.GAM(formulas, data, FAMILY).sample(seed=1)

    link = posterior.predict(scale="link")
    assert np.sqrt(np.mean(((link["mean"] - eta) / link["sd"]) ** 2)) < 2.2
    theta = posterior.variance_components(prob=0.999).loc["theta_2"]
    assert theta["lower"] < 3 < theta["upper"]
    assert posterior.coefficients["x.1"] == pytest.approx(1, abs=0.5)
    assert stats.kstest(posterior.residuals("quantile"), "norm").pvalue > 0.01
    assert posterior.check().ok
    simulated = posterior.simulate(data[:30]).to_numpy()
    assert set(np.unique(simulated[..., ::3])) == {0, 1}
    means = posterior.predict(data[:30])["mean"]
    np.testing.assert_allclose(simulated.mean(axis=(0, 1)), means, rtol=0.1, atol=0.05)
    posterior.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.nc").predict(), posterior.predict())
    posterior.report(tmp_path / "report.html")

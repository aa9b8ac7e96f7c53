"""Several normal responses: against SciPy, least squares and mgcv."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.families import read_family
from bayesgam.families.observed import Observations

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "categories.json").read_text())
ROWS = pd.DataFrame(REFERENCE["data"])
NEW = ROWS[:15]
FORMULAS = ["y0 ~ s(x) + s(v)", "y1 ~ s(z) + s(v)", "y2 ~ x + f"]
NAMES = ["y0", "y1", "y2"]


def fit(formulas, rows=ROWS, **options):
    return bg.GAM(formulas, rows, "multivariate_normal", **options).fit()


def covariance_of(reported, names):
    sds = np.array([reported[f"sigma_{name}"] for name in names])
    correlations = np.eye(len(names))
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        correlations[i, j] = correlations[j, i] = reported[f"cor {names[i]}, {names[j]}"]
    return sds[:, None] * correlations * sds


@pytest.fixture(scope="module")
def mode():
    return fit(FORMULAS)


def test_the_density_is_scipys():
    generator = np.random.default_rng(0)
    family = read_family("multivariate_normal").for_responses(tuple("abcd"), (1.0,) * 4)
    at = family.at(
        {name: generator.normal() for name in ["mu", *(p.name for p in family.parameters)]}
    )
    y, weights = generator.normal(size=(3, 4)), np.array([1, 2, 0.5])
    data = Observations(y[:, 0], weights, np.ones(3), responses=y)
    covariance = covariance_of(family.reported(at), "abcd")
    expected = [
        stats.multivariate_normal.logpdf(row, family.layout.etas(at), covariance / weight)
        for row, weight in zip(y, weights, strict=True)
    ]
    np.testing.assert_allclose(family.log_density(NumericOps, data, at), expected)


def test_every_correlation_has_the_lkj_prior():
    """Under LKJ(2) in four dimensions, each is a beta(3, 3) between −1 and 1."""
    generator = np.random.default_rng(0)
    family = read_family("multivariate_normal").for_responses(tuple("abcd"), (1.0,) * 4)
    at = {
        p.name: 2 * generator.beta(p.beta_shape, p.beta_shape, 20_000) - 1
        for p in family.parameters
        if p.beta_shape
    }
    correlations = family.reported(at).values()
    assert len(correlations) == 6
    for values in correlations:
        assert stats.kstest(values, stats.beta(3, 3, -1, 2).cdf).statistic < 0.012


def test_with_the_same_terms_it_is_least_squares():
    found = fit([f"{name} ~ x + z" for name in NAMES], weights="w")
    root = np.sqrt(ROWS[["w"]].to_numpy())
    columns, y = root * ROWS.assign(one=1)[["one", "x", "z"]].to_numpy(), root * ROWS[NAMES]
    beta = np.linalg.lstsq(columns, y)[0]
    left = y.to_numpy() - columns @ beta
    np.testing.assert_allclose(found.coefficients, beta.T.ravel(), atol=1e-8)
    covariance = covariance_of(found.variance_components()["mean"], NAMES)
    np.testing.assert_allclose(covariance, left.T @ left / (len(ROWS) - 3), atol=1e-4)


@pytest.mark.parametrize(
    ("case", "formulas", "family"),
    [
        ("mvn", FORMULAS, "mvn(d=3)"),
        ("mvn_shared", ["y0 ~ s(x)", "y1 ~ s(z)", "1 + 2 ~ s(v) - 1"], "mvn(d=2)"),
    ],
)
def test_mvn_agrees_with_mgcv(case, formulas, family):
    """mgcv's Σ makes no allowance for the degrees of freedom, which here are 3% of the rows."""
    found, expected = bg.GAM(formulas, ROWS, family).fit(), REFERENCE[case]
    table = found.predict(NEW)
    assert np.abs((table["mean"] - np.array(expected["link"])) / table["sd"]).max(axis=None) < 0.03
    np.testing.assert_allclose(table["sd"], expected["link_sd"], rtol=0.02)
    assert found.edf.to_dict() == pytest.approx(expected["edf"], abs=0.05)
    covariance = covariance_of(found.variance_components()["mean"], list(table["mean"]))
    np.testing.assert_allclose(covariance, expected["covariance"], rtol=0.035)


@pytest.mark.slow
def test_the_order_and_units_of_the_responses_do_not_matter(mode):
    rows = ROWS.assign(y0=1e-5 * ROWS["y0"], y1=1e9 + 1e5 * ROWS["y1"])
    other = fit(FORMULAS[::-1], rows)
    table, expected = other.predict(NEW), mode.predict(NEW)
    means = (table["mean"][NAMES] - [0, 1e9, 0]) / [1e-5, 1e5, 1]
    np.testing.assert_allclose(means, expected["mean"], atol=1e-3)
    np.testing.assert_allclose(table["sd"][NAMES] / [1e-5, 1e5, 1], expected["sd"], rtol=1e-3)
    np.testing.assert_allclose(
        other.variance_components().loc["cor y2, y1"],
        mode.variance_components().loc["cor y1, y2"],
        atol=1e-3,
    )
    np.testing.assert_allclose(other.residuals()[NAMES], mode.residuals(), atol=2e-3)


def test_new_responses_are_drawn_jointly(mode):
    rows = ROWS[:170]  # more than are summarized at once
    noise = mode.simulate(rows, weights=4) - mode.predict_draws(rows)
    expected = covariance_of(mode.variance_components()["mean"], NAMES) / 4
    np.testing.assert_allclose(np.cov(noise.to_numpy().reshape(-1, 3).T), expected, atol=0.003)
    assert np.corrcoef(noise[0, :, 166].T)[0, 2] < -0.3
    table = mode.predict(interval="prediction")
    inside = (table["lower"] < ROWS[NAMES]) & (ROWS[NAMES] < table["upper"])
    np.testing.assert_allclose(inside.mean(), 0.95, atol=0.025)
    one = mode.predict(NEW, interval="prediction", parameter="y1")
    np.testing.assert_allclose(one, table.xs("y1", axis=1, level="response")[:15])


def test_residuals(mode):
    np.testing.assert_allclose(
        mode.residuals("response"), ROWS[NAMES] - mode.predict()["mean"], atol=1e-10
    )
    np.testing.assert_allclose(mode.residuals("deviance").cov(), np.eye(3), atol=0.04)
    assert np.sum(mode.residuals("deviance").to_numpy() ** 2) == pytest.approx(mode.deviance)
    assert mode.residuals("pearson").corr().loc["y0", "y1"] > 0.4


def test_a_row_that_lacks_any_response_is_left_out():
    rows = ROWS.assign(y1=ROWS["y1"].where(ROWS.index >= 10))
    with pytest.warns(bg.BayesGAMWarning, match=r"Left out 10 of 400 rows.*y1: 10"):
        found = fit(["y0 ~ x", "y1 ~ z + offset(v)"], rows)
    known = fit(["y0 ~ x", "I(y1 - v) ~ z"], ROWS[10:])
    np.testing.assert_allclose(found.coefficients, known.coefficients, atol=1e-6)
    np.testing.assert_allclose(
        found.predict(NEW[["z", "v"]], parameter="y1")["mean"],
        known.predict(NEW, parameter="I(y1 - v)")["mean"] + NEW["v"],
        atol=1e-6,
    )


def test_a_sigma_and_a_correlation_may_have_formulas():
    generator = np.random.default_rng(0)
    x, first, second = generator.random(800), *generator.normal(size=(2, 800))
    rho = np.tanh((3 * x - 1) / 2)
    rows = {"x": x, "a": first, "b": np.exp(x) * (rho * first + np.sqrt(1 - rho**2) * second)}
    found = fit(["a ~ 1", "b ~ 1", "sigma_b ~ x", "rho_a_b ~ x"], rows)
    gaps = (found.coefficients - [0, 0, 0, 1, -1, 3]) / np.diag(found.covariance()) ** 0.5
    assert np.abs(gaps).max() < 3
    assert found.predict({"x": [0.5]}, parameter="rho_a_b")["mean"][0] == pytest.approx(0.25, 0.3)


def test_a_response_may_look_like_a_parameter():
    rows = ROWS.rename(columns={"y0": "a", "y1": "sigma_age"})
    assert list(fit(["a ~ x", "sigma_age ~ z"], rows).predict(NEW)["mean"]) == ["a", "sigma_age"]


@pytest.mark.parametrize(
    ("formulas", "family", "message"),
    [
        ("y0 ~ x", "multivariate_normal", "two or more responses"),
        (["y0 ~ x", "y0 ~ z"], "multivariate_normal", "y0 has two formulas"),
        (["y0 ~ x", "y1 ~ z", "~ x"], "multivariate_normal", "needs a left side"),
        (["y0 ~ x", "y1 ~ z", "rho_y1_y0 ~ x"], "multivariate_normal", "rho_y0_y1"),
        (["y0 ~ x", "I(2 * y0) ~ z"], "multivariate_normal", "covariance is singular"),
        (["y0 ~ x", "kind ~ z"], "multivariate_normal", "kind"),
        (["y0 ~ x", "y1 | se(v) ~ z"], "multivariate_normal", "takes none of"),
        (["y0 ~ x", "y1 ~ z"], "mvn(d=3)", r"Write mvn\(d=2\)"),
        (["y0 ~ x", "y1 ~ z", "1 + 3 ~ v - 1"], "mvn(d=2)", "numbered from 1 to 2"),
    ],
)
def test_bad_formulas_are_named(formulas, family, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formulas, ROWS, family)


def test_fits_of_other_responses_are_not_compared(mode):
    with pytest.raises(bg.ModelError, match="differ in their responses"):
        bg.compare({"three": mode, "two": fit(["y0 ~ x", "y1 ~ z"])})


@pytest.mark.slow
@pytest.mark.parametrize("family", ["multivariate_normal", "mvn(d=3)"])
def test_the_posterior_recovers_the_truth(family, tmp_path):
    posterior = bg.GAM(FORMULAS, ROWS, family).sample(seed=1)
    table = posterior.variance_components()[-6:]
    truth = [1, 2**0.5, 0.5**0.5, 0.6 / 2**0.5, -0.3 / 0.5**0.5, 0.2]
    assert np.abs((table["mean"] - truth) / table["sd"]).max() < 2.5

    draw = posterior.idata["posterior"].isel(chain=1, draw=7)
    covariance = covariance_of({name: float(draw[name]) for name in table.index}, NAMES)
    gaps = ROWS[NAMES] - posterior.predict_draws().to_numpy()[1, 7]
    np.testing.assert_allclose(
        posterior.log_likelihood()[1, 7], stats.multivariate_normal.logpdf(gaps, cov=covariance)
    )
    assert posterior.loo().pareto_k.shape == (400,)
    assert posterior.check().ok
    posterior.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        bg.load(tmp_path / "fit.nc").simulate(NEW), posterior.simulate(NEW)
    )
    figure = posterior.plot_checks()
    assert figure.axes[5].get_title() == "QQ plot of y2"
    plt.close(figure)


@pytest.mark.slow
def test_the_pymc_model_draws_both_responses():
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace

    model = bg.GAM(["y0 ~ x", "I(y1 / 2) ~ z"], ROWS, "multivariate_normal").to_pymc()
    held = [(v, pt.full(v.type.shape, 0.9, v.dtype)) for v in model.free_RVs]
    draws = pm.draw(graph_replace(model["y"], held), random_seed=0, mode="FAST_COMPILE")
    assert draws.shape == (400, 2)
    assert np.corrcoef(draws.T)[0, 1] > 0.3  # that of the noise is 0.8

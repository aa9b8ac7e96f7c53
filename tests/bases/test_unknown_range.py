"""bs="gp" estimates its range much as the exact Gaussian process does."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

import bayesgam as bg

ESTIMATED = 'bs="gp", xt=list(range="estimate")'


def matern(distances, reach):
    return (1 + distances / reach) * np.exp(-distances / reach)


def simulate(covariates, reach, seed=0, rows=200):
    generator = np.random.default_rng(seed)
    x = generator.random((rows, len(covariates)))
    root = np.linalg.cholesky(matern(cdist(x, x), reach) + 1e-9 * np.eye(rows))
    y = root @ generator.normal(size=rows) + 0.3 * generator.normal(size=rows)
    return pd.DataFrame(x, columns=covariates).assign(y=y, g=generator.choice(["u", "v"], rows))


def exact_fit(data, covariates):
    """The sd, range and sigma by REML, and the fitted values."""
    x, y = data[covariates].to_numpy(), data["y"].to_numpy()
    trend, distances = np.column_stack([np.ones(len(x)), x]), cdist(x, x)

    def covariance(logs):
        sd, reach, sigma = np.exp(logs)
        return sd**2 * matern(distances, reach) + sigma**2 * np.eye(len(y))

    def criterion(logs):
        root = np.linalg.cholesky(covariance(logs))
        whitened = linalg.solve_triangular(root, np.column_stack([trend, y]), lower=True)
        pivots = np.abs(np.diag(np.linalg.qr(whitened, mode="r")))
        return np.log(np.diag(root)).sum() + np.log(pivots[:-1]).sum() + pivots[-1] ** 2 / 2

    logs = optimize.minimize(criterion, np.log([1, 0.05, 0.3]), method="L-BFGS-B").x
    inverse = np.linalg.inv(covariance(logs))
    beta = np.linalg.solve(trend.T @ inverse @ trend, trend.T @ inverse @ y)
    return np.exp(logs), y - np.exp(2 * logs[2]) * inverse @ (y - trend @ beta)


@pytest.mark.parametrize(("covariates", "reach"), [(["a"], 0.04), (["a", "b"], 0.12)])
def test_the_estimates_are_within_a_standard_error_of_the_exact_ones(covariates, reach):
    data = simulate(covariates, reach)
    fit = bg.GAM(f"y ~ s({', '.join(covariates)}, {ESTIMATED})", data).fit()
    table = fit.variance_components()
    assert table.index[1] == f"range s({','.join(covariates)})"
    exact, fitted = exact_fit(data, covariates)
    assert (np.abs(table["mean"] - exact) < table["sd"]).all()
    predicted = fit.predict()
    assert np.sqrt(np.mean(((predicted["mean"] - fitted) / predicted["sd"]) ** 2)) < 0.5


def test_the_range_is_in_the_covariates_units(tmp_path):
    data = simulate(["a"], 0.04)
    fit, stretched = (
        bg.GAM(f"y ~ s(a, {ESTIMATED})", rows).fit()
        for rows in (data, data.eval("a = 1e3 * a + 7"))
    )
    stretched.save(tmp_path / "fit.nc")
    found = bg.load(tmp_path / "fit.nc").variance_components()["mean"]
    np.testing.assert_allclose(found, fit.variance_components()["mean"] * [1, 1e3, 1], rtol=1e-3)


def test_levels_share_the_range_by_id_and_the_posterior_finds_it():
    data = simulate(["a"], 0.04)
    posterior = bg.GAM(f"y ~ g + s(a, by=g, id=1, k=20, {ESTIMATED})", data).sample(seed=1)
    table = posterior.variance_components()
    assert table.index.tolist() == ["sd s(a):gu", "range s(a):gu", "sigma"]
    assert table["lower"].iloc[1] < 0.04 < table["upper"].iloc[1]
    assert posterior.idata.posterior["term_range"].mean() == pytest.approx(table["mean"].iloc[1])


@pytest.mark.parametrize(
    "term",
    [
        f"te(a, b, {ESTIMATED})",
        f"s(a, fx=TRUE, {ESTIMATED})",
        's(a, g, bs="fs", xt=list(bs="gp", range="estimate"))',
        f"s(a, m=c(3, 0.2), {ESTIMATED})",
        's(a, bs="gp", xt=list(range=0.2))',
    ],
)
def test_where_it_cannot_be_estimated_that_is_said(term):
    with pytest.raises(bg.FormulaError, match="range"):
        bg.GAM(f"y ~ {term}", simulate(["a", "b"], 0.1))

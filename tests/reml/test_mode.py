import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesgam as bg
from bayesgam.reml import newton
from bayesgam.reml.criteria import Laplace, PredictionError
from bayesgam.reml.start import begin

EXPONENTIAL = [
    ("y ~ s(x) + te(z, u, k=4)", "gaussian"),
    ("amount ~ s(x) + s(z)", "gaussian(link='log')"),
    ("binary ~ s(x) + (1 | g)", "binomial(link='probit')"),
    ("count ~ s(x) + (z | g)", "poisson"),
    ("amount ~ s(x) + s(x, f, bs='sz', k=4)", "gamma"),
    ("amount ~ s(x, bs='ad', k=15, m=3)", "inverse_gaussian(link='log')"),
    ("y ~ s(x) + s(z, shape='increasing')", "gaussian"),
]
OTHERS = [
    ("count ~ s(x)", "negative_binomial"),
    ("count ~ s(x)", "tweedie"),
    ("y ~ s(x)", "student_t"),
    ("share ~ s(x)", "beta"),
    ("grade ~ s(x)", "ordinal"),
    ("y ~ s(x)", "quantile(0.7)"),
    ("grouped ~ s(x) + ar1(1 | g)", "gaussian"),
    (["y ~ s(x)", "sigma ~ s(z)"], "gaussian"),
    (["y ~ s(x)", "sigma ~ s(z)", "xi ~ u"], "gev"),
]
CRITERIA = {
    "REML": lambda problem, fixed: Laplace(problem, fixed, 1.3),
    "ML": lambda problem, fixed: Laplace(problem, fixed, restricted=False, hyperpriors=True),
    "GCV": lambda problem, fixed: PredictionError(problem, fixed, 1.3),
}


@pytest.mark.parametrize(
    ("formula", "family", "method"),
    [(*m, c) for m in EXPONENTIAL for c in CRITERIA]
    + [(*m, c) for m in OTHERS for c in ("REML", "ML")],
)
def test_a_criterions_gradient_matches_finite_differences(formula, family, method, data):
    problem = bg.GAM(formula, data, family)._model.problem
    with np.errstate(all="ignore"):
        search, point = begin(CRITERIA[method](problem, problem.priors.precision))
        for place, step in enumerate(1e-4 * np.eye(len(point.x))):
            up, down = (search.move(point, point.x + way * step).at.value for way in (1, -1))
            assert point.gradient[place] == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=1e-3)


def test_the_fit_is_the_textbook_formulas(data):
    """REML, β̂, V_β, edf and the frequentist covariance, from n × n matrices."""
    fit, parts = bg.GAM("y ~ z + s(x)", data).fit(), bg.Predictor("z + s(x)", data)
    x, y = parts.basis().to_numpy(), data.y.to_numpy()
    penalty = np.pad(parts.penalties("s(x)")["s(x)"], (2, 0))
    free = np.diag(penalty) == 0
    contrasts = np.linalg.svd(x[:, free])[0][:, free.sum() :].T
    signal = contrasts @ x @ np.linalg.pinv(penalty) @ x.T @ contrasts.T

    def loss(log_sds):
        tau, sigma = np.exp(log_sds)
        covariance = tau**2 * signal + sigma**2 * np.eye(len(signal))
        return -stats.multivariate_normal.logpdf(contrasts @ y, cov=covariance)

    tau, sigma = np.exp(optimize.minimize(loss, [0, -1]).x)
    np.testing.assert_allclose(fit.variance_components()["mean"], [tau, sigma], rtol=1e-3)
    covariance = np.linalg.inv(x.T @ x / sigma**2 + penalty / tau**2)
    influence = covariance @ x.T @ x / sigma**2
    np.testing.assert_allclose(fit.coefficients, covariance @ x.T @ y / sigma**2, 1e-3, 1e-4)
    np.testing.assert_allclose(fit.covariance(), covariance, 1e-3, 1e-6)
    np.testing.assert_allclose(fit.covariance("frequentist"), influence @ covariance, 1e-3, 1e-6)
    np.testing.assert_allclose(fit.leverage(), np.diag(x @ covariance @ x.T) / sigma**2, 1e-3)
    assert fit.edf_total == pytest.approx(np.trace(influence), 1e-4)
    assert np.linalg.eigvalsh(fit.covariance("unconditional") - fit.covariance()).min() > -1e-12


def test_the_textbooks_trees():
    fit = bg.GAM("Volume ~ s(Height) + s(Girth)", bg.datasets.load("trees"), "gamma").fit("GCV")
    np.testing.assert_allclose(fit.edf, [1.00, 2.42], atol=0.005)
    assert fit.score == pytest.approx(0.008082356, rel=1e-5)


@pytest.mark.parametrize(("sp", "same"), [(1e14, "x"), (1e-14, "s(x, fx=TRUE)")])
def test_extreme_smoothing_parameters_reach_their_limits(sp, same, data):
    found, expected = (
        bg.GAM(f"count ~ {t}", data, "poisson").fit() for t in (f"s(x, sp={sp})", same)
    )
    np.testing.assert_allclose(found.predict(), expected.predict(), rtol=1e-6)


def test_more_coefficients_than_rows(simulate, solve):
    data = simulate(40)
    fit = solve(bg.GAM("y ~ s(x, k=25) + s(z, k=25)", data))
    assert np.std(fit.predict()["mean"] - np.sin(2 * np.pi * data.x) - data.z) < 0.2


def test_weights_count_as_repeated_rows(data):
    weighted = bg.GAM("count ~ s(x, bs='cr')", data, "poisson", weights="w").fit()
    repeated = bg.GAM("count ~ s(x, bs='cr')", data.loc[data.index.repeat(data.w)], "poisson").fit()
    np.testing.assert_allclose(weighted.predict(data), repeated.predict(data), rtol=1e-4)


def test_a_fit_that_stops_short_warns(data, monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 0)
    with pytest.warns(bg.ConvergenceWarning, match="did not converge"):
        fit = bg.GAM("y ~ s(x)", data).fit()
    assert not fit.converged and "NOT converge" in str(fit.summary()) and not fit.check().ok


def test_a_ridge_prior_is_ridge_regression(data):
    fit = bg.GAM("y ~ z + u + w", data, priors={"parametric": "ridge"}).fit()
    x = data[["z", "u", "w"]] - data[["z", "u", "w"]].mean()
    tau, sigma = fit.variance_components()["mean"]
    expected = np.linalg.solve(x.T @ x + np.diag(x.var(ddof=0)) * (sigma / tau) ** 2, x.T @ data.y)
    np.testing.assert_allclose(fit.coefficients[1:], expected, rtol=1e-5)


def test_a_normal_prior_is_conjugate(data, solve):
    priors = {"z": pm.Normal.dist(2, 0.05)}
    fit = solve(bg.GAM("y ~ z - 1", data, "gaussian(sigma=0.5)", priors=priors))
    precision = data.z @ data.z / 0.25 + 400
    found = fit.summary().tables["Parametric coefficients"].loc["z"]
    assert found["mean"] == pytest.approx((data.z @ data.y / 0.25 + 800) / precision, abs=0.003)
    assert found["sd"] == pytest.approx(precision**-0.5, rel=0.05)


def test_a_step_that_is_lengthened_along_a_plateau_still_leads_downhill():
    hessian = np.array([[1.0, 0.9], [0.9, 1.0]]) / 100
    gradient = -hessian @ np.array([0.5, -0.9])
    step = newton.Search(None, None)._step(hessian, gradient, newton.TOLERANCE)
    assert step @ gradient < 0

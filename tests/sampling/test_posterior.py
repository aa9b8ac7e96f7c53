import signal
import subprocess
import sys
import time

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, special, stats

import bayesgam as bg
from bayesgam.libraries.compat import import_arviz


def test_the_posterior_matches_quadrature(mcycle_model):
    """With β integrated out exactly, only log τ and log σ are left, and a grid covers those."""
    mcycle_posterior = mcycle_model.sample(5000, seed=1)  # an sd's Monte Carlo error is under 1%
    data = bg.datasets.load("mcycle")
    parts, y = bg.Predictor("s(times, k=20)", data), data.accel.to_numpy()
    x, penalty = parts.basis().to_numpy(), np.pad(parts.penalties("s(times)")["s(times)"], (1, 0))
    rows = []
    for tau in np.geomspace(50, 1500, 40):
        for sigma in np.geomspace(16, 32, 30):
            covariance = np.linalg.inv(x.T @ x / sigma**2 + penalty / tau**2)
            beta = covariance @ x.T @ y / sigma**2
            value = stats.norm.logpdf(y, x @ beta, sigma).sum() - beta @ penalty @ beta / 2 / tau**2
            value += np.linalg.slogdet(covariance)[1] / 2 - 18 * np.log(tau) + np.log(tau * sigma)
            value += stats.t.logpdf([tau, sigma], 3, scale=2.5 * y.std()).sum()
            edf = np.sum(covariance * (x.T @ x)) / sigma**2
            rows.append(
                [
                    value,
                    tau,
                    sigma,
                    edf,
                    *(x @ beta),
                    *((x @ beta) ** 2 + np.diag(x @ covariance @ x.T)),
                ]
            )
    rows = np.array(rows)
    (tau, sigma, edf), mean, square = np.split(
        special.softmax(rows[:, 0]) @ rows[:, 1:], [3, 3 + len(y)]
    )
    sd, table = np.sqrt(square - mean**2), mcycle_posterior.predict()
    np.testing.assert_allclose(
        mcycle_posterior.variance_components()["mean"], [tau, sigma], rtol=0.015
    )
    np.testing.assert_allclose((table["mean"] - mean) / sd, 0, atol=0.06)
    np.testing.assert_allclose(table["sd"], sd, rtol=0.035)
    assert mcycle_posterior.edf_total == pytest.approx(edf, abs=0.07)


def test_given_the_mode_the_draws_are_its_normal(mcycle_model, mcycle_mode):
    draws = mcycle_model.sample(given=mcycle_mode, seed=1).idata["posterior"]["beta"].values
    gaps = draws.reshape(4000, -1) - mcycle_mode.coefficients.to_numpy()
    z = linalg.solve_triangular(np.linalg.cholesky(mcycle_mode.covariance()), gaps.T, lower=True)
    np.testing.assert_allclose(z.mean(axis=1), 0, atol=0.06)
    np.testing.assert_allclose(np.cov(z), np.eye(20), atol=0.12)


@pytest.mark.parametrize(
    "right", ["s(x) + (z | g)", "te(x, z, k=4) + s(u)", "s(x) + s(x, f, bs='fs', k=4)"]
)
def test_given_the_mode_the_edf_are_its_own(right, data):
    model = bg.GAM(f"grouped ~ {right}", data)
    mode = model.fit()
    np.testing.assert_allclose(model.sample(given=mode, seed=1).edf, mode.edf, atol=1e-4)


def test_a_seed_repeats_the_draws(mcycle_model, mcycle_posterior):
    again, other = (mcycle_model.sample(seed=seed, cores=1).coefficients for seed in (1, 2))
    assert again.equals(mcycle_posterior.coefficients) and not other.equals(again)


def test_sampling_is_short_and_clean(mcycle_posterior):
    statistics = mcycle_posterior.idata["sample_stats"]
    assert statistics["n_steps"].mean() <= 15 and not statistics["diverging"].any()


def test_arviz_reads_the_idata(mcycle_posterior):
    table = import_arviz().summary(mcycle_posterior.idata)
    assert {"tau[s(times)]", "sp[s(times)]", "edf[s(times)]", "beta[(Intercept)]", "sigma"} <= set(
        table.index
    )
    assert table["r_hat"].astype(float).max() <= 1.01


def test_too_few_draws_warn(mcycle_model):
    with pytest.warns(bg.ConvergenceWarning, match="effective sample size"):
        assert not mcycle_model.sample(draws=30, seed=1).check().ok


def test_divergences_and_disagreement_warn(data):
    model = bg.GAM("y ~ s(x) + s(z, shape='convex')", data)
    with pytest.warns(bg.ConvergenceWarning, match="diverged.*chains disagree"):
        model.sample(draws=200, seed=1, target_accept=0.3)


def test_a_tight_pc_prior_smooths_more(mcycle_posterior):
    priors = {"s(times)": bg.PC(5, 0.01)}
    tight = bg.GAM("accel ~ s(times, k=20)", bg.datasets.load("mcycle"), priors=priors).sample(
        seed=1
    )
    assert tight.edf_total < mcycle_posterior.edf_total - 3


@pytest.mark.slow
def test_where_the_data_say_nothing_the_posterior_is_the_prior(data):
    priors = {
        "s(x)": pm.Gamma.dist(5, 5),
        "z": pm.HalfNormal.dist(2),
        "u": pm.Laplace.dist(1, 1),
        "(Intercept)": pm.Normal.dist(),
        "null_space": pm.Normal.dist(),
    }
    model = bg.GAM("y ~ s(x) + z + u", data, "gaussian(sigma=1e4)", priors=priors)
    draws = model.sample(seed=1).idata["posterior"]
    pairs = [
        (draws["tau"], stats.gamma(5, scale=0.2)),
        (draws["beta"].sel(coefficient="z"), stats.halfnorm(0, 2)),
        (draws["beta"].sel(coefficient="u"), stats.laplace(1, 1)),
    ]
    for values, expected in pairs:
        assert stats.kstest(values.values.ravel(), expected.cdf).statistic < 0.04


@pytest.mark.parametrize("kind", ["lasso", "horseshoe"])
def test_a_sparse_prior_shrinks_noise_and_keeps_the_signal(kind):
    generator = np.random.default_rng(0)
    data = {f"x{j}": generator.normal(size=100) for j in range(20)}
    formula = "y ~ " + " + ".join(data)
    data["y"] = 2 * data["x0"] + generator.normal(size=100)
    ridge, sparse = (
        bg.GAM(formula, data, priors={"parametric": k}).sample(seed=1) for k in ("ridge", kind)
    )
    assert np.linalg.norm(sparse.coefficients[2:]) < 0.9 * np.linalg.norm(ridge.coefficients[2:])
    assert sparse.coefficients["x0"] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"s(xx)": bg.PC(1)}, r"Did you mean 's\(x\)'"),
        ({"s(x)": pm.Normal.dist()}, "must lie above 0"),
        ({"s(x)": 3}, "PyMC distribution"),
        ({"s(x)": "ridge"}, "for parametric terms"),
        ({"z": bg.PC(1)}, "is a coefficient"),
    ],
)
def test_a_wrong_prior_is_named(priors, message, data):
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM("y ~ s(x) + z", data, priors=priors)


def test_fitting_does_not_import_pymc():
    code = (
        "import sys, bayesgam as bg; "
        "print(bg.GAM('accel ~ s(times)', bg.datasets.load('mcycle')).fit().summary()); "
        "sys.exit('pymc' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_sampling():
    code = (
        "import signal, bayesgam as bg; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "model = bg.GAM('stations ~ s(long, lat, k=100)', bg.datasets.load('quakes'), 'poisson'); "
        "model.sample(draws=10); print(flush=True); model.sample(draws=5000, chains=200, "
        "tune=10000)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        time.sleep(2)
        child.send_signal(signal.SIGINT)
        try:  # the whole run would take many minutes
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()

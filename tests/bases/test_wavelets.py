import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgam as bg
from bayesgam.bases.base import BasisOptions
from bayesgam.bases.wavelet import Wavelet

SIGNALS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/signals.py"))


def basis(name, k):
    x = np.arange(float(k))[:, None]
    built, _ = Wavelet.build(x, BasisOptions(k=k, xt={"wavelet": name}))
    return built, built.evaluate(x) / np.sqrt(k)


def rmse(fit, truth):
    return np.sqrt(np.mean((fit.predict()["mean"] - truth) ** 2))


@pytest.mark.parametrize("name", ["haar", "db2", "db4", "db8"])
def test_the_transform_is_that_of_wavethresh(r, name):
    (built, matrix), expected = basis(name, 32), r["wavelets"]["details"][name]
    assert_allclose(built.filter, expected["filter"], atol=1e-9)
    assert_allclose(matrix.T @ matrix, np.eye(32), atol=1e-10)
    # Where a level starts along the circle, and its sign, are matters of convention.
    finest = np.roll(r["wavelets"]["signal"] @ matrix[:, 16:], len(built.filter) // 2 - 1)
    assert_allclose(np.abs(finest), np.abs(expected["finest"]), atol=1e-8)


def test_haars_matrix_is_davisons():
    printed = [[1, 1, 1, 0, 1, 0, 0, 0], [1, 1, 1, 0, -1, 0, 0, 0], [1, 1, -1, 0, 0, 1, 0, 0]]
    lengths = np.sqrt([8, 8, 4, 4, 2, 2, 2, 2])
    assert_allclose(basis("haar", 8)[1][:3] * lengths, printed)


def test_between_the_middles_a_wavelet_follows_its_finer_version():
    coarse, fine = basis("db6", 64)[0], basis("db6", 512)[1] * np.sqrt(512)
    values = coarse.evaluate((np.arange(512)[:, None] + 0.5) / 8 - 0.5)[:, 5]
    errors = [np.abs(np.roll(fine[:, 5], shift) - values)[8:-8].max() for shift in range(-20, 20)]
    assert min(errors) < 0.06


def test_on_even_rows_the_mode_is_the_horseshoes_posterior_mean():
    generator = np.random.default_rng(0)
    x = np.arange(64) / 64
    y = SIGNALS["blocks"](x) + generator.normal(size=64)
    term = "s(x, bs='wavelet', k=64, xt=list(wavelet='haar'))"
    fit = bg.GAM(f"y ~ {term}", {"x": x, "y": y}, "gaussian(sigma=1)").fit()
    columns = fit.design_matrix().to_numpy()[:, 1:]
    sizes = np.linalg.norm(columns, axis=0)
    z = y @ columns / sizes
    scales = np.tan((np.arange(200_000) + 0.5) / 200_000 * np.pi / 2)  # quantiles of a half-Cauchy

    def integrals(tau):
        variances = (tau * sizes[::4, None] * scales) ** 2
        weights = stats.norm.pdf(z[::4, None], 0, np.sqrt(1 + variances))
        kept = variances / (1 + variances)
        mean = np.average(kept, weights=weights, axis=1) * z[::4]
        second = np.average(kept + (kept * z[::4, None]) ** 2, weights=weights, axis=1)
        return mean, np.sqrt(second - mean**2)

    mean, sd = integrals(fit.variance_components()["mean"].iloc[0])
    assert_allclose((fit.coefficients[1:] * sizes)[::4], mean, atol=0.02)
    assert_allclose((np.sqrt(np.diag(fit.covariance()))[1:] * sizes)[::4], sd, atol=0.02)


@pytest.mark.parametrize(("signal", "wavelet"), [("blocks", "haar"), ("bumps", "db2")])
@pytest.mark.parametrize("how", ["fit", "sample"])
@pytest.mark.slow
def test_it_beats_a_thin_plate_spline_on_uneven_rows(signal, wavelet, how):
    generator = np.random.default_rng(1)
    x = generator.random(500)
    truth = SIGNALS[signal](x)
    data = {"x": x, "y": truth + generator.normal(size=500)}
    model = bg.GAM(f"y ~ s(x, bs='wavelet', k=512, xt=list(wavelet='{wavelet}'))", data)
    fit = model.fit() if how == "fit" else model.sample(seed=1)
    assert rmse(fit, truth) < 0.5 * rmse(bg.GAM("y ~ s(x, k=100)", data).fit(), truth)
    band = fit.predict()
    assert np.mean((band["lower"] < truth) & (truth < band["upper"])) > 0.9


@pytest.mark.slow
def test_it_composes_and_the_mode_is_near_the_posterior(simulate, tmp_path):
    data = simulate(600)
    jump = np.where(data["f"] == "a", 1.5, -1.0) * (data["x"] > 0.5)
    effects = np.random.default_rng(1).normal(0, 0.4, 12)[pd.factorize(data["g"])[0]]
    eta = 1 + jump + np.sin(3 * data["z"]) + effects + data["u"]
    data["count"] = np.random.default_rng(2).poisson(np.exp(eta))
    term = "s(x, bs='wavelet', k=16, by=f, xt=list(wavelet='haar'))"
    formula = f"count ~ f + {term} + s(z, k=5) + (1 | g) + offset(u)"
    model = bg.GAM(formula, data, "poisson", knots={"x": [0, 1]})
    mode = model.fit()
    model.sample(seed=1).save(tmp_path / "fit.nc")
    posterior = bg.load(tmp_path / "fit.nc")
    found, expected = (fit.predict(data, "link") for fit in (mode, posterior))
    assert np.abs((found["mean"] - expected["mean"]) / expected["sd"]).max() < 0.5
    assert np.median(found["sd"] / expected["sd"]) == pytest.approx(1, abs=0.1)
    assert mode.edf_total == pytest.approx(posterior.edf_total, rel=0.15)
    sides = mode.effect("s(x):fa", {"x": [0.499, 0.501]})["mean"]
    assert sides.diff().iloc[1] == pytest.approx(1.5, abs=0.15)
    assert mode.tests()["p_value"].isna().sum() == 3


@pytest.mark.slow
def test_the_edf_of_many_wavelets_is_that_of_exact_draws(monkeypatch):
    x = np.arange(128) / 128
    data = {"x": x, "y": SIGNALS["blocks"](x) + np.random.default_rng(0).normal(size=128)}
    model = bg.GAM("y ~ s(x, bs='wavelet', k=64)", data)
    exact = model.sample(seed=1).idata["posterior"]["edf"].to_numpy()
    monkeypatch.setattr("bayesgam.sampling.nuts.edf._MOST_WORK", 0)
    assert_allclose(model.sample(seed=1).idata["posterior"]["edf"], exact, atol=0.05 * exact.std())


def test_noise_is_shrunk_away_and_coarse_cells_are_reported(data):
    flat = bg.GAM("y ~ s(x) + z + s(u, bs='wavelet', k=64)", data).fit()
    assert flat.edf["s(u)"] < 2 and len(flat.effect("s(u)")) == 200
    coarse = bg.GAM("y ~ z + s(x, bs='wavelet', k=4, xt=list(wavelet='haar'))", data).fit()
    assert "k doubled" in str(coarse.check())
    with pytest.raises(bg.ModelError, match="too rough"):
        coarse.derivative("s(x)")


@pytest.mark.parametrize("option", ["m=2", "xt=list(family='haar')"])
def test_an_option_that_wavelets_do_not_read_gets_a_warning(data, option):
    with pytest.warns(bg.BayesGAMWarning, match="no effect"):
        bg.GAM(f"y ~ s(x, bs='wavelet', {option})", data)


@pytest.mark.parametrize("family", ["huber", "student_t"])
def test_the_scales_settle_under_heavy_tails(family):
    generator = np.random.default_rng(0)
    x = generator.random(400)
    truth = 2.0 * (x > 0.37)
    data = {"x": x, "y": truth + 0.3 * generator.standard_t(3, 400)}
    fit = bg.GAM("y ~ s(x, bs='wavelet', k=128, xt=list(wavelet='haar'))", data, family).fit()
    assert fit.converged and rmse(fit, truth) < 0.2


def test_methods_that_cannot_reach_the_local_scales_say_so(data):
    model = bg.GAM("y ~ s(x, bs='wavelet', k=8)", data)
    with pytest.raises(bg.ModelError, match=r"GCV cannot choose the local scales of s\(x\)"):
        model.fit("GCV")
    with pytest.warns(bg.BayesGAMWarning, match="gamma has no effect on the local"):
        model.fit(gamma=1.4)


@pytest.mark.parametrize("name", ["haar", "db2"])
def test_a_skewed_covariate_with_fewer_rows_than_cells_gets_one_function_per_row(name):
    x = np.random.default_rng(0).lognormal(0, 2, (50, 1))
    built, _ = Wavelet.build(x, BasisOptions(k=64, xt={"wavelet": name}))
    assert built.evaluate(x).shape == (50, 50) and np.linalg.cond(built.evaluate(x)) < 5


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, bs='wavelet', k=100)", "power of two for k, such as 128"),
        ("s(x, bs='wavelet', k=512)", "k=256 or less"),
        ("s(x, bs='wavelet', xt=list(wavelet='har'))", "Did you mean 'haar'"),
        ("s(x, z, bs='wavelet')", "takes 1 covariate"),
        ("te(x, z, bs='wavelet')", "cannot be a margin"),
        ("s(x, f, bs='fs', xt=list(bs='wavelet'))", "cannot be a margin"),
        ("s(x, bs='wavelet', shape='increasing')", "shape"),
    ],
)
def test_bad_input_is_named(data, term, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(f"y ~ {term}", data)

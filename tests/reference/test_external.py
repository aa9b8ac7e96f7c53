"""Checks on data that cannot be shipped. They run where ../shared lies beside the project."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg

SHARED = Path(__file__).parents[3] / "shared"
CHECK = SHARED / "reference" / "check.py"
CASES = json.loads(CHECK.with_name("cases.json").read_text()) if CHECK.exists() else []
NAMED = {case["name"]: case for case in CASES}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHECK.exists(), reason="needs ../shared"),
    pytest.mark.filterwarnings("ignore:Extrapolating", "ignore:Left out"),
]

# Where the posterior is right, and yet differs from mgcv's figure by more than check.py allows.
# docs/accuracy.md gives the reasons, and the two tests after the next one hold them to account.
KNOWN_DIFFERENCES = {"brain_t2", "wesdr_nested"}


def external(name):
    return pd.read_csv(SHARED / "data" / "external" / f"{name}.csv")


def test_in_chicago_heat_acts_at_once_and_cold_days_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", str(SHARED / "data" / "external" / "chicago.csv")])
    fit = runpy.run_path(str(Path(__file__).parents[2] / "examples/external/chicago.py"))["fit"]
    by_lag = fit.lag_effect("tmpd_lagged", [10, 85], reference=65)["mean"].to_numpy().reshape(2, 15)
    assert list(by_lag.argmax(axis=1)) == [3, 0]
    assert (tmp_path / "chicago.png").exists()


def build(case):
    return runpy.run_path(str(CHECK))["build"](case, [SHARED / "data"])


@pytest.mark.parametrize("flags", [[], ["--posterior"]], ids=["mode", "posterior"])
@pytest.mark.parametrize("group", ["core", "smoothers", "hierarchical", "families"])
def test_the_reference_check(group, flags):
    printed = subprocess.run([sys.executable, CHECK, group, *flags], capture_output=True, text=True)
    results = dict(re.findall(r"^(\w+) +[\d.]+ s  (.*)$", printed.stdout, re.MULTILINE))
    assert results and re.search(r"\d+ passed", printed.stdout), printed.stderr
    failed = {name: faults for name, faults in results.items() if faults != "ok"}
    for name in KNOWN_DIFFERENCES & set(failed) if flags else ():
        faults = failed.pop(name).split("; ")
        assert all(f.startswith(("rms shift/sd", "median sd ratio")) for f in faults), faults
    assert not failed


@pytest.mark.parametrize("script", ["faults.py", "wrong_answers.py"])
def test_the_known_faults(script):
    printed = subprocess.run([sys.executable, CHECK.with_name(script)], capture_output=True)
    assert printed.returncode == 0, printed.stdout.decode() + printed.stderr.decode()


def test_the_t2_posterior_has_mgcvs_conditional_bands():
    case = NAMED["brain_t2"]
    table, expected = build(case).sample(seed=1).predict(case["new"], "link"), case["expected"]
    assert np.sqrt(np.mean(((table["mean"] - expected["mean"]) / expected["sd"]) ** 2)) < 0.4
    assert 0.85 < np.median(table["sd"] / expected["sd"]) < 1.25


def test_the_nested_posterior_matches_importance_sampling():
    """Draw τ from a wide distribution and β from its Laplace approximation, then reweight."""
    case, data, generator = NAMED["wesdr_nested"], external("wesdr"), np.random.default_rng(0)
    parts, y = bg.Predictor(case["formula"][0].split("~")[1], data), data.ret.to_numpy()
    x, new = parts.basis().to_numpy(), parts.basis(data=case["new"]).to_numpy()
    owners = [[n.rsplit(".", 1)[0] == term for n in parts.basis()] for term in parts.terms[1:]]
    diagonals = np.zeros((3, x.shape[1]))
    for row, own, term in zip(diagonals, owners, parts.terms[1:], strict=True):
        row[own] = np.diag(parts.penalties(term)[term])
    proposal, weights, draws = stats.t(5, -0.3, 1.2), [], []
    for log_tau in proposal.rvs((3000, 3), random_state=generator).clip(-9, 6):
        precision, beta = np.exp(-2 * log_tau) @ diagonals, np.zeros(x.shape[1])
        for _ in range(6):
            mu = special.expit(x @ beta)
            hessian = x.T @ (x * (mu * (1 - mu))[:, None]) + np.diag(precision)
            beta = beta + np.linalg.solve(hessian, x.T @ (y - mu) - precision * beta)
        root, z = np.linalg.cholesky(hessian), generator.normal(size=(20, len(beta)))
        betas = beta + np.linalg.solve(root.T, z.T).T
        value = (
            betas @ (y @ x) - np.logaddexp(0, betas @ x.T).sum(axis=1) - betas**2 @ precision / 2
        )
        value += np.log(precision[precision > 0]).sum() / 2 + (z**2).sum(axis=1) / 2
        prior = stats.t.logpdf(np.exp(log_tau), 3, scale=2.5) + log_tau - proposal.logpdf(log_tau)
        weights.append(value + prior.sum() - np.log(np.diag(root)).sum())
        draws.append(betas @ new.T)
    weights, draws = special.softmax(np.concatenate(weights)), np.concatenate(draws)
    mean, table = weights @ draws, build(case).sample(seed=1).predict(case["new"], "link")
    sd = np.sqrt(weights @ (draws - mean) ** 2)
    np.testing.assert_allclose((table["mean"] - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(table["sd"], sd, rtol=0.07)


@pytest.mark.parametrize("name", [name for name, c in NAMED.items() if c["tolerance"] != "loose"])
def test_the_figures_that_the_reference_check_leaves_out(name):
    case, expected = NAMED[name], NAMED[name]["expected"]
    fit = build(case).fit(case["method"], (case["options"] or {}).get("gamma", 1.0))
    if case["method"] == "GCV" and fit.score < expected["score"] - 1e-4 * abs(expected["score"]):
        pytest.skip("GCV has a lower minimum than the one that mgcv found")
    sds = np.sqrt(pd.Series(np.diag(fit.covariance()), fit.coefficients.index))
    for coefficient, sd in (expected.get("coef_sd") or {}).items():
        assert sds[coefficient] == pytest.approx(sd, rel=0.03)
    for term, p_value in (expected.get("p_value") or {}).items():
        assert fit.tests()["p_value"][term] == pytest.approx(p_value, rel=0.05, abs=1e-4)
    if expected.get("aic"):
        assert fit.aic == pytest.approx(expected["aic"], abs=1.5)
    if "components" in expected:
        found = np.sort(fit.variance_components()["mean"])
        np.testing.assert_allclose(found, np.sort(expected["components"]["sdcor"]), rtol=0.01)


@pytest.mark.parametrize(
    ("name", "formula", "family"),
    [
        ("wesdr", "ret ~ s(dur) + s(gly) + s(bmi)", "binomial"),
        (
            "mack",
            "egg.count ~ s(lon, lat, k=50) + s(sqrt(b.depth)) + offset(log(net.area))",
            "poisson",
        ),
        ("sitka", "log.size ~ s(days) + s(days, by=ozone) + (1 | id.num)", "gaussian"),
        (
            "chicago",
            "death ~ s(time, bs='cr', k=50) + s(o3median, bs='cr') + s(tmpd, bs='cr')",
            "poisson",
        ),
    ],
)
def test_default_sampling_takes_few_steps(name, formula, family):
    statistics = bg.GAM(formula, external(name), family).sample(seed=1).idata["sample_stats"]
    print(name, float(statistics["n_steps"].mean()))
    assert statistics["n_steps"].mean() <= 15 and not statistics["diverging"].any()


def test_a_full_rank_field_fits_samples_and_draws_its_map():
    files = {"nb": "larynx_neighbours.json", "polys": "larynx_polygons.json"}
    context = {
        k: json.loads((SHARED / "data" / "external" / f).read_text()) for k, f in files.items()
    }
    formula = "Y ~ s(region, bs='mrf', xt=list(nb=nb, polys=polys)) + s(x) + offset(log(E))"
    model = bg.GAM(formula, external("larynx"), "poisson", context=context)
    mode, posterior = model.fit(), model.sample(seed=1)
    assert len(mode.coefficients) > 544
    assert posterior.edf_total == pytest.approx(mode.edf_total, rel=0.1)
    assert len(posterior.plot().axes[0].collections[0].get_paths()) == 544


def test_a_spectrum_predicts_octane(solve):
    """mgcv: gam(octane ~ s(nm, by=NIR, k=50), method="REML")."""
    gas = external("gas")
    context = {"NIR": gas.iloc[:, 1:], "nm": np.tile(np.arange(900, 1701, 2), (60, 1))}
    fit = solve(bg.GAM("octane ~ s(nm, by=NIR, k=50)", gas, context=context))
    slack = 0.001 if isinstance(fit, bg.Mode) else 0.1
    np.testing.assert_allclose([fit.edf_total, fit.scale], [10.249644, 0.03383928], rtol=slack)
    np.testing.assert_allclose(
        fit.predict()["mean"][:3], [85.37281, 85.20015, 88.22488], atol=slack / 2
    )


def test_cairos_temperatures_match_nlme(solve):
    """gamm(temp ~ the same smooths, correlation=corAR1(form=~time | year), method="REML")."""
    formula = "temp ~ s(day.of.year, bs='cc', k=20) + s(time, bs='cr') + ar1(time | year)"
    fit = solve(bg.GAM(formula, external("cairo"), knots={"day.of.year": [0, 366]}))
    slack = 0.002 if isinstance(fit, bg.Mode) else 0.01
    np.testing.assert_allclose(
        fit.variance_components()["mean"][["sigma", "rho"]], [4.089662, 0.6887113], rtol=slack
    )
    table = fit.predict().iloc[[99, 1999, 3499]]
    np.testing.assert_allclose(table["mean"], [67.93453, 83.55829, 84.61559], atol=20 * slack)
    np.testing.assert_allclose(table["sd"], [0.5699611, 0.4993660, 0.5643867], rtol=20 * slack)

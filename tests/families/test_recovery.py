"""Each family recovers the parameters that its data were simulated from."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg


def compound(generator, mu):
    return generator.gamma(generator.poisson(2 * np.sqrt(mu)), np.sqrt(mu) / 2)


TRUTHS = {
    "gaussian": (lambda g, eta: g.normal(eta, 0.5), {"sigma": 0.5}),
    "poisson": (lambda g, eta: g.poisson(np.exp(eta)), {}),
    "binomial": (lambda g, eta: g.binomial(1, special.expit(eta)), {}),
    "gamma": (lambda g, eta: g.gamma(4, np.exp(eta) / 4), {"sigma": 0.5}),
    "inverse_gaussian(link='log')": (lambda g, eta: g.wald(np.exp(eta), 4), {"sigma": 0.5}),
    "negative_binomial": (
        lambda g, eta: g.negative_binomial(3, 3 / (3 + np.exp(eta))),
        {"theta": 3},
    ),
    "quantile(0.8)": (lambda g, eta: g.normal(eta - special.ndtri(0.8)), {}),
    "student_t": (lambda g, eta: eta + 0.5 * g.standard_t(5, len(eta)), {"sigma": 0.5, "nu": 5}),
    "beta": (
        lambda g, eta: g.beta(12 * special.expit(eta), 12 * special.expit(-eta)),
        {"theta": 12},
    ),
    "tweedie": (lambda g, eta: compound(g, np.exp(eta)), {"sigma": 1, "power": 1.5}),
    "ordinal": (
        lambda g, eta: np.digitize(g.logistic(eta), [-1, 0.5, 2]),
        {"cut2": 0.5, "cut3": 2},
    ),
    "gev": (
        lambda g, eta: stats.genextreme.rvs(-0.1, eta, 0.5, random_state=g),
        {"sigma": 0.5, "xi": 0.1},
    ),
    "cnorm": (lambda g, eta: g.normal(eta, 0.5), {"sigma": 0.5}),
    "clog": (lambda g, eta: g.logistic(eta, 0.5), {"sigma": 0.5}),
    "cpois": (lambda g, eta: g.poisson(np.exp(eta)), {}),
    "bcg": (
        lambda g, eta: special.inv_boxcox(g.normal(eta, 0.3), 0.2),
        {"sigma": 0.3, "lambda": 0.2},
    ),
    "negbin(3)": (lambda g, eta: g.negative_binomial(3, 3 / (3 + np.exp(eta))), {}),
    "Tweedie(1.5)": (lambda g, eta: compound(g, np.exp(eta)), {"sigma": 1}),
}
QUICKLY_SAMPLED = ("gaussian", "poisson", "binomial", "gamma")
RUNS = [(family, "fit") for family in TRUTHS] + [
    pytest.param(family, "sample", marks=[pytest.mark.slow] * (family not in QUICKLY_SAMPLED))
    for family in TRUTHS
]
METHODS = ["fit", pytest.param("sample", marks=pytest.mark.slow)]


def answer(model, method):
    return model.fit() if method == "fit" else model.sample(seed=1)


def assert_recovers(table, truth):
    assert np.sqrt(np.mean(((table["mean"] - truth) / table["sd"]) ** 2)) < 2.2


@pytest.mark.parametrize(("family", "method"), RUNS)
def test_a_family_recovers_its_parameters(family, method, tmp_path):
    generator, (draw, truth) = np.random.default_rng(1), TRUTHS[family]
    x, g = generator.random(500), generator.integers(10, size=500)
    eta = 0.5 + np.sin(2 * np.pi * x) + generator.normal(0, 0.4, 10)[g]
    data = pd.DataFrame({"x": x, "g": g, "y": draw(generator, eta)})
    fit = answer(bg.GAM("y ~ s(x) + (1 | g)", data, family), method)
    assert_recovers(fit.predict(scale="link"), eta)
    found = fit.variance_components(prob=0.999)
    for name, value in truth.items():
        assert found["lower"][name] < value < found["upper"][name]
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    simulated = fit.simulate(data).values
    assert simulated.mean() == pytest.approx(data.y.mean(), abs=0.15 * data.y.std())
    assert "Variance components" in str(fit.summary())
    findings = fit.check().findings
    assert set(findings["check"][~findings["ok"]]) <= {"Pareto k", "Leverage"}
    assert np.isfinite(fit.log_likelihood()).all()
    if method == "sample":
        assert np.quantile(fit.loo().pareto_k, 0.99) < 0.7
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.nc").predict(data), fit.predict(data))


def test_ordinal_probabilities_sum_to_one_and_match_the_shares(data):
    levels = pd.Categorical.from_codes(data.grade, ["none", "mild", "bad", "worst"], ordered=True)
    means = bg.GAM("grade ~ s(x)", data.assign(grade=levels), "ordinal").fit().predict()["mean"]
    np.testing.assert_allclose(means.sum(axis=1), 1)
    np.testing.assert_allclose(means.mean(), levels.value_counts() / len(data), atol=0.02)


@pytest.mark.parametrize(
    ("family", "instead"), [("quasipoisson", "negative_binomial"), ("quasibinomial", "beta")]
)
def test_a_quasi_family_cannot_be_sampled(family, instead, data):
    with pytest.raises(bg.ModelError, match=instead):
        bg.GAM("share ~ s(x)", data, family).sample()


@pytest.mark.parametrize("method", METHODS)
def test_a_formula_for_sigma_recovers_it(method):
    generator = np.random.default_rng(0)
    x = generator.random(500)
    sigma = np.exp(np.cos(4 * x) - 1)
    data = {"x": x, "y": generator.normal(np.sin(6 * x), sigma)}
    fit = answer(bg.GAM(["y ~ s(x)", "sigma ~ s(x)"], data), method)
    assert_recovers(fit.predict(), np.sin(6 * x))
    assert_recovers(fit.predict(parameter="sigma"), sigma)
    assert_recovers(
        fit.effect("s(x)", data, parameter="sigma"), np.log(sigma) - np.log(sigma).mean()
    )
    assert [
        ax.get_ylabel() for ax in fit.plot().axes if "s.1(x)" in ax.get_ylabel() + ax.get_title()
    ]


@pytest.mark.parametrize("method", METHODS)
def test_seasonal_extremes_with_a_trend(method):
    generator, (year, month) = np.random.default_rng(0), np.indices((60, 12)).reshape(2, -1)
    season = np.sin(2 * np.pi * month / 12)
    truth = stats.genextreme(-0.1 * season, 10 + 2 * season + year / 30, np.exp(0.3 * season))
    data = {"year": year, "month": month, "y": truth.rvs(720, random_state=generator)}
    cycle = "s(month, bs='cc', k=6, period=12)"
    formulas = [f"y ~ year + {cycle}", f"sigma ~ {cycle}", f"xi ~ {cycle}"]
    fit = answer(bg.GAM(formulas, data, "gev"), method)
    assert_recovers(fit.return_level(100), truth.isf(0.01))
    assert_recovers(fit.predict(parameter="xi"), 0.1 * season)


def test_quantile_bands_cover_where_the_noise_grows():
    covered, grid = [], np.linspace(0.05, 0.95, 30)
    for seed in range(25):
        generator = np.random.default_rng(seed)
        x = generator.random(400)
        y = np.sin(6 * x) + (0.2 + x) * generator.normal(size=400)
        table = (
            bg.GAM("y ~ s(x, bs='cr')", {"x": x, "y": y}, "quantile(0.9)")
            .fit()
            .predict({"x": grid})
        )
        truth = np.sin(6 * grid) + (0.2 + grid) * special.ndtri(0.9)
        covered.append(((table["lower"] < truth) & (truth < table["upper"])).mean())
    assert 0.89 < np.mean(covered) < 0.99


def test_an_extreme_quantile_warns(data):
    with pytest.warns(bg.BayesGAMWarning, match="Only about 2 rows"):
        bg.GAM("y ~ s(x)", data, "quantile(0.99)")


class Waiting(bg.Family):
    name, links, support = "waiting", ("log",), "positive numbers"

    def log_density(self, ops, data, at):
        return data.weights * (-at["eta"] - data.y / at["mu"])

    def distribution(self, data, at):
        return stats.expon(scale=at["mu"])

    def allows(self, y):
        return y > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_users_family_equals_the_same_built_in_one(method, data, monkeypatch, tmp_path):
    monkeypatch.setitem(
        bg.families.FAMILIES, "waiting", Waiting
    )  # so that it is removed afterwards
    bg.register_family(Waiting)
    with warnings.catch_warnings():
        own, known = (
            answer(bg.GAM("amount ~ s(x)", data, f), method) for f in ("waiting", "gamma(sigma=1)")
        )
    own.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        bg.load(tmp_path / "fit.nc").predict()["mean"], known.predict()["mean"], rtol=0.03
    )
    assert "waiting" in str(own.summary())

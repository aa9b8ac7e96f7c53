"""Some families recover particular truths. `tests/conformance` has the checks that all share."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg

METHODS = ["fit", pytest.param("sample", marks=pytest.mark.slow)]


def answer(model, method):
    return model.fit() if method == "fit" else model.sample(seed=1)


def assert_recovers(table, truth):
    assert np.sqrt(np.mean(((table["mean"] - truth) / table["sd"]) ** 2)) < 2.2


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


@pytest.mark.slow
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

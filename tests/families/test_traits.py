"""What a family or a link states is enough to get the behaviour that goes with it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.families import FAMILIES, read_family
from bayesgam.families.links import LINKS, Link


@pytest.fixture
def register(monkeypatch):
    def for_this_test(family):
        monkeypatch.setitem(FAMILIES, family.name, family)
        bg.register_family(family)

    return for_this_test


@pytest.fixture
def rows():
    generator = np.random.default_rng(0)
    x = generator.random(200)
    y = generator.gumbel(2 * x, 0.5)
    return pd.DataFrame({"x": x, "y": y, "kind": generator.choice(list("abc"), 200)})


class Gumbel(bg.Family):
    name = "test_gumbel"
    extras = (bg.Parameter("sigma"),)
    block_maxima = True

    def log_density(self, ops, data, at):
        z = (data.y - at["mu"]) / at["sigma"]
        return data.weights * (-ops.log(at["sigma"]) - z - ops.exp(-z))

    def return_level(self, at, period):
        return stats.gumbel_r.isf(1 / period, at["mu"], at["sigma"])


def test_a_family_for_block_maxima_has_return_levels(register, rows):
    register(Gumbel)
    own, known = (bg.GAM("y ~ x", rows, f).fit() for f in ("test_gumbel", "gev(xi=0)"))
    levels = [fit.return_level(50, {"x": [0.5]})["mean"] for fit in (own, known)]
    np.testing.assert_allclose(*levels, rtol=1e-5)


@dataclass(frozen=True, eq=False)
class FirstOrOther(bg.Family):
    """η is the log odds of the first category, and the others are equally likely."""

    names: tuple = ()

    name = "test_first_or_other"
    discrete = True
    categorical = True

    def for_levels(self, levels):
        return replace(self, names=levels)

    @property
    def categories(self):
        return self.names

    def log_density(self, ops, data, at):
        others = (data.y > 0) * np.log(len(self.names) - 1)
        return data.weights * ((data.y == 0) * at["eta"] - ops.softplus(at["eta"]) - others)

    def probabilities(self, at):
        first, count = special.expit(at["eta"]), len(self.names) - 1
        return np.stack([first, *[(1 - first) / count] * count], axis=-1)


def test_categories_without_an_order_are_read_and_predicted(register, rows):
    register(FirstOrOther)
    found = bg.GAM("kind ~ 1", rows, "test_first_or_other").fit().predict({"x": [0.5]})
    first = (rows["kind"] == "a").mean()
    expected = [first, (1 - first) / 2, (1 - first) / 2]
    np.testing.assert_allclose(np.ravel(found["mean"]), expected, rtol=1e-4)


def test_a_family_derived_from_the_gaussian_is_not_fitted_by_least_squares():
    assert read_family("gaussian").linear_normal
    assert not read_family("gaussian", "log").linear_normal
    assert not type("Censored", (FAMILIES["gaussian"],), {"name": "c"})("identity").normal_errors


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + ar1()"])
def test_the_rows_terms_sum_to_the_log_likelihood(formula, rows):
    fitted = bg.GAM(formula, rows).fit()._fitted
    at = fitted.at
    terms = fitted.rows.log_densities(NumericOps, at)
    lags = np.abs(np.subtract.outer(rows.index.values, rows.index.values))
    covariance = at["sigma"] ** 2 * at.get("rho", 0.0) ** lags
    expected = stats.multivariate_normal.logpdf(rows["y"], at["mu"], covariance)
    assert terms.sum() == pytest.approx(expected)


@pytest.mark.parametrize("name", LINKS)
def test_a_link_agrees_with_its_inverse_and_its_log_probabilities(name):
    link, mean = Link(name), np.array([0.02, 0.3, 0.9])
    np.testing.assert_allclose(link.inverse(link(mean)), mean)
    np.testing.assert_allclose(np.exp(link.log_probabilities(link(mean))), [mean, 1 - mean])


def test_an_unknown_link_is_named():
    with pytest.raises(bg.ModelError, match="Unknown link 'logitt'. Did you mean 'logit'"):
        bg.Parameter("share", link="logitt").transform(0.5)

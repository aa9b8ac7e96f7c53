"""`sample_prior`, against the priors' closed forms and the penalties' own densities."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.structure.priors import hyperpriors

FLAT = "ignore:A flat prior cannot"


@pytest.mark.parametrize(
    "prior",
    [
        hyperpriors.HalfT(3, 2.0),
        hyperpriors.Weibull(2, 0.5),
        hyperpriors.Frechet(1.5, 3.0),
        hyperpriors.Normal(1, 2),
        hyperpriors.SymmetricBeta(2.0),
    ],
    ids=repr,
)
def test_a_hyperprior_draws_from_its_own_density(prior):
    grid = np.linspace(-30, 30, 60_001)
    cdf = np.cumsum(np.exp(prior.log_density(NumericOps, grid))) * 1e-3
    draws = prior.random(np.random.default_rng(0), 5000)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 0.01


@pytest.mark.filterwarnings(FLAT)
@pytest.mark.parametrize(
    "right",
    [
        "s(x)",
        "te(x, z, k=4)",
        "s(x, bs='ad', k=15, m=3)",
        "(1 + z | g)",
        "s(x, g, bs='fs', k=4)",
        "s(floor(30 * x), bs='ar1')",
        "s(x, z, bs='spde', k=30)",
        "s(factor(floor(600 * x)), bs='mrf', xt=list(nb=ring))",
    ],
)
def test_coefficients_are_normal_under_each_draws_own_penalty(right, simulate):
    ring = (
        {"ring": {k: [(k - 1) % 600, (k + 1) % 600] for k in range(600)}} if "ring" in right else {}
    )
    prior = bg.GAM(f"y ~ {right}", simulate(), context=ring).sample_prior(200, seed=1)
    (placed,), draws = prior._fitted.structure.penalized, prior._fitted.result
    penalty, (rows, columns) = placed.term.penalty, placed.term.penalty.entries
    beta = draws.coefficients[0][:, placed.penalized]
    squares = penalty.values(draws.hyper[0][:, placed.hyper]) * beta[:, rows] * beta[:, columns]
    assert stats.kstest(squares.sum(axis=1), stats.chi2(penalty.rank).cdf).pvalue > 0.001


def test_given_priors_are_drawn_and_reach_the_response(data):
    priors = {
        "(Intercept)": pm.Normal.dist(1, 0.5),
        "z": pm.Uniform.dist(2, 3),
        "null_space": pm.Normal.dist(0, 1e-9),
        "s(x)": pm.LogNormal.dist(np.log(0.3), 1e-6),
        "sigma": pm.Uniform.dist(4, 4.01),
    }
    prior = bg.GAM("y ~ z + s(x)", data, priors=priors).sample_prior(3000, seed=1)
    beta = prior.coefficient_draws()[0]
    assert stats.kstest(beta.sel(coefficient="(Intercept)"), stats.norm(1, 0.5).cdf).pvalue > 0.01
    assert stats.kstest(beta.sel(coefficient="z"), stats.uniform(2, 1).cdf).pvalue > 0.01
    size = np.sqrt(np.mean(prior.effect_draws("s(x)", data) ** 2))
    assert float(size) == pytest.approx(0.3, rel=0.05)
    assert float((prior.simulate() - prior.predict_draws()).std()) == pytest.approx(4, rel=0.01)
    assert prior.slope("z")["mean"].item() == pytest.approx(2.5, abs=0.02)


def test_flat_coefficients_are_held_with_a_warning(data):
    model = bg.GAM("binary ~ z + s(x)", data, "binomial")
    with pytest.warns(
        bg.BayesGAMWarning, match=r"\(Intercept\), z, the unpenalized part of s\(x\)"
    ):
        prior = model.sample_prior(seed=1)
    level = special.logit(model.fit().predict()["mean"]).mean()
    np.testing.assert_allclose(prior.average_draws(scale="link"), level, atol=1e-6)
    np.testing.assert_allclose(prior.coefficient_draws().sel(coefficient="z"), 0, atol=1e-9)
    with pytest.raises(bg.ModelError, match="improper, so it has no draws"):
        bg.GAM("y ~ s(x)", data, priors={"s(x)": pm.HalfFlat.dist()}).sample_prior()

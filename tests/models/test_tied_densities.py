"""The criterion and the posterior density of tied responses, with terms of every kind."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgam as bg
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.start import begin

RING = {"ring": {k: [(k - 1) % 30, (k + 1) % 30] for k in range(30)}}
CURVE = ["c ~ shared(u)", "seen ~ shared(u)"], ["poisson", "binomial"]
PRIORS = {"loading [y] shared(u)": pm.Normal.dist(1, 1), "[u] (1|g)": bg.PC(2)}
MODELS = {
    "groups": (["k ~ z + (1 | p | g)", "mass ~ (1 | p | g)"], ["poisson", "gamma"], {}),
    "curve": ([*CURVE[0], "u ~ s(x, k=6) + f"], CURVE[1], {}),
    "inflation": (["thinned ~ (1 | p | g)", "zi ~ (1 | p | g)"], "zero_inflated_poisson", {}),
    "sigma": (["y ~ shared(u)", "sigma ~ shared(u)", "u ~ (1 | g)"], "gaussian", {}),
    "rank": ("k ~ f + rr(0 + f | g, d=2)", "poisson", {}),
    "years": (
        ["k ~ year + (year | p | g)", "y ~ s(x) + (1 | p | g) + offset(z / 10)", "sigma ~ z"],
        ["poisson", "gaussian"],
        {"weights": {"y": "w"}},
    ),
    "fixed": (
        ["k ~ 0 + shared(u)", "y ~ shared(u, loading=0.5)", "mass ~ shared(u)", "u ~ z + (1 | g)"],
        ["poisson", "gaussian", "gamma"],
        {},
    ),
    "field": ([*CURVE[0], "u ~ s(x, z, bs='spde', k=100)"], CURVE[1], {}),
    "regions": (
        ["k ~ shared(u)", "y ~ shared(u)", "u ~ s(factor(g), bs='mrf', xt=list(nb=ring))"],
        ["poisson", "gaussian"],
        {"context": RING},
    ),
    "surface": ([*CURVE[0], "u ~ te(x, z, k=3) + s(x, f, bs='fs', k=4)"], CURVE[1], {}),
    "frailty": (["k ~ (1 | p | g)", "Surv(time) ~ z + (1 | p | g)"], ["poisson", "cox.ph"], {}),
    "priors": (
        ["k ~ shared(u)", "y ~ shared(u)", "u ~ (1 | g)"],
        ["poisson", "gaussian"],
        {"frequencies": {"k": "w"}, "priors": PRIORS},
    ),
}
CASES = ["groups", "curve", *(pytest.param(k, marks=pytest.mark.slow) for k in list(MODELS)[2:])]
pytestmark = pytest.mark.filterwarnings("ignore:.*(mesh|range of)")


def build(name, sites):
    formulas, families, options = MODELS[name]
    return bg.GAM(formulas, sites, families, **options)


@pytest.mark.parametrize("name", CASES)
def test_the_criterions_gradient_is_its_finite_difference(name, sites):
    problem = with_weak_priors(build(name, sites)._model.tied[0].problem)
    search, first = begin(Laplace(problem, problem.priors.precision))
    at = first.x + 0.1
    point = search.evaluate(at, [first.at.inner.beta])

    def value(x):
        return search.evaluate(x, [point.at.inner.beta]).at.value

    slopes = [(value(at + h) - value(at - h)) / 2e-4 for h in 1e-4 * np.eye(len(at))]
    assert_allclose(point.gradient, slopes, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_the_samplers_gradient_is_its_finite_difference(name, sites):
    density = build(name, sites)._model.tied[0].prepared.sampler.compiled.logp_func
    point = density.centre + 0.2 * np.random.default_rng(0).normal(size=len(density.centre))
    slopes = [density(point + h)[0] - density(point - h)[0] for h in 1e-5 * np.eye(len(point))]
    assert_allclose(density(point)[1], np.divide(slopes, 2e-5), rtol=1e-4, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgam.ConvergenceWarning")
@pytest.mark.parametrize("name", ["groups", "curve", "rank"])
def test_pymc_samples_the_same_posterior(name, sites):
    model = build(name, sites)
    ours = model.sample(seed=1).idata.posterior
    with model.to_pymc():
        theirs = pm.sample(1000, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
    names = [each for each in ours.data_vars if each.endswith("beta")]
    assert names
    for each in names:
        mine, other = (draws[each].stack(n=("chain", "draw")) for draws in (ours, theirs.posterior))
        sd = mine.std("n").to_numpy()
        assert_allclose(other.mean("n").to_numpy() / sd, mine.mean("n").to_numpy() / sd, atol=0.2)
        assert_allclose(other.std("n"), sd, rtol=0.15)


def test_a_shared_gaussian_effect_has_the_likelihood_of_its_covariance_matrix(sites):
    fit = bg.GAM(["y ~ shared(u)", "v ~ shared(u)", "u ~ (1 | g)"], sites, ["gaussian"] * 2).fit(
        "ML"
    )
    found = fit.variance_components()["mean"]
    sd, loading = found.filter(like="sd").item(), found.filter(like="loading").item()
    design = np.kron([[1], [loading]], np.eye(30)[sites.g])
    errors = np.repeat(found.filter(like="sigma").to_numpy(), len(sites))
    means = np.repeat([fit[k].coefficients["(Intercept)"] for k in "yv"], len(sites))
    marginal = stats.multivariate_normal(means, sd**2 * design @ design.T + np.diag(errors**2))
    assert -fit.score == pytest.approx(marginal.logpdf(np.append(sites.y, sites.v)), abs=1e-6)

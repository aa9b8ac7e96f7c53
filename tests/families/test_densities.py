import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesgam as bg
from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families import FAMILIES, read_family
from bayesgam.families.observed import Observations
from bayesgam.families.quantile import Tuning

COUNTS, AMOUNTS, SHARES = np.array([[0.0, 1, 3, 12], [0.05, 0.7, 1.1, 2], [0.02, 0.3, 0.5, 0.9]])
MU = np.array([0.3, 0.45, 0.6, 0.8])


def tweedie(y, mu, sigma, power):
    """A Poisson number of gamma amounts, summed term by term."""
    rate, counts = mu ** (2 - power) / (sigma**2 * (2 - power)), np.arange(1, 30_000)[:, None]
    shape, scale = (2 - power) / (power - 1), sigma**2 * (power - 1) * mu ** (power - 1)
    terms = stats.poisson.logpmf(counts, rate) + stats.gamma.logpdf(y, counts * shape, scale=scale)
    return np.where(y > 0, special.logsumexp(terms, axis=0), -rate)


def ordinal(y, mu, gap2, gap3):
    cuts = np.array([-np.inf, -1, gap2 - 1, gap2 + gap3 - 1, np.inf])
    return np.log(
        np.diff(stats.logistic.cdf(cuts[[y.astype(int), y.astype(int) + 1]], mu), axis=0)
    )[0]


def shash(y, mu, sigma, epsilon, delta):
    """By a change of variable from the normal."""
    z = (y - mu) / (sigma * delta)
    inner = delta * np.arcsinh(z) - epsilon
    return stats.norm.logpdf(np.sinh(inner)) + np.log(np.cosh(inner) / np.hypot(1, z) / sigma)


CASES = {
    "gumbel": (AMOUNTS, {"sigma": 0.7}, stats.gumbel_r.logpdf),
    "shash": (AMOUNTS - 0.5, {"sigma": 0.7, "epsilon": 0.4, "delta": 0.8}, shash),
    "gaussian": (AMOUNTS, {"sigma": 0.7}, stats.norm.logpdf),
    "binomial": (np.array([0.0, 1, 1, 0]), {}, stats.bernoulli.logpmf),
    "poisson": (COUNTS, {}, stats.poisson.logpmf),
    "gamma": (
        AMOUNTS,
        {"sigma": 0.7},
        lambda y, m, s: stats.gamma.logpdf(y, s**-2, scale=m * s**2),
    ),
    "inverse_gaussian": (
        AMOUNTS,
        {"sigma": 0.7},
        lambda y, m, s: stats.invgauss.logpdf(y, m * s**2, scale=s**-2),
    ),
    "negative_binomial": (
        COUNTS,
        {"theta": 2.5},
        lambda y, m, t: stats.nbinom.logpmf(y, t, t / (t + m)),
    ),
    "student_t": (
        AMOUNTS,
        {"sigma": 0.7, "nu": 4.0},
        lambda y, m, s, n: stats.t.logpdf(y, n, m, s),
    ),
    "beta": (SHARES, {"theta": 6.0}, lambda y, m, t: stats.beta.logpdf(y, m * t, (1 - m) * t)),
    "gev": (
        AMOUNTS,
        {"sigma": 0.7, "xi": 0.2},
        lambda y, m, s, x: stats.genextreme.logpdf(y, -x, m, s),
    ),
    "tweedie": (COUNTS / 3, {"sigma": 0.7, "power": 1.4}, tweedie),
    "ordinal": (np.arange(4.0), {"gap2": 0.8, "gap3": 1.3}, ordinal),
}
OTHERS = {
    "box_cox_cole_green": (AMOUNTS, {"sigma": 0.7, "nu": -0.6}),
    "quasipoisson": (COUNTS, {"sigma": 1.3}),
    "quasibinomial": (SHARES, {"sigma": 1.3}),
    "quantile": (AMOUNTS, {}),
}


def family_of(name, link=None):
    family = read_family(name, link).for_levels(tuple("abcd"))
    tuning = Tuning(np.empty(0), 1.0, np.linspace(-1, 1, 9), 0.3, 0.2, 1.5, 0.4)
    return replace(family, tuning=tuning) if name == "quantile" else family


def plain(y):
    return Observations(y, np.ones(len(y)), np.ones(len(y)))


def density(name, y, mu, **parameters):
    family = family_of(name)
    at = {"mu": mu, "eta": family.transform(mu), **parameters}
    return family.log_density(NumericOps, plain(y), at)


@pytest.mark.parametrize("name", CASES)
def test_the_log_density_is_scipys(name):
    y, parameters, expected = CASES[name]
    np.testing.assert_allclose(
        density(name, y, MU, **parameters), expected(y, MU, *parameters.values())
    )


@pytest.mark.parametrize(
    ("sigma", "power"), list(itertools.product([0.03, 0.3, 3], [1.02, 1.5, 1.97]))
)
def test_the_tweedie_series_holds_across_its_range(sigma, power):
    found = density("tweedie", AMOUNTS, AMOUNTS, sigma=sigma, power=power)
    if power < 1.9 or sigma > 0.1:
        np.testing.assert_allclose(found, tweedie(AMOUNTS, AMOUNTS, sigma, power), 1e-7, 1e-7)
    else:  # too many terms to sum, and so all but normal
        np.testing.assert_allclose(
            found, stats.norm.logpdf(0, 0, sigma * AMOUNTS ** (power / 2)), atol=1e-3
        )


@pytest.mark.parametrize("xi", [-0.9, -1e-3, -1e-12, 0, 1e-12, 0.01, 1.5])
def test_the_gev_holds_at_a_zero_shape_and_beyond_its_support(xi):
    y = np.array([-1.0, 0.3, 0.6, 4.0])
    expected = stats.genextreme.logpdf(y, -xi, MU, 0.7)
    np.testing.assert_allclose(density("gev", y, MU, sigma=0.7, xi=xi), expected, rtol=1e-9)


def test_the_quantile_density_integrates_to_one():
    total = integrate.quad(lambda y: np.exp(density("quantile", np.array([y]), 0.4))[0], -80, 80)
    assert total[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "link"), [(n, link) for n in CASES | OTHERS for link in FAMILIES[n].links]
)
def test_derivatives_match_finite_differences(name, link):
    family, (y, parameters) = family_of(name, link), (CASES | OTHERS)[name][:2]
    start = {"mu": family.transform(MU)}
    start |= {p.name: p.transform(np.full(4, parameters[p.name])) for p in family.parameters}

    def jet(moved=-1, step=0.0):
        linear = {
            n: Jet.variable(v + step * (k == moved), k, 3) for k, (n, v) in enumerate(start.items())
        }
        return family.log_density(NumericOps, plain(y), family.at(linear))

    for k in range(len(start)):
        up, down, here = jet(k, 1e-6), jet(k, -1e-6), jet()
        for order in range(3):
            for lower in itertools.combinations_with_replacement(range(len(start)), order):
                expected = (up.derivative(*lower) - down.derivative(*lower)) / 2e-6
                np.testing.assert_allclose(here.derivative(*lower, k), expected, 1e-5, 1e-6)


@pytest.mark.parametrize("name", CASES)
def test_draws_follow_the_distribution_function(name):
    family, generator, mu = family_of(name), np.random.default_rng(0), np.tile(MU, 1500)
    at = {"mu": mu, "eta": family.transform(mu), **CASES[name][1]}
    data = plain(family.random(generator, plain(mu), at))
    below, upto = family.cdf(data, at)
    assert stats.kstest(below + generator.random(len(mu)) * (upto - below), "uniform").pvalue > 1e-3
    scores = (data.y - family.expectation(at)) / np.sqrt(family.variance(data, at))
    assert abs(scores.mean()) < 0.05 and scores.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("family", "response", "value"),
    [
        ("poisson", "count", 1.5),
        ("negative_binomial", "count", -1),
        ("gamma", "amount", 0),
        ("inverse_gaussian", "amount", -1),
        ("tweedie", "amount", -1),
        ("beta", "share", 1),
        ("binomial", "binary", 2),
        ("ordinal", "grade", 0.5),
    ],
)
def test_a_response_outside_the_support_names_its_rows(family, response, value, data):
    data[response] = data[response].astype(float).mask(data.index.isin([3, 17]), value)
    with pytest.raises(bg.DataError, match=f"{response} is outside.*rows 3, 17"):
        bg.GAM(f"{response} ~ s(x)", data, family)

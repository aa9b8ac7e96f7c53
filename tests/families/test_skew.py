"""shash, gumbel, the Box–Cox Cole–Green family, and what mgcv's spellings do beyond a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesgam as bg
from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families import read_family
from bayesgam.families.observed import Observations


def rows(*y):
    return Observations(np.array(y, dtype=float), np.ones(len(y)), np.ones(len(y)))


SHAPES = [
    ("gumbel", {"sigma": 0.7}, (-0.5, 40)),
    ("shash", {"sigma": 0.7, "epsilon": -0.6, "delta": 0.7}, (-60, 12)),
    ("BCCG", {"sigma": 0.6, "nu": 1.5}, (1e-9, 9)),
    ("BCCG", {"sigma": 0.6, "nu": -1.5}, (0.4, 1e7)),
    ("BCCG", {"sigma": 0.1, "nu": 0.0}, (0.5, 9)),
    ("BCCG", {"sigma": 0.1, "nu": 0.4}, (0.02, 9)),
]


@pytest.mark.parametrize(("name", "parameters", "ends"), SHAPES)
def test_each_far_tail_is_the_integral_of_the_density(name, parameters, ends):
    family, at = read_family(name), {"mu": 2.0, **parameters}
    is_positive = not family.allows(np.array(-1.0))
    for side, end in enumerate(ends):
        steps = (2 * side - 1) * np.append(0, np.geomspace(1e-7, 40, 2000))
        y = end * np.exp(steps) if is_positive else end + 5 * steps
        with np.errstate(over="ignore"):
            density = np.exp(family.log_density(NumericOps, rows(*y), at))
        expected = abs(integrate.simpson(density * (y if is_positive else 5), x=steps))
        found = family.log_tails(NumericOps, rows(end), at)
        assert expected < 1e-8
        assert found[side] == pytest.approx(np.log(expected), abs=1e-4)
        assert np.logaddexp(*found) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(("name", "parameters", "_"), SHAPES)
def test_the_deviance_is_against_the_best_mu(name, parameters, _):
    family, mu = read_family(name), np.linspace(0.5, 6, 20_000)
    density = family.log_density(NumericOps, rows(2.5), {"mu": mu, **parameters})
    deviance = family.deviance(rows(2.5), {"mu": mu, **parameters})
    np.testing.assert_allclose(deviance, 2 * (density.max() - density), 1e-9, 1e-5)


def test_the_box_cox_family_passes_smoothly_through_the_lognormal():
    family, data = read_family("BCCG"), rows(0.5, 2, 7)

    def readings(nu):
        at = {"mu": 2.0, "sigma": 0.4, "nu": Jet.variable(np.full(3, nu), 0, 3)}
        jets = family.log_density(NumericOps, data, at), *family.log_tails(NumericOps, data, at)
        return np.array([[jet.derivative(*[0] * order) for order in range(4)] for jet in jets])

    lognormal = stats.lognorm(0.4, scale=2)
    expected = [lognormal.logpdf(data.y), lognormal.logcdf(data.y), lognormal.logsf(data.y)]
    np.testing.assert_allclose(readings(0.0)[:, 0], expected)
    slopes = (readings(1e-5) - readings(-1e-5)) / 2e-5
    np.testing.assert_allclose(readings(0.0)[:, 1:], slopes[:, :-1], 1e-5, 1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_shash_with_one_formula_works_in_any_units(unit, data):
    usual, scaled = (
        bg.GAM("y ~ s(x, k=6)", data.assign(y=data["amount"] * u), "shash").fit() for u in (1, unit)
    )
    np.testing.assert_allclose(scaled.predict() / unit, usual.predict(), 1e-4)


def test_a_floor_that_holds_sigma_up_is_named(data):
    data["y"] /= 100
    with pytest.warns(bg.BayesGAMWarning) as caught:
        bg.GAM(["y ~ x", "~ 1"], data, "gaulss").fit()
    assert "floor of 0.01" in str(caught[0].message)
    free = bg.GAM(["y ~ x", "~ 1"], data, "gaulss(b=0)").fit()
    assert free.predict(parameter="sigma")["mean"][0] == pytest.approx(
        free.residuals("response").std(ddof=0)
    )


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ x", "gaulss(b=0.2)", "Add the formula '~ 1', or remove b"),
        ("grade ~ x", "ocat(R=5)", r"R = 5 categories, but the response has 4 with rows \(0, 1"),
        ("grade ~ x", "ocat(theta=1)", "R = 3 categories"),
        ("binary ~ x", "betar", "zero_one_inflated_beta"),
        ("y ~ x", "BCCG", "positive numbers"),
        (["count ~ x", "~ x"], "negbin(2)", "still free"),
    ],
)
def test_a_family_that_does_not_suit_the_model_is_named(formula, family, message, data):
    with pytest.raises(ValueError, match=message):
        bg.GAM(formula, data, family)


@pytest.mark.parametrize(
    ("response", "family"),
    [("count", "nb"), ("count", "tw"), ("count | trunc(ub=999)", "negbin(2)")],
)
def test_gcv_needs_an_exponential_family(response, family, data):
    with pytest.raises(bg.ModelError, match="theta or power fixed"):
        bg.GAM(f"{response} ~ s(x)", data, family).fit("GCV")


def test_a_negative_theta_is_where_the_search_starts(data):
    problem = bg.GAM("y ~ x", data, "scat(c(-7, 0.5))")._model.problem
    starts = problem.structure.observation_model.first_values(problem.data)
    assert starts == pytest.approx({"nu": np.log(7 - 3), "sigma": np.log(0.5)})


def test_betars_eps_moves_exact_zeros_with_a_warning(data):
    data.loc[:2, "share"] = 0.0
    with pytest.warns(bg.BayesGAMWarning, match="moves 3 of the values of share"):
        fit = bg.GAM("share ~ x", data, "betar(eps=0.001)").fit()
    moved = bg.GAM("share ~ x", data.assign(share=data["share"].clip(0.001, 0.999)), "beta").fit()
    np.testing.assert_allclose(fit.coefficients, moved.coefficients, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "known"),
    [("negative_binomial(theta=4)", "negbin(4)"), ("tweedie(power=1.3)", "Tweedie(1.3)")],
)
def test_a_known_shape_on_the_working_model_of_many_rows(own, known, simulate, monkeypatch):
    formula, data = "count ~ s(x, bs='cr', k=6) + z", simulate(6000)
    exact = bg.GAM(formula, data, own)
    monkeypatch.setattr("bayesgam.assembly.plan.MOST_ROWS_IN_MEMORY", 1000)
    chunked = bg.GAM(formula, data, known)
    assert chunked._model.assembly.chunks and not exact._model.assembly.chunks
    expected, found = (model.fit().predict(data[:20]) for model in (exact, chunked))
    assert ((found["mean"] - expected["mean"]).abs() < 0.2 * expected["sd"]).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], 0.05)


def with_known_truth(family, generator, x):
    """A response, and its parameters."""
    mu, sigma = 3 + np.sin(4 * x), 0.25
    normal = generator.normal(size=len(x))
    if family == "shash":
        y = mu + sigma * 0.8 * np.sinh((np.arcsinh(normal) + 0.5) / 0.8)
        return y, {"mu": mu, "sigma": sigma, "epsilon": 0.5, "delta": 0.8}
    if family == "BCCG":
        return mu * special.inv_boxcox(sigma * normal, -0.5), {"mu": mu, "sigma": sigma, "nu": -0.5}
    if family == "twlss":
        events = generator.poisson(np.sqrt(mu) / 0.5)
        return generator.gamma(events, np.sqrt(mu) / 2), {"mu": mu, "power": 1.5, "sigma": 1.0}
    if family == "gevlss":
        y = stats.genextreme.rvs(-0.1, mu, sigma, random_state=generator)
        return y, {"mu": mu, "sigma": sigma, "xi": 0.1}
    y = {
        "gaulss": mu + sigma * normal,
        "gammals": generator.gamma(sigma**-2, mu * sigma**2),
    }.get(family, generator.gumbel(mu, sigma))
    return y, {"mu": mu, "sigma": sigma}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "later"),
    [
        ("shash", []),
        ("shash", ["~ x", "~ 1", "~ 1"]),
        ("gumbel", []),
        ("BCCG", []),
        ("gaulss", ["~ x"]),
        ("gammals", ["~ x"]),
        ("gumbls", ["~ x"]),
        ("gevlss", ["~ x", "~ 1"]),
        ("twlss", ["~ 1", "~ 1"]),
    ],
)
def test_a_posterior_recovers_the_parameters_and_is_saved(family, later, tmp_path):
    x = np.linspace(0, 1, 300)
    y, truth = with_known_truth(family, np.random.default_rng(3), x)
    posterior = bg.GAM(["y ~ s(x, k=6)", *later], {"x": x, "y": y}, family).sample(seed=1)
    posterior.save(tmp_path / "fit.nc")
    loaded, new = bg.load(tmp_path / "fit.nc"), {"x": x[::30]}
    for name, value in truth.items():
        found = loaded.predict(new, parameter=name)
        pd.testing.assert_frame_equal(found, posterior.predict(new, parameter=name))
        assert ((found["mean"] - np.broadcast_to(value, 300)[::30]).abs() < 3.5 * found["sd"]).all()

import numpy as np
import nutpie
import pymc as pm
import pytest
from scipy import special, stats

import bayesgam as bg

RIGHT = "s(x) + z + (1 | g)"
QUIET = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def test_the_basis_and_penalties_are_the_models_own(data):
    predictor, fit = bg.Predictor(RIGHT, data), bg.GAM(f"grouped ~ {RIGHT}", data).fit()
    np.testing.assert_allclose(
        predictor.basis(data=data[:5]) @ fit.coefficients, fit.predict(data[:5])["mean"]
    )
    x, (penalty,) = predictor.basis("s(x)").to_numpy(), predictor.penalties("s(x)").values()
    assert np.mean(np.diag(x @ np.linalg.pinv(penalty) @ x.T)) == pytest.approx(1)


@pytest.mark.parametrize("centred", [False, True])
def test_proper_priors_can_be_drawn_from(centred, data):
    unit = pm.Normal.dist(0, 1e-6)
    priors = {"parametric": unit, "null_space": unit, "s(x)": pm.LogNormal.dist(np.log(3), 1e-3)}
    predictor = bg.Predictor("s(x)", data, priors=priors, centred=centred)
    with pm.Model():
        predictor.prior("f")
        idata = pm.sample_prior_predictive(
            1000, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    draws = idata["prior"]["f"].values
    assert np.sqrt(np.mean(draws**2)) == pytest.approx(3, rel=0.1)
    np.testing.assert_allclose(
        predictor.results(idata, group="prior").predict_draws(data), draws, atol=1e-8
    )


def test_misuse_is_named(data):
    with pytest.raises(bg.ModelError, match="with pm.Model"):
        bg.Predictor("s(x)", data).prior("f")
    with pytest.raises(bg.FormulaError, match="right side"):
        bg.Predictor("y ~ s(x)", data)
    with pytest.raises(bg.DataError, match="missing in row 2"):
        bg.Predictor("s(x)", data.assign(x=data.x.mask(data.index == 2)))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["pilot", "response", "non-centred"])
def test_a_hand_written_model_has_the_posterior_of_gam(how, data):
    gam, spread = bg.GAM(f"grouped ~ {RIGHT}", data), data.grouped.std(ddof=0)
    options = {"pilot": {"pilot": gam.fit()}, "response": {"response": "grouped"}}.get(
        how, {"scale": spread}
    )
    predictor = bg.Predictor(RIGHT, data, **options)
    with pm.Model() as model:
        sigma = pm.HalfStudentT("sigma", nu=3, sigma=2.5 * spread)
        pm.Normal("y", predictor.prior("f", sigma=sigma), sigma, observed=data.grouped)
        if how == "pilot":
            idata = pm.sample(2000, **QUIET)
        else:
            idata = nutpie.sample(
                nutpie.compile_pymc_model(model),
                chains=4,
                seed=1,
                target_accept=0.9,
                progress_bar=False,
            )
    posterior = gam.sample(20_000, seed=1)  # with the default draws, its own sds are off by 5%
    pairs = [
        (predictor.predict(idata, data), posterior.predict(data)),
        (predictor.effect(idata, "s(x)"), posterior.effect("s(x)")),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(
            (found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.12
        )
        np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.1)
    assert len(predictor.plot(idata).axes) == 3
    new = predictor.predict(idata, {"x": [0.5], "z": [0.5], "g": ["new"]}, new_groups="sample")
    assert new["sd"][0] > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("pilot", [False, True])
def test_eight_schools(pilot):
    """The coaching experiments of Rubin (1981)."""
    y, sd = np.array([[28.0, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]])
    options = {"response": y, "weights": sd**-2, "family": "gaussian(sigma=1)"} if pilot else {}
    predictor = bg.Predictor("(1 | school)", {"school": np.arange(8)}, scale=2, **options)
    with pm.Model():
        pm.Normal("y", predictor.prior("f"), sd, observed=y)
        idata = pm.sample(2000, target_accept=0.9, **QUIET)
    # Without a pilot this is the usual non-centred form, which diverges now and then at large τ.
    assert idata["sample_stats"]["diverging"].sum() <= (0 if pilot else 4)
    tau = np.linspace(0.01, 60, 3000)
    precision = 1 / (sd**2 + tau[:, None] ** 2)
    mean = precision @ y / precision.sum(axis=1)
    log_density = stats.norm.logpdf(y, mean[:, None], precision**-0.5).sum(axis=1)
    log_density += stats.t.logpdf(tau, 3, scale=5) - np.log(precision.sum(axis=1)) / 2
    assert float(idata["posterior"]["f_tau"].mean()) == pytest.approx(
        special.softmax(log_density) @ tau, rel=0.07
    )


@pytest.mark.slow
def test_three_large_groups_and_a_second_predictor():
    generator = np.random.default_rng(0)
    data = {"g": np.repeat([0, 1, 2], 500), "x": generator.random(1500)}
    y = generator.normal(data["g"], np.exp(data["x"] - 0.5))
    mean, spread = bg.Predictor("(1 | g)", data, response=y), bg.Predictor("x", data)
    with pm.Model():
        pm.Normal("y", mean.prior("mean"), pm.math.exp(spread.prior("spread")), observed=y)
        idata = pm.sample(**QUIET)
    assert not idata["sample_stats"]["diverging"].any()
    np.testing.assert_allclose(mean.predict(idata, {"g": [0, 1, 2]})["mean"], [0, 1, 2], atol=0.15)
    np.testing.assert_allclose(
        spread.predict(idata, {"x": [0.1, 0.9]})["mean"], [-0.4, 0.4], atol=0.1
    )

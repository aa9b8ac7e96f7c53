"""A Predictor as a full part of a PyMC model: new rows, tensors for columns, and its own pilot."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

import bayesgam as bg
from bayesgam.libraries import compat

QUIET = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
UNIT = {"parametric": pm.Normal.dist(0, 1), "null_space": pm.Normal.dist(0, 1)}


def drawn(*tensors, draws=1):
    return pm.draw(list(tensors), draws, random_seed=1, mode="FAST_COMPILE")


@pytest.mark.parametrize(
    "right",
    [
        "s(x) + f + (1 + z | g) + offset(log(w))",
        's(x, by=f, k=5) + s(z, g, bs="fs", k=4)',
        's(x, shape="increasing", k=6)',
    ],
)
def test_the_tensor_at_the_training_rows_is_the_prior_there(right, data):
    predictor = bg.Predictor(right, data, priors=UNIT)
    with pm.Model() as model:
        whole = predictor.prior("f")
        unnamed, named = predictor.at("f", data[7:20]), predictor.at("f_new", data[7:20])
    assert model["f_new"] is named
    whole, unnamed, named = drawn(whole, unnamed, named)
    np.testing.assert_allclose([unnamed, named], [whole[7:20]] * 2)


def test_a_new_group_is_drawn_once_from_its_population(data):
    sds = {"(1 | g)": pm.LogNormal.dist(np.log(2), 1e-4), "parametric": UNIT["parametric"]}
    predictor = bg.Predictor("z + (1 | g)", data, priors=sds)
    new = {"z": [0.5] * 3, "g": ["new", "new", "other"]}
    with pm.Model():
        predictor.prior("f")
        with pytest.raises(bg.DataError, match="does not know the group"):
            predictor.at("f", new)
        first, again = (predictor.at("f", new, new_groups="sample") for _ in range(2))
        typical = predictor.at("f", new, new_groups="zero")
        without = predictor.at("f", {"z": new["z"]}, exclude="(1 | g)")
    first, again, typical, without = drawn(first, again, typical, without, draws=600)
    np.testing.assert_array_equal(first, again)
    np.testing.assert_allclose(typical, without)
    covariance = np.cov((first - typical).T)
    np.testing.assert_allclose(covariance, [[4, 4, 0], [4, 4, 0], [0, 0, 4]], atol=0.6)


def test_dims_name_the_rows(data):
    predictor = bg.Predictor("s(x)", data.set_axis(data.index + 100))
    with pm.Model(coords={"obs": range(200), "short": [1, 2]}) as model:
        predictor.prior("f", dims="obs")
        predictor.prior("g", dims=("site",))
        with pytest.raises(bg.ModelError, match="length 2, for 200 rows"):
            predictor.prior("h", dims="short")
        with pytest.raises(bg.ModelError, match="has it as: f, g"):
            predictor.at("new", data)
    assert tuple(model.named_vars_to_dims["f"]) == ("obs",)
    assert model.coords["site"] == tuple(range(100, 300))


TERMS = [
    "s(x) + z",
    's(x, bs="cr") + s(z, bs="ps")',
    's(x, bs="cc") + offset(z)',
    's(x, bs="gp") + s(log(z + 2)) + offset(exp(z))',
    "te(x, z, k=4) + poly(x, 3)",
    "s(x, z, k=12) + s(x, by=z, k=5)",
]


@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")  # the new rows go beyond the data
@pytest.mark.parametrize("right", TERMS)
def test_data_are_followed_to_any_values_and_number_of_rows(right, data):
    new = pd.DataFrame({"x": np.linspace(-1.5, 3.5, 41), "z": np.linspace(2, -1, 41)})
    with pm.Model() as model:
        columns = {name: pm.Data(name, data[name].to_numpy()) for name in "xz"}
        predictor = bg.Predictor(right, columns)
        followed, fixed = predictor.prior("f"), predictor.at("f", new)
        pm.set_data({name: new[name].to_numpy() for name in "xz"})
    beta = np.random.default_rng(0).normal(size=len(model.coords["f_coefficient"]))
    followed, fixed = (
        tensor.eval({model["f_beta"]: beta}, mode="FAST_COMPILE") for tensor in (followed, fixed)
    )
    np.testing.assert_allclose(followed, fixed, rtol=1e-6, atol=1e-6)
    if "offset" not in right:
        np.testing.assert_allclose(fixed, predictor.basis(data=new) @ beta)


def test_groups_follow_data_too_and_fixed_columns_refuse_other_rows(data):
    codes = data.g.str[1:].astype(int).to_numpy()
    with pm.Model() as model:
        columns = {"x": pm.Data("x", data.x.to_numpy()), "g": pm.Data("g", codes)}
        predictor = bg.Predictor("s(x) + (1 | g)", columns, priors=UNIT)
        followed = predictor.prior("f")
        mixed = bg.Predictor("s(x) + z", data, priors=UNIT).prior("h", covariates={"x": model["x"]})
        new = {"x": np.array([0.2, 0.4]), "g": np.array([3, 11])}
        fixed = predictor.at("f", new)
        pm.set_data(new)
    np.testing.assert_allclose(*drawn(followed, fixed), atol=1e-6)
    with pytest.raises(ValueError, match="another number of rows than z"):
        drawn(mixed)


@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")  # some terms overlap
@pytest.mark.parametrize("right", TERMS)
def test_the_gradient_in_a_latent_covariate_is_the_slope(right, data):
    predictor = bg.Predictor(right, data)
    x = pt.dvector("x")
    with pm.Model() as model:
        value = predictor.prior("f", covariates={"x": x})
    beta = model["f_beta"]
    at = {beta: np.random.default_rng(0).normal(size=len(model.coords["f_coefficient"]))}
    slope = pt.grad(value.sum(), x, consider_constant=[beta])
    found, above, below = (
        tensor.eval(at | {x: data.x.to_numpy() + step}, mode="FAST_COMPILE")
        for tensor, step in ((slope, 0), (value, 1e-4), (value, -1e-4))
    )
    np.testing.assert_allclose(found, (above - below) / 2e-4, atol=2e-3 * np.abs(found).max())


def test_a_tensor_of_a_factors_levels_is_no_slope(data):
    predictor = bg.Predictor(
        "w", data.assign(w=pd.Categorical(data.w)), priors={"parametric": UNIT["parametric"]}
    )
    with pm.Model():
        followed = predictor.prior("f", covariates={"w": pm.Data("w", [3, 1])})
        np.testing.assert_allclose(*drawn(followed, predictor.at("f", {"w": [3, 1]})))


def test_misused_tensors_are_named(data):
    with pm.Model():
        latent = pm.Normal("latent", shape=len(data))
        with pytest.raises(bg.DataError, match="covariates="):
            bg.Predictor("s(x)", {"x": latent})
        with pytest.raises(bg.ModelError, match="Unknown column in covariates 'z'"):
            bg.Predictor("s(x)", data).prior("f", covariates={"z": latent})
        with pytest.raises(bg.DataError, match="shape of that column"):
            bg.Predictor("s(x)", data).prior("f", covariates={"x": latent[0]})
        with pytest.raises(bg.ModelError, match="has it as: nothing"):
            bg.Predictor("s(x)", data).at("f", data)


def hand_written(data, **options):
    predictor = bg.Predictor("s(x) + z + (1 | g)", data, **options)
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma")
        pm.Normal("y", predictor.prior("f", sigma=sigma), sigma, observed=data.grouped)
    return model


MODELS = {
    "whitened": lambda data: bg.GAM("y ~ s(x) + (1 + z | g)", data).to_pymc(),
    "centred": lambda data: bg.GAM("y ~ te(x, z) + (1 + z | g)", data).to_pymc(centred=True),
    "own priors": lambda data: bg.GAM(
        "y ~ s(x) + z", data, priors={"z": pm.HalfNormal.dist(9), "sigma": pm.Gamma.dist(2, 2)}
    ).to_pymc(),
    "predictor": lambda data: hand_written(data, response="grouped"),
    "no pilot": hand_written,
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_can_be_copied_intervened_on_and_drawn(kind, data):
    model = MODELS[kind](data)
    start, copied = model.initial_point(), model.copy().initial_point()
    for name, value in start.items():
        np.testing.assert_array_equal(copied[name], value)
    if kind in ("whitened", "centred", "own priors"):  # which start at the pilot
        assert np.exp(start["sigma_log__"]) == pytest.approx(0.3, rel=0.4)
    assert "sigma" not in [rv.name for rv in pm.do(model, {"sigma": 0.3}).free_RVs]
    assert "sigma -> y" in pm.model_to_graphviz(model).source
    with pytest.raises(NotImplementedError, match="flat variable|no random draws"):
        drawn(model["y"])


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The effect of Potentials")
def test_loo_and_predictions_out_of_sample_are_those_of_gam(data):
    posterior = bg.GAM("y ~ s(x) + z", data).sample(seed=1)
    predictor, new = bg.Predictor("s(x) + z", data, response="y"), data[:5].assign(z=0.5)
    with pm.Model():
        sigma = pm.HalfNormal("sigma")
        pm.Normal("y", predictor.prior("f", sigma=sigma), sigma, observed=data.y)
        idata = pm.sample(**QUIET)
        pm.compute_log_likelihood(idata, progressbar=False)
        pm.Normal("y_new", predictor.at("f_new", new), sigma)
        drawn = pm.sample_posterior_predictive(
            idata, var_names=["y_new"], random_seed=1, progressbar=False
        )["posterior_predictive"]["y_new"]
    expected = posterior.predict(new, interval="prediction")
    np.testing.assert_allclose(drawn.mean(["chain", "draw"]), expected["mean"], atol=0.03)
    np.testing.assert_allclose(drawn.std(["chain", "draw"]), expected["sd"], rtol=0.07)
    with bg.GAM("y ~ s(x) + z", data).to_pymc():
        whole = pm.compute_log_likelihood(pm.sample(**QUIET), progressbar=False)
    for found in (idata, whole):
        elpd = compat.loo_figures(compat.import_arviz().loo(found))["elpd"]
        assert elpd == pytest.approx(compat.loo_figures(posterior.loo())["elpd"], abs=1)


@pytest.mark.slow
def test_set_data_moves_the_posterior_predictive(data):
    with pm.Model():
        x = pm.Data("x", data.x.to_numpy(), dims="row")
        predictor = bg.Predictor("s(x)", {"x": x, "y": data.y}, response="y")
        f = predictor.prior("f", dims="row")
        pm.Normal("y", f, 0.4, observed=data.y, shape=f.shape, dims="row")
        idata = pm.sample(300, **QUIET)
        pm.set_data({"x": [0.25, 0.75]}, coords={"row": [0, 1]})
        found = pm.sample_posterior_predictive(
            idata, var_names=["f", "y"], predictions=True, progressbar=False
        )["predictions"]
    expected = predictor.results(idata).predict_draws({"x": [0.25, 0.75]})
    np.testing.assert_allclose(found["f"], expected, atol=1e-6)
    assert found["y"].shape == (2, 300, 2)


def counts(predictor, data):
    with pm.Model() as model:
        alpha = pm.Gamma("alpha", 2, 0.2, initval=3.0)
        mean = pm.math.exp(predictor.prior("f"))
        pm.NegativeBinomial("y", mu=mean, alpha=alpha, observed=data["count"] * 30)
    return model


def saturating(predictor, data):
    y = 40 * special.expit(data.y) + np.random.default_rng(0).standard_t(4, len(data))
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma", 5)
        mean = 40 * pm.math.invlogit(predictor.prior("f", sigma=sigma))
        pm.StudentT("y", nu=4, mu=mean, sigma=sigma, observed=y)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("build", [counts, saturating])
def test_a_pilot_from_the_own_likelihood_keeps_the_posterior_and_shortens_the_steps(build, data):
    plain = bg.Predictor("s(x) + s(z) + (1 | g)", data)
    first = build(plain, data)
    starts = dict(first.rvs_to_initial_values)
    whitened = pickle.loads(pickle.dumps(plain.whitened(first)))  # noqa: S301
    assert first.rvs_to_initial_values == starts
    slow = pm.sample(1500, model=first, target_accept=0.95, **QUIET)
    fast = pm.sample(1500, model=build(whitened, data), target_accept=0.95, **QUIET)
    found, expected = whitened.predict(fast), plain.predict(slow)
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.15)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.12)
    steps = [float(idata["sample_stats"]["n_steps"].mean()) for idata in (fast, slow)]
    assert steps[0] < steps[1] / 3


@pytest.mark.slow
def test_a_pilot_needs_a_likelihood_that_reads_the_predictor(data):
    predictor = bg.Predictor("s(x)", data)
    with pm.Model() as model:
        predictor.prior("f")
    with pytest.raises(bg.ModelError, match="no usable curvature in 'f'"):
        predictor.whitened(model)
    with pytest.raises(bg.ModelError, match="has a pilot already"):
        bg.Predictor("s(x)", data, response="y").whitened(model)


@pytest.mark.slow
def test_a_latent_covariate_undoes_the_flattening_by_measurement_error():
    generator = np.random.default_rng(0)
    true = generator.normal(size=300)
    data = {"x": true + generator.normal(0, 0.4, 300)}
    data["y"] = np.sin(1.5 * true) + generator.normal(0, 0.25, 300)
    predictor = bg.Predictor("s(x)", data, response="y")
    with pm.Model():
        latent = pm.Normal("true", shape=300)
        pm.Normal("x", latent, 0.4, observed=data["x"])
        sigma = pm.HalfNormal("sigma")
        mean = predictor.prior("f", sigma=sigma, covariates={"x": latent})
        pm.Normal("y", mean, sigma, observed=data["y"])
        idata = pm.sample(500, **QUIET)
    grid = {"x": np.linspace(-1.2, 1.2, 13)}
    naive = bg.GAM("y ~ s(x)", data).fit().predict(grid)["mean"] - np.sin(1.5 * grid["x"])
    mended = predictor.predict(idata, grid)["mean"] - np.sin(1.5 * grid["x"])
    assert np.abs(mended).mean() < np.abs(naive).mean() / 2
    assert float(idata["posterior"]["sigma"].mean()) == pytest.approx(0.25, abs=0.07)

"""The centred PyMC model, the whitened one and the Numba kernels are one posterior."""

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats

import bayesgam as bg
from bayesgam.sampling.compiled import CompiledDensity, is_covered
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.pymc_model import whitened_model
from bayesgam.sampling.whitening import whiten
from bayesgam.terms import field

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

COMPILED = [
    ("y ~ s(x, k=5) + te(z, u, k=3)", "gaussian", None),
    ("grouped ~ s(x, k=5, sp=1) + (z | f)", "gaussian", None),
    ("y ~ s(z, k=5, shape='increasing')", "gaussian(sigma=0.5)", None),
    ("y ~ z + u + s(x, k=4)", "gaussian", {"parametric": "horseshoe", "s(x)": bg.PC(1)}),
    ("y ~ z + u", "gaussian", {"parametric": "lasso"}),
    ("y ~ s(x, k=4) + (1 | f)", "quantile(0.7)", None),
    ("amount ~ s(x, k=4)", "gaussian(link='log')", None),
    *[
        ("binary ~ s(x, k=4)", f"binomial({link})", None)
        for link in ("logit", "probit", "cloglog", "cauchit")
    ],
    ("count ~ s(x, f, bs='fs', k=3) + offset(z)", "poisson", None),
    ("count ~ s(x, k=4)", "poisson(sqrt)", None),
    ("count ~ s(x, k=4)", "negative_binomial", None),
    ("amount ~ s(x, k=4)", "Gamma", None),
    ("amount ~ s(x, k=4)", "inverse_gaussian(log)", None),
    ("y ~ s(x, k=4)", "student_t", None),
    ("y ~ s(x, k=4)", "student_t(nu=2)", None),
    ("amount ~ s(x, k=4)", "student_t(link='log', sigma=2)", None),
    ("share ~ s(x, k=4)", "beta", None),
    ("share ~ s(x, k=4)", "beta(link='cloglog', theta=5)", None),
    ("count ~ s(x, k=4)", "tweedie", None),
    ("I(count / w) ~ s(x, k=4)", "poisson", None),
    ("I(count / w) ~ s(x, k=4)", "negative_binomial", None),
    ("count ~ s(x, k=4)", "tweedie(exposure=TRUE)", None),
    ("I(amount + 3) ~ s(x, k=4)", "tweedie(power=1.3)", None),
]
RING = {"ring": {k: [(k - 1) % 20, (k + 1) % 20] for k in range(20)}}
REGION = "factor(floor(20 * x))"
FIELD = f"{REGION}, bs='mrf', xt=list(nb=ring)"
FIELDS = [
    (f"y ~ z + s({FIELD}) + (1 | {REGION})", "gaussian", None),
    (f"count ~ s({FIELD}) + s({FIELD}, by=z)", "poisson", None),
]
OTHERS = [
    (["y ~ s(x, k=4)", "sigma ~ s(z, k=4)"], "gaussian", None),
    ("y ~ s(x, k=4) + ar1(1 | g)", "gaussian", None),
    ("y ~ s(x, f, bs='sz', k=3)", "gaussian", None),
    (
        "y ~ z + u + s(x, k=4)",
        "gaussian",
        {
            "z": pm.HalfNormal.dist(2),
            "u": pm.StudentT.dist(4),
            "(Intercept)": pm.Normal.dist(1, 2),
            "s(x)": pm.Gamma.dist(2, 1),
            "sigma": pm.LogNormal.dist(),
        },
    ),
]


def function_of(model, outputs):
    """A function of one flat vector, and the model's starting point."""
    variables, start = model.value_vars, model.initial_point()
    compiled = model.compile_fn(
        outputs, inputs=variables, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    shapes = {v.name: start[v.name].shape for v in variables}
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes.values()])

    def call(point):
        parts = np.split(point, ends[:-1])
        return compiled({n: p.reshape(s) for (n, s), p in zip(shapes.items(), parts, strict=True)})

    return call, np.concatenate([np.ravel(start[name]) for name in shapes])


def slopes(function, point, step=1e-5):
    return np.array(
        [
            (function(point + h) - function(point - h)) / (2 * step)
            for h in step * np.eye(len(point))
        ]
    ).T


def near(centre, count=2):
    return centre + 0.2 * np.random.default_rng(0).normal(size=(count, len(centre)))


@pytest.fixture(autouse=True)
def sparse_fields(monkeypatch):
    monkeypatch.setattr(field, "MANY_REGIONS", 10)


@pytest.mark.parametrize(
    ("formula", "family", "priors"), COMPILED[:4] + COMPILED[7:8] + OTHERS + FIELDS
)
def test_whitening_changes_the_density_by_its_jacobian_alone(formula, family, priors, data):
    model = bg.GAM(formula, data, family, priors=priors, context=RING)
    white, centred = model.to_pymc(), model.to_pymc(centred=True)
    shared = [v.name for v in centred.value_vars if v.name in {w.name for w in white.value_vars}]
    assert [v.name for v in white.value_vars] == [*shared, "z"]
    held = sum(white.initial_point()[name].size for name in shared)
    (at_white, start), (at_centred, centre) = (
        function_of(m, [m.logp(), *m.replace_rvs_by_values([m["beta"]])]) for m in (white, centred)
    )
    # The centred model's remaining variables are the coefficients, in some order.
    selector = np.round(slopes(lambda p: at_centred(np.append(centre[:held], p))[1], centre[held:]))
    for point in near(start):

        def own(z, point=point):
            return selector.T @ at_white(np.append(point[:held], z))[1]

        expected = at_centred(np.append(point[:held], own(point[held:])))[0]
        jacobian = np.linalg.slogdet(slopes(own, point[held:]))[1]
        assert at_white(point)[0] == pytest.approx(expected + jacobian, abs=1e-5)


@pytest.mark.parametrize(("formula", "family", "priors"), COMPILED + FIELDS)
def test_the_kernels_equal_the_pymc_model(formula, family, priors, data):
    problem = bg.GAM(formula, data, family, weights="w", priors=priors, context=RING)._problem
    assert is_covered(problem)
    whitening = whiten(problem, find_pilot(problem))
    density, lean = (
        CompiledDensity(problem, whitening),
        whitened_model(problem, whitening, lean=True),
    )
    at_lean, start = function_of(lean, lean.replace_rvs_by_values([lean["state"]]))
    at_full = function_of(full := whitened_model(problem, whitening), full.logp())[0]
    at_lean_density, gaps = function_of(lean, lean.logp())[0], []
    for point in near(start, 3):
        same = np.append(at_lean(point)[0][whitening.pilot.layout.free], point[-whitening.size :])
        stretch = np.linalg.slogdet(slopes(density.point, same))[1]
        value, gradient = density(same := density.point(same))
        np.testing.assert_allclose(gradient, slopes(lambda p: density(p)[0], same), 1e-5, 1e-5)
        assert at_lean_density(point) == pytest.approx(at_full(point))
        gaps.append(value + stretch - at_full(point))
    assert np.ptp(gaps) < 1e-6


def test_the_improper_gaussian_is_a_normal_on_the_range_of_its_penalty():
    first, second = (root.T @ root for root in (np.diff(np.eye(5), n, axis=0) for n in (1, 2)))
    precision, beta = 2 * first + 0.3 * second, np.array([0.3, -1, 2, 0.5, 0])
    basis = linalg.orth(precision)
    covariance = np.linalg.inv(basis.T @ precision @ basis)
    expected = stats.multivariate_normal.logpdf(beta @ basis, cov=covariance)
    distribution = bg.ImproperGaussian.dist([first, second], [2, 0.3])
    found = pm.logp(distribution, np.array([beta, beta + 7])).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, expected)


def test_the_pymc_model_observes_the_response(data):
    model = bg.GAM("y ~ s(x, k=4)", data).to_pymc()
    outputs = [model.observedlogp, *model.replace_rvs_by_values([model["beta"], model["sigma"]])]
    call, start = function_of(model, outputs)
    value, beta, sigma = call(start)
    means = bg.Predictor("s(x, k=4)", data).basis() @ beta
    assert value == pytest.approx(stats.norm.logpdf(data.y, means, sigma).sum())


@pytest.mark.slow
def test_pm_sample_runs_the_pymc_model(mcycle_model, mcycle_posterior):
    with mcycle_model.to_pymc():
        idata = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False)
        simulated = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    found, expected = (i["posterior"]["beta"] for i in (idata, mcycle_posterior.idata))
    gaps = (found.mean(("chain", "draw")) - expected.mean(("chain", "draw"))) / expected.std(
        ("chain", "draw")
    )
    assert abs(gaps).max() < 0.15
    means = simulated["posterior_predictive"]["y"].mean(("chain", "draw"))
    np.testing.assert_allclose(means, mcycle_posterior.predict()["mean"], atol=2.5)

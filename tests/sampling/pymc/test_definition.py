"""The centred PyMC model, the whitened one and the compiled density are one posterior."""

import numpy as np
import pymc as pm
import pytest
from every_family import RECORDED, RESPONSES
from scipy import linalg, stats

import bayesgam as bg
from bayesgam.families import FAMILIES
from bayesgam.predictors import cell_choice
from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.pymc.model import whitened_model
from bayesgam.sampling.whitening.cells import drift, parts
from bayesgam.sampling.whitening.local_basis import banded_penalties
from bayesgam.sampling.whitening.whiten import whiten
from bayesgam.terms import field

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

MODELS = [
    ("y ~ s(x, k=5) + te(z, u, k=3)", "gaussian", None),
    ("grouped ~ s(x, k=5, sp=1) + (z + u | f)", "gaussian", None),
    ("y ~ z + u + s(x, k=4)", "gaussian", {"parametric": "horseshoe", "s(x)": bg.PC(1)}),
    ("binary ~ s(x, k=4)", "binomial", None),
]
VARIANTS = [
    ("y ~ z + u", "gaussian", {"parametric": "lasso"}),
    ("count ~ s(x, f, bs='fs', k=3) + offset(z)", "poisson", None),
    ("y ~ s(x, k=4) + (1 | f)", "quantile(0.7)", None),
    ("y ~ s(x, k=4)", "student_t(nu=2)", None),
    ("amount ~ s(x, k=4)", "student_t(link='log', sigma=2)", None),
    ("share ~ s(x, k=4)", "beta(link='cloglog', theta=5)", None),
    ("I(count / w) ~ s(x, k=4)", "poisson", None),
    ("I(count / w) ~ s(x, k=4)", "negative_binomial(sqrt)", None),
    ("count ~ s(x, k=4)", "tweedie(exposure=TRUE)", None),
    ("I(amount + 3) ~ s(x, k=4)", "tweedie(power=1.3)", None),
    (["count ~ z", "sigma ~ u", "power ~ x"], "tweedie", None),
    (["y ~ s(x, k=4)", "sigma ~ z", "xi ~ u"], "gev", None),
    ("y ~ s(x, k=4) + ar1(u | g)", "gaussian", None),
    ("y ~ s(x, k=10, bs='ad', m=3)", "gaussian", None),
    ("amount ~ s(x, k=4)", "users_weibull", None),
]
EVERY_LINK = [
    (f"{response} ~ u", f"{name}(link='{link}')", None)
    for name, response in RESPONSES.items()
    for link in FAMILIES[name].links
]
EVERY_FAMILY = [(formula, family, None) for formula, family in RECORDED]
POSITIVE = [
    pm.HalfNormal.dist(2),
    pm.HalfCauchy.dist(2),
    pm.HalfStudentT.dist(3, 2),
    pm.Exponential.dist(1),
    pm.Gamma.dist(2, 1),
    pm.InverseGamma.dist(3, 2),
    pm.LogNormal.dist(0, 1),
    pm.Weibull.dist(1.5, 2),
    pm.ChiSquared.dist(3),
    pm.Wald.dist(1, 2),
    pm.Pareto.dist(2, 0.01),
    pm.Uniform.dist(0, 5),
    pm.Beta.dist(2, 2),
    pm.Triangular.dist(0, 5, 1),
    pm.TruncatedNormal.dist(1, 2, lower=0),
    pm.Truncated.dist(pm.StudentT.dist(4), lower=0, upper=9),
    pm.HalfFlat.dist(),
]
REAL = [
    pm.Normal.dist(1, 2),
    pm.StudentT.dist(4),
    pm.Cauchy.dist(0, 2),
    pm.Laplace.dist(0, [1, 2]),
    pm.Logistic.dist(0, 1),
    pm.SkewNormal.dist(alpha=3),
    pm.Gumbel.dist(0, 2),
    pm.AsymmetricLaplace.dist(kappa=2, mu=0, b=1),
    pm.Flat.dist(),
]
EVERY_PRIOR = [
    *[("y ~ z + s(x, k=4)", "gaussian", {"s(x)": prior, "z": prior}) for prior in POSITIVE],
    *[("y ~ f", "gaussian", {"f": prior}) for prior in REAL],
    ("y ~ f", "gev", {"xi": REAL[1], "f": pm.Uniform.dist([-3, -2], 4)}),
    ("count ~ z", "tweedie", {"power": pm.Uniform.dist(1.1, 1.9)}),
]
RING = {"ring": {k: [(k - 1) % 20, (k + 1) % 20] for k in range(20)}}
REGION = "factor(floor(20 * x))"
FIELD = f"{REGION}, bs='mrf', xt=list(nb=ring)"
FIELDS = [
    (f"y ~ z + s({FIELD}) + (1 | {REGION})", "gaussian", None),
    (f"count ~ s({FIELD}) + s({FIELD}, by=z)", "poisson", None),
]
TIME = "floor(16 * u)"
MESH = "x, z, bs='spde', k=20"
LATENT = [
    (f"count ~ z + s({TIME}, bs='ar1')", "poisson", None),
    (f"y ~ s({MESH})", "gaussian", {"range s(x,z)": bg.PC(0.2)}),
    (f"y ~ s({TIME}, bs='rw1') + s(floor(12 * x), bs='rw2')", "gaussian", None),
    (f"count ~ s({REGION}, bs='bym2', xt=list(nb=ring))", "poisson", None),
    ("y ~ te(x, z, grade, bs=c('spde', 'ar1'), d=c(2, 1), k=c(12, NA))", "gaussian", None),
    (f"count ~ z + (1 | {REGION}) + (z | factor({TIME}))", "poisson", None),
    ("y ~ s(x, bs='gp', k=6, xt=list(range='estimate'))", "gaussian", None),
]
SHAPES = [
    ("y ~ s(z, k=5, shape='increasing')", "gaussian(sigma=0.5)", None),
    (
        "count ~ s(x, k=4) + s(z, k=6, shape='convex') + s(u, k=5, shape='decreasing')",
        "poisson",
        None,
    ),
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


class Weibull(bg.Family):
    name, links, support = "users_weibull", ("log",), "positive numbers"
    extras = (bg.Parameter("shape", link="log", prior_mean=0, prior_sd=1),)

    def log_density(self, ops, data, at):
        hazard = (data.y / at["mu"]) ** at["shape"]
        return data.weights * (ops.log(at["shape"] * hazard / data.y) - hazard)


@pytest.fixture(autouse=True)
def users_family(monkeypatch):
    monkeypatch.setitem(FAMILIES, Weibull.name, Weibull)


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


@pytest.mark.parametrize(("formula", "family", "priors"), MODELS + SHAPES[:1] + OTHERS + FIELDS)
@pytest.mark.slow
def test_whitening_changes_the_density_by_its_jacobian_alone(formula, family, priors, data):
    model = bg.GAM(formula, data, family, priors=priors, context=RING)
    white, centred = model.to_pymc(), model.to_pymc(centred=True)
    shared = [v.name for v in centred.value_vars if v.name in {w.name for w in white.value_vars}]
    assert [v.name for v in white.value_vars] == [*shared, "z"]
    held = sum(white.initial_point()[name].size for name in shared)
    (at_white, start), (at_centred, centre) = (
        function_of(m, [m.logp(), *m.replace_rvs_by_values([m["beta"]])]) for m in (white, centred)
    )
    # The centred model's remaining variables are the coefficients, or contrasts of them.
    to_beta = slopes(lambda p: at_centred(np.append(centre[:held], p))[1], centre[held:])
    moved = to_beta.any(axis=1)  # a coefficient with a bounded prior is among the held ones
    for point in near(start):

        def own(z, point=point):
            return np.linalg.solve(to_beta[moved], at_white(np.append(point[:held], z))[1][moved])

        expected = at_centred(np.append(point[:held], own(point[held:])))[0]
        jacobian = np.linalg.slogdet(slopes(own, point[held:]))[1]
        assert at_white(point)[0] == pytest.approx(expected + jacobian, abs=1e-5)


def same_point(problem, whitening, model, point, state):
    """A point of the PyMC model, with its variables in the order of the compiled density."""
    variables = {}
    start = model.initial_point()
    for variable, value in zip(model.free_RVs, model.value_vars, strict=True):
        size = start[value.name].size
        variables[variable.name], point = point[:size], point[size:]
    hyper = state[: len(whitening.pilot.hyper)].copy()
    for place in problem.priors.custom:
        name = problem.structure.hyper_names[place]
        hyper[place] = variables.get(name, variables.get(f"tau_{place}"))[0]
    coefficients = [v for name, v in variables.items() if name == "z" or name.startswith("beta_")]
    return np.concatenate([hyper[whitening.pilot.layout.free], *coefficients])


def slow(cases):
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]


@pytest.mark.parametrize(
    ("formula", "family", "priors"),
    MODELS + SHAPES + OTHERS + FIELDS + slow(VARIANTS + EVERY_LINK + EVERY_FAMILY + EVERY_PRIOR),
)
def test_the_compiled_density_is_the_pymc_models(formula, family, priors, data):
    problem = bg.GAM(formula, data, family, weights="w", priors=priors, context=RING)._model.problem
    whitening = whiten(problem, find_pilot(problem))
    density = CompiledDensity(problem, whitening)
    model = whitened_model(problem, whitening)
    lean = whitened_model(problem, whitening, lean=True)
    at_model, start = function_of(model, model.logp())
    at_lean = function_of(lean, [lean.logp(), *lean.replace_rvs_by_values([lean["state"]])])[0]
    for point in near(start):
        expected, state = at_lean(point)
        assert expected == pytest.approx(at_model(point), abs=1e-7)
        same = same_point(problem, whitening, lean, point, state)
        expected -= np.linalg.slogdet(slopes(density.point, same))[1]
        same = density.point(same)
        if any(placed.warp for placed in problem.structure.placed):
            # Its z are not PyMC's. So find PyMC's z for the same coefficients, in which those are
            # linear, and take the densities to the coefficients by their Jacobians.
            held = len(point) - whitening.size
            straight = slopes(lambda p: at_lean(p)[1], point)[-whitening.size :, held:]
            bent = slopes(lambda p: density.state(p)[1], same)[-whitening.size :, held:]
            gap = (density.state(same)[1] - state)[-whitening.size :]
            expected, state = at_lean(point + np.pad(np.linalg.solve(straight, gap), (held, 0)))
            expected += np.linalg.slogdet(bent)[1] - np.linalg.slogdet(straight)[1]
        value, gradient = density(same)
        assert np.isfinite(value)
        assert value == pytest.approx(expected, abs=1e-6)
        np.testing.assert_allclose(gradient, slopes(lambda p: density(p)[0], same), 1e-5, 1e-5)
        np.testing.assert_allclose(density.state(same)[1], state, atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*(mesh|range of)")
@pytest.mark.parametrize("held", ["dense", "as a band", "by a fixed factor"])
@pytest.mark.parametrize(("formula", "family", "priors"), LATENT[:1] + slow(LATENT[1:]))
@pytest.mark.slow
def test_latent_and_crossed_terms_have_one_density(
    formula, family, priors, held, data, monkeypatch
):
    for name in ("MANY_EFFECTS", "SIZEABLE", "MANY_NODES"):
        monkeypatch.setattr(cell_choice, name, 10_000 if held == "dense" else 10)
    if held == "by a fixed factor":
        for name in ("_CHEAP_WORK", "_CHEAP_WORK_PER_ROW", "_MOST_WORK"):
            monkeypatch.setattr(parts, name, 0)
        monkeypatch.setattr(drift, "_TOLERATED", 1e-9)
    test_whitening_changes_the_density_by_its_jacobian_alone(formula, family, priors, data)
    test_the_compiled_density_is_the_pymc_models(formula, family, priors, data)


def test_every_family_with_a_likelihood_is_among_those_cases():
    tried = {family.partition("(")[0] for _, family, _ in VARIANTS + EVERY_LINK + EVERY_FAMILY}
    assert tried == {name for name, family in FAMILIES.items() if family.has_likelihood}


def test_a_surface_with_many_penalties_is_a_band_with_the_same_density(data):
    problem = bg.GAM("y ~ u + s(x, z, bs='ad', k=9, m=3)", data)._model.problem
    pilot, placed = find_pilot(problem), problem.structure.penalized[0]
    whitening = whiten(problem, pilot)
    stage = whitening.stages[-1]
    assert np.count_nonzero(stage.information) < 0.5 * stage.information.size
    assert banded_penalties(placed) is not None
    density = CompiledDensity(problem, whitening)
    for point in near(density.centre):
        hyper, beta = np.split(density.state(point)[1], [len(pilot.hyper)])
        precision = problem.precision.matrix(hyper)[np.ix_(placed.penalized, placed.penalized)]
        prior = stats.multivariate_normal(cov=stats.Covariance.from_precision(precision))
        jacobian = slopes(lambda p: density.state(p)[1], point)
        expected = (
            stats.norm.logpdf(data.y, problem.mu_matrix.dot(beta), np.exp(hyper[-1])).sum()
            + prior.logpdf(beta[placed.penalized])
            + sum(
                np.log(2) + stats.t.logpdf(np.exp(x), 3, scale=half_t.scale) + x
                for x, half_t in zip(hyper, problem.priors.hyper, strict=True)
            )
            + np.linalg.slogdet(jacobian)[1]
            + problem.design.log_jacobian
        )
        assert density(point)[0] == pytest.approx(expected, abs=1e-5)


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

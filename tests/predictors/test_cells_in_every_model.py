"""A large grouping beside a second formula, a shape or ar1(), against the dense fit."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.fitted import fitted
from bayesgam.linalg.arrow import Arrow, stored
from bayesgam.predictors import cell_choice
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.whitening.whiten import whiten

GROUPS, LENGTH = 40, 16
RISING = "s(x, shape='increasing', k=6)"
MODELS = {
    "groups in the mean": (["spread ~ s(x, k=5) + offset(z) + (1 | id)", "sigma ~ z"], "gaussian"),
    "groups in the scale": (["spread ~ x", "sigma ~ offset(z / 9) + (1 | id) - 1"], "gaussian"),
    "groups in both": (["spread ~ x + (z | id) + (1 | f)", "sigma ~ z + (1 | id)"], "gaussian"),
    "a shape": (f"y ~ {RISING} + offset(z) + (z | id)", "gaussian"),
    "two shapes": (f"count ~ {RISING} + s(z, shape='convex', k=5) + (1 | id)", "poisson"),
    "a shape and a scale": ([f"spread ~ {RISING} + (1 | id)", "sigma ~ (1 | id)"], "gaussian"),
    "a shaped quantile": (f"y ~ {RISING} + (1 | id)", "quantile"),
    "ar1": ("serial ~ s(x, k=5) + offset(z) + (z | id) + (1 | f) + ar1(t | id)", "gaussian"),
    "ar1 off a grid": ("serial ~ x + s(factor(id), bs='re') + ar1(when | id)", "gaussian"),
    "ar1 and a shape": (f"serial ~ {RISING} + f + (z | id) + ar1(t | id:half)", "gaussian"),
    "ar1 and curves": ("serial ~ x + s(z, id, bs='fs', k=3) + ar1(1 | id)", "gaussian"),
}
QUICK = ("groups in the scale", "a shape and a scale", "ar1")
OTHER_METHODS = [("groups in both", "ML"), ("a shape", "ML"), ("two shapes", "GCV"), ("ar1", "ML")]
pytestmark = pytest.mark.filterwarnings("ignore:Left out 2 of")


def simulate(groups, length):
    generator = np.random.default_rng(0)
    ids, t = np.divmod(np.arange(groups * length), length)
    x, z = generator.random((2, len(ids)))
    level, slope, log_sd = generator.normal(0, [[0.7], [0.8], [0.4]], (3, groups))[:, ids]
    f = generator.integers(4, size=len(ids))
    mean = np.tanh(6 * x - 3) + level + slope * z + 0.3 * f - 2 * z * (1 - z)
    noise = generator.normal(0, 0.5, (groups, length))
    errors = noise.copy()
    for step in range(1, length):
        errors[:, step] = 0.6 * errors[:, step - 1] + 0.8 * noise[:, step]
    columns = {"id": ids, "t": t, "half": 2 * t // length, "x": x, "z": z, "f": f}
    return pd.DataFrame(columns).assign(
        when=t + generator.uniform(0, 0.8, len(t)),
        w=generator.uniform(0.8, 1.2, len(t)),
        y=mean + noise.ravel(),
        spread=mean + np.exp(log_sd) * noise.ravel(),
        serial=mean + errors.ravel(),
        count=generator.poisson(np.exp(mean)),
    )


@pytest.fixture(scope="module")
def rows():
    """In no order, with two that are incomplete and one without weight."""
    data = simulate(GROUPS, LENGTH)
    data.loc[[5, 100], "x"] = np.nan
    data.loc[200, "w"] = 0
    return data.sample(frac=1, random_state=0)


@pytest.fixture
def build(rows, monkeypatch):
    def model(name, cells):
        """From here on, 40 effects are many, or else they are few."""
        monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 30 if cells else 500)
        formula, family = MODELS[name]
        result = bg.GAM(formula, rows, family, weights="w")
        assert bool(result._model.assembly.structure.cells) == cells
        return result

    return model


def answers(fit, rows):
    new = rows.dropna()[:12].assign(id=lambda frame: frame.id + GROUPS * (frame.t % 2))
    grouped = [term for term in fit.edf.index if "id" in term and "s(z" not in term]
    return [
        fit.predict(),
        fit.predict(scale="link"),
        fit.predict(new, scale="link", new_groups="zero"),
        fit.predict(new, scale="link", new_groups="sample"),
        fit.edf,
        fit.leverage(),
        fit.residuals(),
        fit.log_likelihood(),
        fit.variance_components()["mean"],
        *(fit.group_effects(term)[["mean", "sd"]] for term in grouped),
    ]


@pytest.mark.parametrize(
    ("name", "method"),
    [pytest.param(name, "REML", marks=() if name in QUICK else pytest.mark.slow) for name in MODELS]
    + [pytest.param(*case, marks=pytest.mark.slow) for case in OTHER_METHODS],
)
def test_the_mode_is_the_dense_one(name, method, build, rows, tmp_path):
    dense = build(name, cells=False).fit(method)
    build(name, cells=True).fit(method).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert fit.score == pytest.approx(dense.score, rel=1e-7)
    for found, expected in zip(answers(fit, rows), answers(dense, rows), strict=True):
        np.testing.assert_allclose(found, expected, 1e-3, 1e-4)
    for kind in ("bayesian", "frequentist"):
        names = fit.covariance(kind).index
        expected = dense.covariance(kind).loc[names, names]
        np.testing.assert_allclose(fit.covariance(kind), expected, 1e-3, 1e-5)
    tests = fit.tests().dropna()
    pd.testing.assert_frame_equal(tests, dense.tests().loc[tests.index], rtol=1e-2, atol=1e-6)
    found, expected = (f.predict_draws(rows.dropna()[:50], scale="link") for f in (fit, dense))
    np.testing.assert_allclose(*(d.std(("chain", "draw")) for d in (found, expected)), rtol=0.1)
    verdicts = [f.check().findings.set_index("check")["ok"] for f in (fit, dense)]
    pd.testing.assert_series_equal(*verdicts)
    assert "Total edf" in str(fit.summary())


@pytest.mark.parametrize("name", ["groups in the mean", "ar1 and a shape"])
def test_a_fit_that_was_saved_dense_answers_as_before(name, build, rows, tmp_path, monkeypatch):
    dense = build(name, cells=False).fit()
    dense.save(tmp_path / "fit.nc")
    monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 30)
    fit = bg.load(tmp_path / "fit.nc")
    assert fit._fitted.structure.cells and fit._estimate.cells is None
    for found, expected in zip(answers(fit, rows), answers(dense, rows), strict=True):
        np.testing.assert_allclose(found, expected, 1e-8, 1e-10)
    pd.testing.assert_frame_equal(fit.covariance(), dense.covariance())
    assert str(fit.summary()) == str(dense.summary())


@pytest.mark.parametrize("name", ["groups in the scale", "ar1 and a shape"])
def test_the_pilot_is_the_dense_one(name, build):
    dense = find_pilot(build(name, cells=False)._model.problem)
    problem = build(name, cells=True)._model.problem
    pilot = find_pilot(problem)
    assert isinstance(pilot.information, Arrow)
    np.testing.assert_allclose(pilot.hyper, dense.hyper, atol=1e-4)
    np.testing.assert_allclose(pilot.beta, dense.beta, atol=1e-4)
    np.testing.assert_allclose(stored(pilot.information).toarray(), dense.information, 1e-3, 1e-2)
    whitening = whiten(problem, pilot)
    assert whitening.size == problem.structure.size
    np.testing.assert_array_equal(whitening.stages[-1].places, problem.structure.cells.flat)


def test_a_shape_in_chunks(monkeypatch, chunked):
    data = simulate(GROUPS, 300)
    formula = f"count ~ {RISING} + (1 | id)"
    chunked()
    expected = bg.GAM(formula, data, "poisson").fit().predict(data[::100])
    monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 30)
    model = bg.GAM(formula, data, "poisson")
    assert model._model.assembly.chunks and model._model.assembly.structure.cells
    np.testing.assert_allclose(model.fit().predict(data[::100]), expected, rtol=1e-4)


class ArrayOps:
    exp, log, log1p, sum, concatenate = np.exp, np.log, np.log1p, np.sum, np.concatenate

    @staticmethod
    def softplus(x):
        return np.logaddexp(0, x)

    @staticmethod
    def quadratic_form(matrix, x):
        return x @ (matrix @ x)


def test_the_sums_of_ar1_give_the_dense_likelihood(build):
    dense, likelihood = (build("ar1", cells)._model.problem.linear for cells in (False, True))
    beta = np.random.default_rng(0).normal(size=len(dense.reference))
    theta = np.array([-0.5, 1.0])
    assert likelihood.summed
    assert likelihood.from_sums(ArrayOps, beta, theta) == pytest.approx(dense.value(beta, theta))


@pytest.mark.parametrize("name", ["groups in the mean", "ar1"])
def test_summaries_need_no_whole_matrix(name, build, monkeypatch):
    held = build(name, cells=True).fit()
    tests, leverage = held.tests(), held.leverage()
    monkeypatch.setattr(fitted, "MOST_ROWS_IN_MEMORY", 0)
    monkeypatch.setattr(fitted, "_MOST_ENTRIES", 0)
    fit = type(held)(fitted.Fitted(held._fitted.structure, held._fitted.table, held._estimate))
    pd.testing.assert_frame_equal(fit.tests(), tests)
    pd.testing.assert_series_equal(fit.leverage(), leverage)


@pytest.mark.parametrize(
    ("right", "eliminated"),
    [
        ("(1 | id) + ar1()", []),
        ("(1 | id) + ar1(id | t)", []),
        ("(1 | id:half) + ar1(t | id)", []),
        ("(1 | id:half) + (1 | id) + ar1(t | id)", ["(1 | id)"]),
        ("(1 | id) + ar1(t | factor(id))", ["(1 | id)"]),
    ],
)
def test_groups_that_a_series_may_cross_stay_dense(right, eliminated, rows, monkeypatch):
    monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 30)
    structure = bg.GAM(f"serial ~ {right}", rows)._model.assembly.structure
    assert [placed.label for placed in structure.in_cells] == eliminated


def test_too_many_groups_for_a_crossing_series_are_refused():
    with pytest.raises(bg.ModelError, match=r"10,001 coefficients.*ar1\(time \| id:t\)"):
        bg.GAM("serial ~ (1 | id) + ar1(when | t)", simulate(10_001, 2))


@pytest.mark.slow
def test_a_distributional_model_with_5000_groups():
    data = simulate(5000, 12)
    formulas = ["spread ~ s(x) + s(z) + f + (z || id)", "sigma ~ (1 | id)"]
    fit = bg.GAM(formulas, data).fit()
    assert fit.converged and fit._fitted.structure.dense_size == 21
    sds = fit.variance_components()["mean"]
    np.testing.assert_allclose(sds[sds.index.str.contains("id")], [0.7, 0.8, 0.4], rtol=0.06)
    assert np.isfinite(fit.predict(data[:100])).all(axis=None)

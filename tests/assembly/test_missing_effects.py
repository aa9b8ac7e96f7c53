"""missing="effect" against models whose gaps were filled and marked beforehand."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    n = 300
    x, z = generator.integers(0, 21, n).astype(float), generator.normal(size=n)
    f, g = generator.choice(list("aab"), n), generator.integers(1, 9, n)
    lacks = generator.random((3, n)) < 0.15
    eta = x / 10 + z + (f == "b") + generator.normal(size=9)[g] / 2 + 1.5 * lacks[0]
    frame = pd.DataFrame({"y": generator.normal(eta), "x": x, "z": z, "f": f, "g": g})
    frame["k"] = generator.poisson(np.exp(eta / 3))
    frame["w"] = generator.integers(1, 4, n)
    frame["time"] = generator.exponential(np.exp(-eta / 2))
    frame["event"] = generator.random(n) < 0.8
    for name, is_gap in zip("xfg", lacks, strict=True):
        frame[name] = frame[name].mask(is_gap)
    return frame


def test_a_gap_has_the_closed_form_of_a_ridge(data):
    fit = bg.GAM("y ~ x + f", data, "gaussian(sigma=1)", missing="effect").fit()
    x = data["x"].fillna(data["x"].quantile(interpolation="lower"))
    columns = np.column_stack([x * 0 + 1, x, data["f"] == "b", data[["x", "f"]].isna()])
    prior = np.diag([0, 0, 0, 1, 1]) / data["y"].var(ddof=0)
    covariance = np.linalg.inv(columns.T @ columns + prior)
    assert fit.terms == ["x", "f", "is.na(x)", "is.na(f)"]
    assert fit.formula == "y ~ x + f"
    np.testing.assert_allclose(fit.coefficients, covariance @ columns.T @ data["y"], atol=1e-6)
    table = fit.predict(data)
    np.testing.assert_allclose(table["sd"] ** 2, np.diag(columns @ covariance @ columns.T), 1e-6)
    pd.testing.assert_frame_equal(table, fit.predict())


def test_gaps_in_numbered_groups_are_one_more_group(data):
    marked = data.assign(g=data["g"].map("{:.0f}".format).replace("nan", "other"))
    fit = bg.GAM("y ~ z + (1 | g)", data, missing="effect").fit()
    expected = bg.GAM("y ~ z + (1 | g)", marked).fit().predict()
    pd.testing.assert_frame_equal(fit.predict(data), expected, rtol=1e-5)


def test_gaps_in_a_logical_grouping_are_a_third_group(data):
    ticks = data.assign(tick=(data["f"] == "a").astype("boolean").mask(data["x"].isna()))
    fit = bg.GAM("y ~ (1 | tick)", ticks, missing="effect").fit()
    expected = bg.GAM("y ~ (1 | tick)", ticks.assign(tick=ticks["tick"].map(repr))).fit().predict()
    pd.testing.assert_frame_equal(fit.predict(ticks), expected, rtol=1e-5)


def test_a_few_gaps_with_one_outcome_do_not_separate():
    generator = np.random.default_rng(1)
    frame = pd.DataFrame({"x": generator.normal(size=200), "y": generator.random(200) < 0.3})
    frame.loc[frame.index[frame["y"]][:2], "x"] = np.nan
    fit = bg.GAM("y ~ x", frame, "binomial", missing="effect").fit()
    assert 0.3 < fit.predict({"x": [None]})["mean"].item() < 0.7


def test_equal_gaps_share_their_effect(data):
    frame = data.assign(z=data["z"].mask(data["x"].isna()))
    found = bg.GAM("y ~ x + z", frame, missing="effect").fit().coefficients
    assert found["is.na(x)"] == pytest.approx(found["is.na(z)"])


def test_new_gaps_and_groups_are_counted(data, tmp_path):
    bg.GAM("y ~ s(x) + z + (1 | g)", data, missing="effect").fit().save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    new = pd.DataFrame({"x": [np.nan, 3, 3], "z": 0.0, "g": [1, 77, 78]})
    with pytest.warns(bg.BayesGAMWarning, match=r"2 of 3 rows have a level .*\(g: 2\)"):
        found = fit.predict(new)
    pd.testing.assert_frame_equal(found, fit.predict(new, new_groups="zero"))
    assert found["mean"][1] == pytest.approx(fit.predict(new, groups="typical")["mean"][1])
    with pytest.warns(bg.BayesGAMWarning, match="'z' is missing in 1 of 1 rows, but in no row"):
        gap = fit.predict({"x": [3], "z": [None], "g": [1]})
    near = fit.predict({"x": [3], "z": [data["z"].median()], "g": [1]})
    assert gap["mean"].item() == pytest.approx(near["mean"].item(), abs=0.1)


def test_a_first_gap_in_numbered_groups_is_a_new_group(data):
    fit = bg.GAM("y ~ (1 | g)", data.dropna(subset="g"), missing="effect").fit()
    with pytest.warns(bg.BayesGAMWarning, match="1 of 2 rows have a level"):
        found = fit.predict({"g": [2, np.nan]})
    pd.testing.assert_frame_equal(found, fit.predict({"g": [2, 99]}, new_groups="zero"))


def test_a_column_that_is_set_has_no_gaps(data):
    fit = bg.GAM("k ~ x + z", data, "poisson", missing="effect").fit()
    expected = fit.predict(data.assign(x=5.0))["mean"].mean()
    for rows in (None, data, data.drop(columns="x")):
        assert fit.average(rows, at={"x": 5})["mean"].item() == pytest.approx(expected, rel=5e-3)


def test_rows_without_a_response_weight_or_offset_are_still_left_out(data):
    frame = data.assign(w=data["w"].mask(data.index < 3))
    with pytest.warns(bg.BayesGAMWarning, match=r"Left out 3 of 300 rows .*\(w: 3\)"):
        bg.GAM("k ~ x + offset(log(w))", frame, "poisson", missing="effect")
    with pytest.raises(bg.ModelError, match="Unknown missing 'keep'"):
        bg.GAM("y ~ x", data, missing="keep")
    with pytest.raises(bg.ModelError, match="Choose one"):
        bg.GAM(["y ~ mi(x) + f", "x | mi() ~ z"], data, missing="effect")


MODELS = {
    "tensor": ("y ~ te(x, z, k=4) + s(time, by=f, k=4) + f", {}),
    "groups": ('y ~ s(x, g, bs="fs", k=4) + (z | f)', {}),
    "weights": ("k ~ log1p(x) + offset(log(w))", {"family": "poisson", "weights": "w"}),
    "frequencies": ("y ~ s(x) + factor(g)", {"frequencies": "w"}),
    "sigma": (["y ~ s(x)", "sigma ~ x + f"], {}),
    "categories": ("factor(w) ~ x + f", {"family": "categorical"}),
    "cox": ("Surv(time, event) ~ x + f", {"family": "cox.ph"}),
    "full cox": ("Surv(time, event) ~ x + f", {"family": "cox"}),
    "serial": ("y ~ x + ar1()", {}),
    "constraints": ("y ~ x + z + w", {"constraints": "z + w = 1"}),
    "nonlinear": (["y ~ a + b * z", "a ~ x", "b ~ f"], {"nonlinear": True}),
    "joint": (["y ~ x + (1 | p | g)", "k ~ f + (1 | p | g)"], {"family": ["gaussian", "poisson"]}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(singular|only 3 groups|intercept):bayesgam.BayesGAMWarning")
@pytest.mark.parametrize("name", MODELS)
def test_it_composes(name, data):
    formula, options = MODELS[name]
    model = bg.GAM(formula, data, missing="effect", **options)
    assert model.formula == formula
    for fit in (model.fit(), model.sample(seed=1) if name == "sigma" else None):
        if fit is not None:
            assert fit.terms == model.terms
            fit = fit["y"] if hasattr(fit, "responses") else fit
            found = fit.predict(data, scale="link")["mean"]
            assert np.isfinite(found.to_numpy()).all()
            if name not in ("frequencies", "serial"):
                np.testing.assert_allclose(found, fit.predict(scale="link")["mean"], atol=1e-8)
            assert "is.na(" in str(fit.summary())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_folds_and_submodels_keep_the_rows(data):
    model = bg.GAM("y ~ x + z + w", data, missing="effect")
    assert len(model.cross_validate(3).pointwise) == len(data)
    forward = model.cross_validate(1, time=np.arange(len(data))).pointwise
    expected = bg.GAM(model.formula, data[:150], missing="effect").fit().predict(data[150:])
    errors = data["y"][150:] - expected["mean"]
    np.testing.assert_allclose(forward["error"].abs(), errors.abs(), atol=0.03)
    assert bg.step(model, "BIC", holdout=0.5).model.terms == ["x", "z", "is.na(x)"]


@pytest.mark.slow
def test_the_interval_of_a_row_with_a_gap_covers():
    generator, hits = np.random.default_rng(2), []
    for _ in range(200):
        x, shift = generator.normal(size=100), generator.normal(0, 0.7)
        is_gap = np.arange(100) < 8
        y = generator.normal(np.where(is_gap, shift, x))
        frame = {"y": y, "x": np.where(is_gap, np.nan, x)}
        row = bg.GAM("y ~ x", frame, missing="effect").fit().predict().iloc[0]
        hits.append(row["lower"] < shift < row["upper"])
    assert 0.91 < np.mean(hits) < 0.99

"""Quantile fits are consistent whatever the noise, and their bands follow its density."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats

import bayesgam as bg

GROUPS = {"f": list("abc")}
SHAPES = {
    "lognormal": [stats.lognorm(s) for s in (0.2, 1, 2)],
    "gamma": [stats.gamma(a) for a in (0.7, 2, 20)],
    "mixed": [stats.norm(), stats.cauchy(), stats.uniform(0, 10)],
}


def in_groups(noises, rows=3000, seed=0):
    generator = np.random.default_rng(seed)
    y = np.concatenate([noise.rvs(rows, random_state=generator) for noise in noises])
    return pd.DataFrame({"f": np.repeat(GROUPS["f"], rows), "y": y})


def with_zeros(rows=1000):
    data = in_groups([stats.gamma(3, scale=2)] * 3, rows)
    zero = np.random.default_rng(1).random(len(data)) < np.repeat([0.1, 0.4, 0.8], rows)
    return data.assign(y=data.y.mask(zero, 0.0))


def least_pinball_loss(design, y, probability, weights):
    """Koenker and Bassett's linear programme, which quantreg's rq solves too."""
    rows, columns = design.shape
    costs = np.r_[np.zeros(columns), probability * weights, (1 - probability) * weights]
    equations = sparse.hstack([design, sparse.eye(rows), -sparse.eye(rows)])
    bounds = [(None, None)] * columns + [(0, None)] * (2 * rows)
    return design @ optimize.linprog(costs, A_eq=equations, b_eq=y, bounds=bounds).x[:columns]


def share_finding(fit):
    return fit.check().findings.set_index("check").loc["Share below"]


@pytest.mark.parametrize("probability", [0.2, 0.5, 0.9])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_group_has_its_own_quantile_and_standard_error(shape, probability):
    data = in_groups(SHAPES[shape])
    fit = bg.GAM("y ~ f", data, f"quantile({probability})").fit()
    table = fit.predict(GROUPS)
    densities = np.array([noise.pdf(noise.ppf(probability)) for noise in SHAPES[shape]])
    errors = np.sqrt(probability * (1 - probability) / 3000) / densities
    sample = data.groupby("f").y.quantile(probability).to_numpy()
    np.testing.assert_allclose((table["mean"] - sample) / errors, 0, atol=0.5)
    np.testing.assert_allclose(np.log(table["sd"] / errors), 0, atol=0.35)
    assert share_finding(fit)["ok"]


@pytest.mark.parametrize("probability", [0.25, 0.5, 0.9])
@pytest.mark.parametrize(
    "solve", ["mode", pytest.param("posterior", marks=pytest.mark.slow)], indirect=True
)
def test_a_point_mass_does_not_bias_the_estimate(probability, solve):
    data = with_zeros()
    fit = solve(bg.GAM("y ~ f", data, f"quantile({probability})"))
    table, sample = fit.predict(GROUPS), data.groupby("f").y.quantile(probability).to_numpy()
    assert (np.abs(table["mean"] - sample) < np.maximum(0.6 * table["sd"], 0.03)).all()
    assert ((table["lower"] <= sample) & (sample <= table["upper"])).all()
    assert share_finding(fit)["ok"]


def test_counts_give_their_sample_quantiles():
    data = in_groups([stats.poisson(mean) for mean in (0.4, 3, 12.2)])
    fit = bg.GAM("y ~ f", data, "quantile(0.5)").fit()
    np.testing.assert_allclose(fit.predict(GROUPS)["mean"], [0, 3, 12], atol=0.03)
    assert fit.check().findings["ok"].iloc[0]  # it converged


def test_weights_offsets_missing_rows_and_saving(tmp_path):
    generator = np.random.default_rng(0)
    x, shift = generator.random((2, 1500))
    noise = stats.gamma(1 + 8 * x)
    y = 3 * shift + x + (noise.rvs(random_state=generator) - noise.ppf(0.7)) / noise.std()
    data = pd.DataFrame({"x": x, "shift": shift, "y": y, "w": generator.integers(4, size=1500)})
    data.loc[:9, "x"] = np.nan
    with pytest.warns(bg.BayesGAMWarning, match="Left out 10"):
        model = bg.GAM("y ~ x + offset(3 * shift)", data, "quantile(0.7)", weights="w")
    model.fit().save(tmp_path / "fit.nc")
    fit, rows = bg.load(tmp_path / "fit.nc"), data.dropna().query("w > 0")
    design, offset = np.c_[np.ones(len(rows)), rows.x], 3 * rows["shift"]
    expected = offset + least_pinball_loss(design, rows.y - offset, 0.7, rows.w)
    table = fit.predict(rows)
    np.testing.assert_allclose((table["mean"] - expected) / table["sd"], 0, atol=1)
    assert fit.aic == pytest.approx(model.fit().aic)
    assert share_finding(fit)["ok"]


@pytest.mark.parametrize(
    ("formula", "region"),
    [("y ~ x + z", r"where x is 0\.\d+ to"), ("y ~ s(x) + s(z)", r"where x is .* and z is")],
)
def test_check_names_a_region_whose_share_is_off(formula, region):
    generator = np.random.default_rng(0)
    x, z = generator.random((2, 1000))
    curve = 2 * np.cos(2 * np.pi * x) if formula == "y ~ x + z" else 20 * (x - 0.5) * (z - 0.5)
    data = {"x": x, "z": z, "y": generator.normal(curve)}
    finding = share_finding(bg.GAM(formula, data, "quantile(0.7)").fit())
    assert not finding["ok"] and pd.Series([finding["message"]]).str.contains(region).all()
    assert share_finding(bg.GAM("y ~ te(x, z)", data, "quantile(0.7)").fit())["ok"]


def test_results_that_need_one_shape_of_noise_say_so():
    fit = bg.GAM("y ~ f", with_zeros(300), "quantile(0.5)").fit()
    for ask in (
        fit.simulate,
        lambda: fit.predict(interval="prediction"),
        lambda: fit.residuals("quantile"),
    ):
        with pytest.warns(bg.BayesGAMWarning, match="has ties or changes its shape"):
            ask()


def test_fits_with_losses_of_their_own_are_tested_and_not_ranked(data):
    formulas = ("y ~ s(x)", "y ~ s(x) + z", "y ~ s(x) + z + u")
    fits = [bg.GAM(formula, data, "quantile(0.6)").fit() for formula in formulas]
    p_values = bg.anova(fits)["p_value"]
    assert p_values.iloc[1] < 1e-6 and p_values.iloc[2] > 0.05
    with pytest.warns(bg.BayesGAMWarning, match="tuned to it alone"):
        bg.compare(fits)


@pytest.mark.slow
@pytest.mark.parametrize("probability", [0.5, 0.9])
def test_bands_cover_where_the_skewness_turns_round(probability):
    def quantiles(x, p):
        return np.sin(2 * np.pi * x) + (x * np.log(p) - (1 - x) * np.log(1 - p)) / 2

    covered = []
    for seed in range(40):
        x, p = np.random.default_rng(seed).random((2, 400))
        model = bg.GAM("y ~ s(x)", {"x": x, "y": quantiles(x, p)}, f"quantile({probability})")
        table, truth = model.fit().predict(), quantiles(x, probability)
        covered.append(np.mean((table["lower"] < truth) & (truth < table["upper"])))
    assert 0.9 < np.mean(covered) < 0.985

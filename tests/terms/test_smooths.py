from dataclasses import dataclass

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.terms.penalty import DensePenalty


def test_smooths_sum_to_zero_or_vanish_at_pc(data):
    fit = bg.GAM("y ~ s(x) + s(z, pc=0.5)", data).fit()
    assert fit.effect("s(x)", data)["mean"].sum() == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(fit.effect("s(z)", {"z": [0.5]}), 0, atol=1e-9)


# mgcv 1.9.4: sum(gam(log(weight) ~ term, data=soybean, method="REML")$edf), with Year a factor
@pytest.mark.parametrize(
    ("term", "coefficients", "edf"),
    [
        ("te(Time, factor(Year), bs=c('cr', 're'))", 16, 14.48696),
        ("ti(Time, factor(Year), bs=c('cr', 're'))", 13, 12.32363),
        ("s(Time) + ti(Time, factor(Year), bs=c('cr', 're'))", 22, 17.36025),
        ("t2(Time, factor(Year), bs=c('cr', 're'), full=TRUE)", 16, 14.45675),
    ],
)
def test_a_product_with_random_effects_is_not_centred(term, coefficients, edf):
    fit = bg.GAM(f"log(weight) ~ {term}", bg.datasets.load("soybean")).fit()
    assert len(fit.coefficients) == coefficients
    assert fit.edf_total == pytest.approx(edf, abs=0.005)


def test_the_tent_basis_is_penalized_least_squares_on_hats(data):
    fit = bg.GAM("y ~ s(x, bs='tent', k=8)", data).fit()
    knots = np.linspace(data.x.min(), data.x.max(), 8)
    hats = np.column_stack([np.interp(data.x, knots, row) for row in np.eye(8)])
    differences = np.diff(np.eye(8), 2, axis=0)
    values = fit.predict({"x": knots})["mean"].to_numpy()
    score, pull = hats.T @ (data.y - hats @ values), differences.T @ differences @ values
    np.testing.assert_allclose(score, pull * (score @ pull) / (pull @ pull), atol=1e-8)


def test_select_removes_a_term_without_effect(data):
    plain, chosen = (
        bg.GAM("y ~ s(x) + s(z) + s(w, k=3)", data, select=s).fit() for s in (False, True)
    )
    assert plain.edf["s(w)"] >= 1 and chosen.edf["s(w)"] < 0.7


def test_id_shares_one_smoothing_parameter(data):
    fit = bg.GAM("y ~ f + s(x, by=f, id=1)", data).fit()
    assert len(fit.smoothing_parameters) == 1 and len(fit.edf) == 3


def test_a_fitted_sp_reproduces_the_fit(data):
    fit = bg.GAM("y ~ te(x, z)", data).fit()
    held = bg.GAM("y ~ te(x, z, sp=sp)", data, context={"sp": list(fit.smoothing_parameters)}).fit()
    np.testing.assert_allclose(held.predict(), fit.predict(), atol=1e-5)


def test_nested_smooths_are_identified(data):
    fit = bg.GAM("y ~ s(x) + s(z) + s(x, z)", data).fit()
    assert fit.effect("s(x)")["sd"].max() < 1
    assert np.std(fit.predict()["mean"] - np.sin(2 * np.pi * data.x) - data.z) < 0.08


def test_the_log_determinant_survives_far_apart_smoothing_parameters():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    ones = np.ones(2)
    penalty = DensePenalty(("a", "b"), ones, ones, ones, (turn[:2], turn))
    value, gradient = penalty.log_determinant(np.array([-20.0, 20.0]))
    assert value == pytest.approx(2 * 40 - 3 * 40)
    np.testing.assert_allclose(gradient, [-4, -6])


SLOW_POSTERIOR = pytest.param("posterior", marks=pytest.mark.slow)
SHAPES = {
    "increasing": (1, 0),
    "decreasing": (-1, 0),
    "convex": (0, 1),
    "concave": (0, -1),
    "increasing convex": (1, 1),
    "increasing concave": (1, -1),
    "decreasing convex": (-1, 1),
    "decreasing concave": (-1, -1),
}


@pytest.mark.filterwarnings("ignore:Extrapolating")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("solve", ["mode", SLOW_POSTERIOR], indirect=True)
def test_every_draw_has_the_shape(shape, data, solve):
    slope, bend = SHAPES[shape]
    truth = slope * 2 * data.u + bend * 2 * (data.u - 0.5) ** 2
    fit = solve(bg.GAM(f"y ~ s(x) + z + s(u, shape='{shape}')", data.assign(y=data.y + truth)))
    draws = fit.effect_draws("s(u)", {"u": np.linspace(-0.2, 1.2, 60)}).values
    assert (slope * np.diff(draws)).min() > -1e-9 and (bend * np.diff(draws, 2)).min() > -1e-9
    assert np.std(fit.effect("s(u)", data)["mean"] - truth) < 0.08


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("binary", "binomial"), ("count", "poisson")]
)
@pytest.mark.parametrize("solve", ["mode", SLOW_POSTERIOR], indirect=True)
def test_a_tensor_margin_is_monotone(response, family, data, solve):
    fit = solve(bg.GAM(f"{response} ~ te(z, x, shape=c('increasing', 'none'))", data, family))
    assert (fit.monotone("te(z,x)", along="z")["increasing"] == 1).all()


def test_a_shape_against_the_data_gives_a_flat_line(data, solve):
    fit = solve(bg.GAM("y ~ s(x) + s(z, shape='decreasing')", data))
    assert np.ptp(fit.effect("s(z)")["mean"]) < 0.1


def test_matrix_arguments_sum_the_smooth_over_columns(solve):
    generator, grid = np.random.default_rng(0), np.linspace(0, 1, 30)
    signal, truth = generator.normal(size=(150, 30)), np.sin(5 * grid)
    context = {"nm": np.tile(grid, (150, 1)), "signal": signal}
    data = {"y": signal @ truth + generator.normal(0, 0.5, 150)}
    fit = solve(bg.GAM("y ~ s(nm, by=signal)", data, context=context))
    curve = fit.effect("s(nm):signal", {"nm": grid})["mean"]
    np.testing.assert_allclose(curve, truth, atol=0.1)
    expected = fit.coefficients.iloc[0] + signal[:3] @ curve
    np.testing.assert_allclose(
        fit.predict({k: v[:3] for k, v in context.items()})["mean"], expected
    )


@dataclass(frozen=True)
class Powers(bg.Basis):
    degree: int

    @classmethod
    def build(cls, x, options):
        return cls(3), [np.diag([0, 0, 1.0, 1.0])]

    def evaluate(self, x):
        return x ** np.arange(self.degree + 1)


def test_a_users_basis_fits_and_saves(data, tmp_path):
    bg.register_basis("powers", Powers)
    bg.GAM("y ~ s(x, bs='powers', fx=TRUE)", data).fit().save(tmp_path / "fit.nc")
    expected = np.polyval(np.polyfit(data.x, data.y, 3), data.x)
    np.testing.assert_allclose(bg.load(tmp_path / "fit.nc").predict(data)["mean"], expected)
    assert 2 < bg.GAM("y ~ s(x, bs='powers')", data).fit().edf.iloc[0] < 3

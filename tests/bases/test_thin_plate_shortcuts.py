"""The quick ways to evaluate a thin plate spline, against the sum over its knots."""

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.bases import surface_grid, thin_plate
from bayesgam.bases.base import BasisOptions
from bayesgam.bases.pieces import KnotFinder, odd_power_kernel
from bayesgam.bases.thin_plate import ThinPlate

SPREADS = {
    "even": lambda generator, shape: generator.random(shape),
    "skewed": lambda generator, shape: generator.lognormal(size=shape),
    "far from zero": lambda generator, shape: 1e9 + generator.normal(size=shape),
    "clustered": lambda generator, shape: (
        generator.integers(3, size=shape) + generator.normal(0, 0.02, shape)
    ),
}


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("spread", SPREADS)
def test_in_one_covariate_the_pieces_are_exact(spread, m):
    x = SPREADS[spread](np.random.default_rng(0), (2500, 1))
    basis = ThinPlate.build(x, BasisOptions(m=(m,)))[0]
    beyond = x.mean() + np.ptp(x) * np.array([[-2.0], [2.0]])
    points = np.vstack([x, beyond])
    centred = points - basis.centre
    plain = centred ** np.arange(m) * basis.polynomial_scale
    expected = np.hstack([basis.summed_over_knots(centred), plain])
    np.testing.assert_allclose(basis.evaluate(points), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("spread", SPREADS)
def test_the_finder_and_the_kernel_are_those_of_their_definitions(spread):
    generator = np.random.default_rng(0)
    knots = np.sort(SPREADS[spread](generator, 300))
    x = np.concatenate([SPREADS[spread](generator, 3000), knots, [-np.inf, np.inf]])
    np.testing.assert_array_equal(KnotFinder(knots)(x), np.searchsorted(knots, x))
    knots, weights = knots - knots.mean(), generator.normal(size=300)
    expected = np.abs(knots - knots[:, None]) ** 3 @ weights
    np.testing.assert_allclose(odd_power_kernel(knots, 3) @ weights, expected, rtol=1e-9)


@pytest.mark.parametrize("spread", SPREADS)
def test_a_surface_is_within_its_bound_at_rows_that_were_not_checked(spread):
    x = SPREADS[spread](np.random.default_rng(0), (thin_plate.GRID_ROWS, 2))
    basis = ThinPlate.build(x, BasisOptions())[0]
    exact = basis.summed_over_knots(x - basis.centre)
    errors = basis.grid.evaluate(x - basis.centre) - exact
    orthonormal, triangle = np.linalg.qr(exact)
    shares = np.linalg.norm(np.linalg.solve(triangle.T, errors.T), axis=0)
    shares /= np.linalg.norm(orthonormal, axis=1)
    assert np.quantile(shares, 0.999) < surface_grid.TOLERANCE
    assert shares.max() < 4 * surface_grid.TOLERANCE


@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_an_interpolated_surface_gives_the_exact_fit(simulate, monkeypatch, tmp_path):
    data = simulate(3000)
    new = data[:100].assign(x=np.linspace(-1, 2, 100))  # inside the grid, and beyond it

    def fit():
        return bg.GAM("y ~ f + s(x, z, by=f, k=15)", data, weights="w").fit()

    exact = fit()
    monkeypatch.setattr(thin_plate, "GRID_ROWS", 0)
    fit().save(tmp_path / "fit.nc")
    gridded = bg.load(tmp_path / "fit.nc")
    for ask in (lambda fit: fit.predict(new), lambda fit: fit.slope("x", data[:100])):
        found, wanted = ask(gridded), ask(exact)
        assert 0 < np.abs((found["mean"] - wanted["mean"]) / wanted["sd"]).max() < 0.01
        np.testing.assert_allclose(found["sd"], wanted["sd"], rtol=0.01)


def test_a_surface_that_no_grid_can_follow_stays_exact(monkeypatch):
    monkeypatch.setattr(thin_plate, "GRID_ROWS", 0)
    monkeypatch.setattr(surface_grid, "_MOST_VALUES", 70_000)
    x = SPREADS["skewed"](np.random.default_rng(0), (600, 2))
    assert ThinPlate.build(x, BasisOptions())[0].grid is None

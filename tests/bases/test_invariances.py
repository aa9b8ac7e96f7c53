import numpy as np
import pytest

import bayesgam as bg


def fitted(formula, data, **options):
    return bg.GAM(formula, data, **options).fit().predict()[["mean", "sd"]]


@pytest.mark.parametrize(
    "basis", ["tp", "ts", "ds", "cr", "cs", "cc", "ps", "cp", "bs", "ad", "gp", "tent"]
)
@pytest.mark.parametrize("change", [lambda x: x * 1e6, lambda x: x * 1e-6, lambda x: x + 1e6])
def test_the_units_of_a_covariate_do_not_matter(basis, change, data):
    formula = f"y ~ s(x, bs='{basis}', k=12) + z"
    moved = data.assign(x=change(data.x), z=change(data.z))
    np.testing.assert_allclose(fitted(formula, moved), fitted(formula, data), atol=1e-3)


@pytest.mark.parametrize("kind", ["te", "ti", "t2"])
def test_a_tensor_product_ignores_each_margins_units(kind, data):
    formula, moved = f"y ~ {kind}(x, z)", data.assign(x=data.x * 1e6, z=data.z * 1e-6)
    np.testing.assert_allclose(fitted(formula, moved), fitted(formula, data), atol=1e-3)


@pytest.mark.parametrize("options", ["bs='tp'", "bs='ds', m=c(1, .5)", "bs='gp'"])
def test_an_isotropic_smooth_ignores_rotation(options, data):
    turned = data.assign(x=0.6 * data.x + 0.8 * data.z, z=0.6 * data.z - 0.8 * data.x)
    formula = f"y ~ s(x, z, k=20, {options})"
    np.testing.assert_allclose(fitted(formula, turned), fitted(formula, data), atol=1e-4)


def test_the_sphere_has_no_seam(data):
    data = data.assign(lat=140 * data.z - 70, lon=360 * data.x - 180)
    formula = "y ~ s(lat, lon, bs='sos', k=20)"
    turned = data.assign(lon=(data.lon + 250) % 360 - 180, lat=-data.lat)
    np.testing.assert_allclose(fitted(formula, turned), fitted(formula, data), atol=1e-4)


@pytest.mark.parametrize("basis", ["cc", "cp"])
def test_a_cyclic_smooth_repeats_with_its_derivatives(basis, data):
    fit = bg.GAM(f"y ~ s(x, bs='{basis}', period=1)", data).fit()
    x = np.linspace(-0.05, 0.05, 21)
    for ask in (fit.effect, fit.derivative):
        here, later = (ask("s(x)", {"x": x + turn})["mean"] for turn in (0, 3))
        np.testing.assert_allclose(here, later, atol=1e-5)
        assert np.abs(np.diff(here, 2)).max() < 0.02


def test_a_large_thin_plate_spline_ignores_the_order_of_rows(simulate):
    data = simulate(2300)
    first, second = (fitted("y ~ s(x)", rows) for rows in (data, data[::-1]))
    np.testing.assert_allclose(first, second.sort_index(), atol=1e-6)

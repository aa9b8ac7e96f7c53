"""The natural cubic spline against SciPy's."""

import numpy as np
import pytest
from scipy import interpolate

from bayesgam.bases.cubic import CubicSpline


@pytest.mark.parametrize("count", [3, 4, 30])
def test_the_natural_spline_is_scipys_and_goes_on_straight(count):
    knots = np.sort(np.random.default_rng(0).lognormal(size=count))
    spline = interpolate.CubicSpline(knots, np.eye(count), bc_type="natural")
    x = np.linspace(knots[0] - 1, knots[-1] + 1, 500)
    nearest = np.clip(x, knots[0], knots[-1])
    expected = spline(nearest) + (x - nearest)[:, None] * spline(nearest, 1)
    np.testing.assert_allclose(CubicSpline(knots).evaluate(x[:, None]), expected, atol=1e-9)

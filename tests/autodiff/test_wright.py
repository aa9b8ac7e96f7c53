"""Wright's series with shared gamma functions, against the plain sum of each row's terms."""

import numpy as np
import pytest

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.autodiff.wright import log_wright_series


def arguments(shape, most_events=1e6):
    """Values of log z for small amounts, for peaks at many events, and for zeros."""
    peaks = np.geomspace(1e-3, most_events, 300)
    return np.append((1 + shape) * np.log(peaks) + shape * np.log(shape), [-700 * shape] * 5)


@pytest.mark.parametrize("shape", [0.02, 1.0, 40.0])
@pytest.mark.parametrize("variables", [(0, 1), (-1, -2), (0, -1), (0, None), (None, None)])
def test_the_shared_series_has_the_plain_ones_derivatives(shape, variables):
    log_z, level = (
        x if k is None else Jet.variable(x, k, 3)
        for x, k in zip((arguments(shape, 100), shape), variables, strict=True)
    )
    found = NumericOps.log_wright(log_z, level)
    expected = log_wright_series(NumericOps, log_z, level)
    if variables == (None, None):
        found, expected = Jet({(): found}, 0), Jet({(): expected}, 0)
    assert found.terms.keys() == expected.terms.keys()
    for key, values in expected.terms.items():
        np.testing.assert_allclose(found.terms[key], values, rtol=1e-6, atol=1e-6)


def test_each_draw_may_have_its_own_shape():
    shapes = np.array([[0.3], [1.0], [2.5]])
    log_z = np.array([arguments(shape) for shape in shapes[:, 0]])
    expected = log_wright_series(NumericOps, log_z, shapes)
    np.testing.assert_allclose(NumericOps.log_wright(log_z, shapes), expected, 1e-13, 1e-13)

"""Answers follow the response's units. A Gaussian fit is so exact that little slack is needed."""

import numpy as np
import pytest

import bayesgam as bg

FORMULA = "grouped ~ s(x) + s(z, bs='cr') + u + (u | g)"
CHANGES = {
    "y large": ({}, 1e6, 0),
    "y small": ({}, 1e-6, 0),
    "y shifted": ({}, 1, 1e6),
    "x large": ({"x": (1e6, 0), "z": (1e6, 0), "u": (1e6, 0)}, 1, 0),
    "x small": ({"x": (1e-6, 0), "z": (1e-6, 0), "u": (1e-6, 0)}, 1, 0),
    "x shifted": ({"x": (1, 1e6), "z": (1, 1e6)}, 1, 0),
    "rows reversed": ({}, 1, 0),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "solve", ["mode", pytest.param("posterior", marks=pytest.mark.slow)], indirect=True
)
def test_units_origins_and_order_do_not_matter(change, data, solve):
    columns, factor, shift = CHANGES[change]
    moved = data.assign(**{name: data[name] * a + b for name, (a, b) in columns.items()})
    moved = moved.assign(grouped=data.grouped * factor + shift)[:: -1 if "rows" in change else 1]
    first, second = (solve(bg.GAM(FORMULA, rows)) for rows in (data, moved))
    expected, found = first.predict(), second.predict().sort_index()
    slack = 1e-3 if isinstance(first, bg.Mode) else 0.12
    gaps = ((found["mean"] - shift) / factor - expected["mean"]) / expected["sd"]
    np.testing.assert_allclose(gaps, 0, atol=slack)
    np.testing.assert_allclose(found["sd"] / factor, expected["sd"], rtol=slack)
    np.testing.assert_allclose(second.edf, first.edf, atol=2 * slack)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize(
    "family", ["gamma", "Gamma", "inverse_gaussian(link='log')", "gaussian(link='log')"]
)
def test_the_units_of_a_positive_response_do_not_matter(family, factor, data):
    first, second = (
        bg.GAM("amount ~ s(x) + z", data.assign(amount=data.amount * f), family).fit().predict()
        for f in (1, factor)
    )
    np.testing.assert_allclose(second / factor, first, rtol=1e-3)

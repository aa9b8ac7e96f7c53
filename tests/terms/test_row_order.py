"""The order of the rows flips no function of a basis, which would change the seeded draws."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


@pytest.mark.parametrize(
    "term", ["s(x)", "s(even)", "s(x, z)", "s(x, bs='gp')", "s(x, f, bs='fs')"]
)
def test_a_basis_has_the_same_signs_in_any_order(term):
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.random((150, 2)), columns=["x", "z"])
    data = data.assign(even=data.index % 15, f=np.tile(list("abc"), 50))
    data["y"] = generator.normal(np.sin(6 * data.x) + data.z**2 + np.sin(data.even / 3), 0.3)
    expected = bg.GAM(f"y ~ {term}", data).fit().coefficients
    for seed in range(4):
        shuffled = data.sample(frac=1, random_state=seed)
        found = bg.GAM(f"y ~ {term}", shuffled).fit().coefficients
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)

"""Latent AR(1) series of several lengths, with gaps and repeated times, against glmmTMB."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesgam as bg

REFERENCE = json.loads((Path(__file__).parent / "latent.json").read_text())
RESPONSES = {"poisson": "count", "binomial": "cbind(hits, 6 - hits)", "negative_binomial": "spread"}


@pytest.mark.parametrize("family", RESPONSES)
def test_a_latent_ar1_is_glmmtmbs(family):
    """For the binomial, Laplace's formula worked out densely prefers our ρ to glmmTMB's."""
    tolerance = 1e-3 if family == "poisson" else 5e-3
    expected = REFERENCE["fits"][family]
    formula = f"{RESPONSES[family]} ~ x + s(t, bs='ar1', by=g, id=1)"
    fit = bg.GAM(formula, REFERENCE["data"], family).fit()
    components = fit.variance_components()["mean"][:2]
    np.testing.assert_allclose(components, [expected["sd"], expected["rho"]], rtol=tolerance)
    np.testing.assert_allclose(fit.coefficients[:2], expected["coefficients"], atol=tolerance)
    np.testing.assert_allclose(
        fit.predict(scale="link")["mean"][:40], expected["link"], atol=tolerance
    )

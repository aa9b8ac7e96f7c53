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
    """glmmTMB's ρ lies up to 0.002 from the minimum of Laplace's formula, worked out densely."""
    expected = REFERENCE["fits"][family]
    formula = f"{RESPONSES[family]} ~ x + s(t, bs='ar1', by=g, id=1)"
    fit = bg.GAM(formula, REFERENCE["data"], family).fit()
    components = fit.variance_components()["mean"][:2]
    np.testing.assert_allclose(components, [expected["sd"], expected["rho"]], rtol=5e-3)
    np.testing.assert_allclose(fit.coefficients[:2], expected["coefficients"], atol=5e-3)
    np.testing.assert_allclose(fit.predict(scale="link")["mean"][:40], expected["link"], atol=5e-3)

"""A mesh so coarse that the field is lost altogether."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

FORMULA = 'y ~ s(e, n, bs="spde", k=60)'


def test_a_lost_field_is_told_from_an_absent_one():
    generator = np.random.default_rng(1)
    data = pd.DataFrame(generator.uniform(0, 100, (400, 2)), columns=["e", "n"])
    noise = generator.normal(0, 0.3, 400)
    with pytest.warns(bg.BayesGAMWarning, match="too coarse: the residuals of neighbours"):
        lost = bg.GAM(FORMULA, data.assign(y=np.sin(data.e / 3) * np.cos(data.n / 3) + noise)).fit()
    assert lost.edf_total < 3 and not lost.check().findings.set_index("check")["ok"]["Mesh"]
    absent = bg.GAM(FORMULA, data.assign(y=noise)).fit()
    assert absent.check().findings.set_index("check")["ok"]["Mesh"]

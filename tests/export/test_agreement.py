"""Each format gives predict()'s mean, also for awkward rows."""

import numpy as np
import pytest
from export.engines import ENGINES, assert_agrees, predicted
from export.models import FAMILIES, TERMS, awkward_rows, fit_of

MODELS = [(f"y ~ {terms}", "gaussian", None) for terms in TERMS] + FAMILIES


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_every_engine_agrees_with_predict(model, engines):
    fit, rows = fit_of(*model), awkward_rows()
    expected = predicted(fit, rows)
    assert np.isnan(expected).any()
    for engine in ENGINES:
        assert_agrees(engines.score(engine, fit, rows), expected)

import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def r():
    """What R gives. tests/reference/regression.R wrote it, and credits the data."""
    return json.loads((Path(__file__).parents[1] / "reference/regression.json").read_text())


@pytest.fixture(scope="session")
def table(r):
    return lambda name: pd.DataFrame(r["data"][name])


@pytest.fixture(scope="session")
def linear_fit(table):
    """The model that R's `linear` results are of, in one of its families."""
    import bayesgam as bg

    responses = {"gaussian": "y", "binomial": "case", "gamma": "amount"}

    def fit(family):
        formula = f"{responses.get(family, 'count')} ~ x * f + z + u"
        link = "log" if family == "gamma" else None
        weights = "w" if family == "gaussian" else None
        return bg.GAM(formula, table("simulated"), family, link=link, weights=weights).fit()

    return fit


@pytest.fixture(params=["gaussian", "poisson", "quasipoisson", "binomial", "gamma"])
def family(request):
    return request.param

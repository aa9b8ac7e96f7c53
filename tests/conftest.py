import os

os.environ["MPLBACKEND"] = "Agg"
if worker := os.environ.get("PYTEST_XDIST_WORKER"):  # one process at a time can use a cache of C
    os.environ.setdefault("PYTENSOR_FLAGS", f"base_compiledir=~/.pytensor/{worker}")

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bayesgam as bg
from bayesgam.assembly import plan, subsample

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def simulated(rows=200, seed=0):
    """Covariates of every kind, and a response of every kind about sin(2πx) + z."""
    generator = np.random.default_rng(seed)
    x, z, u = generator.random((3, rows))
    f, g = generator.choice(list("abc"), rows), generator.integers(12, size=rows)
    eta = np.sin(2 * np.pi * x) + z
    chance = 1 / (1 + np.exp(0.5 - eta))
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "u": u,
            "f": f,
            "g": [f"g{number}" for number in g],
            "w": generator.integers(1, 4, rows),
            "y": eta + generator.normal(0, 0.3, rows),
            "grouped": eta + generator.normal(0, 0.5, 12)[g] + generator.normal(0, 0.3, rows),
            "count": generator.negative_binomial(4, 4 / (4 + np.exp(eta + 1))),
            "binary": generator.binomial(1, chance),
            "amount": generator.gamma(5, np.exp(eta) / 5),
            "share": generator.beta(10 * chance, 10 * (1 - chance)),
            "grade": np.digitize(generator.logistic(eta), [-0.5, 0.5, 1.5]),
        }
    )


@pytest.fixture
def data():
    return simulated()


@pytest.fixture(scope="session")
def simulate():
    return simulated


@pytest.fixture(scope="session")
def mcycle_model():
    return bg.GAM("accel ~ s(times, k=20)", bg.datasets.load("mcycle"))


@pytest.fixture(scope="session")
def mcycle_mode(mcycle_model):
    return mcycle_model.fit()


@pytest.fixture(scope="session")
def mcycle_posterior(mcycle_model):
    return mcycle_model.sample(seed=1)


@pytest.fixture(params=["mode", "posterior"])
def solve(request):
    """Either way of getting an answer from a model."""
    return bg.GAM.fit if request.param == "mode" else lambda model: model.sample(seed=1)


@pytest.fixture
def chunked(monkeypatch):
    """Call it, and data count as large from 10,000 rows."""

    def lower_the_thresholds():
        monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 10_000)
        monkeypatch.setattr(subsample, "SAMPLE", 2_000)

    return lower_the_thresholds


@pytest.fixture(scope="session")
def r():
    """What R gives. tests/reference/regression.R wrote it, and credits the data."""
    return json.loads((Path(__file__).parent / "reference/regression.json").read_text())


@pytest.fixture(scope="session")
def table(r):
    return lambda name: pd.DataFrame(r["data"][name])


@pytest.fixture(scope="session")
def linear_fit(table):
    """The model that R's `linear` results are of, in one of its families."""
    responses = {"gaussian": "y", "binomial": "case", "gamma": "amount"}

    def fit(family):
        formula = f"{responses.get(family, 'count')} ~ x * f + z + u"
        link = "log" if family == "gamma" else None
        weights = "w" if family == "gaussian" else None
        return bg.GAM(formula, table("simulated"), family, link=link, weights=weights).fit()

    return fit

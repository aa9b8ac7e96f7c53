"""Coverage by simulation, as in benchmarks/regression_figures.py but with fewer repeats."""

import importlib
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")]


@pytest.fixture
def simulations(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module("regression_figures")


@pytest.mark.parametrize("case", ["huber, t2, growing", "expectile(0.9), normal, growing"])
@pytest.mark.parametrize("sampled", [False, True])
def test_the_bands_of_a_loss_hold_where_the_noise_grows(simulations, case, sampled):
    held = simulations.loss_coverage(case, 80, sampled)
    assert 0.92 < held.mean() < 0.98 and held[:, -10:].mean() > 0.87


def test_a_clustered_sandwich_holds_where_the_fits_own_band_does_not(simulations):
    found = simulations.sandwich_coverage(200)
    assert found.loc["own", "slope"] < 0.85
    assert found.loc[["HC1", "HC3"]].stack().between(0.91, 0.98).all()


def test_intervals_hold_after_selection_only_with_a_holdout(simulations):
    found = simulations.selection_coverage(150)
    assert found["same rows"] < 0.9 and 0.92 < found["holdout=0.5"] < 0.99


def test_a_local_polynomials_band_holds(simulations):
    assert 0.93 < simulations.local_coverage(60).mean() < 0.98

"""`check()` finds correlation along time, and its advice mends it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesgam as bg


def panel(rho, groups=1, times=200, common=False, seed=0):
    """Shuffled rows at uneven times, with an AR(1) series in each group or one for all."""
    generator = np.random.default_rng(seed)
    noise = generator.normal(size=(1 if common else groups, times))
    series = signal.lfilter([0.5 * np.sqrt(1 - rho**2) * (rho != 0)], [1, -rho], noise)
    g, t = np.indices((groups, times)).reshape(2, -1)
    eta = np.broadcast_to(series, (groups, times)).ravel() + generator.normal(0, 0.4, groups)[g]
    columns = {
        "g": g,
        "t": t,
        "sold": pd.Timestamp("2020") + pd.to_timedelta(7 * t, "D"),
        "x": generator.random(len(t)),
        "y": eta + generator.normal(0, 0.2 if common or not rho else 0.01, len(t)),
        "count": generator.poisson(np.exp(2.5 + eta)),
        "binary": 1 * (generator.logistic(size=len(t)) < 2 * eta),
    }
    return pd.DataFrame(columns).sample(frac=0.9, random_state=seed)


def finding(fit):
    return fit.check().findings.set_index("check").loc["Autocorrelation"]


@pytest.mark.parametrize(
    "formula, family, shape, term",
    [
        ("y ~ x + t", "gaussian", (1, 200), "ar1(t)"),
        ("count ~ sold", "poisson", (1, 200), 's(sold, bs="ar1")'),
        ("y ~ t + (1 | g)", "gaussian", (50, 8), "ar1(t | g)"),
        ("y ~ t + (1 | g)", "gaussian", (5, 60, True), 's(t, bs="ar1")'),
        ("count ~ t + (1 | g)", "poisson", (4, 60), 's(t, by=factor(g), bs="ar1", id="t")'),
    ],
)
def test_the_term_that_is_named_mends_the_correlation(formula, family, shape, term):
    data = panel(0.8, *shape)
    ok, message = finding(bg.GAM(formula, data, family).fit())
    assert not ok and re.search("Add (.*) to the formula", message)[1] == term
    assert finding(bg.GAM(f"{formula} + {term}", data, family).fit())["ok"]


def test_a_model_without_a_time_is_not_tested():
    assert "Autocorrelation" not in str(bg.GAM("y ~ x", panel(0.8)).fit().check())


@pytest.mark.slow
def test_a_posterior_is_tested_too():
    assert not finding(bg.GAM("count ~ sold", panel(0.8), "negative_binomial").sample(seed=1))["ok"]


@pytest.mark.slow
def test_false_alarms_are_rare():
    designs = [
        ("y ~ s(t)", "gaussian", (1, 100)),
        ("y ~ t + (1 | g)", "gaussian", (40, 4)),
        ("binary ~ t + factor(g)", "binomial", (4, 50)),
    ]
    alarms = [
        not finding(bg.GAM(formula, panel(0, *shape, seed=seed), family).fit())["ok"]
        for formula, family, shape in designs
        for seed in range(50)
    ]
    assert sum(alarms) <= 4  # of 150, which a rate of 1% exceeds once in 55 times

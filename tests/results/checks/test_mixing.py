"""R-hat, effective sample sizes and smoothed weights, against ArviZ's."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import signal, special

from bayesgam.fitted.pareto import smooth_weights
from bayesgam.libraries.imports import import_arviz
from bayesgam.results.checks import rhat_and_ess

SUMMARY = """
import gc, sys
import bayesgam as bg

posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
print(posterior.summary())
assert not {"arviz", "matplotlib", "pymc", "scipy.optimize", "scipy.stats"} & set(sys.modules)
assert gc.isenabled()

import arviz, nutpie
assert sys.modules["nutpie.sample"].arviz.from_dict is arviz.from_dict
"""


def chains_of_every_kind(chains, length):
    noise = np.random.default_rng(0).normal(size=(chains, length))
    kinds = [signal.lfilter([1], [1, -rho], noise) for rho in (-0.8, -0.3, 0, 0.5, 0.99)]
    levels = np.arange(chains)[:, None]
    kinds += [noise + levels, noise * (1 + levels), np.exp(3 * noise), np.round(3 * noise)]
    # In pairs, since between two equal draws the quantile of ArviZ 0.23 can round to below both.
    return np.stack([*kinds, np.repeat(noise, 2, axis=1)[:, :length]], axis=-1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (2, 101), (3, 12), (1, 500)])
def test_the_diagnostics_are_those_of_arviz(chains, length):
    draws, az = chains_of_every_kind(chains, length), import_arviz()
    dataset = xr.Dataset({"x": (("chain", "draw", "item"), draws)})
    r_hat, bulk, tail = rhat_and_ess.diagnose(draws).T
    np.testing.assert_allclose(bulk, az.ess(dataset, method="bulk")["x"], rtol=1e-9)
    np.testing.assert_allclose(tail, az.ess(dataset, method="tail", prob=(0.05, 0.95))["x"], 1e-9)
    if chains > 1:
        np.testing.assert_allclose(r_hat, az.rhat(dataset)["x"], rtol=1e-9)


def test_one_chain_is_judged_by_its_halves():
    noise = np.random.default_rng(0).normal(size=1000)
    draws = np.column_stack([noise, noise + np.linspace(0, 2, 1000)])[None]
    steady, drifting = rhat_and_ess.diagnose(draws)[:, 0]
    assert steady < 1.01 < 1.1 < drifting


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("sd", [0.01, 0.5, 3])
def test_the_smoothed_weights_are_those_of_arviz(sd):
    log_weights = np.random.default_rng(0).normal(0, sd, 3600)
    if (az := import_arviz()).__version__.startswith("0."):
        expected, k = az.psislw(log_weights.copy())
    else:
        from arviz_stats.base import array_stats

        expected, k = array_stats.psislw(-log_weights)  # which takes log likelihoods
    weights, shape = smooth_weights(log_weights)
    assert shape == pytest.approx(float(k), abs=1e-6)
    np.testing.assert_allclose(weights, special.softmax(expected), rtol=1e-6)


def test_the_summary_gives_the_least_tail_ess(mcycle_posterior):
    idata = mcycle_posterior.idata
    found = import_arviz().ess(
        idata, var_names=["beta", "tau", "sigma"], method="tail", prob=(0.05, 0.95)
    )
    least = min(float(found[name].min()) for name in ("beta", "tau", "sigma"))
    assert f"(tail {least:.0f})" in str(mcycle_posterior.summary())


def test_a_posterior_and_its_summary_need_no_slow_imports():
    done = subprocess.run([sys.executable, "-c", SUMMARY], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

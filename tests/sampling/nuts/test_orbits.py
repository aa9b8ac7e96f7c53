"""Steps along the normal's orbits lose no energy, and give the posterior that is known exactly."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg
from bayesgam.linalg import rounding
from bayesgam.sampling.nuts import orbits
from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.whitening.whiten import whiten
from bayesgam.tape.kernels import interpreter


@pytest.fixture(scope="module")
def groups():
    generator = np.random.default_rng(0)
    g = np.repeat(np.arange(600), 4)
    x = generator.random(len(g))
    eta = x + generator.normal(size=600)[g]
    columns = {"y": generator.normal(eta), "count": generator.poisson(np.exp(eta))}
    return pd.DataFrame({"x": x, "g": g} | columns)


def test_a_normal_posterior_is_crossed_in_three_steps_that_are_all_accepted(groups):
    model = bg.GAM("y ~ x + (1 | g)", groups)
    mode = model.fit()
    posterior = model.sample(seed=1, given=mode)
    statistics = posterior.idata["sample_stats"]
    assert statistics["n_steps"].values.max() == 3
    assert statistics["acceptance_rate"].values.min() > 0.999
    exact = mode.predict(groups[::4])
    draws = posterior.predict_draws(groups[::4]).values.reshape(4000, -1)
    scores = (draws - exact["mean"].to_numpy()) / exact["sd"].to_numpy()
    assert abs(scores.mean()) < 0.01
    assert scores.std() == pytest.approx(1, abs=0.01)
    assert stats.kurtosis(scores.ravel()) == pytest.approx(0, abs=0.05)


def test_a_higher_target_rate_takes_shorter_steps_and_is_reached(groups):
    model = bg.GAM("count ~ x + (1 | g)", groups, "poisson")
    low, high = (
        model.sample(seed=1, target_accept=rate).idata["sample_stats"] for rate in (0.7, 0.97)
    )
    assert high["step_size"].values.max() < low["step_size"].values.min()
    assert high["acceptance_rate"].values.mean() > 0.95


def test_plain_steps_take_over_where_no_angle_is_short_enough(groups, monkeypatch):
    monkeypatch.setattr(orbits, "_ANGLES", (1.5,))
    posterior = bg.GAM("count ~ x + (1 | g)", groups, "poisson").sample(seed=1)
    statistics = posterior.idata["sample_stats"]
    assert statistics["step_size"].values.max() < 0.6
    assert not statistics["diverging"].values.any()


def test_the_gradient_at_a_start_is_near_one_in_every_coordinate(groups):
    found = bg.GAM("count ~ s(x) + (1 | g)", groups, "poisson")._model.prepared(None).sampler.orbits
    for seed in range(5):
        gradient = found.density(found.start(seed) * found.units)[1] * found.units
        assert np.abs(np.abs(gradient) - 1).max() < 0.4


def test_rounding_a_large_model_matrix_leaves_the_density(groups, monkeypatch):
    """Even with a level of a million, which would lose 0.03 to a plain rounding."""
    data = groups.assign(y=groups["y"] + 1e6 * groups["x"])
    sampler = bg.GAM(["y ~ s(x) + (1 | g)", "sigma ~ x"], data)._model.prepared(None).sampler
    build = partial(CompiledDensity, sampler.problem, whiten(sampler.problem, sampler.pilot))
    double = build()
    monkeypatch.setattr(rounding, "LARGE", 1000)
    single = build()
    used = {interpreter.KERNELS[number].name for number in single.program.instructions[:, 0]}
    assert {"single_dense", "single_dense_transposed"} <= used
    point = double.start(0)
    assert single(point)[0] == pytest.approx(double(point)[0], abs=1e-4)
    np.testing.assert_allclose(single(point)[1], double(point)[1], atol=1e-4)

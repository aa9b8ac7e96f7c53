"""The compiled route to the bands of many rows gives what sorting all draws gives."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.results.evaluation import bands, outer_draws


@pytest.mark.parametrize("prob", [0.01, 0.5, 0.95, 0.9999])
def test_the_ranked_draws_of_any_shape_are_found(prob):
    normal = np.random.default_rng(0).normal(size=1001)
    odd = np.where(np.arange(1001) == 7, np.inf, normal), np.where(normal > 2, np.nan, normal)
    draws = np.array([normal, np.exp(2 * normal), -(normal**2), normal > 1, 0 * normal, *odd])
    ranks = bands._tail_places(1001, prob)[0]
    moments, ranked = outer_draws.moments_and_ranked(draws, ranks)
    np.testing.assert_array_equal(ranked, np.sort(draws)[:, ranks])
    expected = np.transpose([draws[:5].mean(axis=1), draws[:5].std(axis=1, ddof=1)])
    np.testing.assert_allclose(moments[:5], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("left", "family"),
    [("y", "gaussian"), ("binary", "binomial"), ("I(amount + 3)", "gamma(inverse)")],
)
def test_predictions_do_not_depend_on_the_route(left, family, data, monkeypatch):
    offset = " + offset(u / 50)"
    posterior = bg.GAM(f"{left} ~ s(x) + f + (1 | g){offset}", data, family).sample(seed=1)
    new = data.assign(g=data.g.mask(data.index > 150, "new"), x=data.x.mask(data.index == 3))
    asks = [
        lambda: posterior.predict(),
        lambda: posterior.predict(new, new_groups="sample", prob=0.8),
        lambda: posterior.predict(scale="link", exclude="(1 | g)"),
        lambda: posterior.predict(interval="prediction"),
        lambda: posterior.effect("s(x)", simultaneous=True),
    ]
    expected = [ask() for ask in asks]
    monkeypatch.setattr(bands, "MANY_VALUES", 0)
    monkeypatch.setattr(bands, "_THREAD_ROWS", 70)
    for ask, table in zip(asks, expected, strict=True):
        pd.testing.assert_frame_equal(ask(), table, rtol=1e-10, atol=1e-12)

"""Losses and sandwiches where each group has few rows."""

import numpy as np
import pytest

import bayesgam as bg


def small_groups(groups, rows, seed=0):
    generator, g = np.random.default_rng(seed), np.repeat(np.arange(groups), rows)
    x = generator.random(len(g))
    mean = x + generator.normal(size=groups)[g]
    return {"g": g, "x": x, "y": mean + generator.normal(size=len(g))}, mean


@pytest.mark.slow
@pytest.mark.parametrize("rows", [2, 3])
def test_hubers_bands_cover_the_means_of_small_groups(rows):
    shares = []
    for seed in range(5):
        data, mean = small_groups(120, rows, seed)
        band = bg.GAM("y ~ x + (1 | g)", data, "huber").fit().predict()
        shares.append(np.mean((band["lower"] < mean) & (mean < band["upper"])))
    assert 0.925 < np.mean(shares) < 0.975


@pytest.mark.slow
@pytest.mark.parametrize("family", ["huber", "gaussian"])
def test_a_sandwich_does_not_jump_where_the_groups_become_cells(family):
    data = small_groups(501, 3)[0]
    fits = [
        bg.GAM("y ~ x + (1 | g)", {k: v[:count] for k, v in data.items()}, family).fit()
        for count in (1500, 1503)
    ]
    assert [fit._fitted.structure.cells is None for fit in fits] == [True, False]
    fits = [fit.robust() if family == "gaussian" else fit for fit in fits]
    np.testing.assert_allclose(*(fit.predict()["sd"][:1500] for fit in fits), rtol=0.02)


def test_the_sandwich_of_small_groups_agrees_with_a_model_that_is_right():
    fit = bg.GAM("y ~ x + (1 | g)", small_groups(150, 2)[0]).fit()
    np.testing.assert_allclose(fit.robust().predict()["sd"], fit.predict()["sd"], rtol=0.05)

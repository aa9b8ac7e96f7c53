"""Knots at the centres of boxes of points, by xt=list(centres=)."""

import numpy as np
import pandas as pd
import pytest
from scipy import spatial

import bayesgam as bg

FORMULA = "y ~ s(x, z, k=20, xt=list(centres=60))"


@pytest.fixture(scope="module")
def grid():
    x, z = np.indices((15, 15)).reshape(2, -1) / 14
    noise = np.random.default_rng(0).normal(0, 0.1, len(x))
    return pd.DataFrame({"x": x, "z": z, "y": np.sin(4 * x) * np.cos(3 * z) + noise})


def test_the_knots_are_no_rows_and_give_the_usual_surface(grid):
    fit = bg.GAM(FORMULA, grid).fit()
    basis = fit._fitted.structure.placed[1].term.margins[0].basis
    distances = spatial.KDTree(grid[["x", "z"]]).query(basis.knots + basis.centre)[0]
    assert len(distances) == 60 and distances.min() > 1e-6
    found, usual = fit.predict(), bg.GAM("y ~ s(x, z, k=20)", grid).fit().predict()
    assert np.std((found["mean"] - usual["mean"]) / usual["sd"]) < 0.5
    shuffled = bg.GAM(FORMULA, grid.sample(frac=1, random_state=0)).fit()
    np.testing.assert_allclose(shuffled.predict(grid), found, atol=1e-6)


@pytest.mark.slow
def test_such_a_surface_is_saved_exactly_without_its_rows(grid, tmp_path):
    fit = bg.GAM(FORMULA, grid).fit()
    fit.save(tmp_path / "fit.nc", data=False)
    np.testing.assert_allclose(
        bg.load(tmp_path / "fit.nc").predict(grid), fit.predict(), atol=1e-10
    )


def test_too_few_points_or_centres_are_refused(grid):
    with pytest.raises(bg.DataError, match="needs 60 distinct points"):
        bg.GAM(FORMULA, grid[:50])
    with pytest.raises(bg.FormulaError, match="at least k=20"):
        bg.GAM(FORMULA.replace("60", "10"), grid)

"""One fit's draws agree with each other, and those of separate fits are independent."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


def correlation(first, second):
    return np.corrcoef(np.ravel(first), np.ravel(second))[0, 1]


def test_separate_fits_are_independent_under_one_seed(data, solve):
    halves = [solve(bg.GAM("y ~ x", half)) for half in (data[::2], data[1::2])]
    limit = 4 / np.sqrt(halves[0].average_draws().size / 2)
    assert abs(correlation(*(fit.average_draws() for fit in halves))) < limit
    assert abs(correlation(*(fit.simulate({"x": [0.5]}) for fit in halves))) < limit


def test_new_groups_and_times_of_separate_fits_are_independent(data):
    data = data.assign(t=np.arange(200) // 4)
    fits = [
        bg.GAM('grouped ~ (1 | g) + s(t, bs="rw1")', half).fit() for half in (data[::2], data[1::2])
    ]
    for new in ({"g": ["new"], "t": [5]}, {"g": ["g1"], "t": [60]}):
        assert (
            abs(correlation(*(fit.predict_draws(new, new_groups="sample") for fit in fits))) < 0.08
        )


def test_binary_halves_with_equal_counts_are_told_apart():
    x, y = np.random.default_rng(0).random((2, 100)), np.arange(100) % 2
    fits = [bg.GAM("y ~ x", {"x": own, "y": y}, "binomial").fit() for own in x]
    assert abs(correlation(*(fit.average_draws() for fit in fits))) < 0.08


def test_a_modes_seed_chooses_its_draws(data):
    fit = bg.GAM("y ~ s(x)", data).fit()
    first, second = (fit.predict_draws(data[:1], seed=seed) for seed in (1, 2))
    assert abs(correlation(first, second)) < 0.08
    np.testing.assert_array_equal(first, fit.predict_draws(data[:1], seed=1))
    np.testing.assert_allclose(first, fit.average_draws(data[:1], seed=1))
    matrix = fit.design_matrix(data[:1]).to_numpy()
    np.testing.assert_allclose(first, fit.coefficient_draws(seed=1).values @ matrix.T)
    with pytest.raises(bg.ModelError, match="seed must be"):
        fit.predict_draws(seed="one")


def test_ratings_come_back_as_the_users_numbers(data, solve):
    stars = data.assign(
        stars=np.array([10, 20, 50, 100])[data.grade.rank(method="dense").astype(int) - 1]
    )
    fit = solve(bg.GAM("stars ~ x", stars, "ordinal"))
    draws = fit.simulate()
    assert set(np.unique(draws)) == {10, 20, 50, 100}
    assert float(draws.mean()) == pytest.approx(stars.stars.mean(), rel=0.03)
    band = fit.predict(interval="prediction")
    assert band["mean"].mean() == pytest.approx(stars.stars.mean(), rel=0.03)
    assert band["lower"].min() == 10
    if isinstance(fit, bg.Posterior):
        groups = fit.to_arviz()
        np.testing.assert_array_equal(groups["observed_data"]["y"], stars.stars)
        assert set(np.unique(groups["posterior_predictive"]["y"])) == {10, 20, 50, 100}


def test_text_ratings_come_back_as_codes_beside_their_labels(data):
    labels = ["low", "middle", "high"]
    fit = bg.GAM("r ~ x", data.assign(r=pd.qcut(data.y, [0, 0.6, 0.9, 1], labels)), "ordinal").fit()
    draws = fit.simulate()
    assert draws.attrs["levels"] == labels
    assert float((draws == 0).mean()) == pytest.approx(0.6, abs=0.02)
    assert fit.predict(interval="prediction").columns.name == "0 = low, 1 = middle, 2 = high"

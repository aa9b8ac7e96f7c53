"""`importance`, against the spread of the explanations and against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg


def spread(parts, weights):
    parts = parts.drop(columns="(Intercept)")
    return parts.apply(lambda part: np.sqrt(np.cov(part, aweights=weights, ddof=0)))


def test_it_is_the_weighted_sd_of_the_parts(data):
    data = data.assign(z=data.z + 2010)
    fit = bg.GAM("grouped ~ s(x, k=5) + z * f + (1 | g)", data, weights="w").fit()
    some = data[data.x < 0.5]
    for table, rows, weights in [
        (fit.importance(), data, data.w),
        (fit.importance(weights=1), data, None),
        (fit.importance(some), some, some.w),
        (fit.importance(some.drop(columns="w")), some, None),
        (fit.importance(some, weights="u"), some, some.u),
    ]:
        gaps = table["mean"] - spread(fit.explain(rows), weights)
        np.testing.assert_allclose(gaps[["s(x)", "z", "(1 | g)"]], 0, atol=1e-7)
        assert (gaps[["f", "z:f"]] < 0).all() and table["mean"].is_monotonic_decreasing
        assert table["mean"].between(table["lower"], table["upper"]).all()


def test_a_line_has_the_interval_of_its_slope(data):
    fit = bg.GAM("y ~ s(x) + z", data).fit()
    slope = fit.effect("z", {"z": [0.5]}).iloc[0] * 2
    np.testing.assert_allclose(fit.importance().loc["z"], slope * data.z.std(ddof=0), rtol=0.04)


def test_a_useless_factor_of_many_levels_is_not_ranked_by_its_noise(data):
    data = data.assign(level=(data.index % 50).astype(str) + "a", y=data.y - 0.7 * data.z)
    fit = bg.GAM("y ~ s(x) + z + level", data).fit()
    table, sds = fit.importance(), spread(fit.explain(), None)
    assert sds["level"] > sds["z"] and list(table.index) == ["s(x)", "z", "level"]
    assert table["lower"]["level"] == 0 < table["lower"]["z"]


def test_frequencies_and_trials_count_as_repeated_rows(data):
    repeated = data.loc[data.index.repeat(data.w)]
    expected = bg.GAM("binary ~ x + z", repeated, "binomial").fit().importance()["mean"]
    counted = data.assign(wins=data.binary * data.w, losses=(1 - data.binary) * data.w)
    for model in (
        bg.GAM("binary ~ x + z", counted, "binomial", frequencies="w"),
        bg.GAM("cbind(wins, losses) ~ x + z", counted, "binomial"),
    ):
        fit = model.fit()
        for new in (None, counted):
            np.testing.assert_allclose(fit.importance(new)["mean"], expected, rtol=1e-4)


def test_a_pooled_fit_is_wider_than_its_fits(data):
    noises = np.random.default_rng(0).normal(0, 0.3, (3, 200))
    fits = [bg.GAM("y ~ z + u", data.assign(z=data.z + noise)).fit() for noise in noises]
    pooled, own = bg.pool(fits).importance(), pd.concat([fit.importance() for fit in fits])
    np.testing.assert_allclose(pooled["mean"]["z"], own["mean"]["z"].mean())
    assert pooled["sd"]["z"] > own["sd"]["z"].mean() and pooled["lower"]["u"] == 0


def test_what_cannot_be_ranked_is_refused(data):
    with pytest.raises(bg.ModelError, match="no terms to rank"):
        bg.GAM("y ~ 1", data).fit().importance()
    with pytest.raises(bg.DataError, match="several rows"):
        bg.GAM("y ~ x", data).fit().importance(data[:1])


@pytest.mark.slow
def test_the_intervals_cover_useful_and_useless_terms():
    """Plain draws of a useless term's spread would never hold its truth, which is zero."""
    sets, covered = 60, []
    for seed in range(sets):
        generator = np.random.default_rng(seed)
        x, z, u = generator.random((3, 500))
        f, g, h = generator.integers(20, size=(3, 500))
        parts = {"s(x)": np.sin(6 * x), "z": z / 2, "(1 | g)": generator.normal(0, 0.4, 20)[g]}
        y = sum(parts.values()) + generator.normal(size=500)
        rows = {"x": x, "z": z, "u": u, "f": f, "g": g, "h": h, "y": y}
        fit = bg.GAM("y ~ s(x) + z + s(u) + factor(f) + (1 | g) + (1 | h)", rows).fit()
        table = fit.importance()
        truth = pd.Series({label: np.std(parts.get(label, 0)) for label in table.index})
        covered.append(truth.between(table["lower"], table["upper"]))
    assert pd.DataFrame(covered).sum().min() >= stats.binom.ppf(1e-3, sets, 0.95)

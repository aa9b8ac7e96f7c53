"""Plots in the response's units: what they draw is what `predict` and `average` give."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.plots.response_axis import response_axis


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data(simulate):
    return simulate()


@pytest.fixture(scope="module")
def fit(data):
    counts = data.assign(count=np.round(np.exp(data.grouped + 1)))
    return bg.GAM("count ~ f + s(x, by=f, k=6) + z + (1 | g)", counts, "poisson").fit()


def curves(ax):
    return [
        line for line in ax.lines if line.get_linestyle() != "None" and len(line.get_xdata()) > 2
    ]


def dots(ax):
    return np.concatenate([line.get_ydata() for line in ax.lines if line.get_marker() == "o"])


def test_the_levels_of_a_smooth_share_their_axes_or_one_panel(data):
    scaled = data.assign(y=data.y * np.where(data.f == "b", 5, 1))
    fit = bg.GAM("y ~ f + s(x, by=f) + s(z)", scaled).fit()
    a, b, c, other, _ = fit.plot().axes
    assert a.get_ylim() == b.get_ylim() == c.get_ylim() != other.get_ylim()
    assert a.get_ylim()[1] >= fit.effect("s(x):fb")["upper"].max()
    (ax,) = fit.plot("s(x)", together=True).axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "c"]
    np.testing.assert_allclose(curves(ax)[1].get_ydata(), fit.effect("s(x):fb")["mean"])
    with pytest.warns(bg.BayesGAMWarning, match="together has no effect"):
        fit.plot("s(z)", together=True)


def test_conditional_curves_are_predictions_over_their_own_data(fit, data):
    figure = fit.plot_conditional("x", "z", "f", at={"z": [0.2, 0.8]}, axis="linear")
    assert [ax.get_title() for ax in figure.axes] == ["f = a", "f = b", "f = c"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["0.2", "0.8"]
    assert "typical group" in figure.get_suptitle()
    ax, own = figure.axes[1], data[data.f == "b"]
    for line, z in zip(curves(ax), (0.2, 0.8), strict=True):
        x = line.get_xdata()
        assert (x[0], x[-1]) == (own.x.min(), own.x.max())
        expected = fit.predict({"x": x, "z": z, "f": "b"}, exclude="(1 | g)")
        np.testing.assert_allclose(line.get_ydata(), expected["mean"])
    np.testing.assert_array_equal(np.sort(dots(ax)), np.sort(np.round(np.exp(own.grouped + 1))))


def test_groups_that_are_shown_have_their_effects_and_the_rest_may_be_averaged(fit):
    at = {"f": "a", "z": 0.5}
    (line,) = curves(fit.plot_conditional("x", at=at | {"g": "g3"}).axes[0])
    own = fit.predict({"x": line.get_xdata()[20:60], "g": "g3", **at})
    np.testing.assert_allclose(line.get_ydata()[20:60], own["mean"])
    typical, population = (
        curves(fit.plot_conditional("x", at=at, groups=groups).axes[0])[0].get_ydata()
        for groups in ("typical", "population")
    )
    sd = fit.variance_components()["mean"].iloc[-1]
    np.testing.assert_allclose(population, typical * np.exp(sd**2 / 2))


def test_factors_dates_and_categories_can_be_drawn(data):
    dated = data.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(300 * data.x, "D"))
    fit = bg.GAM("grade ~ s(day) + f", dated, "ordinal").fit()
    (ax,) = fit.plot_conditional("day").axes
    np.testing.assert_allclose(sum(line.get_ydata() for line in curves(ax)), 1)
    figure = fit.plot_conditional("f", "day")
    assert len(figure.axes) == 4
    assert [label.get_text() for label in figure.axes[-1].get_xticklabels()] == list("abc")


def test_each_group_is_drawn_over_the_typical_one():
    data = bg.datasets.load("sleepstudy")
    fit = bg.GAM("Reaction ~ Days + (Days | Subject)", data).fit()
    axes = fit.plot_groups().axes
    subject, (own, typical) = axes[4].get_title(), curves(axes[4])
    assert len(axes) == 18
    days = {"Days": own.get_xdata()}
    np.testing.assert_allclose(own.get_ydata(), fit.predict(days | {"Subject": subject})["mean"])
    expected = fit.predict(days, exclude="(Days | Subject)")["mean"]
    np.testing.assert_allclose(typical.get_ydata(), expected)
    assert sorted(dots(axes[4])) == sorted(data.Reaction[data.Subject == subject])
    (ax,) = fit.plot_groups(together=True).axes
    assert len(curves(ax)) == 19
    np.testing.assert_allclose(curves(ax)[-1].get_ydata(), expected)


def test_very_many_groups_are_thinned_and_some_can_be_chosen(simulate):
    data = simulate(900).assign(h=np.arange(900) % 300)
    fit = bg.GAM("y ~ s(x) + (1 | h)", data).fit()
    (ax,) = fit.plot_groups().axes
    assert len(curves(ax)) == 201
    assert ax.get_legend().get_texts()[0].get_text() == "each h, 200 of 300 levels"
    axes = fit.plot_groups(at={"h": [7, 9]}).axes
    assert [ax.get_title() for ax in axes] == ["7", "9"]
    assert sorted(dots(axes[0])) == sorted(data.y[data.h == 7])
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating"):
        fit.plot_conditional("x", at={"x": [0.5, 1, 2]})
    assert len(curves(fit.plot_groups(at={"h": [7, 9]}, together=True).axes[0])) == 3


def test_a_groups_own_smooth_is_no_part_of_the_shared_curve(data):
    fit = bg.GAM('y ~ s(x) + s(x, by=f, m=1, k=5) + s(f, bs="re")', data).fit()
    typical = curves(fit.plot_groups().axes[0])[1]
    shared = fit.effect("s(x)", {"x": typical.get_xdata()})["mean"] + fit.coefficients.iloc[0]
    np.testing.assert_allclose(typical.get_ydata(), shared)


def test_bad_plots_are_named(fit, data):
    cases = [
        (lambda: fit.plot_conditional("u"), "names 'u'"),
        (lambda: fit.plot_conditional("x", "x"), "each column once"),
        (lambda: fit.plot_conditional("x", at={"z": [0.1, 0.2]}), "several values of 'z'"),
        (lambda: fit.plot_conditional("x", groups="fitted"), "typical"),
        (lambda: bg.GAM("y ~ x", data).fit().plot_groups(), "no random effect"),
        (lambda: bg.GAM("y ~ x + z + (1 | g)", data).fit().plot_groups(), "as x=. Choose from"),
    ]
    for draw, message in cases:
        with pytest.raises(bg.ModelError, match=message):
            draw()


def test_averages_are_drawn_along_their_index(fit):
    table = fit.average(by="f", at={"z": [0.9, 0.1, 0.5]})
    (ax,) = bg.plot(table).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z", "mean count (fitted groups)")
    np.testing.assert_allclose(curves(ax)[2].get_ydata(), table.loc["c"].sort_index()["mean"])
    (ax,) = bg.plot(fit.contrast("f", kind="ratio")).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b / a", "c / a", "c / b"]
    assert list(ax.lines[-1].get_xdata()) == [1, 1]


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_few_exposures_are_curves_along_the_lag(data):
    lagged = bg.lagged(data.assign(t=data.index), "x", 4, time="t")
    fit = bg.GAM("count ~ te(x_lagged, lag, k=3)", lagged, "poisson").fit()
    (ax,) = bg.plot(fit.lag_effect("x_lagged", [0.1, 0.4, 0.9], ratio=True)).axes
    assert ax.get_xlabel() == "lag" and len(curves(ax)) == 3


def test_the_axis_suits_the_responses_skew():
    generator = np.random.default_rng(0)
    skewed = generator.lognormal(0, 2, 1000)
    assert response_axis(generator.normal(size=100_000)).scale == "linear"
    assert response_axis(generator.gamma(4, size=1000)).scale == "linear"
    assert response_axis(skewed).scale == "log"
    assert response_axis(skewed * (generator.random(1000) < 0.6)).scale == "symlog"
    assert response_axis(generator.standard_cauchy(1000)).scale == "symlog"
    with pytest.raises(bg.ModelError, match="positive response"):
        response_axis(skewed - 1, "log")


def test_the_predictive_check_of_a_skewed_response_is_on_a_log_axis(data):
    fit = bg.GAM("exp(3 * y) ~ s(x) + z", data, "gamma", link="log").fit()
    assert fit.plot_checks().axes[3].get_xscale() == "log"
    assert fit.plot_checks(axis="linear").axes[3].get_xscale() == "linear"
    with pytest.warns(bg.BayesGAMWarning, match="axis has no effect"):
        bg.GAM("count ~ x", data, "poisson").fit().plot_checks(axis="log")


def test_the_report_leads_with_its_problems_and_pictures(data, tmp_path):
    bg.GAM("count ~ s(x, k=3)", data, "poisson").fit().report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    places = [page.index(mark) for mark in ('class="problem"', 'class="ok"', "<img", "<table")]
    assert places == sorted(places) and page.rindex("<img") < page.index("<table")


@pytest.mark.filterwarnings("ignore:A flat prior")
def test_a_prior_shows_the_curves_that_it_implies(data):
    prior = bg.GAM("y ~ s(x) + f + (1 | g)", data).sample_prior(200, seed=1)
    ax = prior.plot(curves=12).axes[0]
    draws = prior.effect_draws("s(x)").values[0]
    drawn = [line.get_ydata() for line in curves(ax)[1:]]
    assert len(drawn) == 12 and all(np.isclose(draws, y).all(axis=1).any() for y in drawn)

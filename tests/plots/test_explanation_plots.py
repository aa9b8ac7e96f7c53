"""The waterfall, the ranking and observed against predicted draw the numbers of their tables."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesgam as bg


@pytest.fixture(scope="module")
def rows(simulate):
    return simulate().assign(f=lambda rows: rows.f.replace("b", "$5 to $10"))


@pytest.fixture(scope="module")
def fit(rows):
    return bg.GAM("count ~ s(x, k=5) + z + u + f + w", rows, "poisson").fit()


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def labels(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def test_a_waterfall_leads_from_the_average_row_to_the_prediction(fit, rows, ax):
    row = rows[rows.f == "$5 to $10"].iloc[0]
    assert fit.plot_explanation(row, most=2, ax=ax) is ax.figure
    parts = fit.explain(row).iloc[0]
    ranked = parts[1:].sort_values(key=abs, ascending=False)
    widths = [bar.get_width() for bar in ax.patches]
    np.testing.assert_allclose(widths, [*ranked[:2], ranked[2:].sum()])
    assert ax.patches[0].get_x() == pytest.approx(parts["(Intercept)"])
    assert labels(ax)[-2:] == ["3 other terms", "this row"] and f"x = {row.x:.4g}" in labels(ax)
    link, response = (fit.predict(row, scale).iloc[0] for scale in ("link", "response"))
    ends = ax.collections[-1].get_segments()[-1][:, 0]
    np.testing.assert_allclose(ends, link[["lower", "upper"]], atol=0.15 * link["sd"])
    shown = float(ax.get_title().split()[1])
    assert shown == pytest.approx(response["mean"], abs=0.1 * response["sd"] + 0.05)
    assert r"f = \$5 to \$10" in labels(fit.plot_explanation(row).axes[0])


def test_a_waterfall_needs_one_whole_row(fit, rows):
    with pytest.raises(bg.DataError, match="was given 2"):
        fit.plot_explanation(rows[:2])
    with pytest.raises(bg.DataError, match="it lacks z"):
        fit.plot_explanation(rows[:1].assign(z=np.nan))


def test_a_ranking_has_a_bar_for_each_term(fit, ax):
    bg.plot(table := fit.importance(), ax)
    assert labels(ax) == list(table.index)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], table["mean"])


def test_bins_outside_the_range_of_chance_stand_out(fit, rows, ax):
    new = rows.assign(count=np.where(rows.f == "a", 2, 1) * rows["count"])
    table = fit.observed_vs_predicted(new, "f")
    main, twin = fit.plot_observed(new, "f", ax=ax).axes
    np.testing.assert_allclose([bar.get_height() for bar in twin.patches], table["exposure"])
    np.testing.assert_allclose([bar.get_y() for bar in main.patches], table["lower"])
    (far,) = [line for line in main.lines if line.get_marker() == "D"]
    np.testing.assert_allclose(far.get_ydata(), [table["observed"]["a"]])

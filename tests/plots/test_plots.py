import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesgam as bg


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(figure):
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def has_line(ax, values):
    return any(
        np.shape(y := line.get_ydata()) == values.shape and np.allclose(y, values)
        for line in ax.lines
    )


def test_an_overlay_draws_both_fits(mcycle_mode, mcycle_posterior):
    (ax,) = drawn(mcycle_posterior.plot(overlay=mcycle_mode, residuals=True, curves=5)).axes
    for fit in (mcycle_mode, mcycle_posterior):
        assert has_line(ax, fit.effect("s(times)")["mean"].to_numpy())
    assert {"NUTS", "REML"} <= {text.get_text() for text in ax.get_legend().get_texts()}


@pytest.mark.parametrize(
    "right",
    [
        "f",
        "f:z",
        "poly(z, 2)",
        "s(x, by=f)",
        "s(x, z)",
        "te(x, z, u, k=3)",
        "(z | g)",
        "s(g, bs='re')",
        "s(x) + s(x, f, bs='fs', k=4)",
        "s(x, f, bs='sz', k=4)",
        "s(x, z, bs='sos', k=10)",
    ],
)
def test_every_kind_of_term_is_drawn(right, data):
    figure = drawn(bg.GAM(f"y ~ {right}", data).fit().plot())
    assert all(ax.has_data() for ax in figure.axes)


def test_every_table_is_drawn(data):
    fit = bg.GAM("grouped ~ f + s(x, by=f) + (1 | g)", data).fit()
    tables = [
        fit.effect("s(x)"),
        fit.effect("s(x):fa", scale="response"),
        fit.derivative("s(x):fa"),
        fit.difference("a", "b"),
        fit.stretches("s(x)"),
        fit.peak("s(x)"),
        fit.monotone("s(x)"),
        fit.group_effects("(1 | g)"),
        fit.variance_components(),
        fit.predict(data[:9]),
    ]
    for table in tables:
        assert drawn(bg.plot(table)).axes[0].has_data()


def test_the_checks_and_the_smoothing_parameters_are_drawn(mcycle_mode, mcycle_posterior):
    assert has_line(
        drawn(mcycle_mode.plot_checks("pearson")).axes[1], np.sort(mcycle_mode.residuals("pearson"))
    )
    (ax,) = drawn(mcycle_posterior.plot_smoothing()).axes
    assert any("REML" in text.get_text() for text in ax.get_legend().get_texts())


def test_dates_come_back_as_dates(data):
    data["day"] = pd.Timestamp("2020-01-01", tz="Europe/Oslo") + pd.to_timedelta(1500 * data.x, "D")
    (ax,) = drawn(bg.GAM("y ~ s(day)", data).fit().plot()).axes
    assert "2022" in " ".join(label.get_text() for label in ax.get_xticklabels())


def test_users_text_stays_text(data, tmp_path):
    data = data.assign(f=data.f.map({"a": "<b>é", "b": r"$\nope$", "c": "_c"}))
    data = data.rename(columns={"x": "<script>$x^$"})
    fit = bg.GAM("y ~ f + s(`<script>$x^$`, by=f)", data).fit()
    fit.report(tmp_path / "report.html")  # mathtext would fail on these names
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (page, fit.summary()._repr_html_()):
        assert "&lt;b&gt;é" in text and "<script>" not in text and "<b>" not in text
    sources = re.findall(r'(?:src|href)="(.{5})', page)
    assert sources and set(sources) == {"data:"}
    legend = drawn(bg.plot(fit.effect("s(`<script>$x^$`)"))).axes[0].get_legend()
    assert any("_c" in text.get_text() for text in legend.get_texts())

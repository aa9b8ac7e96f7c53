import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgam as bg

MCYCLE = bg.datasets.load("mcycle")
KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: (1 - u**2) * (abs(u) < 1),
    "tricube": lambda u: (1 - abs(u) ** 3) ** 3 * (abs(u) < 1),
    "uniform": lambda u: 1.0 * (abs(u) <= 1),
}


def by_least_squares(x, y, weights, point, kernel, degree, bandwidth):
    roots = np.sqrt(weights * KERNELS[kernel]((x - point) / bandwidth))
    return np.polyfit(x - point, y, degree, w=roots)[-1]


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_it_is_that_of_kernsmooth(r, degree):
    at = np.linspace(2.4, 57.6, 11)
    found = bg.local_polynomial("times", "accel", MCYCLE, degree=degree, bandwidth=2, at=at)
    # KernSmooth cuts its kernel off at four bandwidths. The response has a range of 200.
    assert_allclose(found["mean"], r["local"][degree], atol=0.1)


@pytest.mark.parametrize("kernel", KERNELS)
def test_it_is_weighted_least_squares(data, kernel):
    x, y, w = (data[name].to_numpy() for name in "xyw")
    at = [x.min(), 0.3, 0.8]
    found = bg.local_polynomial(x, y, weights=w, kernel=kernel, degree=3, bandwidth=0.2, at=at)
    assert_allclose(found["mean"], [by_least_squares(x, y, w, p, kernel, 3, 0.2) for p in at])


def test_the_bandwidth_is_the_best_for_rows_that_are_left_out():
    x, y = MCYCLE["times"].to_numpy(), MCYCLE["accel"].to_numpy()

    def loss(bandwidth):
        others = 1 - np.eye(len(x))
        fits = [
            by_least_squares(x, y, w, p, "gaussian", 1, bandwidth)
            for w, p in zip(others, x, strict=True)
        ]
        return np.sum((y - fits) ** 2)

    best = bg.local_polynomial("times", "accel", MCYCLE).attrs["bandwidth"]
    assert loss(best) < min(map(loss, best * np.array([0.5, 0.95, 1.05, 2])))


def test_merging_close_rows_changes_little(simulate):
    data = simulate(20_000)
    x, y = np.exp(4 * data["x"].to_numpy()), data["y"].to_numpy()
    found = bg.local_polynomial(x, y, at=[1.5, 9, 40])
    bandwidth = found.attrs["bandwidth"]
    exact = [by_least_squares(x, y, 1, point, "gaussian", 1, bandwidth) for point in found["x"]]
    assert_allclose((found["mean"] - exact) / found["sd"], 0, atol=0.05)


def test_dates_stay_dates_and_the_plot_has_the_points(data):
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["x"] * 100, "D")
    data.loc[0, "y"] = np.nan
    with pytest.warns(bg.BayesGAMWarning, match="Left out 1 of 200"):
        dated = bg.local_polynomial("day", "y", data, at=pd.Timestamp("2020-02-20"))
        whole = bg.local_polynomial(data["day"], data["y"])
    plain = bg.local_polynomial("x", "y", data[1:], at=0.5)
    assert_allclose(dated.iloc[:, 1:], plain.iloc[:, 1:], atol=1e-4)
    assert whole["day"].dtype.kind == "M"
    assert [len(line.get_xdata()) for line in bg.plot(whole).axes[0].lines] == [199, 200]


def test_the_residual_plots_show_a_missed_curve(data):
    fit = bg.GAM("y ~ x", data.assign(y=data["y"] - data["z"])).fit()
    eta, line = fit.plot_checks("response").axes[0].lines[-1].get_data()
    x = (eta - fit.coefficients.iloc[0]) / fit.coefficients.iloc[1]
    assert np.abs(line - (np.sin(2 * np.pi * x) - eta)).mean() < 0.1
    assert len(fit.plot_influence().axes[0].lines) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 4}, "0, 1, 2 or 3"),
        ({"kernel": "gauss"}, "Did you mean 'gaussian'"),
        ({"bandwidth": 0}, "positive"),
        ({"x": "f"}, "'f' must be numeric"),
        ({"x": "binary"}, "'binary' has 2 distinct values"),
        ({"weights": "y"}, "'y' is negative"),
        ({"y": [1, 2]}, "one value for each"),
        ({"data": None}, "give the data too"),
        ({"at": [np.nan]}, "finite"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.local_polynomial(**{"x": "x", "y": "y", "data": data} | options)


def test_a_gap_is_blank(data):
    apart = data[abs(data["x"] - 0.5) > 0.2]
    with pytest.warns(bg.BayesGAMWarning, match="1 of the 2 points"):
        found = bg.local_polynomial("x", "y", apart, kernel="tricube", bandwidth=0.1, at=[0.2, 0.5])
    assert found["mean"].isna().tolist() == [False, True]

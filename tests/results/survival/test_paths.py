"""Spans that share an id are one patient, in curves and in averages."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

pytestmark = pytest.mark.filterwarnings("ignore:Extrapolating. .* rows lie outside")

SPANS = "Surv(start, stop, died) ~ x"
PATHS = pd.DataFrame(
    {
        "id": ["a", "a", "a", "b", "b", "c", "c"],
        "start": [0, 8, 15, 6, 12, 0, 14],
        "stop": [8, 15, 25, 12, 25, 9, 25],
        "x": [0.5, 0.5, -1, 0, 2, 0, 0],
        "on": [0, 1, 1, 0, 1, 0, 0],
    }
)


def treated():
    """Sixty patients, of whom some go on a treatment. There are no random numbers, for R's sake."""
    i = np.arange(1, 61)
    stop, cut = i * 37 % 23 + 4 + i % 7 / 10, i * 11 % 9 + 1.05
    one = pd.DataFrame({"id": i, "x": np.sin(i).round(2), "stop": stop, "died": 1 * (i % 4 > 0)})
    goes_on = (cut < stop) & (i % 3 > 0)
    first = one.assign(start=0, on=0, stop=np.where(goes_on, cut, stop), died=one.died * ~goes_on)
    return pd.concat([first, one.assign(start=cut, on=1)[goes_on]], ignore_index=True)


def patients(size=120, seed=0):
    rng = np.random.default_rng(seed)
    x, centre = rng.normal(size=size), rng.integers(8, size=size)
    time = 10 * rng.weibull(1.3, size) * np.exp(-0.7 * x + np.linspace(-0.7, 0.7, 8)[centre])
    end = rng.uniform(2, 25, size)
    columns = {"id": np.arange(size), "x": x, "centre": centre, "died": 1 * (time < end)}
    return pd.DataFrame(columns | {"start": 0.0, "stop": np.minimum(time, end)})


def split(data, cuts=(2, 4, 6, 9, 12)):
    parts = []
    for start, stop in zip([0, *cuts], [*cuts, np.inf], strict=True):
        rows = data[(data.stop > start) & (data.start < stop)]
        ends = {"start": rows.start.clip(lower=start), "stop": rows.stop.clip(upper=stop)}
        parts.append(rows.assign(**ends, died=rows.died * (rows.stop <= stop)))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


def test_a_path_has_the_curve_of_survfit():
    """survfit(coxph(..., ties="breslow"), new, id=id, stype=2, ctype=1), in survival 3.5.

    R counts a path's time from its first start, and leaves its gaps out. The errors are by the
    delta method from Breslow's sums. survfit's are larger once a path has changed.
    """
    fit = bg.GAM(f"{SPANS} + on", treated(), "cox.ph").fit()
    table = fit.survival(PATHS[::-1], [7, 10, 13, 15, 16, 20], id="id")
    assert list(table.index.unique()) == ["c", "b", "a"] and table.index.name == "id"
    found = table.set_index("time", append=True)
    asked = [("a", 7), ("a", 10), ("a", 20), ("b", 13), ("b", 16), ("c", 7), ("c", 15)]
    means = [
        0.908041662,
        0.793995748,
        0.398048862,
        0.790109011,
        0.591498818,
        0.911965715,
        0.83026662,
    ]
    np.testing.assert_allclose(found["mean"][asked], means, 1e-6)
    errors = [0.03912, 0.05784, 0.07772, 0.06387, 0.11467, 0.03608, 0.05396]
    np.testing.assert_allclose(found["sd"][asked], errors, 0.08)


def test_a_weibull_path_multiplies_the_chances_of_its_spans():
    fit = bg.GAM(f"{SPANS} + on", treated(), "weibull").fit()
    rows = PATHS[["x", "on"]]
    each = fit.survival(rows[:3], [8, 15, 20, 27])["mean"].to_numpy().reshape(3, 4)
    by_15 = each[0, 0] * each[1, 1] / each[1, 0]
    expected = [each[0, 0], by_15, *(by_15 * each[2, 2:] / each[2, 1])]
    found = fit.survival(PATHS[:3], [8, 15, 20, 27], id=[1, 1, 1])
    np.testing.assert_allclose(found["mean"], expected)

    hazards = fit.hazard(PATHS, [3, 8, 10], id="id")["mean"].to_numpy().reshape(3, 3)
    own = fit.hazard(rows, [3, 8, 10])["mean"].to_numpy().reshape(7, 3)
    expected = [[*own[0, :2], own[1, 2]], [np.nan, *own[3, 1:]], [*own[5, :2], np.nan]]
    np.testing.assert_allclose(hazards, expected)


@pytest.mark.slow
def test_the_training_rows_have_paths_by_a_column_that_no_formula_names(tmp_path):
    data = split(one := patients(40))
    fit = bg.GAM(SPANS, data, "cox").fit()
    found = fit.survival(times=[3, 8], id="id").sort_index(kind="stable")
    np.testing.assert_allclose(found["mean"], fit.survival(one[["x"]], [3, 8])["mean"], 1e-4)
    fit.save(tmp_path / "fit")
    with pytest.raises(bg.DataError, match="Pass the data as well"):
        bg.load(tmp_path / "fit").survival(times=3, id="id")
    with pytest.warns(bg.BayesGAMWarning, match="look like spans"):
        bg.load(tmp_path / "fit").survival(times=3)


def test_a_path_is_blank_outside_its_spans_and_where_a_covariate_is_missing():
    fit = bg.GAM(SPANS, treated(), "weibull").fit()
    table = fit.survival(PATHS.assign(x=PATHS.x.mask(PATHS.index == 1)), id="id").dropna()
    assert "a" not in table.index and table.time["b"].between(6, 25).all()
    assert table.time["c"].min() < 1


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (PATHS.assign(id=1), "overlap"),
        (PATHS.assign(id=[None, *PATHS.id[1:]]), "unlike row 0"),
        (PATHS.assign(stop=8), "a stop after its start"),
        (PATHS.drop(columns="start"), "needs each row's span"),
        (PATHS.drop(columns="id"), "no column 'id'"),
        (PATHS[:0], "at least one row"),
    ],
)
def test_what_is_no_path_is_refused(new, message):
    with pytest.raises(bg.DataError, match=message):
        bg.GAM(SPANS, treated(), "cox.ph").fit().survival(new, 5, id="id")


def entering_late(seed, step):
    """One row for each patient, with times that are recorded to a step."""
    data = patients(300, seed)
    start = np.random.default_rng(seed).uniform(0, 6, len(data)) // step * step
    return data.assign(start=start, stop=start + np.ceil(data.stop / step) * step)


@pytest.mark.parametrize("step", [1e-6, 0.1, 1, 2])
def test_spans_are_told_from_late_entries(step):
    for seed in range(2):
        one = entering_late(seed, step).round({"x": 0})
        spans = split(one)
        for data, has_spans in [(one, False), (spans, True)]:
            model = bg.GAM(SPANS, data, "weibull")
            assert model._model.assembly.structure.response.has_spans == has_spans


def test_curves_of_spans_without_an_id_get_a_warning():
    fit = bg.GAM(SPANS, treated(), "cox.ph").fit()
    for ask in (fit.survival, fit.hazard):
        for new in (PATHS[:3], PATHS[1:2]):
            with pytest.warns(bg.BayesGAMWarning, match="look like spans.*id="):
                ask(new, 10)
    fit.survival(PATHS[["x"]], 10)
    fit.survival(PATHS[PATHS.start == 0], 10)
    late = entering_late(0, 1)
    fit = bg.GAM(SPANS, late, "weibull").fit()
    fit.survival(times=10)
    fit.survival(late[:40], 10)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "cox.ph", "cox"])
def test_an_average_counts_each_patient_once(family):
    one = patients(40).assign(arm=lambda data: data.id % 2, w=lambda data: 1 + data.id % 3)
    data = split(one)
    fit = bg.GAM(SPANS, data, family).fit()
    for ask, arguments in [(fit.average, ()), (fit.contrast, ("x", [0, 1])), (fit.slope, ("x",))]:
        options = {"times": [3, 8], "by": "arm", "weights": "w"}
        found = ask(*arguments, data, id="id", **options)
        np.testing.assert_allclose(found, ask(*arguments, one, **options), 1e-4)
        with pytest.warns(bg.BayesGAMWarning, match="those who live long count many times"):
            ask(*arguments, times=5)
    np.testing.assert_allclose(fit.average(times=5, id="id"), fit.average(one, times=5), 1e-4)
    np.testing.assert_allclose(fit.average(scale="link", id="id"), fit.average(one, scale="link"))


@pytest.mark.slow
def test_an_average_follows_covariates_that_change():
    data = treated()
    fit = bg.GAM(f"{SPANS} + on", data, "weibull").fit()
    curves = fit.survival_draws(data, 12, id="id").sum("row")
    total = fit.average_draws(times=12, id="id", total=True).squeeze()
    np.testing.assert_allclose(total, curves.squeeze())
    moved = [fit.average(data.assign(x=data.x + h), times=12, id="id") for h in (-1e-4, 1e-4)]
    slope = (moved[1]["mean"] - moved[0]["mean"]) / 2e-4
    np.testing.assert_allclose(fit.slope("x", times=12, id="id")["mean"], slope, 1e-5)
    with pytest.warns(bg.BayesGAMWarning, match="Along some paths on changes"):
        fit.average(times=12, id="id", by="on")
    fit.contrast("on", [0, 1], kind="ratio")  # which no weighting of the rows could change


def test_those_who_enter_late_are_followed_from_the_origin_too():
    one = entering_late(0, 0.1)[:60]
    fit = bg.GAM(SPANS, split(one), "weibull").fit()
    np.testing.assert_allclose(fit.average(times=4, id="id"), fit.average(one, times=4))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lognormal", "cox"])
def test_a_patient_keeps_one_frailty_along_the_path(family):
    one = patients(100)
    fit = bg.GAM(f"{SPANS} + (1 | centre)", split(one), family).fit()
    options = {"times": 8, "groups": "population"}
    found = fit.average(split(one[:10]), id="id", **options)
    np.testing.assert_allclose(found, fit.average(one[:10], **options), 1e-3)

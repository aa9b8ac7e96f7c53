import copy
import sqlite3
import warnings
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from conformance.without_rows import LABEL, leaks

import bayesgam as bg
from bayesgam.bases import thin_plate
from bayesgam.libraries.compat import import_arviz

slow = pytest.mark.slow
needs_rows = pytest.raises(bg.ModelError, match=r"needs the training rows.*data=True")


def simulated(rows=301):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.random((rows, 3)), LABEL + np.arange(rows), ["x", "z", "u"])
    table["far"] = 1000 + generator.random(rows)
    table["f"] = generator.choice(list("abc"), rows)
    table["g"] = generator.integers(12, size=rows)
    table["day"] = pd.Timestamp("2020") + pd.to_timedelta(900 * table.u, "D")
    table["y"] = np.sin(5 * table.x) + table.g / 9 + generator.normal(0, 0.3, rows)
    return table


DATA = simulated()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def reloaded(fit, path):
    fit.save(path, data=False)
    return bg.load(path)


def quietly(call, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore", category=bg.BayesGAMWarning):
        return call(*arguments, **keywords)


@pytest.mark.parametrize(
    "terms",
    [
        "s(x)",
        pytest.param("s(log(x)) + s(z, m=c(2, 0)) + s(u, m=3)", marks=slow),
        pytest.param("s(day, bs='cr') + far * f + s(x, bs='gp')", marks=slow),
        pytest.param("s(x, bs='cc', period=1) + s(exp(9 * z), bs='ts')", marks=slow),
        pytest.param("scale(x) + ns(z, knots=0.5, Boundary.knots=c(0, 1))", marks=slow),
    ],
)
def test_it_predicts_as_the_original_does_also_far_beyond_the_data(terms, path):
    fit = bg.GAM(f"y ~ {terms}", DATA).fit()
    loaded = reloaded(fit, path)
    assert leaks(path, DATA) == []
    np.testing.assert_allclose(loaded.predict(DATA), fit.predict(DATA), rtol=0, atol=1e-6)
    far = DATA.assign(x=DATA.x * 30, u=DATA.u * 9 - 4, day=DATA.day - pd.Timedelta(days=3000))
    tables = [quietly(each.predict, far) for each in (loaded, fit)]
    np.testing.assert_allclose(*tables, rtol=1e-5, atol=1e-5)


@slow
def test_the_file_does_not_grow_with_the_rows(path):
    sizes = []
    for rows in (3000, 60_000):
        bg.GAM("y ~ s(x) + f + (1 | g)", simulated(rows)).fit().save(path, data=False)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.05 * sizes[0] < 150_000


@slow
def test_a_surface_says_how_far_it_is_off(path):
    fit = bg.GAM("y ~ s(x, z)", DATA).fit()
    with pytest.warns(bg.BayesGAMWarning, match=r"s\(x,z\) differs") as said:
        loaded = reloaded(fit, path)
    stated = float(str(said[0].message).split("about ")[1].split()[0])
    errors = loaded.predict(DATA)["mean"] - fit.predict(DATA)["mean"]
    assert errors.abs().max() / np.ptp(fit.predict(DATA)["mean"]) == pytest.approx(stated, rel=0.5)
    assert stated < 5e-4 and "s(x,z) differs" in str(loaded.summary())
    far = DATA.assign(x=DATA.x * 9 + 2)
    np.testing.assert_allclose(*(quietly(f.predict, far) for f in (loaded, fit)), atol=5e-3)


@slow
@pytest.mark.parametrize("gridded", [False, True])
def test_a_surface_with_given_knots_or_many_rows_stays_the_same(gridded, path, monkeypatch):
    knots = dict(zip("xz", np.indices((6, 6)).reshape(2, -1) / 5, strict=True))
    if gridded:
        monkeypatch.setattr(thin_plate, "GRID_ROWS", 0)
        monkeypatch.setattr(thin_plate, "GRID_KNOTS", 0)
    fit = bg.GAM("y ~ s(x, z, k=12)", DATA, knots=None if gridded else knots).fit()
    loaded = reloaded(fit, path)
    assert leaks(path, DATA) == []
    np.testing.assert_allclose(loaded.predict(DATA), fit.predict(DATA), rtol=0, atol=1e-6)
    far = DATA.assign(x=DATA.x + 1.2)
    np.testing.assert_allclose(*(quietly(f.predict, far) for f in (loaded, fit)), atol=2e-3)


def test_it_warns_of_extrapolation_by_rounded_ranges(path):
    data = DATA[(DATA.f != "b") | (DATA.x < 0.5)]
    loaded = reloaded(bg.GAM("y ~ f + s(x, by=f, k=4)", data).fit(), path)
    assert loaded.predict(data).notna().all(axis=None)  # and without a warning
    with pytest.warns(bg.BayesGAMWarning, match=r"1 of 1 rows .* x \(0 to 1\)"):
        loaded.predict({"x": 1.05, "f": "a"})
    with pytest.warns(bg.BayesGAMWarning, match=r"1 of 2 rows .* x where f is b \(0 to 0.5\d?\)"):
        loaded.predict({"x": 0.7, "f": ["a", "b"]})


@slow
def test_it_warns_of_a_curve_beyond_the_rows_that_its_multiplier_reaches(path):
    data = DATA.assign(u=DATA.u * (DATA.x < 0.5))
    loaded = reloaded(bg.GAM("y ~ s(x, by=u, k=4) + s(z, by=f, k=4)", data).fit(), path)
    with pytest.warns(bg.BayesGAMWarning, match="1 of 2 rows .* x where u is not 0"):
        loaded.predict({"x": 0.8, "u": [0, 0.5], "z": 0.5, "f": "a"})


def test_it_warns_of_what_is_not_estimable(path):
    model = quietly(bg.GAM, "y ~ I(x > 0.5) * I(z > 0.5)", DATA[DATA.x < DATA.z])
    loaded = reloaded(model.fit(), path)
    with pytest.warns(bg.BayesGAMWarning, match="Not estimable.* row 1,"):
        loaded.predict({"x": [0.2, 0.7], "z": 0.3})


@slow
def test_it_can_be_copied_saved_again_and_plotted(path):
    fit = bg.GAM("y ~ s(x) + f + cut(z, c(0, 0.5, 1)) + (1 | g)", DATA).fit().robust()
    loaded = reloaded(fit, path)
    copy.deepcopy(loaded).save(path)
    again = bg.load(path)
    pd.testing.assert_frame_equal(again.predict(DATA), loaded.predict(DATA))
    pd.testing.assert_frame_equal(again.tests(), fit.tests())
    assert repr(again) == repr(fit) and len(again.plot().axes) == len(fit.plot().axes)
    for ask in (again.predict, again.average, lambda: again.plot(residuals=True)):
        with needs_rows:
            ask()
    with needs_rows:
        again.effect("s(x)", too_far=0.2)
    with needs_rows:
        bg.compare({"a": again, "b": fit})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(x - median(x))", r"median\(x\) keeps the value"),
        ("bs(x, df=4)", "Boundary.knots"),
        pytest.param("far + (far | g)", r"\(1 \+ far \| g\) cannot.*round number", marks=slow),
        pytest.param("s(x, bs='rw2')", r"s\(x\) cannot.*uneven", marks=slow),
        pytest.param("s(x, z, u, far, bs='ds', m=c(1, 1.5), k=9)", "off by", marks=slow),
    ],
)
def test_a_term_that_needs_a_value_of_a_row_is_refused(terms, message, path):
    fit = quietly(lambda: bg.GAM(f"y ~ {terms}", DATA).fit())
    with pytest.raises(bg.ModelError, match=message):
        fit.save(path, data=False)
    assert not path.exists()


def test_levels_of_single_rows_get_a_warning(path):
    data = DATA.assign(g=DATA.g.where(DATA.index > LABEL + 1, DATA.index))
    with pytest.warns(bg.BayesGAMWarning, match=r"single row: g \(2 of 14\)"):
        bg.GAM("y ~ (1 | g)", data).fit().save(path, data=False)


@dataclass(frozen=True)
class Bend(bg.Basis):
    corner: float

    @classmethod
    def build(cls, x, options):
        return cls(options.xt.get("corner", float(x[0, 0]))), [np.diag([0.0, 0, 1])]

    def evaluate(self, x):
        return np.hstack([x**0, x, np.abs(x - self.corner)])


@slow
def test_a_basis_of_the_user_is_searched(path):
    bg.register_basis("bend", Bend)
    with pytest.raises(bg.ModelError, match=r"s\(x\) cannot.*holds values"):
        bg.GAM("y ~ s(x, bs='bend')", DATA).fit().save(path, data=False)
    with pytest.warns(bg.BayesGAMWarning, match="saved as it is"):
        bg.GAM("y ~ s(x, bs='bend', xt=list(corner=0.4))", DATA).fit().save(path, data=False)


@slow
def test_a_pooled_fit_predicts(path):
    tables = [DATA.assign(x=DATA.x.where(DATA.u > 0.1, guess)) for guess in (0.3, 0.6)]
    pooled = bg.pool([bg.GAM("y ~ s(x) + f", table).fit() for table in tables])
    loaded = reloaded(pooled, path)
    assert leaks(path, DATA) == []
    np.testing.assert_allclose(loaded.predict(DATA[:9]), pooled.predict(DATA[:9]), atol=1e-6)
    with needs_rows:
        loaded.effect("s(x)")


@slow
def test_competing_risks_and_their_pool(path):
    data = DATA.assign(time=np.exp(DATA.y))
    fits = [
        bg.GAM("Surv(time, factor(f)) ~ s(x, k=4)", table, "weibull").fit()
        for table in (data, data.assign(x=data.x.where(data.u > 0.1, 0.5)))
    ]
    for fit in (fits[0], bg.pool(fits)):
        loaded = reloaded(fit, path)
        assert leaks(path, data) == []
        np.testing.assert_allclose(loaded["b"].predict(data[:3]), fit["b"].predict(data[:3]), 1e-6)
        with needs_rows:
            loaded.incidence(data[:3], [1.0])


@slow
def test_arviz_opens_the_draws_and_gets_no_rows(mcycle_posterior, path):
    with pytest.raises(bg.ModelError, match="arviz=True"):
        mcycle_posterior.save(path, data=False, arviz=True)
    loaded = reloaded(mcycle_posterior, path)
    opened = import_arviz().from_netcdf(path)
    assert opened["posterior"]["beta"].equals(mcycle_posterior.idata["posterior"]["beta"])
    assert "observed_data" not in opened
    for ask in (loaded.loo, loaded.to_arviz, lambda: loaded.save(path, arviz=True)):
        with needs_rows:
            ask()


@slow
def test_it_is_exported(path, tmp_path):
    data = DATA.assign(age=(18 + 81 * DATA.u).round()).drop(columns="day")
    fit = bg.GAM("y ~ s(x) + s(log(z), bs='cs') + s(age, by=f, k=4) + f", data).fit()
    loaded = reloaded(fit, path)
    loaded.export(tmp_path / "model.sql", table="rows")
    with closing(sqlite3.connect(":memory:")) as database:
        data.to_sql("rows", database)
        scored = pd.read_sql((tmp_path / "model.sql").read_text("utf-8"), database)
    np.testing.assert_allclose(scored["prediction"], fit.predict()["mean"], rtol=0, atol=1e-6)
    loaded.export(tmp_path / "tariff.xlsx")
    sheets = pd.read_excel(tmp_path / "tariff.xlsx", None, header=None)
    cells = set(np.ravel(pd.concat(sheets.values())))
    assert set(range(18, 100)) <= cells and not set(data.x) & cells


def test_data_is_true_or_false(mcycle_mode, path):
    with pytest.raises(bg.ModelError, match="True or False"):
        mcycle_mode.save(path, data=DATA)

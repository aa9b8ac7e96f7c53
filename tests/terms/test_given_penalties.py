"""The arguments sp, min_sp and paraPen."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bayesgam as bg
from bayesgam.assembly import plan

SECOND = np.diff(np.eye(5), 2, axis=0).T @ np.diff(np.eye(5), 2, axis=0)


@pytest.fixture(scope="module")
def rows():
    generator = np.random.default_rng(0)
    x, z = generator.uniform(size=(2, 150))
    matrix, group = generator.normal(size=(150, 5)), generator.integers(0, 6, 150)
    mean = np.sin(5 * x) + z**2 + matrix @ np.sqrt(np.arange(5)) + np.cos(group) * (1 + z)
    y = generator.normal(mean, 0.5)
    return {"x": x, "z": z, "X": matrix, "g": np.array(list("abcdef"))[group], "y": y}


def assert_same_fit(first, second, tolerance=1e-4):
    np.testing.assert_allclose(first.predict(), second.predict(), atol=tolerance)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ X + te(x, z, k=4) + (1 + z | g)", {"paraPen": {"X": [SECOND]}}),
        (["y ~ s(x, id=1) + s(z, id=1)", "sigma ~ s(x, k=5)"], {"select": True}),
        ("y ~ s(x, sp=2) + s(z)", {"min_sp": [0, 0.5]}),
        pytest.param("g ~ s(y, k=4)", {"family": "categorical"}, marks=pytest.mark.slow),
    ],
)
def test_a_fits_smoothing_parameters_reproduce_it(rows, formula, options):
    fit = bg.GAM(formula, rows, **options).fit()
    again = bg.GAM(formula, rows, sp=fit.smoothing_parameters[::-1], **options).fit()
    assert_same_fit(again, fit, 2e-3)
    pd.testing.assert_series_equal(again.smoothing_parameters, fit.smoothing_parameters)


def test_a_dict_names_terms_or_their_parameters(rows):
    formula = "y ~ s(x) + te(x, z, k=4) + s(z, k=5)"
    found = bg.GAM(formula, rows, sp={"te(x, z)": [2, 3], "s(z, k=5)": 4}).fit()
    assert_same_fit(found, bg.GAM(formula, rows, sp=[-1, 2, 3, 4]).fit())
    assert list(found.smoothing_parameters[1:]) == pytest.approx([2, 3, 4])


def test_zero_is_no_penalty(rows):
    found = bg.GAM("y ~ X + s(x) + s(z)", rows, sp=[0, 0, -1], paraPen={"X": SECOND}).fit()
    expected = bg.GAM("y ~ X + s(x, fx=TRUE) + s(z)", rows).fit()
    assert_same_fit(found, expected)
    with pytest.warns(bg.BayesGAMWarning, match=r"no value for s\(x\)"):
        bg.GAM("y ~ s(x) + s(z)", rows, sp=found.smoothing_parameters)


def test_the_formulas_own_value_comes_first(rows):
    with pytest.warns(bg.BayesGAMWarning, match=r"sp=1 has no effect on s\(x\).*at 3"):
        fit = bg.GAM("y ~ s(x, sp=3) + s(z)", rows, sp=[1, 2]).fit()
    assert list(fit.smoothing_parameters) == pytest.approx([3, 2])


def test_min_sp_is_added(rows):
    found = bg.GAM("y ~ te(x, z)", rows, sp=[1, 2], min_sp=[0, 5]).fit()
    assert_same_fit(found, bg.GAM("y ~ te(x, z)", rows, sp=[1, 7]).fit())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sp": [1]}, r"gives 1 .* has 2: s\(x\), \(1 \| g\)"),
        ({"sp": {"s(z)": 1}}, r"names 's\(z\)'"),
        ({"sp": {"s(x)": [1, 2]}}, "2 values, but it has 1"),
        ({"sp": {"s(x)": 1, "s(x, k=10)": 2}}, "twice"),
        ({"sp": [1, np.nan]}, "finite numbers"),
        ({"sp": "12"}, "finite numbers"),
        ({"sp": [1, 0]}, "needs its penalty"),
        ({"min_sp": [-1, 0]}, "negative"),
        ({"sp": [1, 1], "priors": {"s(x)": bg.PC(1)}}, "sp fixes"),
        ({"paraPen": [SECOND]}, "must be a dict"),
        ({"paraPen": {"x": [SECOND]}}, "no parametric term"),
        ({"paraPen": {"X": []}}, "no penalty matrix"),
        ({"paraPen": {"X": [np.eye(4)]}}, "'X'.* 4 rows.* 5 coefficients"),
        ({"paraPen": {"X": [np.ones((5, 4))]}}, "square"),
        ({"paraPen": {"X": [SECOND, np.triu(SECOND)]}}, "matrix 2 must be symmetric"),
        ({"paraPen": {"X": [SECOND - np.eye(5)]}}, "semi-definite.* -1"),
        ({"paraPen": {"X": [SECOND * np.nan]}}, "finite"),
        ({"paraPen": {"X": {"S": SECOND, "ranks": 3}}}, "'ranks' is not a matrix"),
        ({"paraPen": {"X": {"S": SECOND, "sp": [1, 2]}}}, "sp gives 2"),
        ({"paraPen": {"X": {"S": SECOND, "L": [[2]]}}}, "L can only"),
        ({"paraPen": {"X": SECOND}, "priors": {"X": "ridge"}}, "both paraPen and"),
    ],
)
def test_bad_arguments_are_named(rows, options, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM("y ~ X + s(x) + (1 | g)", rows, **options)


@pytest.mark.parametrize(
    ("entry", "penalty"),
    [
        ({"S": [SECOND], "sp": 7, "rank": 3}, 7 * SECOND),
        ([sparse.csr_array(SECOND), np.eye(5), {"sp": [7, 2]}], 7 * SECOND + 2 * np.eye(5)),
        ({"A": SECOND, "B": np.eye(5), "L": [[1], [1]], "sp": 3}, 3 * (SECOND + np.eye(5))),
        ({"S": np.diag([0, 1, 2, 0, 3]), "sp": 9}, np.diag([0, 9, 18, 0, 27])),
        ({"S": SECOND, "sp": 0}, 0 * SECOND),
    ],
)
def test_a_fixed_penalty_gives_penalized_least_squares(rows, entry, penalty):
    fit = bg.GAM("y ~ X - 1", rows, paraPen={"X": entry}).fit()
    inverse = np.linalg.inv(rows["X"].T @ rows["X"] + penalty)
    table = fit.summary().tables["Parametric coefficients"]
    assert list(table.index) == ["X1", "X2", "X3", "X4", "X5"]
    np.testing.assert_allclose(table["mean"], inverse @ rows["X"].T @ rows["y"], rtol=1e-6)
    np.testing.assert_allclose(table["sd"], np.sqrt(fit.scale * np.diag(inverse)), rtol=1e-6)


def test_a_labelled_penalty_is_matched_to_the_levels(rows):
    penalty = pd.DataFrame(SECOND + np.diag(np.arange(1, 6)), list("bcdef"), list("bcdef"))
    shuffled = penalty.loc[list("dbfce"), list("fedcb")]
    fits = [bg.GAM("y ~ g", rows, paraPen={"g": S}).fit() for S in (penalty.to_numpy(), shuffled)]
    pd.testing.assert_series_equal(fits[0].coefficients, fits[1].coefficients)
    assert list(fits[0].coefficients.index[1:]) == ["gb", "gc", "gd", "ge", "gf"]


def test_a_wrong_rank_is_named(rows):
    with pytest.warns(bg.BayesGAMWarning, match="has rank 3"):
        bg.GAM("y ~ X", rows, paraPen={"X": {"S": SECOND, "rank": 5}})


def test_a_rounded_penalty_keeps_its_null_space(rows):
    turn = np.linalg.qr(rows["X"][:5])[0]
    exact = turn @ SECOND @ turn.T
    fits = [
        bg.GAM("y ~ X", rows, paraPen={"X": {"S": S, "rank": 3}}).fit()
        for S in (exact, exact.astype(np.float32))
    ]
    assert_same_fit(*fits)


def test_a_later_formula_takes_a_penalty(rows):
    options = {"paraPen": {"X.1": np.eye(5)}, "sp": [1e9]}
    fit = bg.GAM(["y ~ X", "sigma ~ X"], rows, **options).fit()
    assert fit.edf["X.1"] < 1e-4
    assert fit.edf_total == pytest.approx(7, abs=1e-3)


@pytest.mark.slow
def test_a_dask_frame_takes_them_all(rows, monkeypatch):
    dask = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({name: np.tile(rows[name], 40) for name in "xzgy"})
    frame["y"] += np.random.default_rng(0).normal(size=len(frame))
    formula = "y ~ g + s(x, k=sizes[1], bs='cr') + I(z^sizes[2])"
    options = {"paraPen": {"g": SECOND}, "sp": [30, 50], "context": {"sizes": [6, 2]}}
    expected = bg.GAM(formula, frame, **options).fit()
    monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 1000)
    found = bg.GAM(formula, dask.from_pandas(frame, npartitions=3), **options).fit()
    np.testing.assert_allclose(found.predict(frame[:9]), expected.predict(frame[:9]), atol=1e-3)

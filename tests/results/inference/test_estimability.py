import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")
CELLS = pd.DataFrame({"arm": ["A", "A", "B", "B"], "dose": ["lo", "hi", "lo", "hi"]})


def not_estimable(rows=""):
    return pytest.warns(bg.BayesGAMWarning, match=f"Not estimable.*{rows}")


@pytest.fixture(scope="module")
def trial():
    """Nobody in arm B had the low dose."""
    generator = np.random.default_rng(1)
    data = CELLS.drop(2).loc[np.repeat([0, 1, 3], 40)].reset_index(drop=True)
    data["year"] = generator.integers(2000, 2020, 120)
    data["g"] = np.tile(list("pqrstuvw"), 15)
    eta = 0.03 * (data.year - 2010) + (data.arm == "B") + np.tile(generator.normal(0, 0.5, 8), 15)
    data["y"] = np.exp(eta + generator.normal(0, 0.5, 120))
    return data.assign(count=generator.poisson(data.y), dead=generator.random(120) < 0.8)


@pytest.mark.parametrize(
    ("left", "family"),
    [("y", "gamma"), ("count", "negative_binomial"), ("y", "lognormal"), ("Surv(y, dead)", "cox")],
)
def test_only_answers_through_the_empty_cell_are_doubted(left, family, trial, tmp_path):
    bg.GAM(f"{left} ~ arm * dose + year + (1 | g)", trial, family).fit().save(tmp_path / "fit.nc")
    fit, new = bg.load(tmp_path / "fit.nc"), CELLS.assign(year=2010, g="new")
    with not_estimable("in row 2,"):
        fit.predict(new, new_groups="sample")
    with not_estimable():
        fit.contrast("arm")
    with not_estimable("in row B,"):
        fit.average(at={"arm": ["A", "B"]})
    fit.predict(new.drop(2), new_groups="sample")
    fit.predict()
    fit.contrast("arm", at={"dose": "hi"})
    fit.slope("year")
    fit.effect("year")


def test_a_sum_of_arbitrary_numbers_may_be_estimable(trial):
    fit = bg.GAM("y ~ arm * dose + year", trial).sample(200, seed=1)
    fit.contrast("year", [2005, 2015], at={"arm": "B", "dose": "lo"})
    fit.slope("year", at={"arm": "B", "dose": "lo"})


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, new: fit.simulate(new),
        lambda fit, new: fit.predict(new, interval="prediction"),
        lambda fit, new: fit.predict(new, parameter="sigma"),
        lambda fit, new: fit.centiles(new),
    ],
)
def test_an_empty_cell_in_a_second_formula(ask, trial):
    fit = bg.GAM(["y ~ 1", "sigma ~ arm * dose"], trial).fit()
    with not_estimable("in row 2,"):
        ask(fit, CELLS)
    ask(fit, CELLS.drop(2))
    fit.predict(CELLS)


def test_survival_and_pictures_are_doubted_too(trial):
    fit = bg.GAM("Surv(y, dead) ~ arm * dose", trial, "cox.ph").fit()
    with not_estimable("in row 2,"):
        fit.survival(CELLS, [1])
    fit.survival(CELLS.drop(2), [1])
    fit = bg.GAM("y ~ arm * dose + year", trial).fit()
    with not_estimable():
        fit.plot_conditional("year", at={"arm": "B", "dose": "lo"})
    with not_estimable():
        fit.effect(["arm", "dose"], CELLS, scale="response")


def test_a_column_that_others_determine(trial):
    fit = bg.GAM("y ~ year + age", trial.assign(age=trial.year - 1950)).fit()
    fit.predict({"year": [2005], "age": [55]})
    fit.predict({"year": [2005]})
    with not_estimable():
        fit.predict({"year": [2005], "age": [60]})
    with not_estimable():
        fit.slope("year")


def test_a_line_beside_its_smooth_loses_nothing(trial):
    fit = bg.GAM("y ~ year + s(year, k=5)", trial).fit()
    fit.slope("year")
    fit.predict({"year": [2003.5]})


@pytest.mark.parametrize("has_unexposed", [False, True])
def test_a_cumulative_effect_needs_rows_whose_exposures_differ(has_unexposed):
    generator, effects = np.random.default_rng(0), np.array([0.8, 0.6, 0.4, 0.2, 0.0])
    history = generator.permuted(np.tile([1.0, 1, 0, 0, 0], (400, 1)), axis=1)
    history[: 100 * has_unexposed] = 0
    data = {"X": history, "lag": np.tile(np.arange(5.0), (400, 1))}
    data["y"] = generator.poisson(np.exp(history @ effects))
    fit = bg.GAM("y ~ s(lag, by=X, k=4)", data, "poisson").fit()
    if has_unexposed:
        band = fit.lag_effect("X", [1], reference=0, cumulative=True).iloc[0]
        assert abs(band["mean"] - effects.sum()) < 3 * band["sd"]
        return
    with not_estimable():
        fit.lag_effect("X", [1], reference=0, cumulative=True)

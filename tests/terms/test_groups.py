import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


@pytest.fixture(scope="module", params=["mode", "posterior"])
def sleep(request):
    model = bg.GAM("Reaction ~ Days + (Days | Subject)", bg.datasets.load("sleepstudy"))
    return model.fit() if request.param == "mode" else model.sample(seed=1)


def test_balanced_groups_give_the_analysis_of_variance():
    generator, ids = np.random.default_rng(0), np.repeat(np.arange(100, 120), 6)
    y = generator.normal(size=20)[ids - 100] + generator.normal(size=120)
    within, between = y.reshape(20, 6).var(axis=1, ddof=1).mean(), y.reshape(20, 6).mean(axis=1)
    for term in ("(1 | id)", "s(id, bs='re')"):
        found = bg.GAM(f"y ~ {term}", {"y": y, "id": ids}).fit().variance_components()["mean"]
        np.testing.assert_allclose(found**2, [between.var(ddof=1) - within / 6, within], rtol=1e-4)


def test_a_new_group_is_an_error_that_names_the_choices(sleep):
    with pytest.raises(bg.DataError, match="'nobody'.*new_groups='sample'.*exclude="):
        sleep.predict({"Days": [1], "Subject": ["nobody"]})


def test_the_population_needs_no_group_column(sleep):
    population = sleep.predict({"Days": [0, 9]}, exclude="(Days | Subject)")
    line = sleep.coefficients["(Intercept)"] + sleep.coefficients["Days"] * np.array([0, 9])
    np.testing.assert_allclose(population["mean"], line)
    zero = sleep.predict({"Days": [0, 9], "Subject": "nobody"}, new_groups="zero")
    np.testing.assert_allclose(zero, population)


def test_a_new_group_adds_the_variance_of_the_population(sleep):
    new = pd.DataFrame({"Days": [0, 4, 8], "Subject": "nobody"})
    drawn, zero = (sleep.predict(new, new_groups=how)["sd"] for how in ("sample", "zero"))
    a, b, rho, _ = sleep.variance_components()["mean"]
    expected = a**2 + 2 * rho * a * b * new.Days + (b * new.Days) ** 2
    np.testing.assert_allclose(drawn**2 - zero**2, expected, rtol=0.15)
    draws = sleep.predict_draws(new, new_groups="sample").values
    np.testing.assert_allclose(np.diff(draws, 2), 0, atol=1e-8)  # one straight line per draw


def test_group_effects_add_up_to_the_prediction(sleep):
    effects = sleep.group_effects("(Days | Subject)").query("group == 's308'")["mean"]
    expected = (sleep.coefficients.iloc[:2] + effects.to_numpy()) @ [1, 5]
    assert sleep.predict({"Days": [5], "Subject": ["s308"]})["mean"][0] == pytest.approx(expected)


def test_a_new_groups_curve_varies_as_the_known_ones_do(solve):
    generator = np.random.default_rng(0)
    x, g = generator.random(600), np.repeat(np.arange(20), 30)
    y = np.sin(5 * x + generator.normal(0, 0.5, 20)[g]) + generator.normal(0, 0.1, 600)
    fit = solve(bg.GAM("y ~ s(x, k=6) + s(x, g, bs='fs', k=6)", {"x": x, "g": g, "y": y}))
    grid = np.linspace(0.1, 0.9, 9)
    known = [fit.predict({"x": grid, "g": level})["mean"] for level in range(20)]
    new = fit.predict({"x": grid, "g": 99}, new_groups="sample")["sd"]
    assert new.mean() == pytest.approx(np.std(known, axis=0).mean(), rel=0.3)


@pytest.mark.parametrize(("groups", "rows", "sd"), [(3, 500, 1), (100, 2, 0.1), (8, 1, 1)])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_groups_sample_without_a_funnel(groups, rows, sd, family):
    generator, g = (
        np.random.default_rng(0),
        np.repeat(np.arange(groups), rows + (family == "gaussian")),
    )
    eta = 1 + generator.normal(0, sd, groups)[g]
    y = generator.normal(eta) if family == "gaussian" else generator.poisson(np.exp(eta))
    posterior = bg.GAM("y ~ (1 | g)", {"y": y, "g": g}, family).sample(seed=1)
    assert not posterior.idata["sample_stats"]["diverging"].any()

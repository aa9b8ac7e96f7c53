"""Tests between models with random effects, and what a ranking of them is about."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg

WITHOUT, WITH = "y ~ (1 | subject)", "y ~ treated + (1 | subject)"


def subjects(count=30, effect=1.5, seed=0):
    """Five rows for each subject, of whom half are treated."""
    generator, subject = np.random.default_rng(seed), np.repeat(np.arange(count), 5)
    mean = effect * (subject % 2) + generator.normal(size=count)[subject]
    columns = {"subject": subject, "treated": subject % 2, "x": generator.random(len(subject))}
    return pd.DataFrame({**columns, "y": generator.normal(mean, 0.5)})


def fits_of(formulas, data, family="gaussian", **options):
    return [bg.GAM(formula, data, family, **options).fit() for formula in formulas]


def test_an_effect_between_subjects_has_the_ratio_of_their_means():
    """In a balanced design, the ratio is that of a regression of the subjects' means."""
    data = subjects()
    means = data.groupby("subject").mean()
    squares = np.sum((means.y - means.groupby("treated").y.transform("mean")) ** 2)
    ratio = 30 * np.log(np.sum((means.y - means.y.mean()) ** 2) / squares)
    for formulas in ([WITHOUT, WITH], [WITH, WITHOUT]):
        row = bg.anova(fits_of(formulas, data)).iloc[1]
        assert abs(row["df"]) == 1 and abs(row["deviance"]) == pytest.approx(ratio, rel=1e-4)
        assert row["p_value"] == pytest.approx(stats.chi2.sf(ratio, 1), rel=1e-2)


def test_sleepstudy_matches_lme4():
    """anova(lmer(Reaction ~ (Days | Subject)), lmer(Reaction ~ Days + (Days | Subject)))"""
    formulas = ["Reaction ~ (Days | Subject)", "Reaction ~ Days + (Days | Subject)"]
    table = bg.anova(fits_of(formulas, bg.datasets.load("sleepstudy")))
    np.testing.assert_allclose(table["residual_deviance"], [1775.476, 1751.939], atol=0.01)


def test_cbpp_matches_lme4():
    """The same with glmer(..., family=binomial), which gives 25.60994 on 3 degrees of freedom."""
    left = "cbind(incidence, size - incidence) ~ "
    formulas = [left + "(1 | herd)", left + "factor(period) + (1 | herd)"]
    row = bg.anova(fits_of(formulas, bg.datasets.load("cbpp"), "binomial")).iloc[1]
    assert row["df"] == 3 and row["deviance"] == pytest.approx(25.60994, rel=0.01)


def test_the_test_is_the_same_however_the_fits_came(tmp_path):
    data = subjects().assign(w=lambda d: np.arange(len(d)) % 3, y=lambda d: d.y + d.x)
    right = ["offset(x) + (1 | subject)", "treated + offset(x) + (1 | subject)"]
    models = [bg.GAM(f"y ~ {terms}", data, weights="w") for terms in right]
    expected = bg.anova([model.fit("ML") for model in models])
    assert expected["deviance"].iloc[1] == pytest.approx(
        2 * (models[0].fit("ML").score - models[1].fit("ML").score), rel=1e-4
    )
    for number, model in enumerate(models):
        model.fit().save(tmp_path / f"{number}.nc")
    loaded = bg.anova([bg.load(tmp_path / f"{number}.nc") for number in range(2)])
    pd.testing.assert_frame_equal(loaded, expected, rtol=1e-3)
    as_smooths = [f"y ~ {t}".replace("(1 | subject)", "s(subject, bs='re')") for t in right]
    fits = fits_of(as_smooths, data.astype({"subject": "category"}), weights="w")
    np.testing.assert_allclose(bg.anova(fits)["deviance"], expected["deviance"], rtol=1e-3)


def test_a_second_formula_and_a_smooth():
    data = subjects().assign(y=lambda d: d.y + np.sin(6 * d.x))
    formulas = [[f"{formula} + s(x)", "sigma ~ x"] for formula in (WITHOUT, WITH)]
    row = bg.anova(fits_of(formulas, data)).iloc[1]
    means = (data.y - np.sin(6 * data.x)).groupby(data.subject).mean()
    t = stats.ttest_ind(means[::2], means[1::2]).statistic
    assert row["df"] == 1 and row["deviance"] == pytest.approx(30 * np.log1p(t**2 / 28), rel=0.1)


def test_a_test_of_a_variance_warns_of_the_boundary():
    with pytest.warns(bg.BayesGAMWarning, match="variance cannot be negative"):
        table = bg.anova(fits_of(["y ~ treated", WITH], subjects()))
    assert table["df"].iloc[1] == 1 and table["p_value"].iloc[1] < 1e-10


def test_compare_says_what_it_is_about(solve):
    fits = [solve(bg.GAM(f, subjects(effect=0))) for f in (WITHOUT, WITHOUT + " + x", WITH)]
    assert "new rows of known groups" in str(bg.compare(fits[:2]))
    with pytest.warns(bg.BayesGAMWarning, match="can stand in for treated"):
        bg.compare(fits[0], fits[2])
    assert "groups" not in str(bg.compare(fits_of(["y ~ x", "y ~ treated"], subjects())))


@pytest.mark.slow
@pytest.mark.parametrize(("effect", "least", "most"), [(0, 0.025, 0.09), (1, 0.8, 0.92)])
def test_size_and_power(effect, least, most):
    """A t test of the 40 subjects' means has the power 0.85."""
    p_values = [
        bg.anova(fits_of([WITHOUT, WITH], subjects(40, effect, seed)))["p_value"].iloc[1]
        for seed in range(300)
    ]
    assert least < np.mean(np.array(p_values) < 0.05) < most

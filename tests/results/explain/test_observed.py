"""Observed against predicted, against sums by pandas and the known distributions of totals."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg


def policies(rows, seed):
    generator = np.random.default_rng(seed)
    x, years, n = (
        generator.random(rows),
        generator.uniform(0.1, 2, rows),
        generator.integers(1, 9, rows),
    )
    mean = np.exp(x - 0.5)
    claims, wins = generator.poisson(years * mean), generator.binomial(n, special.expit(x - 1))
    columns = {"x": x, "years": years, "n": n, "f": generator.choice(list("abc"), rows)}
    columns |= {"claims": claims, "rate": claims / years, "wins": wins, "share": wins / n}
    columns["cost"] = generator.gamma(2 * claims, 0.5)
    columns["premium"] = columns["cost"] / years
    columns["severity"] = generator.gamma(2 * n, mean / (2 * n))
    columns["level"] = generator.normal(mean, 1 / np.sqrt(n))
    return pd.DataFrame(columns)


TRAINING, NEW = policies(3000, 0), policies(300, 1)
# A formula, a family and weights; then the total and the exposure of each row.
MODELS = {
    "offset": ("claims ~ x + offset(log(years))", "poisson", None, "claims", "years"),
    "rates": ("rate ~ x", "poisson", "years", "claims", "years"),
    "cbind": ("cbind(wins, n - wins) ~ x", "binomial", None, "wins", "n"),
    "shares": ("share ~ x", "binomial", "n", "wins", "n"),
    "tweedie": ("premium ~ x", "tweedie(power=1.33, exposure=TRUE)", "years", "cost", "years"),
    "gamma": ("severity ~ x", "gamma", "n", "severity * n", "n"),
    "gaussian": ("level ~ x + I(x^2)", "gaussian", "n", "level * n", "n"),
}
QUICK = ("offset", "shares")


def fit_of(name, rows=TRAINING):
    formula, family, weights = MODELS[name][:3]
    return bg.GAM(formula, rows, family, weights=weights).fit()


def inside(new):
    return new[new.x.between(0.01, 0.99)]


@pytest.fixture(scope="module")
def counts():
    return fit_of("offset")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in MODELS]
)
def test_the_rates_and_the_spread_of_chance(name):
    fit, new, (total, exposure) = fit_of(name), inside(NEW), MODELS[name][3:]
    table = fit.observed_vs_predicted(new, "f")
    exposures = new[exposure].groupby(new.f).sum()
    predicted = fit.predict(new)["mean"] * (1 if name == "offset" else new[exposure])
    np.testing.assert_allclose(table["exposure"], exposures)
    np.testing.assert_allclose(table["observed"], new.eval(total).groupby(new.f).sum() / exposures)
    np.testing.assert_allclose(table["mean"], predicted.groupby(new.f).sum() / exposures)
    mean, chance = np.exp(new.x - 0.5), special.expit(new.x - 1)
    variances = {
        "claims": new.years * mean,
        "wins": new.n * chance * (1 - chance),
        "cost": new.years * mean * 1.5,
        "severity * n": new.n * mean**2 / 2,
        "level * n": new.n,
    }
    true_sd = np.sqrt(variances[total].groupby(new.f).sum()) / exposures
    np.testing.assert_allclose(table["sd"], true_sd, rtol=0.08)


def test_the_limits_of_a_few_counts_are_those_of_a_poisson(counts):
    new = inside(NEW)[:12]
    table = counts.observed_vs_predicted(new, "f")
    limits = stats.poisson.ppf([[0.025], [0.975]], table["mean"] * table["exposure"])
    np.testing.assert_allclose(table[["lower", "upper"]].T * table["exposure"], limits, atol=1.01)


def test_deciles_are_of_the_rate_and_have_equal_exposures(counts):
    table = counts.observed_vs_predicted(new := inside(NEW))
    np.testing.assert_allclose(table["exposure"], new.years.sum() / 10, atol=2)
    rates = counts.predict(new, exclude="offset")["mean"]
    expected = [
        rates.between(a - 1e-9, b + 1e-9).sum() for a, b in zip(table.start, table.end, strict=True)
    ]
    assert table["rows"].tolist() == expected and table.attrs["label"] == "claims per years"


def test_dates_and_gaps(counts):
    new = inside(NEW)[:40].reset_index(drop=True)
    new["day"] = pd.date_range("2024-01-01", periods=40).where(new.index >= 4)
    new = new.assign(years=1.0, claims=new.claims.where(new.index != 0))
    with pytest.warns(bg.BayesGAMWarning, match=r"Left out 1 of 40 rows.*claims: 1"):
        table = counts.observed_vs_predicted(new, "day", 2)
    expected = {"2024-01-05 to 2024-01-22": 18, "2024-01-23 to 2024-02-09": 18, "(missing)": 3}
    assert table["rows"].to_dict() == expected


@pytest.mark.slow
def test_a_level_without_claims_does_not_swamp_its_bin():
    rows = NEW.assign(f=NEW.f.mask((NEW.claims == 0) & (NEW.index < 20), "none"))
    with pytest.warns(bg.BayesGAMWarning, match="Separation"):
        fit = bg.GAM("claims ~ f", rows, "poisson").fit()
    with pytest.warns(bg.BayesGAMWarning, match="next to nothing of the mean in rows"):
        (whole,) = fit.observed_vs_predicted(rows, bins=1).itertuples()
    assert whole.sd == pytest.approx(np.sqrt(2 * rows.claims.mean() / len(rows)), rel=0.1)


@pytest.mark.slow
def test_a_named_exposure_is_counted_once(counts):
    new = inside(NEW)[:50]
    for fit in (counts, fit_of("rates")):
        expected = fit.observed_vs_predicted(new, "f")
        found = fit.observed_vs_predicted(new, "f", exposure="years")
        pd.testing.assert_frame_equal(found, expected)
        per_trial = fit.observed_vs_predicted(new, "f", exposure="n")
        sums = new.groupby("f")[["claims", "n"]].sum()
        np.testing.assert_allclose(per_trial["observed"], sums.claims / sums.n)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("argument", ["weights", "frequencies"])
def test_counted_rows_are_as_repeated_rows(family, argument):
    def repeated(rows):
        return rows.loc[rows.index.repeat(rows.n)]

    training, new = TRAINING[:600], inside(NEW)[:60]
    expected = bg.GAM("claims ~ x", repeated(training), family).fit()
    fit = bg.GAM("claims ~ x", training, family, **{argument: "n"}).fit()
    found, expected = (
        fit.observed_vs_predicted(new, "f"),
        expected.observed_vs_predicted(repeated(new), "f"),
    )
    exact = ["exposure", "observed", "mean"]
    np.testing.assert_allclose(found[exact], expected[exact], rtol=1e-3)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.06)


@pytest.mark.slow
def test_the_range_holds_the_uncertainty_of_a_small_fit():
    """With 100 training rows and 250 in a bin, a range of the noise alone is far too narrow."""
    held = []
    for seed in range(40):
        training, new = policies(100, 2 * seed), policies(500, 2 * seed + 1)
        new = new[new.x.between(training.x.min(), training.x.max())]
        table = fit_of("offset", training).observed_vs_predicted(new, bins=2)
        held += list(table["observed"].between(table["lower"], table["upper"]))
    assert sum(held) >= stats.binom.ppf(1e-3, len(held), 0.95)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("f ~ x", "categorical", "for categories"),
        ("count ~ x", "quasipoisson", "no distribution"),
        ("Surv(amount, binary) ~ x", "weibull", r"Surv\(\)"),
        ("Surv(amount, binary) ~ x", "cox.ph", "no one mean"),
    ],
)
def test_other_models_are_refused(formula, family, message, data):
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM(formula, data, family).fit().observed_vs_predicted(data)


def test_rows_that_lack_something_are_refused(counts):
    new, rates = inside(NEW)[:20], fit_of("rates", TRAINING[:400])
    with pytest.raises(bg.DataError, match="no column 'claims'"):
        counts.observed_vs_predicted(new.drop(columns="claims"))
    with pytest.raises(bg.ModelError, match="no weights"):
        counts.observed_vs_predicted(new, weights="n")
    with pytest.raises(bg.DataError, match="Pass weights="):
        rates.observed_vs_predicted(new.drop(columns="years"))
    renamed = rates.observed_vs_predicted(new.rename(columns={"years": "t"}), weights="t")
    pd.testing.assert_frame_equal(renamed, rates.observed_vs_predicted(new))

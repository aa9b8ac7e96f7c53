"""Times that differ by rounding are tied, and no covariate may give the exit away."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


def recorded(size=400):
    """Times on a grid of tenths, and the same as differences of two ages."""
    rng = np.random.default_rng(0)
    x, born = rng.normal(size=size), rng.uniform(20, 90, size).round(1)
    start = rng.integers(6, size=size) / 10
    stop = (start + np.ceil(rng.exponential(25 * np.exp(-x / 2))) / 10).round(1)
    exact = pd.DataFrame({"x": x, "start": start, "stop": stop})
    exact = exact.assign(died=rng.uniform(size=size) < 0.7, g=rng.choice(["a", "b"], size))
    return exact, exact.assign(start=(born + start) - born, stop=(born + stop) - born)


@pytest.mark.parametrize("family", ["cox.ph", "cox"])
@pytest.mark.parametrize(
    "formula", ["Surv(stop, died) ~ x", "Surv(start, stop, died) ~ x + strata(g)"]
)
def test_rounding_error_changes_no_answer(family, formula):
    exact, rough = recorded()
    assert rough.stop.nunique() > exact.stop.nunique()
    right, fit = (bg.GAM(formula, data, family).fit() for data in (exact, rough))
    assert fit.coefficients["x"] == pytest.approx(right.coefficients["x"], 1e-6)
    np.testing.assert_allclose(fit.residuals("response"), right.residuals("response"), atol=1e-5)
    for ask in ("survival", "hazard"):
        found, wanted = (getattr(f, ask)(exact[:1], [0.3, 0.7, 1.1]) for f in (fit, right))
        np.testing.assert_allclose(found["mean"], wanted["mean"], 1e-5)
        (steps,), (right_steps,) = found.attrs["observed"], wanted.attrs["observed"]
        np.testing.assert_allclose(steps["values"], right_steps["values"])


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-12), (1.7e12, 1e4)])
def test_times_that_do_differ_stay_apart_in_any_unit_and_from_any_origin(origin, unit):
    exact, _ = recorded()
    moved = exact.assign(start=origin + unit * exact.start, stop=origin + unit * exact.stop)
    right, fit = (bg.GAM("Surv(start, stop, died) ~ x", d, "cox.ph").fit() for d in (exact, moved))
    assert fit.coefficients["x"] == pytest.approx(right.coefficients["x"])


def test_a_span_as_short_as_the_rounding_is_at_risk_at_its_own_event():
    exact, _ = recorded()
    fits = []
    for length in (1e-13, 1e-3):
        data = exact.assign(start=exact.start.mask(exact.index < 5, exact.stop - length))
        fits.append(bg.GAM("Surv(start, stop, died) ~ x", data, "cox.ph").fit())
    assert fits[0].coefficients["x"] == pytest.approx(fits[1].coefficients["x"])


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("Surv(stop, died) ~ x + x:log(stop)", "weibull"),
        ("Surv(start, stop, died) ~ s(stop, by=x)", "lognormal"),
        (["Surv(stop, died) ~ x", "shape ~ I(stop > 2)"], "weibull"),
        ("Surv(stop, died) ~ x + offset(log(stop))", "gamma"),
        ("Surv(I(stop - start), died) ~ start + stop", "loglogistic"),
        ("Surv(stop, died) ~ x:log(months)", "cox"),
        ("Surv(stop, died) ~ x:log(months)", "cox.ph"),
    ],
    ids=str,
)
def test_a_covariate_that_gives_the_exit_away_is_told_of(formula, family):
    data = recorded()[0].eval("months = 12 * stop")
    with pytest.warns(bg.BayesGAMWarning, match="gives the response away"):
        bg.GAM(formula, data, family)


def test_the_entry_is_known_in_advance_and_so_an_honest_covariate(recwarn):
    for formula in ("Surv(start, stop, died) ~ x:start", "Surv(I(stop - start), died) ~ start"):
        bg.GAM(formula, recorded()[0], "weibull")
    assert not recwarn.list

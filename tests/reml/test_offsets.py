"""An offset that ruins a fit is named."""

import numpy as np
import pytest

import bayesgam as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgam.errors.ConvergenceWarning")


def claims(days):
    generator = np.random.default_rng(0)
    t = generator.exponential(days, 300)
    return {"t": t, "y": generator.poisson(t / days), "x": generator.random(300)}


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "hurdle_poisson"])
def test_an_exposure_without_its_log_is_warned_of(family):
    with pytest.warns(bg.BayesGAMWarning, match=r"write offset\(log\(t\)\)"):
        bg.GAM("y ~ x + offset(t)", claims(5), family).fit()
    fit = bg.GAM("y ~ x + offset(log(t))", claims(5), family).fit()
    assert fit.coefficients.iloc[0] == pytest.approx(-np.log(5), abs=0.3)


def test_an_overflow_names_the_offset(solve):
    model = bg.GAM("y ~ offset(t)", claims(5000), "poisson")
    with pytest.warns(bg.BayesGAMWarning), pytest.raises(bg.ModelError, match=r"offset\(t\) runs"):
        solve(model)


def test_an_offset_in_other_units_is_warned_of_under_any_link():
    with pytest.warns(bg.BayesGAMWarning, match="Check its units"):
        bg.GAM("y ~ x + offset(t)", claims(150)).fit()


def test_a_wide_offset_that_a_term_takes_back_is_no_fault():
    data = claims(5)
    plain, moved = (
        bg.GAM(f"y ~ x + offset(log(t) + {more})", data, "poisson").fit() for more in (0, "100 * x")
    )
    assert plain.coefficients["x"] - moved.coefficients["x"] == pytest.approx(100)

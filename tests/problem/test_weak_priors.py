"""The default priors of a formula for the chance of a point mass."""

import numpy as np
import pytest
from scipy import stats

import bayesgam as bg
from bayesgam.problem.weak_priors import with_weak_priors

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_each_term_adds_the_same_prior_variance_whatever_its_units(data):
    formulas = ["count ~ x", "zi ~ I(2000 + 50 * z) + f"]
    problem = bg.GAM(formulas, data, "zero_inflated_poisson")._model.problem
    places = problem.flat_places("zi")
    precision = with_weak_priors(problem).priors.precision
    variances = problem.matrices["zi"].toarray(places) ** 2 @ (1 / precision[places])
    assert variances.mean() == pytest.approx(3 * 2.5**2)
    assert not precision[problem.flat_places("mu")].any()
    assert not problem.priors.precision.any()  # which fit() uses


@pytest.mark.slow
def test_the_centred_model_has_them_on_the_mean_and_the_standardized_slope(data):
    model = bg.GAM(["count ~ 1", "hu ~ I(10 + z)"], data, "hurdle_poisson").to_pymc(centred=True)
    prior = model.compile_fn(
        model.potentiallogp, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    point = model.initial_point() | {"unpenalized": np.array([1.0, -8.0, 0.7])}
    linear = -8 + 0.7 * (10 + data["z"].to_numpy())
    expected = stats.norm.logpdf([linear.mean(), linear.std()], 0, 2.5).sum()
    assert prior(point) == pytest.approx(expected)

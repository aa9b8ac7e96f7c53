"""What holds for every kind of observation model, and that other code need not tell them apart."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conformance.cases import BY_NAME
from conformance.study import mode_of

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.observations import kinds
from bayesgam.observations.model import ObservationModel

PACKAGE = Path(bg.__file__).parent
# A conformance case of each kind.
CASES = {
    "ObservationModel": "gamma",
    "SerialErrors": "ar1 errors",
    "SmoothBaseline": "cox",
    "FreeBaseline": "cox.ph",
    "QuantileLoss": "quantile",
    "PooledLoss": "huber",
    "ExpectileLoss": "expectile",
    "UnorderedCategories": "categorical",
    "SeveralResponses": "multivariate_normal",
    "MixedFamilies": "gfam",
}
# Where a kind is chosen, and the folders and files that are wholly about one kind.
MAY_NAME_A_KIND = (
    *("observations/", "results/kinds.py", "plots/kinds.py", "reml/losses.py"),
    *("results/survival/", "results/serial/", "results/outcomes/"),
)


def subclasses(base):
    for kind in base.__subclasses__():
        yield kind
        yield from subclasses(kind)


@pytest.fixture(params=CASES)
def fitted(request):
    fitted = mode_of(BY_NAME[CASES[request.param]]).fit._fitted
    assert type(fitted.observation_model).__name__ == request.param
    return fitted


def test_every_kind_has_a_case():
    assert {kind.__name__ for kind in kinds.KINDS.values()} | {"ObservationModel"} == set(CASES)


def test_other_modules_do_not_name_a_kind():
    names, found = {kind.__name__ for kind in subclasses(ObservationModel)}, []
    for path in sorted(PACKAGE.rglob("*.py")):
        module = path.relative_to(PACKAGE).as_posix()
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if not module.startswith(MAY_NAME_A_KIND):
            found += [f"{module}: {n.name}" for n in nodes if getattr(n, "name", "") in names]
    assert not found, f"Give the behaviour to ObservationModel or Answerer, for {found}"


def test_the_rows_densities_sum_to_the_likelihood_that_is_searched(fitted):
    structure, beta = fitted.structure, fitted.belief().centre
    searched = fitted.observation_model.search_likelihood(structure, fitted.rows)
    total = fitted.rows.log_densities(NumericOps, fitted.at).sum()
    assert searched.value(beta, fitted.theta) == pytest.approx(total)
    assert fitted.likelihood.value(beta, fitted.theta) == pytest.approx(total)


def test_the_score_is_the_slope_of_the_likelihood(fitted):
    beta, likelihood = fitted.belief().centre, fitted.likelihood
    step = 1e-6 * np.random.default_rng(0).normal(size=len(beta))
    at = beta + 1e4 * step
    rise = likelihood.value(at + step, fitted.theta) - likelihood.value(at - step, fitted.theta)
    assert likelihood.expand(at, fitted.theta).score @ step == pytest.approx(rise / 2, 1e-4)


def test_the_saved_fields_give_the_same_model_again(fitted):
    model = fitted.observation_model
    again = fitted.structure.observed_by(replace(model)).observation_model
    assert type(again) is type(model) and again is not model
    assert again.saved_fields == model.saved_fields and again.predictors == model.predictors


def test_a_categorys_derivative_on_the_response_is_that_of_its_probability():
    study = mode_of(BY_NAME["categorical"])
    found = study.fit.derivative("[car] s(x)", study.new, scale="response", others="given")
    up, down = (
        study.fit.predict(study.new.assign(x=study.new.x + step), parameter="car")["mean"]
        for step in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(found["mean"], (up - down) / 2e-5, 1e-4)


@pytest.mark.parametrize("name", ["cox", "cox.ph"])
def test_an_average_on_the_link_says_that_it_is_a_log(name):
    table = mode_of(BY_NAME[name]).fit.average(scale="link")
    assert table.attrs["label"] == "mean log hazard ratio"


@pytest.mark.parametrize("name", ["gamma", "cox", "categorical", "multivariate_normal"])
def test_a_forecast_needs_serial_errors(name):
    study = mode_of(BY_NAME[name])
    with pytest.raises(bg.ModelError, match="forecast=True is for a model with ar1"):
        study.fit.simulate(study.new, forecast=True)

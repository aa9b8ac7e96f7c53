"""A new observation model needs only its own classes and a line in `KINDS`.

The one here has the non-linear mean top·x/(half + x), whose parameters are named predictors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesgam as bg
from bayesgam import families, state
from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.gaussian import Gaussian
from bayesgam.observations import kinds
from bayesgam.observations.builder import Builder
from bayesgam.observations.model import ObservationModel
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.targets import parameters_target

FORMULAS = ["y ~ 1", "half ~ 1", "dose ~ 0 + offset(x)"]


def curve(x, top, half):
    return top * x / (half + x)


class Saturating(Gaussian):
    name = "saturating"


class CurveBuilder(Builder):
    def assign_parameters(self, frame):
        return ["top", "half", "dose"]


class CurveParameters(Parameters):
    def at(self, etas, theta, ops=NumericOps):
        return super().at({"mu": curve(etas["dose"], etas["top"], etas["half"])}, theta, ops)


@dataclass(frozen=True, eq=False)
class CurveModel(ObservationModel):
    builder = CurveBuilder
    sums_over_chunks = False

    @cached_property
    def parameters(self):
        return CurveParameters(self.family, self.predictors, self.family.parameters)

    def first_predictors(self, data):
        return [{"top": np.full(len(data), data.y.max()), "half": np.ones(len(data))}]

    def target(self, scale, parameter):
        return replace(parameters_target(self.parameters, "mu"), label="y")


@pytest.fixture
def rows(monkeypatch):
    for module, name in ((families, "FAMILIES"), (state, "CLASSES"), (state, "TAGS")):
        monkeypatch.setattr(module, name, dict(getattr(module, name)))
    monkeypatch.setitem(kinds.KINDS, Saturating, CurveModel)
    bg.register_family(Saturating)
    generator = np.random.default_rng(0)
    x = generator.uniform(0.1, 10, 300)
    return pd.DataFrame({"x": x, "y": generator.normal(curve(x, 5, 2), 0.3)})


def least_squares(rows):
    estimates, covariance = optimize.curve_fit(curve, rows["x"], rows["y"])
    return estimates, np.sqrt(np.diag(covariance))


def test_its_mode_is_that_of_least_squares_and_can_be_saved(rows, tmp_path):
    estimates, sds = least_squares(rows)
    bg.GAM(FORMULAS, rows, "saturating").fit().save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.coefficients, estimates, 1e-5)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance())), sds, 0.02)
    np.testing.assert_allclose(fit.predict({"x": [3.0]})["mean"], curve(3, *estimates), 1e-5)
    rise = curve(4, *estimates) - curve(1, *estimates)
    np.testing.assert_allclose(fit.contrast("x", [1, 4])["mean"], rise, 0.01)
    assert fit.simulate({"x": [3.0]}).std() == pytest.approx(0.3, 0.1)


def test_its_posterior_is_sampled_without_more_ado(rows):
    estimates, sds = least_squares(rows)
    draws = bg.GAM(FORMULAS, rows, "saturating").sample(500, 2, seed=1).coefficient_draws()
    np.testing.assert_array_less(np.abs(draws.mean(["chain", "draw"]) - estimates), 0.2 * sds)
    np.testing.assert_allclose(draws.std(["chain", "draw"]), sds, 0.15)

"""A PyMC prior is read onto the tape as the density that it is, or else left to PyTensor."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesgam as bg
from bayesgam.sampling.nuts import sampler
from bayesgam.sampling.pymc.prior_reader import log_density
from bayesgam.tape.program import Program
from bayesgam.tape.traced import Traced


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (pm.Exponential.dist(2), stats.expon(scale=1 / 2)),
        (pm.Gamma.dist(2, 3), stats.gamma(2, scale=1 / 3)),
        (pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
        (pm.StudentT.dist(5, mu=1, sigma=2), stats.t(5, 1, 2)),
        (pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
        (pm.SkewNormal.dist(alpha=3, sigma=2), stats.skewnorm(3, scale=2)),
        (pm.AsymmetricLaplace.dist(kappa=2, mu=0, b=1), stats.laplace_asymmetric(2)),
        (pm.TruncatedNormal.dist(1, 2, lower=0, upper=3), stats.truncnorm(-0.5, 1, 1, 2)),
    ],
)
def test_parameters_that_are_integers_give_scipys_density(prior, expected):
    x, point = np.array([-1.5, 0.3, 1.0, 7.0]), Traced.point(4)
    found = Program(point, 0.0, log_density("x", prior, point))(x)[1]
    np.testing.assert_allclose(found, expected.logpdf(x))


class NumpyNormal(bg.Family):
    name = "numpy_normal"

    def log_density(self, ops, data, at):
        return -((data.y - at["mu"]) ** 2) / 2 + 0 * np.exp(ops.constant(at["mu"]))


def mixture():
    return pm.NormalMixture.dist([0.5, 0.5], mu=[0, 0], sigma=[0.1, 3])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"priors": {"z": mixture()}}, "the prior for 'z'"),
        ({"family": "numpy_normal"}, "numpy_normal"),
    ],
)
def test_what_cannot_be_read_goes_to_pytensor_with_a_message(
    arguments, named, data, monkeypatch, capsys
):
    monkeypatch.setitem(bg.families.FAMILIES, NumpyNormal.name, NumpyNormal)
    monkeypatch.setattr(sampler, "_through_pymc", lambda problem, whitening: "compiled by PyTensor")
    assert (
        bg.GAM("y ~ z", data, **arguments)._model.prepared(None).sampler.compiled
        == "compiled by PyTensor"
    )
    message = capsys.readouterr().err
    assert "Compiling this model with PyTensor" in message and named in message


@pytest.mark.slow
def test_a_prior_that_cannot_be_read_is_still_sampled(data):
    fit = bg.GAM("y ~ z", data, priors={"z": mixture()}).sample(seed=1)
    flat = bg.GAM("y ~ z", data).fit()
    assert fit.coefficients["z"] == pytest.approx(flat.coefficients["z"], abs=0.05)

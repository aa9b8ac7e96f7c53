"""LOO and `check()` on rows and families that give ArviZ no tail to fit."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesgam as bg
from bayesgam.families import read_family, tweedie
from bayesgam.families.observed import Observations
from bayesgam.libraries import compat
from bayesgam.results.compare.ranking import by_loo


def draws_of_rows():
    """Ordinary rows, but the first has a heavy tail of importance weights."""
    generator = np.random.default_rng(0)
    values = -((generator.normal(size=(2, 500, 12)) * 0.3 + generator.normal(size=12)) ** 2) / 2
    values[..., 0] = -(generator.normal(size=(2, 500)) ** 2)
    return xr.DataArray(values, dims=("chain", "draw", "row"), name="y")


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_the_quiet_loo_and_its_standard_error_are_those_of_arviz(recwarn):
    quiet = compat.loo(draws_of_rows(), 0.7, quiet=True)
    assert not [each for each in recwarn if "shape" in str(each.message)]
    plain = compat.loo(draws_of_rows(), 0.7)
    assert plain.pareto_k.values[0] > 0.7
    assert compat.loo_figures(quiet) == pytest.approx(compat.loo_figures(plain), rel=5e-3)
    np.testing.assert_allclose(quiet.pareto_k, plain.pareto_k, atol=0.05)
    before = float(plain.se)
    compat.set_exact(plain, {}, 0.7)
    assert plain.se == pytest.approx(before, rel=1e-12)


def test_a_comparison_has_the_standard_errors_of_arviz():
    rows = draws_of_rows()[..., 1:]
    results = {"near": compat.loo(rows, 1.0), "far": compat.loo(1.2 * rows, 1.0)}
    theirs = compat.import_arviz().compare(results)
    table = by_loo(results)
    np.testing.assert_allclose(table[["diff_se", "se"]], theirs[["dse", "se"]].astype(float), 0.03)


def test_constant_and_rounded_rows_keep_their_values():
    values = draws_of_rows()
    values[..., 0] = -5e11
    values[..., 1] = -1 - 1e-3 * (values[..., 1] < values[..., 1].median())
    found = compat.pointwise_elpd(compat.loo(values, 1.0, quiet=True))
    np.testing.assert_allclose(found[:2], [-5e11, -1.0005], rtol=1e-4)


def test_a_posterior_with_a_constant_row_is_checked():
    x = np.linspace(0, 1, 30)
    data = {"x": x, "y": np.append(1e6, x[1:])}
    posterior = bg.GAM("y ~ 0 + x", data, "gaussian(sigma=1)").sample(seed=1)
    assert posterior.check().findings.set_index("check").loc["Pareto k", "ok"]
    assert compat.pointwise_elpd(posterior.loo())[0] == pytest.approx(stats.norm.logpdf(1e6))


def test_the_tweedie_distribution_function_holds_as_its_noise_vanishes(monkeypatch):
    family, z = read_family("tweedie", None), np.linspace(-3, 3, 7)

    def cdf(sigma):
        data = Observations(1 + sigma * z, np.ones(7), np.ones(7))
        return family.cdf(data, {"mu": np.ones(7), "sigma": sigma, "power": 1.5})[1]

    np.testing.assert_allclose(cdf(1e-8), stats.norm.cdf(z), atol=1e-6)
    nearly = cdf(0.01)
    monkeypatch.setattr(tweedie, "_MANY_EVENTS", np.inf)
    np.testing.assert_allclose(nearly, cdf(0.01), atol=1e-5)

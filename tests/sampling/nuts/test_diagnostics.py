"""The sampler's statistics and diagnostics, through thinning and resampling."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesgam as bg
from bayesgam.assembly import plan
from bayesgam.fitted.draws import Draws
from bayesgam.results.checks.convergence import Convergence
from bayesgam.sampling.correction import importance, stand_in
from bayesgam.sampling.nuts import sampler


def test_a_slow_run_is_repeated_thinned_and_judged_whole(mcycle_model, monkeypatch, tmp_path):
    runs, trace_of = [], sampler.Sampler.trace

    def sticky_at_first(sampler, settings):
        trace = trace_of(sampler, settings)
        states, statistics = trace["state"], trace
        if not runs:
            states[:] = np.repeat(states[:, ::25], 25, axis=1)
        else:  # all among the draws that thinning drops
            statistics["diverging"][0, 1:3] = True
            statistics["maxdepth_reached"][:, 1::5] = True
        runs.append((settings, trace))
        return trace

    monkeypatch.setattr(sampler.Sampler, "trace", sticky_at_first)
    with pytest.warns(bg.ConvergenceWarning, match="2 of 5000 draws diverged.*1000 of 5000.*depth"):
        mcycle_model.sample(500, 2, seed=1, target_accept=0.9).save(tmp_path / "fit.nc")
    assert [(settings.thin, settings.tune) for settings, _ in runs] == [(1, 400), (5, 800)]
    fit, whole = bg.load(tmp_path / "fit.nc"), runs[1][1]
    kept, energy = fit.idata["sample_stats"], whole["energy"]
    log_tau = whole["state"][:, ::5, :1]
    np.testing.assert_allclose(np.log(fit.idata["posterior"]["tau"]), log_tau)
    np.testing.assert_array_equal(kept["energy"], energy[:, ::5])
    assert kept["n_steps"].sum() == whole["n_steps"].sum()
    assert kept["diverging"][0, 0] and not fit.check().ok
    expected = [np.sum(np.diff(own) ** 2) / np.sum((own - own.mean()) ** 2) for own in energy]
    np.testing.assert_allclose(kept.attrs["bfmi"], expected)
    assert fit.idata.attrs["thin"] == fit.idata["posterior"].attrs["thin"] == 5
    assert xr.load_dataset(tmp_path / "fit.nc", group="posterior").attrs["thin"] == 5
    assert "thinned by 5" in str(fit.summary())


def diverge_while_adapting(monkeypatch, count):
    """Marks `count` draws of each run with an adapted step. Returns the runs' mean steps."""
    steps, trace_of = [], sampler.Sampler.trace

    def marked(sampler, settings):
        trace = trace_of(sampler, settings)
        steps.append(float(trace["step_size"].mean()))
        if not settings.fixed_step:
            trace["diverging"][0, :count] = True
        return trace

    monkeypatch.setattr(sampler.Sampler, "trace", marked)
    return steps


def test_a_few_last_divergences_bring_a_shorter_step(mcycle_model, mcycle_posterior, monkeypatch):
    steps = diverge_while_adapting(monkeypatch, 2)
    found, expected = mcycle_model.sample(seed=2).predict(), mcycle_posterior.predict()
    assert len(steps) == 4 and steps[3] == pytest.approx(steps[2] / 3, rel=0.02)
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.1)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.1)


def test_many_divergences_are_reported_without_a_shorter_step(mcycle_model, monkeypatch):
    steps = diverge_while_adapting(monkeypatch, 50)
    with pytest.warns(bg.ConvergenceWarning, match="50 of 4000 draws diverged"):
        mcycle_model.sample(seed=1)
    assert len(steps) == 3


@pytest.mark.parametrize(("correlation", "low"), [(0.95, True), (0.7, False)])
def test_energy_that_moves_slowly_is_a_problem(correlation, low, mcycle_posterior):
    """E-BFMI is 2(1 - ρ) for an AR(1) energy. An older file holds the energies alone."""
    energy = np.random.default_rng(0).normal(size=(4, 1000))
    for draw in range(1, 1000):
        energy[:, draw] += correlation * energy[:, draw - 1]
    sound = mcycle_posterior._convergence
    draws = replace(sound.draws, statistics=sound.draws.statistics | {"energy": energy}, bfmi=None)
    found = Convergence(sound.table, draws)
    np.testing.assert_allclose(found.bfmi, 2 * (1 - correlation), atol=0.1)
    assert ["E-BFMI" in problem for problem in found.problems] == [True] * low


def test_resampling_hides_no_divergence():
    numbers = np.arange(6.0).reshape(2, 3)
    statistics = {"lp": numbers, "diverging": np.isin(numbers, [1, 5])}
    draws = Draws(*[numbers[..., None]] * 3, statistics)
    found = importance.resampled(draws, np.array([0, 0, 2, 3, 3, 4]))
    assert found.statistics["lp"].tolist() == [[0, 0, 2], [3, 3, 4]]
    assert np.flatnonzero(found.statistics["diverging"]).tolist() == [2, 5]


def test_corrected_draws_keep_their_own_statistics(simulate, monkeypatch):
    runs, corrected = [], importance.corrected
    monkeypatch.setattr(plan, "FEWEST_ROWS_FOR_WORKING_DRAWS", 100)
    monkeypatch.setattr(stand_in, "corrected", lambda *own: runs.append(own[0]) or corrected(*own))
    fit = bg.GAM("binary ~ x + z", simulate(1000), "binomial").sample(seed=1)
    (before,), after = runs, fit._convergence.draws
    lp_at = dict(zip(before.coefficients[..., 0].flat, before.statistics["lp"].flat, strict=True))
    assert after.correction and (after.coefficients != before.coefficients).any()
    expected = [lp_at[value] for value in after.coefficients[..., 0].flat]
    np.testing.assert_allclose(fit.idata["sample_stats"]["lp"].values.ravel(), expected)
    np.testing.assert_array_equal(after.bfmi, before.bfmi)


@pytest.mark.filterwarnings("ignore")
def test_the_limit_on_pareto_k_follows_the_number_of_draws(mcycle_model):
    fits = [mcycle_model.sample(50, 2, seed=seed) for seed in (1, 2)]
    shapes = [np.asarray(fit.loo().pareto_k) for fit in fits]
    assert fits[0].loo().good_k == 0.5 and ((shapes[0] > 0.5) & (shapes[0] < 0.7)).any()
    table = bg.compare({"a": fits[0], "b": fits[1]})
    assert list(table.loc[["a", "b"], "high_pareto_k"]) == [(k > 0.5).sum() for k in shapes]
    assert "Pareto k is above 0.5," in str(fits[0].check())

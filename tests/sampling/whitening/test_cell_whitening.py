"""What z tells of the hyperparameters, beyond what the data tell, is what slows NUTS down."""

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.whitening.cells import drift, parts
from bayesgam.sampling.whitening.whiten import whiten

pytestmark = pytest.mark.filterwarnings("ignore:.*(mesh|range of)")


def test_an_intercepts_spread_is_that_of_balanced_groups():
    """Given τ and σ, its variance is τ_a²/200 + τ_b²/510 + σ²/n."""
    generator = np.random.default_rng(0)
    a, b = np.indices((200, 510)).reshape(2, -1)
    y = (
        generator.normal(size=200)[a]
        + generator.normal(size=510)[b]
        + generator.normal(0, 9, a.size)
    )
    problem = bg.GAM("y ~ (1 | a) + (1 | b)", {"y": y, "a": a, "b": b})._model.problem
    density = CompiledDensity(problem, whiten(problem, find_pilot(problem)))
    for change in ([0, 0, 0], [1, -1, 0], [-2, 0.5, 0.3]):
        values = density.centre + np.pad(change, (0, density.size - 3))
        states = [
            density.state(density.point(values + z * (np.arange(density.size) == 3)))[1]
            for z in (0, 1)
        ]
        intercepts = [problem.to_model(state[3:])[0] for state in states]
        variance = np.exp(2 * states[0][:3]) @ [1 / 200, 1 / 510, 1 / a.size]
        assert (intercepts[1] - intercepts[0]) ** 2 == pytest.approx(variance, rel=1e-6)


def test_a_drifting_factor_frees_the_range(monkeypatch):
    generator = np.random.default_rng(0)
    east, north = generator.random((2, 150))
    y = np.sin(9 * east) * np.cos(7 * north) + generator.normal(0, 0.3, 150)
    data = {"y": y, "east": east, "north": north}
    problem = bg.GAM("y ~ s(east, north, bs='spde', k=600)", data)._model.problem
    pilot = find_pilot(problem)
    monkeypatch.setattr(parts, "_MOST_WORK", 0)

    def told_of_range():
        density = CompiledDensity(problem, whiten(problem, pilot))
        noise = np.pad(generator.normal(size=(200, density.size - 3)), ((0, 0), (3, 0)))
        slopes = [density(density.point(density.centre + z))[1][1] for z in noise]
        return np.var(slopes) * pilot.hyper_sd[1] ** 2

    monkeypatch.setattr(drift, "_TOLERATED", np.inf)
    fixed = told_of_range()
    monkeypatch.setattr(drift, "_TOLERATED", 0.1)
    assert told_of_range() < fixed / 2

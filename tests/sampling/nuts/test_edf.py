"""Each draw's edf is the trace of the influence matrix, or close to it where that is costly."""

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.sampling.nuts import edf
from bayesgam.sampling.nuts.interpolation import checked_interpolation
from bayesgam.sampling.pilot import find_pilot


@pytest.mark.parametrize(
    ("formula", "tolerance"),
    [
        ("y ~ f + s(x) + te(z, u, k=3)", 1e-6),
        ("grouped ~ s(x) + (z | g)", 1e-6),
        ("y ~ f + te(x, z, by=f, k=6) + s(u, sp=1)", 0.15),
        ("y ~ s(x, z, bs='ad', k=7)", 0.2),
    ],
)
def test_the_edf_are_the_traces_of_the_influence_matrix(formula, tolerance, data, monkeypatch):
    monkeypatch.setattr(edf, "_MOST_WORK", 1e8)
    problem = bg.GAM(formula, data)._model.problem
    pilot, structure = find_pilot(problem), problem.structure
    free = pilot.layout.free
    steps = pilot.hyper_sd[free] * np.random.default_rng(0).normal(size=(600, len(free)))
    hyper = (pilot.hyper[free] + steps) @ pilot.layout.matrix.T + pilot.layout.offset
    columns = problem.mu_matrix.toarray()
    expected = []
    for draw in hyper[::6]:
        information = columns.T @ columns * np.exp(-2 * draw[-1])
        shares = np.diag(np.linalg.solve(information + problem.precision.matrix(draw), information))
        expected.append([shares[placed.places].sum() for placed in structure.placed])
    errors = edf.draw_edf(problem, pilot, hyper)[::6] - expected
    assert (
        np.sqrt(np.mean(errors**2, axis=0)) <= tolerance * (np.std(expected, axis=0) + 0.1)
    ).all()


def test_a_smooth_function_needs_few_values_and_a_rough_one_gets_them_all():
    points = np.repeat(np.random.default_rng(0).normal(size=(500, 3)), 2, axis=0)
    for frequency, tolerance, calls in [(0.5, 0.05, range(200)), (50, 0, [500])]:
        truth, asked = np.sin(frequency * points[:, :2] + points[:, 2:] / 2), []

        def exact(rows, truth=truth, asked=asked):
            asked.extend(rows)
            return truth[rows]

        assert np.std(checked_interpolation(exact, points) - truth) <= tolerance
        assert len(asked) in calls

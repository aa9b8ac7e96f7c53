"""The bend of a shape-constrained term solves its equation, near the mode and far from it."""

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.whitening.shape_bends import find_bends
from bayesgam.sampling.whitening.whiten import whiten
from bayesgam.tape.ops import TapeOps
from bayesgam.tape.program import Program
from bayesgam.tape.traced import Traced


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ s(x) + s(u, shape='convex')", "gaussian"),
        ("y ~ s(x) + s(z, shape='decreasing concave')", "gaussian"),
        ("count ~ f + s(z, by=f, shape='increasing')", "poisson"),
        ("y ~ te(z, x, shape=c('increasing', 'none'))", "gaussian"),
    ],
)
def test_the_bend_solves_its_equation(formula, family, data):
    problem = bg.GAM(formula, data, family)._model.problem
    pilot = find_pilot(problem)
    whitening = whiten(problem, pilot)
    bend, stage = find_bends(problem, whitening)[0], whitening.stages[0]
    size, mode = len(stage.places), pilot.beta[stage.places]
    point = Traced.point(size + stage.loadings.shape[1])
    bent = bend(point[:size], point[size:])
    run = Program(
        point, bent.log_jacobian, TapeOps.concatenate([bent.coefficients, bent.stand_ins])
    )

    log_jacobian, found = run(np.append(mode, problem.precision.numeric_features(pilot.hyper)))
    np.testing.assert_allclose(found, np.tile(mode, 2), atol=1e-8)
    assert log_jacobian == pytest.approx(0, abs=1e-6)

    generator = np.random.default_rng(1)
    for spread in np.repeat([1, 4], 200):
        hyper = pilot.hyper + spread * pilot.hyper_sd * generator.normal(size=len(pilot.hyper))
        features = problem.precision.numeric_features(hyper)
        root = np.linalg.cholesky(
            stage.information[0] + (stage.loadings @ features).reshape(size, -1)
        )
        linear = mode + spread * np.linalg.solve(root.T, generator.normal(size=size))
        log_jacobian, found = run(np.append(linear, features))
        u, g, stand_ins = (bend.mixing @ beta for beta in (linear, found[:size], found[size:]))
        stiffness = bend.fixed_stiffness + bend.stiffness_loadings @ features
        assert np.isfinite(log_jacobian)
        np.testing.assert_allclose(
            bend.information @ (bend.slopes * (stand_ins - u)), stiffness * (u - g), 1e-6, 1e-6
        )
    assert np.isnan(run(np.full(point.size, np.nan))[0])


@pytest.mark.slow
@pytest.mark.parametrize("rows", [200, 3000])
@pytest.mark.parametrize("curve", [lambda u: 3 * u**2, lambda u: np.maximum(4 * u - 2, 0)])
def test_a_convex_smooth_samples_cleanly_in_few_steps(curve, rows, simulate):
    data = simulate(rows)
    model = bg.GAM("y ~ s(x) + z + s(u, shape='convex')", data.assign(y=data.y + curve(data.u)))
    assert model.sample(seed=1).idata["sample_stats"]["n_steps"].mean() < 40

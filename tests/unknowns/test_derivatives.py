"""The integrated likelihood's derivatives and its formula, against differences of its value."""

import numpy as np
import pytest
from unknowns.simulated import rich_table

import bayesgam as bg
from bayesgam.linalg.arrow import stored
from bayesgam.linalg.matrix import dense
from bayesgam.reml.criteria import Laplace
from bayesgam.tape.gradient import gradient_of
from bayesgam.tape.ops import TapeOps
from bayesgam.tape.program import Program
from bayesgam.tape.traced import Traced

X, G = "x | mi() ~ z", "gaussian"
slow = pytest.mark.slow
MODELS = [
    pytest.param(["y ~ s(mi(x), k=5) + z", "sigma ~ mi(x)", X], [G, G], {}, id="sigma"),
    pytest.param(
        ["k ~ mi(x) * mi(kind)", X, "kind | mi() ~ s(z, k=4)"],
        ["nb", G, "categorical"],
        {},
        id="factor",
        marks=slow,
    ),
    pytest.param(
        ["y ~ mi(u)", "u | mi(repeats=c(w, w2)) ~ z"], [G, G], {}, id="repeats", marks=slow
    ),
    pytest.param(
        ["Surv(time, event) ~ z + s(time, by=mi(x), k=4)", X],
        ["cox", G],
        {},
        id="cox",
        marks=slow,
    ),
    pytest.param(
        ["y ~ a + b * tanh(mi(x) / c)", "a ~ z", "b + log(c) ~ 1", X],
        [G, G],
        {"nonlinear": True},
        id="expression",
        marks=slow,
    ),
    pytest.param(
        ["y ~ shared(u)", "k ~ shared(u)", "u ~ s(mi(x), k=4)", X],
        [G, "poisson", G],
        {},
        id="shared",
        marks=slow,
    ),
    pytest.param(
        ["level ~ mi(x) + (mi(x) | p | g)", "x | mi() ~ (1 | p | g)"],
        [G, G],
        {},
        id="correlated",
        marks=slow,
    ),
    pytest.param(['y ~ s(mi(x), k=5, shape="increasing")', X], [G, G], {}, id="shape", marks=slow),
]


def posed(formulas, families, options, rows=120):
    model = bg.GAM(formulas, rich_table(rows), families, **options)
    problem = model._model.tied[0].sampled_problem
    hyper, beta = problem.near
    return problem, hyper + 0.03, beta


def differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves])


def check_criterion(problem, hyper, beta):
    criterion = Laplace(problem, problem.priors.precision)
    at = criterion(hyper, beta)
    numeric = differences(lambda h: criterion(h, at.inner.beta).value, hyper, 1e-4)
    np.testing.assert_allclose(at.gradient, numeric, rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize(("formulas", "families", "options"), MODELS)
def test_derivatives(formulas, families, options):
    problem, hyper, beta = posed(formulas, families, options)
    likelihood, theta = problem.likelihood, hyper[problem.structure.first_scalar :]
    found = likelihood.expand(beta, theta)
    score = differences(lambda b: likelihood.value(b, theta), beta)
    np.testing.assert_allclose(found.score, score, rtol=1e-5, atol=1e-5)
    hessian = differences(lambda b: likelihood.expand(b, theta).score, beta)
    whole = found.information if found.bend is None else found.information + found.bend
    np.testing.assert_allclose(dense(stored(whole)), -hessian, rtol=1e-4, atol=1e-4)
    check_criterion(problem, hyper, beta)

    weights, size = problem.structure.column_weights(beta), len(beta)
    point = Traced.point(size + len(theta))
    total = problem.log_likelihood(TapeOps, point[:size], point[size:])
    program = Program(point, total, gradient_of(total, point), problem.sampled_rows)
    value, gradient = program(np.append(weights, theta))
    assert value == pytest.approx(likelihood.value(beta, theta), abs=1e-6)
    np.testing.assert_allclose(
        gradient[:size], problem.linear.expand(weights, theta).score, atol=1e-6
    )


@slow
def test_groups_that_are_eliminated_sparsely():
    formulas = ["y ~ mi(x) + (1 | many)", "x | mi() ~ z + (1 | many)"]
    problem, hyper, beta = posed(formulas, [G, G], {}, rows=1600)
    assert problem.structure.cells is not None
    check_criterion(problem, hyper, beta)

"""What the tape computes is what NumPy and SciPy do, and its gradient is the finite difference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import BlockPrecision, Profile
from bayesgam.linalg.band import BandInverse
from bayesgam.tape.gradient import gradient_of
from bayesgam.tape.ops import TapeOps
from bayesgam.tape.products import pieces_of
from bayesgam.tape.program import Program
from bayesgam.tape.schedule import BLOCK
from bayesgam.tape.traced import Traced, Untraceable

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

WIDE = 10.0 ** np.linspace(-320, 300, 1241)
SPECIAL = np.array([0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan])
EVERYWHERE = np.concatenate([WIDE, -WIDE, np.linspace(-760, 760, 3001), np.linspace(-3, 3, 999)])


def values_of(function, x):
    point = Traced.point(len(x))
    return Program(point, 0.0, function(point))(x)[1]


def value_and_gradient(function, x, rows=0):
    point = Traced.point(len(x))
    result = function(point)
    return Program(point, result, gradient_of(result, point), rows)(x)


def assert_agrees(traced, numeric, x, rows=0):
    value, gradient = value_and_gradient(traced, x, rows)
    assert value == pytest.approx(numeric(x), rel=1e-10, abs=1e-10)
    slopes = [(numeric(x + h) - numeric(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6 * (1 + abs(value)))


@pytest.mark.parametrize(
    "name", ["exp", "log", "log1p", "softplus", "log1mexp", "log_ndtr", "arctan", "floor"]
)
def test_functions_are_exact_to_rounding_over_all_floats(name):
    x = np.append(EVERYWHERE, SPECIAL)
    found, expected = values_of(getattr(TapeOps, name), x), getattr(NumericOps, name)(x)
    tolerance = 1e-12 if name == "log_ndtr" else 1e-15
    np.testing.assert_allclose(found, expected, tolerance, 3e-16 if name == "log1mexp" else 1e-300)


def test_gammaln_and_its_derivative_are_scipys():
    x = np.concatenate([10.0 ** np.linspace(-100, 100, 999), np.linspace(-7.013, 30, 999)])
    np.testing.assert_allclose(values_of(TapeOps.gammaln, x), special.gammaln(x), 1e-14, 1e-14)
    gradient = value_and_gradient(lambda p: TapeOps.sum(TapeOps.gammaln(p)), x)[1]
    np.testing.assert_allclose(gradient, special.psi(x), 1e-10, 1e-13)


@pytest.mark.parametrize("shape", [0.02, 0.5, 1.0, 4.0, 60.0])
@pytest.mark.parametrize("more_rows", [0, 80])  # from which the terms' ratios are tabled
def test_wrights_function_is_the_sum_of_its_series(shape, more_rows):
    peaks = np.array([1e-3, 0.4, 1.5, 5, 16.5, 24.1, 40, 300, 2500])
    if more_rows:
        peaks = np.append(peaks[:-2], np.geomspace(1e-9, 19.9, more_rows))
    j = np.arange(1.0, 2 * peaks.max() + 100)[:, None]

    def numeric(x):
        terms = j * x[:-1] - special.gammaln(j + 1) - special.gammaln(j * x[-1])
        return (special.logsumexp(terms, axis=0) / (1 + peaks)).sum()

    x = np.append((1 + shape) * np.log(peaks) + shape * np.log(shape), shape)
    assert_agrees(
        lambda p: TapeOps.sum(TapeOps.log_wright(p[:-1], p[-1]) / (1 + peaks)), numeric, x
    )


# Each keeps values moderate and smooth, so that any composition has a finite difference.
OPERATIONS = [
    lambda ops, a, b: a + b,
    lambda ops, a, b: 0.5 - a - b,
    lambda ops, a, b: ops.arctan(a * b),
    lambda ops, a, b: a / (1 + b * b),
    lambda ops, a, b: 2 / (1.5 + ops.softplus(a)) ** 1.5,
    lambda ops, a, b: ops.log(ops.exp(ops.arctan(a))),
    lambda ops, a, b: ops.log1p(a**2) * 1.0,
    lambda ops, a, b: ops.gammaln(2 + ops.arctan(a)),
    lambda ops, a, b: ops.log_ndtr(ops.arctan(a)),
    lambda ops, a, b: ops.log1mexp(-1 - a * a),
    lambda ops, a, b: (2 + ops.arctan(a)) ** ops.arctan(b),
    lambda ops, a, b: ops.where(ops.constant(a) > 0.123, b * (a - 0.123) ** 3, 0.0),
    lambda ops, a, b: a * np.mean(b) if ops is NumericOps else a * ops.sum(b) / np.size(b),
    lambda ops, a, b: a[::-1] + b if np.ndim(a) else a,
    lambda ops, a, b: a[0] * b if np.ndim(a) else b,
]
STEPS = st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 99), st.integers(0, 99))


@settings(max_examples=150)
@given(st.lists(STEPS, min_size=1, max_size=12), st.sampled_from([7, 2 * BLOCK + 77]))
def test_any_formula_has_the_value_and_gradient_of_numpy(steps, rows):
    generator = np.random.default_rng(0)
    dense = generator.normal(size=(rows, 5)) / 2
    thin = sparse.random_array((rows, 40), density=0.04, format="csr", random_state=generator)
    y = generator.normal(size=rows)
    copies = np.arange(40) % 5

    def formula(ops, x, dot, total):
        values = [dot(dense, x[:5]), dot(thin, x[copies]), x[5], x[6] * np.ones(rows), y]
        for operation, first, second in steps:
            values.append(operation(ops, values[first % len(values)], values[second % len(values)]))
        return total(values[-1] * np.ones(rows)) + total(values[-2] * y)

    assert_agrees(
        lambda x: formula(TapeOps, x, TapeOps.dot, TapeOps.sum),
        lambda x: formula(NumericOps, x, lambda matrix, v: matrix @ v, np.sum),
        generator.normal(size=7),
        rows,
    )


def test_a_branch_that_is_not_taken_may_be_undefined():
    x = np.array([-2.0, 0.0, 4.0])
    value, gradient = value_and_gradient(lambda p: TapeOps.sum(TapeOps.where(p > 0, p**0.5, p)), x)
    assert value == 0
    assert list(gradient) == [1, 1, 0.25]


def test_a_negative_number_has_its_whole_powers():
    powers = np.array([0, 1, 2, 3, 12])
    assert_agrees(lambda p: TapeOps.sum(p[0] ** powers), lambda p: sum(p[0] ** powers), np.r_[-0.7])


def test_work_on_equal_elements_is_done_once():
    point = Traced.point(1)
    assert TapeOps.gammaln(np.full(1000, 2.0) / point[0] ** 2).node.size == 1


@pytest.mark.parametrize("formula", [lambda p: 1 if p[0] > 0 else 2, np.asarray, lambda p: p[None]])
def test_what_cannot_be_recorded_is_refused(formula):
    with pytest.raises(Untraceable):
        formula(Traced.point(2))


def matrices():
    generator = np.random.default_rng(0)
    levels = generator.integers(3, size=700)
    by_level = np.hstack(
        [generator.normal(size=(700, 6)) * (levels == k)[:, None] for k in range(3)]
    )
    arrow = sparse.lil_array(sparse.eye_array(700))
    arrow[:2], arrow[:, :2] = generator.normal(size=(2, 700)), generator.normal(size=(700, 2))
    return {
        "by level": (np.column_stack([np.ones(700), by_level, np.zeros(700)]), 4),
        "arrow": (arrow.tocsr(), 3),
        "wide": (generator.normal(size=(3, 700)), 1),
        "zero": (np.zeros((700, 2)), 0),
    }


@pytest.mark.parametrize("name", matrices())
def test_a_product_in_pieces_is_the_product(name):
    matrix, pieces = matrices()[name]
    assert len(pieces_of(matrix)) == pieces
    x = np.random.default_rng(1).normal(size=matrix.shape[1])
    value, gradient = value_and_gradient(lambda p: TapeOps.sum(TapeOps.dot(matrix, p) ** 2), x, 700)
    assert value == pytest.approx(np.sum((matrix @ x) ** 2))
    np.testing.assert_allclose(gradient, 2 * matrix.T @ (matrix @ x))


@pytest.mark.parametrize("groupings", [1, 3])
def test_a_product_with_indicators_is_the_product(groupings):
    generator = np.random.default_rng(0)
    parts = [sparse.eye_array(90, format="csr")[generator.integers(90, size=700)] for _ in range(3)]
    matrix, x = sparse.hstack(parts[:groupings], "csr"), generator.normal(size=90 * groupings)
    value, gradient = value_and_gradient(lambda p: TapeOps.sum(TapeOps.dot(matrix, p) ** 2), x, 700)
    assert value == pytest.approx(np.sum((matrix @ x) ** 2))
    np.testing.assert_allclose(gradient, 2 * matrix.T @ (matrix @ x))


@pytest.mark.parametrize("transposed", [False, True])
def test_the_band_solver_is_lapacks(transposed):
    matrix = sparse.diags_array([-1.0, 0.5, 4, 0.5, -1], offsets=[-3, -1, 0, 1, 3], shape=(20, 20))
    inverse = BandInverse.of(matrix.tocsr())
    assert_agrees(
        lambda p: TapeOps.sum(TapeOps.exp(TapeOps.band_solve(inverse.factor, p, transposed))),
        lambda p: np.exp(inverse.root_times(p, not transposed)).sum(),
        np.linspace(-1, 2, 20),
    )


@pytest.mark.parametrize(
    ("count", "width", "band", "reach"),
    [(4, 2, 2, 1), (2, 7, 7, 0), (1, 13, 0, 2), (1, 22, 22, 22), (2, 41, 17, 5)],
)
def test_blocks_are_solved_as_by_cholesky(count, width, band, reach):
    generator = np.random.default_rng(0)
    roots = generator.normal(size=(count, width, width))
    roots = np.triu(np.tril(roots), -band)
    information = roots @ roots.mT
    in_prior = np.abs(np.subtract.outer(range(width), range(width))) <= reach
    blocks = BlockPrecision.of(information, np.tile(in_prior, (count, 1)))
    priors = [
        np.tile(np.eye(width) + share * in_prior / width, (count, 1, 1)) for share in (0, 0.5)
    ]
    loadings = np.column_stack([prior.ravel()[blocks.slots] for prior in priors])
    size = count * width

    def traced(p):
        prior = TapeOps.dot(loadings, TapeOps.exp(p[:2]))
        u, log_determinant = TapeOps.solve_blocks(blocks, prior, p[2 : 2 + size], p[2 + size :])
        return TapeOps.sum(TapeOps.arctan(u)) + 0.7 * log_determinant

    def numeric(p):
        whole = linalg.block_diag(*(information + np.tensordot(np.exp(p[:2]), priors, 1)))
        root = np.linalg.cholesky(whole)
        u = np.linalg.solve(whole, p[2 : 2 + size]) + np.linalg.solve(root.T, p[2 + size :])
        return np.arctan(u).sum() + 0.7 * np.log(np.diag(root)).sum()

    assert_agrees(traced, numeric, generator.normal(size=2 + 2 * size))


@pytest.mark.parametrize("transposed", [False, True])
def test_the_triangular_solver_is_lapacks(transposed):
    generator = np.random.default_rng(0)
    lower = np.tril(generator.normal(size=(60, 60)) * (generator.random((60, 60)) < 0.12), -1) / 3
    lower += np.diag(generator.uniform(1, 2, 60))
    held = sparse.csc_array(lower)
    assert_agrees(
        lambda p: TapeOps.sum(TapeOps.arctan(TapeOps.triangular_solve(held, p, transposed))),
        lambda p: np.arctan(np.linalg.solve(lower.T if transposed else lower, p)).sum(),
        generator.normal(size=60),
    )


@pytest.mark.parametrize(("size", "band"), [(9, 0), (50, 1), (41, 2), (70, 13), (60, 21), (7, 6)])
def test_a_band_is_solved_as_by_cholesky(size, band):
    generator = np.random.default_rng(0)
    rows, columns = np.nonzero(np.tril(np.triu(np.ones((size, size))), band))
    kept = (rows == columns) | (generator.random(len(rows)) < 0.7)
    rows, columns = rows[kept], columns[kept]
    base = np.where(rows == columns, 3.0 + band, generator.uniform(-1, 1, len(rows)))
    slope = generator.uniform(-0.3, 0.3, len(rows))

    def traced(p):
        entries = base + slope * p[0]
        profile = Profile(size, rows, columns)
        u, log_determinant = TapeOps.solve_band(profile, entries, p[1 : 1 + size], p[1 + size :])
        return TapeOps.sum(TapeOps.arctan(u)) + 0.7 * log_determinant

    def numeric(p):
        whole = np.zeros((size, size))
        whole[rows, columns] = whole[columns, rows] = base + slope * p[0]
        root = np.linalg.cholesky(whole)
        u = np.linalg.solve(whole, p[1 : 1 + size]) + np.linalg.solve(root.T, p[1 + size :])
        return np.arctan(u).sum() + 0.7 * np.log(np.diag(root)).sum()

    assert_agrees(traced, numeric, generator.normal(size=1 + 2 * size))

"""Each family's log tails are SciPy's, or a sum's or an integral's, in all three kinds of `ops`."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.errors import ModelError
from bayesgam.families import read_family
from bayesgam.families.observed import Observations
from bayesgam.tape.gradient import gradient_of
from bayesgam.tape.ops import TapeOps
from bayesgam.tape.program import Program
from bayesgam.tape.traced import Traced

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHAPES = [1e-3, 0.1, 1.0, 4.5, 13.0, 300.0, 1e6]
SPREADS = np.array([-300, -40, -6, -1, -0.01, 0, 0.3, 2, 9, 50])

WEIGHTS = np.array([1.0, 2, 0.5, 1, 3, 1])
ETA = np.array([0.3, -0.5, 1.0, 0.0, 0.8, -0.2])
SIZES = np.array([1.0, 4, 10, 5, 20, 50])
COUNTS = np.array([0.0, 1, 10, 3, 19, 7])
AMOUNTS = np.array([0.02, 0.5, 2.0, 1.0, 9.0, 3.0])
REALS = np.array([0.3, -0.49, 0.97, -3.0, 9.0, 0.5])  # at the centre, next to it, and far from it

# The response, the sizes, and the other parameters on the scale of their links.
CASES = {
    "gaussian": (REALS, 1.0, [-0.3]),
    "student_t": (REALS, 1.0, [-0.3, 0.5]),
    "gev": (REALS, 1.0, [-0.3, 0.3]),
    "gamma": (AMOUNTS, 1.0, [-0.3]),
    "inverse_gaussian(link='log')": (AMOUNTS, 1.0, [-0.3]),
    "beta": (AMOUNTS / 9.1, 1.0, [1.5]),
    "poisson": (COUNTS / SIZES, SIZES, []),
    "negative_binomial": (COUNTS / SIZES, SIZES, [0.7]),
    "binomial": (COUNTS / SIZES, SIZES, []),
    "binomial(link='cloglog')": (COUNTS / SIZES, SIZES, []),
    "tweedie": (AMOUNTS * (COUNTS != 1), SIZES**0.5, [0.2, -0.4]),
}


def case(name):
    y, size, others = CASES[name]
    return read_family(name), Observations(y, WEIGHTS, size * np.ones(6)), others


def tails_at(ops, family, data, eta, others):
    names = [parameter.name for parameter in family.parameters]
    at = family.at({"mu": eta, **dict(zip(names, others, strict=True))}, ops)
    return family.log_tails(ops, data, at)


def finite_sum(ops, tails, finite):
    """One number that depends on both tails of every row, where they are finite."""
    lower, upper = (ops.where(kept, tail, 0.0) for tail, kept in zip(tails, finite, strict=True))
    return (lower - 2 * upper) * np.linspace(1, 2, len(finite[0]))


def differences(function, x, step=1e-5):
    return [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]


def on_tape(function, x, rows=0):
    point = Traced.point(len(x))
    result = TapeOps.sum(function(TapeOps, point))
    return Program(point, result, gradient_of(result, point), rows)(x)


def on_tensors(function, x, mode="FAST_COMPILE"):
    import pytensor
    import pytensor.tensor as pt

    from bayesgam.sampling.pymc.tensors import TensorOps

    point = pt.dvector(shape=x.shape)
    result = function(TensorOps, point).sum()
    with np.errstate(all="ignore"):
        return pytensor.function([point], [result, pytensor.grad(result, point)], mode=mode)(x)


READERS = [on_tape, pytest.param(on_tensors, marks=pytest.mark.slow)]


def assert_reads(reader, function, x, tolerance=1e-11):
    value, gradient = reader(function, x)
    assert value == pytest.approx(function(NumericOps, x).sum(), rel=tolerance)
    expected = differences(lambda x: function(NumericOps, x).sum(), x)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-9 * abs(value))


def assert_jets_are_differences(function, x):
    """Each order of derivatives is the finite difference of the order before."""

    def jets(x):
        return function([Jet.variable(value, k, 3) for k, value in enumerate(x)])

    here, step = jets(x), 1e-5
    for k, h in enumerate(step * np.eye(len(x))):
        after, before = jets(x + h), jets(x - h)
        for order in range(3):
            for others in itertools.combinations_with_replacement(range(len(x)), order):
                expected = (after.derivative(*others) - before.derivative(*others)) / (2 * step)
                found = here.derivative(k, *others)
                assert np.isfinite(found).all()
                np.testing.assert_allclose(found, expected, rtol=2e-5, atol=2e-6)


def assert_scipys(found, lower, upper):
    """Where SciPy's smaller tail has not underflowed."""
    kept = np.minimum(lower, upper) > 1e-280
    small, is_lower = np.minimum(lower, upper)[kept], (lower < upper)[kept]
    assert np.isfinite(found).all()
    for tail, is_small in zip(found, (is_lower, ~is_lower), strict=True):
        expected = np.where(is_small, np.log(small), np.log1p(-small))
        np.testing.assert_allclose(tail[kept], expected, rtol=1e-9, atol=1e-13)


def test_gamma_tails_are_scipys():
    shape = np.array(SHAPES)[:, None]
    log_x = np.log(shape + 1) + np.minimum(SPREADS / np.sqrt(shape + 1), 20)
    x = np.exp(log_x)
    lower, upper = special.gammainc(shape, x), special.gammaincc(shape, x)
    lower[-1] = np.where(SPREADS < -4, 0, lower[-1])  # where SciPy's series stops too soon
    assert_scipys(NumericOps.log_gamma_tails(shape, log_x), lower, upper)


def test_beta_tails_are_scipys():
    a, b = np.array(SHAPES)[:, None, None], np.array(SHAPES)[:, None]
    logit = np.log((a + 1) / (b + 1)) + SPREADS * np.sqrt(1 / (a + 1) + 1 / (b + 1))
    first, second = np.where(logit < 0, a, b), np.where(logit < 0, b, a)
    x = special.expit(-np.abs(logit))
    near, far = special.betainc(first, second, x), special.betaincc(first, second, x)
    lower, upper = np.where(logit < 0, near, far), np.where(logit < 0, far, near)
    assert_scipys(NumericOps.log_beta_tails(a, b, logit), lower, upper)


@pytest.mark.parametrize("shape", SHAPES)
def test_far_tails_have_their_closed_forms(shape):
    logit = np.array([-1e7, -3000.0, -20, 20, 3000, 1e7])
    lower = NumericOps.log_beta_tails(shape, 1.0, logit)[0]
    np.testing.assert_allclose(lower, shape * special.log_expit(logit), rtol=1e-11)
    upper = NumericOps.log_beta_tails(1.0, shape, logit)[1]
    np.testing.assert_allclose(upper, shape * special.log_expit(-logit), rtol=1e-11)


def test_far_gamma_tails_are_normal_ones_at_a_shape_of_a_half():
    x = 10.0 ** np.arange(13)
    upper = NumericOps.log_gamma_tails(0.5, np.log(x))[1]
    np.testing.assert_allclose(upper, np.log(2) + special.log_ndtr(-np.sqrt(2 * x)), rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "others", "count"),
    [("poisson", [], 3), ("poisson", [], 9000), ("negative_binomial", [6.0], 20_000)],
)
def test_far_tails_of_counts_are_sums_of_their_masses(name, others, count):
    family, eta = read_family(name), np.log(3000.0)
    every = Observations(np.arange(30_000.0), np.ones(30_000), np.ones(30_000))
    at = family.at({"mu": eta, "theta": 6.0})
    masses = family.log_density(NumericOps, every, at)
    expected = min(special.logsumexp(masses[: count + 1]), special.logsumexp(masses[count + 1 :]))
    found = np.min(tails_at(NumericOps, family, every.take([count]), eta, others))
    assert expected < -1000
    assert found == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("name", "others", "y", "end"),
    [
        ("inverse_gaussian(link='log')", [0.0], 4e-4, 3.5e-4),
        ("inverse_gaussian(link='log')", [0.0], 3000.0, 3100.0),
        ("gev", [0.0, 0.0], 2000.0, 2050.0),
        ("gamma", [-2.0], 40.0, 41.0),
        ("student_t", [0.0, 8.0], -80.0, -83.0),
        ("tweedie", [0.0, 0.0], 700.0, 730.0),
    ],
)
def test_far_tails_are_integrals_of_the_density(name, others, y, end):
    family = read_family(name)
    names = [parameter.name for parameter in family.parameters]
    at = family.at({"mu": np.zeros(1), **dict(zip(names, others, strict=True))})

    def row(y):
        return Observations(np.array([y]), np.ones(1), np.ones(1))

    def density(y):
        return family.log_density(NumericOps, row(y), at)[0]

    area = integrate.quad(lambda x: np.exp(density(x) - density(y)), y, end, epsabs=0)[0]
    expected = density(y) + np.log(abs(area))
    assert expected < -1000
    assert np.min(family.log_tails(NumericOps, row(y), at)) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("name", CASES)
def test_tails_are_those_of_the_distribution_for_draws_by_rows(name):
    family, data, others = case(name)
    shifts = np.array([[0.0], [0.2], [-0.6]])
    linear = {p.name: x + shifts for p, x in zip(family.parameters, others, strict=True)}
    at = family.at({"mu": ETA + shifts, **linear})
    lower, upper = family.log_tails(NumericOps, data, at)
    expected = family.cdf(data, at)[1]
    np.testing.assert_allclose(np.exp([lower, upper]), [expected, 1 - expected], 1e-9, 1e-11)


@pytest.mark.parametrize("power", [1.01, 1.1, 1.3, 1.7, 1.99])
@pytest.mark.parametrize("rate", [1e-3, 2.0, 15.0, 21.0, 26.0, 40.0, 100.0, 420.0])
def test_tweedie_tails_are_the_whole_mixture(power, rate):
    shape, variance = (2 - power) / (power - 1), 1 / (rate * (2 - power))
    y = (1 + np.array([-5, -1, -0.01, 0.01, 1, 6]) * np.sqrt(variance)).clip(1e-3)
    events = np.arange(1, 1500)[:, None]
    amounts = stats.gamma(events * shape, scale=variance * (power - 1))
    chances = stats.poisson.pmf(events, rate)
    lower = np.exp(-rate) + (chances * amounts.cdf(y)).sum(axis=0)
    upper = (chances * amounts.sf(y)).sum(axis=0)
    at = {"eta": np.zeros(6), "mu": np.ones(6), "sigma": np.sqrt(variance), "power": power}
    data = Observations(y, np.ones(6), np.ones(6))
    found = read_family("tweedie").log_tails(NumericOps, data, at)
    np.testing.assert_allclose(found, np.log([lower, upper]), 1e-9, 1e-9)


def test_counts_have_tails_between_and_below_whole_numbers():
    y = np.array([-1.0, 2.5, 0.333333, 1e6])
    data = Observations(y, np.ones(4), np.array([1.0, 1, 3, 1]))
    mu = np.array([2.0, 2, 2, 1e6])
    found = tails_at(NumericOps, read_family("poisson"), data, np.log(mu), [])
    expected = stats.poisson(mu * data.size).cdf([-1, 2, 1, 1e6])
    np.testing.assert_allclose(np.exp(found), [expected, 1 - expected], rtol=1e-9)


@pytest.mark.parametrize("name", ["quasipoisson", "quasibinomial"])
def test_a_quasi_family_does_not_inherit_tails(name):
    with pytest.raises(ModelError, match="cannot be censored or truncated"):
        tails_at(NumericOps, read_family(name), case("binomial")[1], ETA, [0.0])


def special_functions(ops, x):
    """Each argument varies, on both sides of every switch between formulas."""
    a = ops.exp(x[0]) * np.array([1e-3, 0.5, 12.0, 12.0, 3.0, 400.0, 2.0, 2.0])
    b = ops.exp(x[1]) * np.array([2.0, 0.01, 12.0, 5.0, 900.0, 300.0, 2.0, 2.0])
    logit = x[2] + np.array([-1.0, 4, 0, -2, -5.5, 0.3, -1, 900])
    tails = *ops.log_beta_tails(a, b, logit), *ops.log_gamma_tails(a, ops.log(b) + x[2])
    return tails[0] - 2 * tails[1] + 3 * tails[2] - tails[3] / 4


def test_jets_of_the_special_functions_are_finite_differences():
    assert_jets_are_differences(lambda x: special_functions(NumericOps, x), np.zeros(3))


@pytest.mark.parametrize("reader", READERS)
def test_each_reader_has_the_special_functions(reader):
    assert_reads(reader, special_functions, np.zeros(3))


@pytest.mark.parametrize("name", CASES)
def test_jets_of_tails_are_finite_differences(name):
    family, data, others = case(name)
    finite = np.isfinite(tails_at(NumericOps, family, data, ETA, others))

    def function(x):
        tails = tails_at(NumericOps, family, data, ETA + x[0], x[1:])
        assert all(np.isfinite(tail.derivative(0, 0, 0)).all() for tail in tails)
        return finite_sum(NumericOps, tails, finite)

    assert_jets_are_differences(function, np.array([0.0, *others]))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("name", CASES)
def test_each_reader_has_the_tails_and_their_gradient(name, reader):
    family, data, others = case(name)
    finite = np.isfinite(tails_at(NumericOps, family, data, ETA, others))

    def function(ops, x):
        scalars = [x[6 + k] for k in range(len(others))]
        return finite_sum(ops, tails_at(ops, family, data, x[:6], scalars), finite)

    # PyMC 5's normal distribution function holds √2 in single precision.
    is_rounded = reader is on_tensors and "gaussian" in name
    assert_reads(reader, function, np.append(ETA, others), 1e-7 if is_rounded else 1e-11)


@pytest.mark.parametrize("name", ["gamma", pytest.param("tweedie", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("rows", "spread"), [(1, 0), (5, 0), (530, 1)])
def test_the_tape_takes_one_row_equal_rows_and_blocks_of_rows(name, rows, spread):
    family, _, others = case(name)
    y = 1.5 + spread * np.sin(np.arange(rows))
    data = Observations(y, np.ones(rows), np.ones(rows))

    def function(ops, x):
        scalars = [x[1 + k] for k in range(len(others))]
        return tails_at(ops, family, data, x[0] * y**0.5, scalars)[1]

    assert_reads(lambda f, x: on_tape(f, x, rows), function, np.array([0.3, *others]))

"""The tests that go with Rubin's rules, against the distributions that they assume."""

import numpy as np
import pytest
from scipy import stats

from bayesgam.results.pooling.each import once_each
from bayesgam.results.pooling.rules import Rubin, combined_test, imputations_needed, wald_test


def test_a_worked_example():
    pooled = Rubin.of(np.array([1.0, 2.0, 3.0]), np.sqrt([3.0, 4.0, 5.0]))
    assert pooled.sd**2 == pytest.approx(4 + 4 / 3)
    assert pooled.share == pytest.approx(0.25)
    assert pooled.df(np.inf) == pytest.approx(32)
    assert pooled.df(17) == pytest.approx(1 / (1 / 32 + 1 / (0.9 * 17 * 0.75)))


def test_an_answer_that_only_the_gaps_make_uncertain_has_a_finite_interval():
    assert Rubin.of(np.arange(5.0), np.zeros(5)).half_width(0.95, 50) < 10


def test_without_gaps_the_tests_are_those_of_one_table():
    estimates, covariance = np.array([1.0, -2.0]), np.array([[1.0, 0.3], [0.3, 2.0]])
    square = estimates @ np.linalg.solve(covariance, estimates)
    found = wald_test(np.tile(estimates, (4, 1)), np.tile(covariance, (4, 1, 1)), np.inf)
    assert found == pytest.approx((square / 2, stats.chi2.sf(square, 2)), rel=1e-5)
    assert combined_test(np.full(4, 0.02), 3.5) == pytest.approx(0.02, rel=1e-5)


@pytest.mark.slow
def test_the_tests_have_about_their_size():
    """With W = I and B = 0.4 I, the mean of infinitely many tables has the variance W + B."""
    generator, rejected = np.random.default_rng(0), []
    for _ in range(3000):
        estimates = generator.normal(0, 1.4**0.5, 3) + generator.normal(0, 0.4**0.5, (10, 3))
        p_values = stats.chi2.sf((estimates**2).sum(axis=1), 3)
        first = wald_test(estimates, np.tile(np.eye(3), (10, 1, 1)), np.inf)[1]
        rejected.append([first < 0.05, combined_test(p_values, 3) < 0.05])
    np.testing.assert_allclose(np.mean(rejected, axis=0), 0.05, atol=0.02)


def test_more_tables_are_needed_as_the_gaps_matter_more():
    assert [imputations_needed(share) for share in (0.01, 0.25, 0.5)] == [2, 14, 51]


def test_messages_about_other_terms_or_rows_are_all_said():
    assert len(once_each([["s(x1) is odd."], ["s(x2) is odd."]])) == 2
    assert len(once_each([["Level 1 is odd.", "Level 2 is odd."]] * 2)) == 2


def test_messages_that_differ_in_their_numbers_are_said_once():
    said = once_each([["Same.", "Up to 1.5."], ["Same.", "Up to 2."], ["Same.", "Odd."]])
    assert list(said.values()) == [
        "Same.",
        "Up to 1.5. (In fits[0], and likewise in fits[1].)",
        "Odd. (In fits[2].)",
    ]

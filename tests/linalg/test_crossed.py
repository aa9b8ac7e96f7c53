"""The iterative inverse of crossed groupings, against the dense one."""

import numpy as np
import pytest
from scipy import sparse

from bayesgam.linalg import crossed, krylov
from bayesgam.linalg.crossed import Crossing
from bayesgam.linalg.probed import Probed
from bayesgam.linalg.sparse_factor import SparseInverse

DESIGNS = {
    "two groupings": [(600, 1), (300, 1)],
    "slopes in both": [(300, 2), (100, 3)],
    "three groupings": [(500, 1), (200, 1), (100, 1)],
}


def precision(shapes, rows=12_000, prior=1.5):
    """With its model matrix and its groupings, whose coefficients lie in a shuffled order."""
    generator = np.random.default_rng(0)
    sizes = [count * width for count, width in shapes]
    places = np.split(generator.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    groupings = [each.reshape(shape) for each, shape in zip(places, shapes, strict=True)]
    columns = np.hstack([each[generator.integers(len(each), size=rows)] for each in groupings])
    values = np.hstack(
        [
            [1, *[0] * (w - 1)] + generator.normal(size=(rows, w)) * (np.arange(w) > 0)
            for _, w in shapes
        ]
    )
    starts = columns.shape[1] * np.arange(rows + 1)
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), (rows, sum(sizes)))
    whole = matrix.T @ matrix + prior * sparse.eye_array(sum(sizes))
    return sparse.csr_array(whole), matrix, groupings


@pytest.fixture(scope="module", params=DESIGNS)
def case(request):
    whole, matrix, groupings = precision(DESIGNS[request.param])
    inverse = Crossing(groupings).invert(whole)
    assert isinstance(inverse.estimates, Probed)
    return whole, matrix, inverse, np.linalg.inv(whole.toarray())


def test_solves_and_the_root_are_exact(case):
    whole, _, inverse, exact = case
    right = np.random.default_rng(1).normal(size=(len(exact), 11)) * (np.arange(11) > 0)
    np.testing.assert_allclose(inverse @ right, exact @ right, atol=1e-8)
    np.testing.assert_allclose(inverse @ right[:, 1], exact @ right[:, 1], atol=1e-8)
    assert (inverse @ right[:, :0]).shape == (len(exact), 0)
    drawn = inverse.root_times(right)
    np.testing.assert_allclose(drawn.T @ whole @ drawn, right.T @ right, atol=1e-4)


def test_the_estimates_are_within_the_errors_that_they_state(case):
    whole, _, inverse, exact = case
    estimates, places = inverse.estimates, np.arange(len(exact))
    error = inverse.log_determinant - np.linalg.slogdet(whole.toarray())[1]
    assert abs(error) < 4 * estimates.determinant_error <= 4 * crossed.MOST_DETERMINANT_ERROR
    errors = np.abs(inverse.entries(places, places) / np.diag(exact) - 1)
    assert np.quantile(errors, 0.99) < 3 * estimates.variance_error
    assert errors.max() < 2 * crossed.MOST_VARIANCE_ERROR


def test_rows_pairs_and_traces_agree_with_the_dense_inverse(case):
    whole, matrix, inverse, exact = case
    rows = sparse.vstack(
        [matrix[:300], matrix[:300] - matrix[300:600], [np.ones(len(exact))]], "csr"
    )
    expected = (rows @ exact * rows.toarray()).sum(axis=1)
    np.testing.assert_allclose(inverse.quadratic(sparse.csr_array(rows)), expected, rtol=0.06)
    linked = whole.tocoo()
    by_entries = linked.data @ inverse.entries(linked.row, linked.col)
    assert inverse.trace_with(whole) == pytest.approx(by_entries)
    assert by_entries == pytest.approx(len(exact), abs=0.5)


def test_the_sandwich_agrees_with_the_dense_one(case):
    _, _, inverse, exact = case
    change, places = sparse.eye_array(len(exact), format="csr"), np.arange(len(exact))
    found = inverse.sandwich(change).entries(places, places)
    np.testing.assert_allclose(found, np.diag(exact @ exact), rtol=0.06)


def test_it_is_seeded_and_a_multiple_is_rescaled():
    whole, matrix, groupings = precision(DESIGNS["two groupings"])
    plan, places = Crossing(groupings), np.arange(whole.shape[0])
    first, anew = plan.invert(whole), Crossing(groupings).invert(4 * whole)
    again = plan.invert(4 * whole)
    assert again.known is first
    assert again.log_determinant == pytest.approx(anew.log_determinant, abs=1e-6)
    for ask in (
        lambda inverse: inverse.entries(places, places),
        lambda inverse: inverse.quadratic(matrix),
        lambda inverse: inverse.trace_with(whole),
        lambda inverse: inverse @ np.sin(places),
        lambda inverse: inverse.root_times(np.sin(places)),
        lambda inverse: inverse.sandwich(whole).entries(places, places),
    ):
        np.testing.assert_allclose(ask(again), ask(anew), rtol=1e-4, atol=1e-8)


def test_the_exact_factor_takes_over_where_probes_are_too_rough():
    whole, _, groupings = precision([(1500, 1), (1400, 1)], rows=3300, prior=0.01)
    plan = Crossing(groupings)
    inverse = plan.invert(whole)
    assert isinstance(inverse.estimates, SparseInverse)
    assert inverse.log_determinant == pytest.approx(SparseInverse.of(whole).log_determinant)
    assert isinstance(plan.invert(whole + sparse.eye_array(2900)), SparseInverse)


def test_the_exact_factor_takes_over_where_iterations_are_too_slow(monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_STEPS", 2)
    whole, _, groupings = precision(DESIGNS["two groupings"])
    right = np.sin(np.arange(900))
    np.testing.assert_allclose(
        whole @ (Crossing(groupings).invert(whole) @ right), right, atol=1e-9
    )


def test_a_matrix_that_is_not_positive_definite_is_refused():
    whole, _, groupings = precision(DESIGNS["two groupings"], prior=-1.0)
    with pytest.raises(np.linalg.LinAlgError):
        Crossing(groupings).invert(whole) @ np.sin(np.arange(900))

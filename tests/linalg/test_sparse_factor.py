"""The general sparse factor against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

import bayesgam as bg
from bayesgam import limits
from bayesgam.linalg import sparse_factor
from bayesgam.linalg.sparse_factor import SparseInverse


def indicators(codes):
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def design(kind, generator):
    """Rows whose cross products have one kind of pattern."""
    if kind == "crossed":
        parts = [indicators(generator.integers(n, size=900)) for n in (150, 60, 5)]
    elif kind == "nested":
        pupil = generator.integers(200, size=700)
        parts = [indicators(pupil), indicators(pupil), indicators(pupil // 50)]
    elif kind == "lattice":
        steps = sparse.eye_array(16, 17) - sparse.eye_array(16, 17, k=1)
        same = sparse.eye_array(17)
        parts = [sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)])]
    elif kind == "diagonal":
        parts = [sparse.eye_array(30)]
    else:
        parts = [sparse.csr_array(1.0 * (generator.random((260, 220)) < float(kind)))]
    rows = sparse.csr_array(sparse.hstack(parts))
    rows.data = generator.normal(size=rows.nnz)
    return rows


@pytest.mark.parametrize("narrow", [-1, 40])
@pytest.mark.parametrize("kind", ["crossed", "nested", "lattice", "diagonal", "0.006", "0.02", "1"])
def test_it_is_the_dense_inverse(kind, narrow, monkeypatch):
    monkeypatch.setattr(sparse_factor, "NARROW", narrow)
    generator = np.random.default_rng(0)
    rows = design(kind, generator)
    size = rows.shape[1]
    matrix = sparse.csr_array(rows.T @ rows + 0.3 * sparse.eye_array(size))
    change = sparse.csr_array(
        rows.T @ sparse.diags_array(generator.normal(size=rows.shape[0])) @ rows
    )
    inverse, dense = SparseInverse.of(matrix), np.linalg.inv(matrix.toarray())

    assert inverse.log_determinant == pytest.approx(-np.linalg.slogdet(dense)[1])
    ordered = matrix[inverse.order][:, inverse.order].toarray()
    np.testing.assert_allclose(inverse.lower.toarray(), np.linalg.cholesky(ordered), atol=1e-10)
    root = inverse.root_times(np.eye(size))
    np.testing.assert_allclose(root @ root.T, dense, atol=1e-10)
    np.testing.assert_allclose(inverse.root_times(np.eye(size), True), root.T, atol=1e-10)
    np.testing.assert_allclose(inverse @ np.arange(size), dense @ np.arange(size), atol=1e-8)

    everywhere = inverse.entries(*np.indices((size, size)).reshape(2, -1))
    np.testing.assert_allclose(everywhere, dense.ravel(), atol=1e-10)
    others = generator.normal(size=(40, size)) * (
        generator.random((40, size)) < np.linspace(0, 0.3, 40)[:, None]
    )
    asked = sparse.csr_array(sparse.vstack([rows, sparse.csr_array(others)]))
    np.testing.assert_allclose(inverse.quadratic(asked), (asked @ dense * asked).sum(axis=1))

    whitened = np.diag(root.T @ change @ root)
    np.testing.assert_allclose(inverse.whitened_diagonal(change), whitened, atol=1e-6)
    expected = (rows @ (dense @ change @ dense) * rows).sum(axis=1)
    np.testing.assert_allclose(inverse.sandwich(change).quadratic(rows), expected, atol=1e-6)


def test_a_plan_takes_matrices_within_its_pattern_and_beyond_it():
    generator = np.random.default_rng(1)
    first = None
    for rows in (design("0.02", generator), sparse.eye_array(220), design("0.02", generator)):
        matrix = sparse.csr_array(rows.T @ rows + sparse.eye_array(220))
        inverse = SparseInverse.of(matrix, like=first)
        first = first or inverse
        np.testing.assert_allclose(inverse @ matrix.toarray(), np.eye(220), atol=1e-10)
    np.testing.assert_allclose(first @ first.matrix.toarray(), np.eye(220), atol=1e-10)


@pytest.mark.parametrize("entry", [-1.0, np.nan])
@pytest.mark.parametrize("place", [0, 214])
def test_a_matrix_that_is_not_positive_definite_is_refused(entry, place):
    rows = design("crossed", np.random.default_rng(0))
    matrix = sparse.lil_array(rows.T @ rows + sparse.eye_array(rows.shape[1]))
    matrix[place, place] = entry
    with pytest.raises(np.linalg.LinAlgError):
        SparseInverse.of(matrix.tocsr())


def test_a_factor_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "FACTOR_CELLS", 1000)
    rows = design("crossed", np.random.default_rng(0))
    with pytest.raises(bg.ModelError, match="crossed groupings"):
        SparseInverse.of(rows.T @ rows)


@pytest.mark.parametrize("narrow", [-1, 400])
def test_a_multiple_of_a_matrix_shares_its_factor(narrow, monkeypatch):
    monkeypatch.setattr(sparse_factor, "NARROW", narrow)
    rows = design("crossed", np.random.default_rng(0))
    identity = sparse.eye_array(rows.shape[1])
    matrix = sparse.csr_array(rows.T @ rows + identity)
    first = SparseInverse.of(matrix)
    second = SparseInverse.of(3 * matrix, like=first)
    third = SparseInverse.of(0.2 * matrix, like=second)
    assert third.factor is second.factor is first.factor
    assert SparseInverse.of(matrix + 1e-10 * identity, like=first).factor is not first.factor
    with pytest.raises(np.linalg.LinAlgError):
        SparseInverse.of(-matrix, like=first)

    dense = np.linalg.inv(0.2 * matrix.toarray())
    assert third.log_determinant == pytest.approx(-np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(third @ identity.toarray(), dense, atol=1e-10)
    everywhere = third.entries(*np.indices(dense.shape).reshape(2, -1))
    np.testing.assert_allclose(everywhere, dense.ravel(), atol=1e-10)
    ordered = 0.2 * matrix[third.order][:, third.order].toarray()
    np.testing.assert_allclose(third.lower.toarray(), np.linalg.cholesky(ordered), atol=1e-10)

"""The band of an inverse, against NumPy's whole one."""

import numpy as np
import pytest
from scipy import sparse

from bayesgam.linalg.band import BandInverse


def banded(generator, size, width):
    root = np.tril(np.triu(generator.normal(size=(size, size)), -width))
    return root @ root.T + np.eye(size)


@pytest.mark.parametrize(("size", "width"), [(1, 1), (9, 1), (12, 4), (13, 4), (7, 6), (40, 11)])
def test_the_band_is_the_dense_inverse(size, width):
    generator = np.random.default_rng(size)
    matrix, change = banded(generator, size, width), banded(generator, size, width)
    band, inverse = BandInverse.of(sparse.csr_array(matrix), width), np.linalg.inv(matrix)
    inside, root = np.nonzero(matrix), np.linalg.inv(np.linalg.cholesky(matrix)).T
    thin, rows = sparse.csr_array(change), generator.normal(size=(30, size))
    rows[3:] *= generator.random((27, size)) < 2 / size
    for found, expected in (
        (band.log_determinant, np.linalg.slogdet(matrix)[1]),
        (band @ rows.T, inverse @ rows.T),
        (band.root_times(rows.T), root @ rows.T),
        (band.entries(*inside), inverse[inside]),
        (band.quadratic(sparse.csr_array(rows)), np.diag(rows @ inverse @ rows.T)),
        (band.sandwich(thin).entries(*inside), (inverse @ change @ inverse)[inside]),
        (band.whitened_diagonal(thin), np.diag(root.T @ change @ root)),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        BandInverse.of(sparse.csr_array([[1.0, 2], [2, 1]]))

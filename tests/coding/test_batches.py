"""A row's code depends on no other row."""

import numpy as np
import pytest

from stiefeldl import sparse_encode
from tests.problems import sparse_signals

SETTINGS = [
    {"method": "omp", "n_nonzero_coefs": 3},
    {"method": "omp", "max_error": 0.1},
    {"method": "ols", "alpha": 0.01},
    {"method": "iht", "n_nonzero_coefs": 3, "alpha": 0.01},
    {"method": "swap", "n_nonzero_coefs": 3},
    {"method": "gisa", "alpha": 0.05, "p": 0.5},
    {"method": "miqp", "n_nonzero_coefs": 2},
]


@pytest.mark.parametrize(("dtype", "wild"), [(np.float32, 9.97e36), (np.float64, 1e300)])
@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_a_row_gets_the_same_code_in_any_company(rng, options, dtype, wild):
    if options["method"] == "miqp":
        pytest.importorskip("pyscipopt")
    X, atoms = sparse_signals(rng, 5, 12, 8, 2)
    X = X.astype(dtype)
    X[1], X[3] = wild * atoms[0], X[3] / wild
    together = sparse_encode(X, atoms, **options)
    np.testing.assert_array_equal(together, [sparse_encode(x, atoms, **options) for x in X])
    assert together[[0, 2, 4]].any(axis=1).all()
    assert together[1, 0] == pytest.approx(wild, rel=1e-4)
    as_csr = sparse_encode(X, atoms, sparse_output=True, **options)
    np.testing.assert_array_equal(as_csr.toarray(), together)


@pytest.mark.parametrize("method", ["omp", "ols", "iht", "swap"])
def test_rows_of_every_size_are_coded_alike(rng, method):
    X, atoms = sparse_signals(rng, 300, 12, 8, 2)
    X, sizes = X.astype(np.float32), np.float32(2) ** rng.integers(-100, 120, (300, 1), np.int16)
    codes = sparse_encode(X * sizes, atoms, method=method, n_nonzero_coefs=2)
    expected = sparse_encode(X, atoms, method=method, n_nonzero_coefs=2)
    np.testing.assert_allclose(codes / sizes, expected, atol=1e-4)

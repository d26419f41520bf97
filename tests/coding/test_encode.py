import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import orthogonal_mp

from stiefeldl import Patches, dct_dictionary, read_image, sparse_encode
from tests.problems import orthonormal, sparse_signals

every_method = pytest.mark.parametrize("method", ["omp", "ols", "iht"])


def forward_selection(x, D, count):
    """Orthogonal least squares by brute force: try every next atom."""

    def fit(support):
        code = np.zeros(len(D))
        code[support] = np.linalg.lstsq(D[support].T, x)[0]
        return code

    support = []
    for _ in range(count):
        others = [k for k in range(len(D)) if k not in support]
        support.append(min(others, key=lambda k: np.linalg.norm(x - fit([*support, k]) @ D)))
    return fit(support)


@given(seed=st.integers(0, 10**6), count=st.integers(1, 10))
def test_greedy_coders_equal_their_referees(seed, count):
    rng = np.random.default_rng(seed)
    X, D = rng.standard_normal((3, 12)), sparse_signals(rng, 1, 21, 12, 1)[1]
    expected = orthogonal_mp(D.T, X.T, n_nonzero_coefs=count).T
    np.testing.assert_allclose(sparse_encode(X, D, n_nonzero_coefs=count), expected, atol=1e-9)
    ols = sparse_encode(X[0], D, method="ols", n_nonzero_coefs=count)
    np.testing.assert_allclose(ols, forward_selection(X[0], D, count), atol=1e-9)


def test_stops_at_an_error(rng):
    X, D = rng.standard_normal((40, 12)), sparse_signals(rng, 1, 30, 12, 1)[1]
    expected = orthogonal_mp(D.T, X.T, tol=1.5).T
    np.testing.assert_allclose(sparse_encode(X, D, max_error=1.5), expected, atol=1e-9)
    assert not sparse_encode(X, D, max_error=1e3).any()


@every_method
def test_is_thresholding_in_an_orthonormal_basis(rng, method):
    X, D = rng.standard_normal((50, 8)), orthonormal(rng, 8, 8)
    Z = X @ D.T
    np.testing.assert_allclose(
        sparse_encode(X, D, method=method, alpha=0.5), Z * (Z**2 > 1), atol=1e-9
    )


@pytest.mark.parametrize(
    "limit", [{"n_nonzero_coefs": 32}, {"n_nonzero_coefs": 64}, {"max_error": 64}]
)
def test_float32_ols_survives_nearly_dependent_atoms(data, limit):
    X, D = (
        Patches(read_image(data / "images/barbara.png"), 8, stride=8)[:],
        dct_dictionary((8, 8), 256),
    )
    single, double = (
        np.sum((X - sparse_encode(Y, D, method="ols", **limit) @ D) ** 2, axis=1)
        for Y in (X.astype("f4"), X)
    )
    assert single.max() <= 2 * double.max() + 1e-5 * np.sum(X**2, axis=1).max()
    assert single.mean() <= 1.05 * double.mean() + 1


def test_iht_ends_at_least_squares_on_its_support(rng):
    X, D = sparse_signals(rng, 200, 60, 40, 3)
    codes = sparse_encode(X, D, method="iht", n_nonzero_coefs=3)
    residual = X - codes @ D
    assert np.count_nonzero(codes, axis=1).max() == 3
    assert np.abs((residual @ D.T)[codes != 0]).max() < 1e-4
    assert np.mean(np.linalg.norm(residual, axis=1) < 1e-4) > 0.8


@every_method
@pytest.mark.parametrize(("dtype", "scale"), [(np.float64, 1e-20), (np.float32, 1e20)])
def test_lengths_scale_threads_and_format_change_nothing(rng, method, dtype, scale):
    X, D = sparse_signals(rng, 700, 20, 16, 2)
    lengths = rng.uniform(0.01, 100, 20)
    plain = sparse_encode(X, D, method=method, n_nonzero_coefs=1, n_jobs=1)
    other = sparse_encode(
        (X * scale).astype(dtype),
        D * lengths[:, None],
        method=method,
        n_nonzero_coefs=1,
        sparse_output=True,
    )
    assert other.dtype == dtype
    np.testing.assert_allclose(other.toarray() * lengths / scale, plain, atol=1e-4)


@every_method
@pytest.mark.filterwarnings("error")
def test_zero_signals_and_useless_atoms(method):
    D = [[1, 0, 0], [1, 0, 0], [0, 0, 0], [0, 2, 0]]
    codes = sparse_encode([[0, 0, 0], [3, 4, 5]], D, method=method, n_nonzero_coefs=50)
    np.testing.assert_allclose(codes @ D, [[0, 0, 0], [3, 4, 0]], atol=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dictionary": np.ones((3, 4))}, "rows"),
        ({"X": [[np.nan, 0, 0]]}, "NaN"),
        ({"method": "lars"}, "omp"),
        ({"p": 0.5}, "takes no p"),
        ({"n_nonzero_coefs": 0}, "at least 1"),
        ({"max_error": -1}, "max_error"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        sparse_encode(**{"X": np.eye(3), "dictionary": np.eye(3), **change})

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from stiefeldl import L1, OrthogonalSparsePCA, feasibility, stationarity
from stiefeldl.dictionary.sparse_pca import covariance
from tests.problems import round_trip

DIGITS = load_digits().data


def planted(rng, n_samples, n_features):
    """Three components of ten features each, in noise and far from the origin."""
    truth = np.repeat(np.eye(3, n_features // 10), 10, axis=1) / 10**0.5
    sources = rng.standard_normal((n_samples, 3)) * [12, 9, 6]
    return sources @ truth + 0.3 * rng.standard_normal((n_samples, n_features)) + 5, truth


def fit(X, n_components=3, **settings):
    return OrthogonalSparsePCA(n_components, random_state=0, **settings).fit(X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks():
    check_estimator(OrthogonalSparsePCA(sparsity=0.3))


@pytest.mark.parametrize("sparsity", [0.4, 0.7, 0.9])
def test_the_components_are_sparse_and_orthonormal_and_explain_what_they_say(sparsity):
    model = fit(DIGITS, 6, sparsity=sparsity)
    assert np.mean(model.components_ == 0) == model.sparsity_ == pytest.approx(sparsity, abs=0.03)
    assert feasibility(model.components_.T) < 1e-11
    scores = model.transform(DIGITS)
    np.testing.assert_allclose(model.explained_variance_, scores.var(axis=0, ddof=1))
    assert (np.diff(model.explained_variance_) <= 0).all()
    error = np.mean((DIGITS - model.inverse_transform(scores)) ** 2)
    assert model.score(DIGITS) == pytest.approx(-error)
    explained = 1 - error / DIGITS.var(axis=0).mean()
    assert model.explained_variance_ratio_.sum() == pytest.approx(explained)


def test_alpha_is_the_weight_on_the_covariance():
    model, C = fit(DIGITS, alpha=8.0, tol=1e-7), np.cov(DIGITS.T)
    cost = lambda W: (-np.vdot(W, C @ W), -2 * C @ W)  # noqa: E731
    assert stationarity(cost, model.components_.T, regularizer=L1(8)) < 1e-6


@pytest.mark.parametrize("settings", [{"sparsity": 0}, {"alpha": 0}])
def test_with_no_weight_it_is_pca(settings):
    ours, theirs = fit(DIGITS, **settings), PCA(3).fit(DIGITS)
    np.testing.assert_allclose(abs(ours.components_), abs(theirs.components_), atol=1e-3)
    np.testing.assert_allclose(ours.explained_variance_, theirs.explained_variance_, rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "held"), [((300, 50), 2**27), ((40, 3000), 2**27), ((300, 50), 0)]
)
def test_planted_components_in_tall_wide_and_streamed_data(rng, monkeypatch, shape, held):
    monkeypatch.setattr(covariance, "_HELD_ENTRIES", held)
    X, truth = planted(rng, *shape)
    model = fit(X, alpha=8.0)
    assert abs(model.components_ @ truth.T).max(axis=0).min() > 0.99
    assert np.array_equal(model.components_.any(axis=0), truth.any(axis=0))


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e8)])
def test_scale_and_offset_do_not_matter(scale, offset):
    np.testing.assert_allclose(
        fit(DIGITS * scale + offset).components_, fit(DIGITS).components_, atol=5e-3
    )


def test_a_wild_row_is_left_out_and_the_model_is_saved(rng, tmp_path):
    X = planted(rng, 300, 50)[0].astype(np.float32)
    clean = fit(X[1:], alpha=8.0)
    X[0] = 9.97e36
    model = round_trip(fit(X, alpha=8.0), tmp_path)
    assert np.flatnonzero(model.is_outlier(X)).tolist() == [0]
    assert model.transform(X[1:]).dtype == np.float32
    np.testing.assert_allclose(model.transform(X[1:]), clean.transform(X[1:]), atol=1e-2)


def test_an_unfinished_fit_still_has_orthonormal_components():
    with pytest.warns(ConvergenceWarning):
        assert feasibility(fit(DIGITS, max_iter=2).components_.T) < 1e-11


def test_a_share_out_of_reach_is_mentioned():
    with pytest.warns(UserWarning, match="share of zeros is 0.60"):
        fit(np.hstack([DIGITS[:, 20:24], np.ones((len(DIGITS), 6))]), 2, sparsity=0.1)


def test_constant_data_explains_nothing():
    assert not fit(np.ones((30, 4)), 2).explained_variance_ratio_.any()


@pytest.mark.parametrize(
    "settings", [{"sparsity": 1}, {"sparsity": -0.1}, {"alpha": np.nan}, {"n_components": 65}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        fit(DIGITS, **settings)


def test_a_memory_map_and_a_dask_array_give_the_same_components(rng, tmp_path):
    X, _ = planted(rng, 3000, 40)
    np.save(tmp_path / "rows.npy", X)
    chunked = pytest.importorskip("dask.array").from_array(X, chunks=(700, 40))
    for source in (np.load(tmp_path / "rows.npy", mmap_mode="r"), chunked):
        np.testing.assert_allclose(fit(source).components_, fit(X).components_, atol=1e-3)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.decomposition import TruncatedSVD
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from sklearn.utils.estimator_checks import check_estimator

from stiefeldl import SparseRepresentationClassifier as SRC
from stiefeldl import load, save


@pytest.fixture(scope="module")
def digits():
    X, y = load_digits(return_X_y=True)
    return X[:300], y[:300], X[300:450], y[300:450]


@pytest.fixture
def faces(data, rng):
    """Yale B, with 30 random faces of each person for training."""
    with np.load(data / "faces" / "yaleb_32x32.npz") as file:
        X, y = file["X"], file["y"].ravel()
    train = np.concatenate([rng.permutation(np.flatnonzero(y == k))[:30] for k in np.unique(y)])
    return X[train], y[train], np.delete(X, train, 0), np.delete(y, train)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("model", [SRC(), SRC(p=0.5, q=0.5, n_iter=20)], ids=repr)
def test_estimator_contract(model):
    check_estimator(model)


def test_yale_b_reaches_the_papers_rate(faces):
    model = make_pipeline(Normalizer(), TruncatedSVD(300, random_state=0), SRC(p=0.6))
    assert model.fit(*faces[:2]).score(*faces[2:]) >= 0.963


def test_the_robust_model_withstands_corrupted_pixels(faces, rng):
    X, y = faces[2][::10], faces[3][::10]
    X = np.where(rng.random(X.shape) < 0.4, rng.integers(0, 256, X.shape), X)
    model = SRC(p=0.5, q=0.5).fit(*faces[:2])
    robust = model.score(X, y)
    assert robust > 0.9
    assert 1 - robust < (1 - model.set_params(q=2).score(X, y)) / 3


@pytest.mark.parametrize("p", [0, 0.5, 1])
@pytest.mark.parametrize("alpha", [1e-5, 1e-3, 0.05])
def test_any_reasonable_setting_classifies_digits(digits, p, alpha):
    assert SRC(p=p, alpha=alpha).fit(*digits[:2]).score(*digits[2:]) > 0.8


def test_residuals_follow_from_the_codes(digits):
    model, X = SRC(p=0.6).fit(*digits[:2]), Normalizer().fit_transform(digits[2])
    rebuilt = (model.encode(X) * (digits[1] == 3)) @ Normalizer().fit_transform(digits[0])
    assert_allclose(model.residuals(X)[:, 3], np.linalg.norm(X - rebuilt, axis=1), atol=1e-6)


def test_threads_company_and_scale_do_not_matter(digits):
    X, y, tests, _ = digits
    model = SRC(p=0.6, n_jobs=1).fit(X, y)
    residuals = model.residuals(tests)
    assert_array_equal(model.set_params(n_jobs=2).residuals(tests), residuals)
    assert_allclose(model.residuals(tests[70:71]), residuals[70:71], atol=1e-6)
    assert_array_equal(model.fit(1e-12 * X, y).predict(1e12 * tests), residuals.argmin(axis=1))
    assert model.encode(tests[:2].astype(np.float32)).dtype == np.float32


def test_save_and_load(digits, tmp_path):
    frame = pd.DataFrame(digits[0]).add_prefix("pixel ")
    model = SRC(p=0.5, q=1).fit(frame, pd.Series(digits[1]).map("digit {}".format))
    save(model, tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert loaded.get_params() == model.get_params()
    assert_array_equal(loaded.residuals(frame[:9]), model.residuals(frame[:9]))
    assert_array_equal(loaded.predict(frame[:9]), model.predict(frame[:9]))


@pytest.mark.parametrize("bad", [{"p": 2}, {"q": 1.5}, {"q": "1"}, {"alpha": 0}, {"n_iter": 0}])
def test_bad_parameters(digits, bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must"):
        SRC(**bad).fit(*digits[:2])

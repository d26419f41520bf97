import numpy as np
import pytest

from stiefeldl import DictionaryClassifier
from tests.problems import failed_checks, round_trip

MODELS = ["incoherent", "d-ksvd", "lc-ksvd"]


@pytest.fixture
def subspaces(rng):
    """Three classes, each a noisy cone in its own 3-D subspace; even rows train, odd rows test."""
    X = np.vstack([rng.random((60, 3)) @ rng.standard_normal((3, 30)) for _ in range(3)])
    X += 0.05 * rng.standard_normal(X.shape)
    y = np.repeat(["ant", "bee", "cat"], 60)
    return X[::2], y[::2], X[1::2], y[1::2]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_separates_subspaces_at_any_scale(subspaces, model, scale):
    X, y, held_out, truth = subspaces
    classifier = DictionaryClassifier(model, n_components=12, n_nonzero_coefs=3, random_state=0)
    assert classifier.fit(X * scale, y).score(held_out * scale, truth) > 0.95
    np.testing.assert_allclose(np.linalg.norm(classifier.components_, axis=1), 1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_incoherence_lowers_the_correlations_and_the_objective_never_rises(subspaces):
    energies = []
    for weight in (0, 1):
        model = DictionaryClassifier(incoherence_weight=weight, tol=0, max_iter=30, random_state=0)
        assert np.diff(model.fit(*subspaces[:2]).result_.history.fun).max() <= 1e-10
        energies.append(np.sum((model.components_ @ model.components_.T) ** 2))
    assert energies[1] < 0.9 * energies[0]


def test_yale_b(data):
    faces, rng = np.load(data / "faces/yaleb_32x32.npz"), np.random.default_rng(0)
    X, y = faces["X"] @ rng.standard_normal((1024, 504)), faces["y"].ravel()
    train = np.concatenate([rng.permutation(np.flatnonzero(y == c))[:32] for c in np.unique(y)])
    model = DictionaryClassifier(random_state=0).fit(X[train], y[train])
    assert model.score(np.delete(X, train, axis=0), np.delete(y, train)) >= 0.951


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", MODELS)
def test_follows_the_estimator_contract(model):
    assert not failed_checks(DictionaryClassifier(model))


def test_survives_save_and_load(subspaces, tmp_path):
    X, y, held_out, _ = subspaces
    model = DictionaryClassifier(random_state=0).fit(X, y.astype(object))
    np.testing.assert_array_equal(
        round_trip(model, tmp_path).predict(held_out), model.predict(held_out)
    )

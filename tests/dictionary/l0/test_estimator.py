import numpy as np
import pytest

from stiefeldl import L0DictionaryLearning as Learner
from stiefeldl import dct_dictionary
from stiefeldl.dictionary.overcomplete.code_updates import recode
from stiefeldl.dictionary.overcomplete.factorisation import Factorisation
from stiefeldl.dictionary.overcomplete.multi_block import SCHEMES, alternate
from tests.problems import failed_checks, round_trip, sparse_signals

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
PROXIMAL = ["hybrid", "coordinate", "palm", "palm-2014"]


@pytest.fixture
def X(rng):
    return sparse_signals(rng, 300, 14, 9, 2)[0] + 0.05 * rng.standard_normal((300, 9))


@pytest.mark.parametrize("solver", PROXIMAL)
@pytest.mark.parametrize("proposal", [False, True])
@pytest.mark.parametrize("limit", [{"alpha": 0.02}, {"n_nonzero_coefs": 2}])
def test_objective_never_rises(X, solver, proposal, limit):
    model = Learner(
        20, solver=solver, proposal=proposal, tol=0, max_iter=40, random_state=0, **limit
    )
    values = model.fit(X).result_.history.fun
    assert np.diff(values).max() <= 1e-12 * values[0]
    assert values[-1] < 0.95 * values[0]
    np.testing.assert_allclose(np.linalg.norm(model.components_, axis=1), 1)


@pytest.mark.parametrize("solver", PROXIMAL)
def test_increments_vanish_at_a_critical_point(X, rng, solver):
    state = Factorisation(X, sparse_signals(rng, 1, 12, 9, 1)[1], 3, penalty=0.02)
    recode(state)
    for _, last in zip(range(4000), alternate(state, SCHEMES[solver]), strict=False):
        if max(last.extra.values()) < 1e-7:
            break
    C, D = state.sparse_codes().toarray(), state.atoms
    assert max(last.extra.values()) < 1e-5
    assert last.fun == pytest.approx(np.sum((X - C @ D) ** 2) / 2 + 0.02 * np.count_nonzero(C))
    assert np.abs(((X - C @ D) @ D.T)[C != 0]).max() < 1e-4
    assert np.abs(C.T @ (X - C @ D)).max() < 1e-3


def test_history_holds_the_true_increments(X):
    steps = []
    model = Learner(12, max_iter=3, random_state=0).fit(
        X, callback=lambda state: steps.append(state.x)
    )
    assert model.result_.history.atom_increment[3] == pytest.approx(
        np.linalg.norm(steps[2] - steps[1])
    )


@pytest.mark.parametrize("solver", ["hybrid", "ksvd"])
def test_recovers_a_planted_dictionary(rng, solver):
    X, truth = sparse_signals(rng, 3000, 50, 20, 3)
    model = Learner(50, n_nonzero_coefs=3, solver=solver, random_state=0).fit(X)
    assert np.mean(np.abs(model.components_ @ truth.T).max(axis=0) > 0.99) >= 0.95


def test_unused_atoms_are_replaced(X):
    model = Learner(n_nonzero_coefs=1, init=np.ones((10, 9))).fit(X)
    assert model.transform(X).any(axis=0).all()


@pytest.mark.parametrize("init", ["dct", np.eye(9), np.zeros((3, 9))])
def test_starts(X, init):
    model = Learner(16, n_nonzero_coefs=99, init=init, max_iter=0, random_state=0).fit(X)
    np.testing.assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-8)
    if isinstance(init, str):
        np.testing.assert_allclose(model.components_, dct_dictionary((3, 3), 16))


@pytest.mark.parametrize("solver", SCHEMES)
def test_zero_signals(solver):
    model = Learner(6, solver=solver, random_state=0).fit(np.zeros((10, 4)))
    assert model.result_.converged
    np.testing.assert_allclose(np.linalg.norm(model.components_, axis=1), 1)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_and_threads_change_nothing(rng, scale):
    X = rng.normal(sparse_signals(rng, 1500, 14, 9, 2)[0], 0.05)  # noise rules out exact ties
    plain = Learner(14, alpha=0.02, max_iter=5, n_jobs=1, random_state=0).fit(X)
    scaled = Learner(14, alpha=0.02 * scale**2, max_iter=5, n_jobs=2, random_state=0).fit(X * scale)
    np.testing.assert_allclose(scaled.components_, plain.components_, atol=1e-4)


def test_follows_the_estimator_contract():
    assert not failed_checks(Learner(max_iter=5))


def test_survives_save_and_load(X, tmp_path):
    model = Learner(12, alpha=0.02, random_state=np.random.default_rng(0)).fit(X)
    np.testing.assert_array_equal(round_trip(model, tmp_path).transform(X), model.transform(X))

import warnings

import numpy as np
import pandas as pd
import pytest
from skimage.data import coins
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from stiefeldl import OrthogonalDictionaryLearning as Learner
from stiefeldl import Patches, Status, make_planted_dictionary, read_image, recovery_error
from tests.problems import all_patches, failed_checks, orthonormal, round_trip, sources

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(scope="module")
def planted():
    return make_planted_dictionary(8000, 16, noise=0.1, random_state=0)


def assert_orthonormal(model):
    atoms = model.components_
    np.testing.assert_allclose(atoms @ atoms.T, np.eye(len(atoms)), atol=1e-12)


@pytest.mark.parametrize(
    ("damage", "bound"),
    [({}, 1e-9), ({"noise": 0.1}, 3e-4), ({"outliers": 0.2}, 1e-6), ({"corruption": 0.05}, 3e-3)],
)
def test_refinement_improves_the_recovery(damage, bound):
    X, truth = make_planted_dictionary(8000, 20, random_state=1, **damage)
    refined, plain = (Learner(refine=refine).fit(X).components_ for refine in ("auto", False))
    assert recovery_error(refined, truth) < min(bound, recovery_error(plain, truth))


@pytest.mark.parametrize("solver", ["pennmf-plain", "pencf", "msp", "cg"])
def test_solvers_agree(planted, solver):
    np.testing.assert_allclose(
        Learner(solver=solver, refine=False, tol=1e-5).fit(planted[0]).components_,
        Learner(refine=False, tol=1e-5).fit(planted[0]).components_,
        atol=1e-3,
    )


@pytest.mark.parametrize("options", [{"n_components": 5}, {"m": 3.5}, {"init": "random"}])
def test_variants_recover_true_atoms(planted, options):
    model = Learner(random_state=0, **options).fit(planted[0])
    assert recovery_error(model.components_, planted[1]) < 1e-3
    assert_orthonormal(model)


def test_few_atoms_of_many_features():
    X, truth = make_planted_dictionary(600, 3000, 3, random_state=0)
    assert recovery_error(Learner(3).fit(X).components_, truth) < 1e-6


@pytest.mark.parametrize("scale", [1e-20, 1e-12, 1e12, 1e20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scale_changes_nothing(planted, scale, dtype):
    plain, scaled = Learner().fit(planted[0]), Learner().fit((planted[0] * scale).astype(dtype))
    assert scaled.components_.dtype == dtype
    np.testing.assert_allclose(scaled.components_, plain.components_, atol=5e-4)
    assert abs(scaled.n_iter_ - plain.n_iter_) <= 2


def test_order_and_sign_depend_on_neither_start_nor_row_order(planted, rng):
    X = planted[0]
    other = Learner(init="random", random_state=3).fit(rng.permutation(X))
    np.testing.assert_allclose(other.components_, Learner().fit(X).components_, atol=2e-3)
    assert np.all(np.diff(np.mean(other.transform(X) ** 2, axis=0)) <= 0)


def test_thread_count_changes_no_bit(planted):
    one, two = (Learner(n_jobs=n_jobs).fit(planted[0]).components_ for n_jobs in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_input_forms_agree_and_stay_unchanged(planted):
    whole = np.round(planted[0] * 100).astype(np.int16)
    locked = whole.astype(np.float64)
    locked.flags.writeable = False
    expected = Learner().fit(locked).components_
    for X in (
        whole,
        np.asfortranarray(whole),
        np.repeat(whole, 2, axis=1)[:, ::2],
        pd.DataFrame(whole),
    ):
        np.testing.assert_array_equal(Learner().fit(X).components_, expected)
    np.testing.assert_array_equal(whole, locked)


@pytest.mark.parametrize("kind", ["zero rows", "zero columns", "low rank"])
def test_degenerate_data_keeps_its_atoms(planted, rng, kind):
    X, truth = planted
    embedding = orthonormal(rng, 20, 16).T if kind == "low rank" else np.eye(16, 20)
    if kind == "zero rows":
        X = np.stack([np.zeros_like(X), X], axis=1).reshape(-1, 16)
    else:
        X, truth = X @ embedding, truth @ embedding
    model = Learner().fit(X)
    assert recovery_error(model.components_[:16], truth) < 2e-3
    assert_orthonormal(model)


@pytest.mark.parametrize("shape", [(3, 10), (1, 4), (5, 1)])
@pytest.mark.parametrize("size", [0, 1])
def test_tiny_or_zero_data_gives_a_basis(rng, shape, size):
    X = size * rng.standard_normal(shape)
    model = Learner().fit(X)
    assert_orthonormal(model)
    np.testing.assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-12)


@pytest.mark.parametrize("remove_mean", [False, True])
def test_barbara(data, remove_mean):
    X = all_patches(read_image(data / "images/barbara.png") / 255, 8)
    X = X - X.mean(axis=1, keepdims=True) * remove_mean
    model = Learner(n_nonzero_coefs=8).fit(X)
    error = np.mean((model.inverse_transform(model.transform(X)) - X) ** 2)
    assert -10 * np.log10(error) >= (31.7 if remove_mean else 31.1)


@pytest.mark.filterwarnings("ignore:X has (a large mean|rare long rows)")
@pytest.mark.parametrize("law", ["laplace", "uniform", "standard_normal", "standard_cauchy"])
def test_auto_never_makes_the_codes_less_sparse(rng, law):
    X = getattr(rng, law)(size=(3000, 8))
    auto, plain = (np.abs(Learner(refine=r).fit_transform(X)).sum() for r in ("auto", False))
    assert auto <= plain * (1 + 1e-6)


@pytest.mark.parametrize("n", [3, 8, 24])
@pytest.mark.parametrize("kind", ["uniform", "binary", ["uniform", "laplace"]])
def test_mixes_of_flat_sources_draw_a_warning(rng, kind, n):
    codes = sources(rng, kind, (4000, n))
    X = (codes - codes.mean(axis=0)) / codes.std(axis=0) @ orthonormal(rng, n, n)
    with pytest.warns(UserWarning, match="flat sources.*CompleteDictionaryLearning"):
        Learner().fit(X)


@pytest.mark.filterwarnings("error::UserWarning")
def test_noise_and_rows_of_unit_length_are_not_called_flat(rng):
    Learner().fit(rng.standard_normal((5000, 32)))
    X = Patches(coins(), 4, stride=3, remove_mean=True)[:]
    Learner().fit(X / np.linalg.norm(X, axis=1, keepdims=True))


def test_sparse_output_holds_the_largest_codes(planted):
    X = planted[0]
    model = Learner(n_nonzero_coefs=3, sparse_output=True).fit(X)
    codes, full = model.transform(X), X @ model.components_.T
    third = np.sort(np.abs(full), axis=1)[:, -3:-2]
    np.testing.assert_allclose(
        codes.toarray(), np.where(np.abs(full) >= third, full, 0), atol=1e-12
    )
    np.testing.assert_allclose(model.inverse_transform(codes), codes.toarray() @ model.components_)


def test_an_interrupted_fit_keeps_its_best_and_goes_on(planted):
    def interrupt(state):
        raise KeyboardInterrupt

    model = Learner(warm_start=True)
    with pytest.warns(ConvergenceWarning), pytest.raises(KeyboardInterrupt):
        model.fit(planted[0], callback=interrupt)
    assert model.result_.status is Status.INTERRUPTED
    assert_orthonormal(model)
    assert recovery_error(model.fit(planted[0]).components_, planted[1]) < 1e-3
    assert model.set_params(refine=False).fit(planted[0]).fit(planted[0]).n_iter_ == 0


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 0}])
def test_stopping_early_warns(planted, limit):
    with pytest.warns(ConvergenceWarning, match="limit"):
        assert not Learner(**limit).fit(planted[0]).result_.converged


def test_one_request_to_stop_ends_every_stage(planted):
    warnings.simplefilter("ignore", ConvergenceWarning)
    calls = []
    Learner().fit(planted[0], callback=calls.append)
    for last in range(1, len(calls)):
        seen = []
        Learner().fit(planted[0], callback=lambda state, s=seen, n=last: s.append(1) or len(s) == n)
        assert len(seen) == last


def test_a_problem_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match=r"GiB.*n_components"):
        Learner().fit(np.ones((2, 200_000)))


@pytest.mark.filterwarnings("ignore:X has a large mean")
def test_follows_the_estimator_contract():
    assert not failed_checks(Learner())


def test_works_in_a_grid_search(planted):
    X = planted[0][:1500]
    y = X @ planted[1][0] > 0.3
    grid = {"orthogonaldictionarylearning__n_components": [1, 16]}
    search = GridSearchCV(make_pipeline(Learner(), LogisticRegression()), grid, cv=2).fit(X, y)
    assert search.best_score_ > 0.95


def test_survives_save_and_load(planted, tmp_path):
    X = pd.DataFrame(planted[0]).add_prefix("x")
    model = Learner(4, init=np.eye(4, 16)).fit(X)
    loaded = round_trip(model, tmp_path)
    np.testing.assert_array_equal(loaded.transform(X), model.transform(X))
    np.testing.assert_array_equal(loaded.result_.history.fun, model.result_.history.fun)
    assert loaded.result_.converged


def test_a_refinement_that_does_not_settle_warns(monkeypatch):
    monkeypatch.setattr("stiefeldl.dictionary.orthogonal.refinement._MAX_STEPS", 1)
    X, _ = make_planted_dictionary(3000, 8, random_state=0)
    with pytest.warns(ConvergenceWarning, match="still moving"):
        Learner(refine=True).fit(X)

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from stiefeldl import (
    IncoherentDictionaryLearning,
    Patches,
    Status,
    load,
    mutual_coherence,
    psnr,
    read_image,
    save,
    update_incoherent_dictionary,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def learn(X, *arguments, **parameters):
    return IncoherentDictionaryLearning(*arguments, random_state=0, **parameters).fit(X)


def assert_feasible(model):
    assert model.result_.converged
    assert mutual_coherence(model.components_) <= model.max_coherence + 1e-9
    assert np.linalg.norm(model.components_, axis=1) == pytest.approx(1, abs=1e-9)


@pytest.fixture
def X(rng):
    return rng.laplace(size=(600, 6))


def test_passes_the_estimator_checks():
    check_estimator(IncoherentDictionaryLearning(max_iter=3), on_skip=None)


def test_recovers_a_planted_dictionary(rng):
    truth = update_incoherent_dictionary(rng.normal(size=(30, 16)), np.eye(30), max_coherence=0.4).x
    codes = rng.standard_normal((2000, 30)) * (rng.random((2000, 30)).argsort() < 3)
    model = learn(codes @ truth + 0.01 * rng.standard_normal((2000, 16)), 30, n_nonzero_coefs=3)
    assert np.abs(truth @ model.components_.T).max(axis=1).min() > 0.999


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_meets_its_floor_and_leads_ink_svd_on_barbara_at_75_degrees(data):
    crop = read_image(data / "images" / "barbara.png")[300:421, 300:421] / 255
    X = Patches(crop, remove_mean=True)[:]
    options = {"max_coherence": np.cos(np.radians(75)), "n_nonzero_coefs": 20, "max_iter": 15}
    models = [learn(X, 256, solver=solver, **options) for solver in ("epalm", "ink-svd")]
    ours, theirs = (psnr(X, model.inverse_transform(model.transform(X))) for model in models)
    assert_feasible(models[0])
    assert ours >= max(41.1, theirs + 1)


@pytest.mark.parametrize("n_features", [1, 2, 3, 4, 9])
def test_the_defaults_meet_the_bound_even_on_degenerate_data(rng, n_features):
    for X in (rng.normal(size=(20, n_features)), np.ones((3, n_features)), [[0] * n_features]):
        assert_feasible(learn(X))


@pytest.mark.parametrize(
    "parameters",
    [
        {"coder": "omp"},
        {"coder": "iht"},
        {"coder": "swap"},
        {"coder": "gisa", "alpha": 0.5, "p": 0.7, "n_nonzero_coefs": None},
        {"coder": "omp", "alpha": 0.5},
        {"inner_solver": "palm", "max_inner_iter": 50},
        {"accelerated": False},
        {"solver": "ink-svd"},
    ],
    ids=str,
)
def test_every_variant_meets_the_bound_and_reports_its_error(X, parameters):
    model = learn(X, **{"n_nonzero_coefs": 2, "max_iter": 5, **parameters})
    assert_feasible(model)
    error = np.sum((X - model.inverse_transform(model.transform(X))) ** 2) / 2
    assert model.result_.fun == pytest.approx(error, rel=1e-3)
    assert error < model.result_.history.fun[0]


def test_miqp_can_drive_it(X):
    assert_feasible(learn(X[:8], 7, coder="miqp", n_nonzero_coefs=2, max_iter=1, coder_max_time=1))


def test_a_bound_below_welch_is_refused_with_the_limit(X):
    with pytest.raises(ValueError, match="Welch bound 0.301511"):
        learn(X, 12, max_coherence=0.3)


@pytest.mark.parametrize("solver", ["epalm", "ink-svd", "ipr"])
def test_a_bound_out_of_reach_warns_with_the_coherence_reached(X, solver):
    with pytest.warns(ConvergenceWarning) as caught:
        model = learn(X[:, :2], 5, max_coherence=0.7, solver=solver, max_iter=2)
    assert not model.result_.converged
    assert f"coherence of {mutual_coherence(model.components_):.6g}" in str(caught[0].message)


def test_a_tolerance_stops_early_or_warns(X):
    assert learn(X, tol=1e-3, max_iter=300).n_iter_ < 300
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        learn(X, tol=1e-12, max_iter=2)


def test_a_fit_stopped_by_its_callback_still_meets_the_bound(X):
    model = IncoherentDictionaryLearning(max_coherence=0.4, random_state=0)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, callback=lambda state: True)
    assert (model.result_.status, model.n_iter_) == (Status.CALLBACK, 1)
    assert model.coherence_ <= 0.4 + 1e-9


def test_scale_and_threads_do_not_matter(X):
    X.flags.writeable = False
    atoms = learn(X, n_nonzero_coefs=2, n_jobs=1).components_
    assert np.array_equal(learn(X, n_nonzero_coefs=2, n_jobs=2).components_, atoms)
    for scale in (1e-12, 1e12):
        assert learn(scale * X, n_nonzero_coefs=2).components_ == pytest.approx(atoms)


def test_float32_stays_float32(X):
    model = learn(np.float32(1e12 * X))
    assert model.components_.dtype == np.float32
    assert model.coherence_ <= 0.5 + 1e-6


def test_survives_save_and_load(X, tmp_path):
    model = learn(X, coder="omp", n_nonzero_coefs=2)
    save(model, tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert np.array_equal(loaded.transform(X), model.transform(X))
    assert loaded.get_params() == model.get_params()
    assert (loaded.coherence_, loaded.result_.status) == (model.coherence_, Status.CONVERGED)


@pytest.mark.parametrize(
    "name", ["solver", "inner_solver", "coder", "max_coherence", "max_inner_iter", "tol", "alpha"]
)
def test_a_bad_parameter_is_named(X, name):
    with pytest.raises(ValueError, match=name):
        learn(X, **{name: -1})

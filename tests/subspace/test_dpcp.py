import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy.linalg import subspace_angles
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from stiefeldl import DPCP, Status, load, make_planted_subspace, save
from stiefeldl.subspace.fit import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def degrees(first, second):
    return np.degrees(subspace_angles(np.transpose(first), np.transpose(second)).max())


@pytest.fixture(scope="module")
def planted():
    return make_planted_subspace(3000, 1500, 5, random_state=0)


def circle_of_normals():
    angles = np.linspace(0, np.pi, 20_000)
    return np.array([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("n_normals", [1, 2])
@pytest.mark.parametrize("solver", METHODS)
def test_every_solver_finds_a_planted_subspace(solver, n_normals):
    X, truth = make_planted_subspace(3000, 1500, 5, n_normals, random_state=1)
    model = DPCP(n_normals, solver=solver, threshold=1e-6, random_state=0).fit(X)
    exact = solver not in ("dpcp-d", "rpca")
    assert degrees(model.normals_, truth) < (0.01 if exact else 5)
    np.testing.assert_allclose(model.normals_ @ model.normals_.T, np.eye(n_normals), atol=1e-12)


@pytest.mark.parametrize("m", [3, 3.5, 4])
def test_lm_model_agrees_with_a_search_over_the_circle(m):
    X = make_planted_subspace(300, 200, 2, noise=0.05, random_state=0)[0]
    Q, R = np.linalg.qr(X)
    W = circle_of_normals()
    best = np.linalg.solve(R, W[:, (np.abs(Q @ W) ** m).sum(axis=0).argmax()])
    assert degrees(DPCP(m=m, refine=False).fit(X).normals_, [best]) < 0.02


@pytest.mark.parametrize("solver", ["psgm", "irls", "dpcp-d"])
def test_l1_solvers_agree_with_a_search_over_the_circle(solver):
    X = make_planted_subspace(300, 200, 2, noise=0.05, random_state=0)[0]
    distances, tau = np.abs(X @ circle_of_normals()), 2.8 / len(X) ** 0.5
    if solver == "dpcp-d":  # minimising over y leaves Huber's loss
        distances = np.where(distances > tau, tau * (distances - tau / 2), distances**2 / 2)
    result = DPCP(solver=solver).fit(X).result_
    assert result.fun == pytest.approx(distances.mean(axis=0).min(), rel=1e-3)


def test_rpca_beats_the_trivial_splits_and_closes_its_gap(planted):
    X = planted[0][::10]
    result = DPCP(solver="rpca", max_iter=5000, outlier_share=1 / 3).fit(X).result_
    weight = 12 / (7 * 150**0.5)
    inliers_kept = np.linalg.norm(X[:300], "nuc") + weight * 150
    assert result.converged
    assert result.fun <= min(np.linalg.norm(X, "nuc"), weight * len(X), inliers_kept)


def test_ransac_draws_as_often_as_its_confidence_needs(planted):
    model = DPCP(solver="ransac", threshold=1e-9, random_state=0).fit(planted[0])
    assert model.n_iter_ == np.ceil(np.log(0.01) / np.log(1 - (2 / 3) ** 4))


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.parametrize("n_normals", [1, 2])
def test_inliers_alone_give_the_null_space(solver, n_normals):
    X, truth = make_planted_subspace(200, 0, 5, n_normals, random_state=0)
    model = DPCP(n_normals, solver=solver, random_state=0).fit(X)
    assert degrees(model.normals_, truth) < 1e-5
    assert model.result_.converged


def test_an_exact_normal_is_kept_beside_one_that_is_searched_for(planted):
    X, truth = planted
    model = DPCP(2).fit(np.pad(X, [(0, 0), (0, 1)]))
    assert degrees(model.normals_, [np.append(truth, 0), np.eye(6)[5]]) < 3


@pytest.mark.parametrize("solver", ["irls", "ransac"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_affine_line_in_space_at_any_scale(solver, scale, rng):
    origin, direction = np.array([500.0, -300, 40]), np.array([2, 1, 2]) / 3
    X = origin + np.vstack([rng.normal(size=(600, 1)) * direction, rng.normal(size=(200, 3))])
    model = DPCP(2, solver=solver, affine=True, threshold=1e-6 * scale, random_state=0)
    scores = model.fit(scale * X).score_samples(scale * X) / scale
    distances = np.linalg.norm(np.cross(X - origin, direction), axis=1)
    np.testing.assert_allclose(-scores, distances, atol=1e-4)


def test_rotation_and_row_lengths_do_not_matter(planted, rng):
    X, rotation = planted[0], np.linalg.qr(rng.normal(size=(5, 5))).Q
    moved = DPCP().fit(X @ rotation * 10 ** rng.uniform(-6, 6, (len(X), 1)))
    assert degrees(moved.normals_, DPCP().fit(X).normals_ @ rotation) < 1e-3


@pytest.mark.parametrize("solver", ["pennmf", "irls"])
def test_memory_maps_stream_without_a_copy(solver, tmp_path):
    X = make_planted_subspace(200_000, 100_000, 8, random_state=0)[0]
    np.save(tmp_path / "X.npy", X)
    settings = {"solver": solver, "affine": True, "max_iter": 3}
    expected = DPCP(**settings).fit(X)
    tracemalloc.start()
    model = DPCP(**settings, n_jobs=1).fit(np.load(tmp_path / "X.npy", mmap_mode="r"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 5
    np.testing.assert_allclose(model.normals_, expected.normals_, atol=1e-6)


def test_dask_workers_in_other_processes_give_the_same_fit(planted):
    from distributed import Client

    X = planted[0]
    expected, lazy = DPCP(affine=True).fit(X), da.from_array(X, (2000, 3))
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None):
        model = DPCP(affine=True).fit(lazy)
        scores = model.score_samples(lazy)
        assert isinstance(scores, da.Array)
        np.testing.assert_allclose(scores.compute(), expected.score_samples(X), atol=1e-5)


@pytest.mark.parametrize("solver", ["rpca", "ransac"])
def test_baselines_that_cannot_stream_say_so(solver, planted):
    model = DPCP(solver=solver, max_iter=5, random_state=0)
    expected = model.fit(planted[0]).normals_
    with pytest.warns(UserWarning, match="cannot stream"):
        np.testing.assert_allclose(model.fit(da.from_array(planted[0])).normals_, expected)


@pytest.mark.parametrize("solver", ["pennmf", "psgm", "rpca"])
def test_a_callback_stops_the_fit_with_a_warning(solver, planted):
    model = DPCP(solver=solver, tol=1e-6)
    with pytest.warns(ConvergenceWarning):
        model.fit(planted[0], callback=lambda state: state.n_iter == 2)
    assert (model.result_.status, model.n_iter_) == (Status.CALLBACK, 2)


def test_a_float32_model_survives_saving(planted, tmp_path):
    X = planted[0].astype(np.float32)
    model = DPCP(solver="irls", affine=True).fit(X)
    save(model, tmp_path / "model.npz")
    scores = load(tmp_path / "model.npz").score_samples(X)
    assert model.normals_.dtype == scores.dtype == np.float32
    np.testing.assert_array_equal(scores, model.score_samples(X))


@pytest.mark.parametrize(
    "setting", [{"n_normals": 5}, {"solver": "svd"}, {"m": 2}, {"threshold": 0}, {"affine": "no"}]
)
def test_bad_settings_are_named(setting, planted):
    with pytest.raises(ValueError, match=next(iter(setting))):
        DPCP(**setting).fit(planted[0])


# The checks fit random data, in which there is rightly no subspace to be found.
@pytest.mark.filterwarnings("ignore:.*cannot stream", "ignore:No inliers stand out")
@pytest.mark.parametrize("model", [DPCP(), DPCP(solver="ransac", affine=True, max_iter=20)])
def test_estimator_contract(model):
    check_estimator(model, on_skip=None)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n_normals", [1, 3])
@pytest.mark.parametrize(
    ("counts", "noise"),
    [
        ((1000, 1000, 30), 0),
        ((500, 2500, 30), 0),
        ((1000, 2000, 30), 0.05),
        ((500, 4500, 4), 0.01),
        ((1000, 0, 30), 0.05),
    ],
)
def test_the_default_is_at_least_as_near_as_the_l1_model(counts, noise, n_normals):
    X, truth = make_planted_subspace(*counts, n_normals, noise=noise, random_state=0)
    ours = degrees(DPCP(n_normals).fit(X).normals_, truth)
    with warnings.catch_warnings(action="ignore"):
        theirs = [
            degrees(DPCP(n_normals, solver=s).fit(X).normals_, truth) for s in ("irls", "psgm")
        ]
    assert ours < (min(theirs) if noise else 1e-10)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("wild", [None, 1e6, 9.97e36])
@pytest.mark.parametrize("n_normals", [1, 2])
def test_an_affine_subspace_is_exact_whatever_lies_far_away(n_normals, wild, rng):
    X, truth = make_planted_subspace(1500, 1500, 6, n_normals, random_state=0)
    origin = 100 * rng.standard_normal(6)
    X = X * rng.uniform(1, 5, (len(X), 1)) + origin
    X[::100] = wild or X[::100]
    model = DPCP(n_normals, affine=True).fit(X)
    assert degrees(model.normals_, truth) < 1e-8
    np.testing.assert_allclose(model.normals_ @ origin + model.offsets_, 0, atol=1e-8)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_one_normal_of_several_is_exact_and_zero_rows_do_not_count():
    X, truth = make_planted_subspace(1000, 1000, 8, 3, random_state=0)
    normal = DPCP().fit(np.pad(X, [(0, 3000), (0, 0)])).normals_[0]
    assert np.linalg.norm(normal - truth @ normal @ truth) < 1e-10


def test_only_the_lm_model_is_refined_unless_asked(planted):
    X, truth = planted
    assert DPCP(solver="dpcp-d").fit(X).refinement_ is None
    assert degrees(DPCP(refine=False).fit(X).normals_, truth) > 0.1
    assert degrees(DPCP(solver="dpcp-d", refine=True).fit(X).normals_, truth) < 1e-10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_outliers", [3, 10, 30])
@pytest.mark.parametrize("n_inliers", [170, 280, 500])
def test_a_few_outliers_leave_the_fit_exact(n_inliers, n_outliers):
    for seed in range(3):
        X, truth = make_planted_subspace(n_inliers, n_outliers, 30, random_state=seed)
        assert degrees(DPCP().fit(X).normals_, truth) < 1e-8


@pytest.mark.parametrize(
    ("n_inliers", "n_outliers", "n_features", "n_normals"),
    [(1, 2000, 30, 1), (60, 350, 30, 1), (120, 2300, 30, 1), (1, 500, 5, 1), (15, 1000, 10, 3)],
)
def test_a_subspace_that_is_chance_draws_a_warning(n_inliers, n_outliers, n_features, n_normals):
    X, truth = make_planted_subspace(n_inliers, n_outliers, n_features, n_normals, random_state=0)
    with pytest.warns(UserWarning, match="No inliers stand out"):
        model = DPCP(n_normals).fit(X)
    assert degrees(model.normals_, truth) > 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_inliers", [120, 170, 280])
def test_the_noise_of_a_small_sample_is_not_fitted_away(n_inliers):
    X, truth = make_planted_subspace(n_inliers, 10, 30, noise=0.1, random_state=0)
    model, of_inliers = DPCP().fit(X), np.linalg.svd(X[:n_inliers]).Vh[-1:]
    assert model.refinement_.fun > 0.1 / 30**0.5
    assert degrees(model.normals_, truth) < 1.5 * degrees(of_inliers, truth)


@pytest.mark.filterwarnings("error")
def test_one_of_several_exact_normals_draws_no_warning():
    X, _ = make_planted_subspace(200, 0, 6, 3, random_state=0)
    assert np.abs(DPCP().fit(X).score_samples(X)).max() < 1e-12

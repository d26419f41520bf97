"""Outliers, symmetric data, and data for which the orthogonal model is the wrong one."""

import dask.array as da
import numpy as np
import pytest
from scipy.linalg import hadamard
from skimage import data as photographs

from stiefeldl import OrthogonalDictionaryLearning as Learner
from stiefeldl import Patches, make_planted_dictionary
from tests.problems import orthonormal, sources, worst_angle

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("step", [8000, 100, 10])
@pytest.mark.parametrize("damage", ["noise", "value", "fill", "netcdf", "huge"])
def test_wild_rows_do_not_become_atoms(rng, damage, step):
    X, truth = make_planted_dictionary(8000, 12, noise=0.1, random_state=0)
    X = X.astype(np.float32) if damage == "netcdf" else X
    rows = X[4::step]
    if damage == "value":
        rows[:, 5] = rng.uniform(20, 1e4, len(rows))
    else:
        noise = 7 * rng.standard_normal(rows.shape)
        rows[:] = {"fill": -9999, "netcdf": 9.97e36, "huge": 1e300}.get(damage, noise)
    model = Learner().fit(X)
    assert worst_angle(model.components_, truth) < 1
    assert model.n_outliers_ == len(rows)


def test_the_published_model_keeps_its_outlier_and_a_lazy_array_does_not():
    X, truth = make_planted_dictionary(8000, 12, random_state=0)
    X[0] = 100 * truth.sum(axis=0)
    assert worst_angle(Learner(refine=False).fit(X).components_, truth) > 20
    assert worst_angle(Learner().fit(da.from_array(X, 3000)).components_, truth) < 1e-3


def test_rare_spikes_in_noise_are_no_outliers():
    X, truth = make_planted_dictionary(20_000, 12, density=0.005, noise=0.01, random_state=0)
    X[7] = 1e4
    model = Learner().fit(X)
    assert worst_angle(model.components_, truth) < 1
    assert model.n_outliers_ == 1


ORDER = np.arange(16)
SYMMETRIES = {
    "mirror": [ORDER, ORDER[::-1]],
    "shifts": [np.roll(ORDER, k) for k in ORDER],
    "blocks of four": [ORDER ^ k for k in range(4)],
    "one pair": [ORDER, np.r_[1, 0, 2:16]],
}


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"refine": False, "n_components": 3}])
@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_symmetric_data_is_not_left_at_a_saddle(rng, symmetry, options):
    orders = SYMMETRIES[symmetry]
    codes = sources(rng, "sparse", (4000 // len(orders), 16))
    atoms = Learner(**options).fit(np.vstack([codes[:, order] for order in orders])).components_
    assert worst_angle(np.eye(16), atoms) < 8


def test_a_given_start_at_a_saddle_is_left(rng):
    codes = sources(rng, "sparse", (500, 8))
    X = np.vstack([codes[:, np.arange(8) ^ k] for k in range(8)])
    assert worst_angle(Learner(init=hadamard(8), refine=False).fit(X).components_, np.eye(8)) < 5


@pytest.mark.parametrize("kind", ["sparse", "laplace"])
@pytest.mark.parametrize("fault", ["large mean", "not orthogonal"])
def test_the_wrong_model_names_the_right_one(rng, kind, fault):
    codes = sources(rng, kind, (8000, 12))
    mixed = codes @ rng.standard_normal((12, 12))
    X = codes @ orthonormal(rng, 12, 12) + 3 if fault == "large mean" else mixed
    with pytest.warns(UserWarning, match=f"{fault}.*CompleteDictionaryLearning"):
        Learner().fit(X)
    assert Learner(refine=False).fit(X).result_.converged


def test_sources_of_unequal_strength_are_the_right_model(rng):
    truth = orthonormal(rng, 12, 12)
    X = sources(rng, "sparse", (8000, 12)) * np.geomspace(1, 30, 12) @ truth
    assert worst_angle(Learner().fit(X).components_, truth) < 0.1


@pytest.mark.parametrize("remove_mean", [False, True])
@pytest.mark.parametrize("name", ["camera", "moon", "coins"])
def test_a_photograph_keeps_its_edges_and_draws_no_warning(name, remove_mean):
    X = Patches(getattr(photographs, name)(), 6, stride=4, remove_mean=remove_mean)[:]
    robust, published = (Learner(refine=refine).fit(X).score(X) for refine in ("auto", False))
    assert robust >= 1.01 * published


@pytest.mark.parametrize("seed", range(8))
def test_one_faulty_sensor_does_not_become_an_atom(rng, seed):
    X, truth = make_planted_dictionary(4000, 6, random_state=seed)
    X[::100, 0] += 30 * rng.standard_normal(40)
    assert worst_angle(Learner().fit(X).components_, truth) < 1

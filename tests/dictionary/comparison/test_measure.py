import numpy as np
import pytest
from scipy import fft
from sklearn.linear_model import orthogonal_mp

from stiefeldl import Patches, compare, make_planted_dictionary, read_image

QUICK = {"max_iter": 4, "max_coherences": [0.5], "random_state": 0}


@pytest.fixture
def X():
    return make_planted_dictionary(1200, 8, density=0.2, noise=0.01, random_state=0)[0]


def test_errors_are_those_of_independent_coders_on_the_held_out_samples(X):
    training, held_out = X[:1000], X[1000:]
    found = compare(training, held_out, n_nonzero_coefs=2, coder="omp", **QUICK)
    assert len(found.entries) == 8
    for entry in found.entries:
        codes = orthogonal_mp(entry.atoms.T, held_out.T, n_nonzero_coefs=2).T
        expected = np.sum((held_out - codes @ entry.atoms) ** 2) / np.sum(held_out**2)
        assert entry.error == pytest.approx(expected)
    energies = np.sort(fft.dct(held_out, norm="ortho") ** 2).sum(axis=0)
    dropped = [energies[:-count].sum() / energies.sum() for count in found.sparsities]
    assert found["dct"].errors == pytest.approx(dropped)


def test_held_out_samples_do_not_reach_the_learners(X):
    first, second = (compare(X[:300], X[start : start + 50], **QUICK) for start in (300, 400))
    for a, b in zip(first.entries, second.entries, strict=True):
        assert np.array_equal(a.atoms, b.atoms)
        assert a.error != b.error


def test_overcomplete_atoms_beat_the_dct_on_unseen_patches(data):
    image = read_image(data / "images" / "boat.png")
    found = compare(image, patch_size=4, learners=["dct", "epalm"], max_samples=4000, **QUICK)
    assert (found.n_training, found.n_held_out, found.patch_shape) == (3000, 1000, (4, 4))
    assert found["epalm 0.5"].snr > found["dct"].snr + 1
    assert found["epalm 0.5"].coherence <= 0.5 + 1e-9


def test_a_missed_bound_is_in_the_table(X):
    found = compare(X[:, :2], n_components=5, max_coherences=[0.7], learners=["epalm"], max_iter=1)
    assert found.records()[0]["status"] == "bound missed"


@pytest.mark.parametrize("n_features", [1, 2, 3])
def test_the_default_bounds_suit_few_features(X, n_features):
    assert compare(X[:40, :n_features], learners=["dct", "epalm"], max_iter=1).entries[1:]


def test_lazy_patches_are_sampled(rng):
    found = compare(Patches(rng.random((30, 30)), 3), learners=["pca"], max_samples=100)
    assert found.n_held_out == 25


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"learners": ["svd"]}, "'ksvd'"),
        ({"learners": []}, "nothing to compare"),
        ({"coder": "miqp"}, "coder"),
        ({"max_coherences": [0.1]}, "Welch"),
        ({"held_out": np.ones((3, 2))}, "features"),
        ({"X": np.zeros((9, 4))}, "all zero"),
        ({"X": np.ones((1, 4))}, "one sample"),
    ],
)
def test_refuses_bad_input(X, change, words):
    with pytest.raises(ValueError, match=words):
        compare(**{"X": X, **change})


def test_the_complete_learner_is_scored_with_its_offset(rng):
    codes = rng.standard_normal((2000, 6)) * (rng.random((2000, 6)).argsort(axis=1) < 2)
    X = codes @ (np.eye(6) + 0.1 * rng.standard_normal((6, 6))) + 3
    found = compare(X, n_nonzero_coefs=2, learners=["orthogonal", "complete"], random_state=0)
    assert found["complete"].snr > found["orthogonal"].snr + 20
    np.testing.assert_allclose(found["complete"].mean, 3)

import itertools

import numpy as np
import pytest

from stiefeldl import Patches, dct_dictionary, read_image, sparse_encode


def errors(X, atoms, method, count, **options):
    codes = sparse_encode(X, atoms, method=method, n_nonzero_coefs=count, **options)
    assert np.count_nonzero(codes, axis=1).max() <= count
    return np.sum((X - codes @ atoms.astype(np.float64)) ** 2, axis=1)


def test_no_single_exchange_improves_a_code(rng):
    atoms, X = rng.standard_normal((14, 7)), rng.standard_normal((30, 7))
    codes = sparse_encode(X, atoms, method="swap", n_nonzero_coefs=4)
    for x, code in zip(X, codes, strict=True):
        support = set(np.flatnonzero(code))
        neighbours = [
            np.linalg.lstsq(atoms[list(support - {old} | {new})].T, x)[1][0]
            for old, new in itertools.product(support, range(len(atoms)))
        ]
        assert np.sum((x - code @ atoms) ** 2) == pytest.approx(min(neighbours))


@pytest.mark.parametrize(("dtype", "rounding"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_never_worse_than_the_greedy_coders_on_patches(data, dtype, rounding):
    image = read_image(data / "images" / "barbara.png")
    X, atoms = Patches(image, stride=24, dtype=dtype)[:], dct_dictionary((8, 8), 256)
    ours = errors(X, atoms, "swap", 10)
    greedy = np.minimum(errors(X, atoms, "omp", 10), errors(X, atoms, "ols", 10))
    assert np.all(ours <= greedy * (1 + rounding))
    assert ours.sum() < 0.97 * greedy.sum()


def test_without_exchanges_it_is_the_better_greedy_coder(rng):
    atoms, X = rng.standard_normal((20, 8)), rng.standard_normal((50, 8))
    greedy = np.minimum(errors(X, atoms, "omp", 3), errors(X, atoms, "ols", 3))
    assert errors(X, atoms, "swap", 3, max_iter=0) == pytest.approx(greedy)


def test_repeated_and_zero_atoms_and_zero_samples(rng):
    atoms = np.vstack([np.tile(rng.standard_normal((3, 6)), (2, 1)), np.zeros((1, 6))])
    X = np.vstack([rng.standard_normal((5, 6)), np.zeros((1, 6))])
    assert errors(X, atoms, "swap", 5) == pytest.approx(np.linalg.lstsq(atoms[:3].T, X.T)[1])


def test_scale_and_threads_do_not_matter(rng):
    atoms, X = rng.standard_normal((20, 8)), rng.standard_normal((200, 8))
    options = {"method": "swap", "n_nonzero_coefs": 3}
    codes = sparse_encode(X, atoms, n_jobs=1, **options)
    assert np.array_equal(sparse_encode(X, atoms, n_jobs=2, **options), codes)
    for scale in (1e-12, 1e12):
        assert sparse_encode(scale * X, atoms, **options) / scale == pytest.approx(codes)

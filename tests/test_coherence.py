import itertools

import numpy as np
import pytest

from stiefeldl import babel_function, correlation_histogram, mutual_coherence, welch_bound

GOLDEN = (1 + 5**0.5) / 2
ICOSAHEDRON = [np.roll([0, 1, sign * GOLDEN], shift) for sign in (1, -1) for shift in range(3)]


def cosine(a, b):
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


def test_equiangular_lines_attain_the_welch_bound():
    assert mutual_coherence(ICOSAHEDRON) == pytest.approx(5**-0.5)
    assert welch_bound(6, 3) == pytest.approx(5**-0.5)
    assert babel_function(ICOSAHEDRON) == pytest.approx(5**-0.5 * np.arange(1, 6))


def test_a_basis_has_no_coherence():
    assert mutual_coherence(np.eye(4)) == mutual_coherence([[1, 2]]) == 0
    assert welch_bound(4, 4) == welch_bound(1, 4) == 0


def test_coherence_and_histogram_match_a_loop_over_pairs(rng):
    atoms = rng.standard_normal((9, 4)) * rng.uniform(1e-6, 1e6, (9, 1))
    cosines = np.array([cosine(*pair) for pair in itertools.combinations(atoms, 2)])
    assert mutual_coherence(atoms) == pytest.approx(cosines.max())
    counts, edges = correlation_histogram(atoms, bins=5)
    assert list(counts) == list(np.bincount((5 * cosines).astype(int), minlength=5))
    assert edges == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 1])


def test_babel_function_matches_a_search_over_subsets(rng):
    atoms = rng.standard_normal((6, 3))
    expected = [
        max(
            sum(cosine(atoms[i], other) for other in subset)
            for i in range(6)
            for subset in itertools.combinations(np.delete(atoms, i, axis=0), size)
        )
        for size in range(1, 6)
    ]
    assert babel_function(atoms) == pytest.approx(expected)


def test_parallel_atoms_are_counted_in_the_last_bin():
    assert list(correlation_histogram([[1, 1, 1], [-3, -3, -3]], bins=2)[0]) == [0, 1]


@pytest.mark.parametrize("measure", [mutual_coherence, babel_function, correlation_histogram])
def test_measures_refuse_nan(measure):
    with pytest.raises(ValueError, match="NaN"):
        measure([[1, np.nan], [0, 1]])

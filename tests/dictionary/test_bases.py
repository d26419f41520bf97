import numpy as np
from scipy.fft import dctn

from stiefeldl import dct_dictionary


def test_the_complete_dictionary_is_scipys_dct(rng):
    patch = rng.standard_normal((4, 5, 3))
    np.testing.assert_allclose(
        dct_dictionary(patch.shape) @ patch.ravel(), dctn(patch, norm="ortho").ravel(), atol=1e-12
    )


def test_few_atoms_of_a_long_signal():
    atoms = dct_dictionary(200_000, 3)
    np.testing.assert_allclose(atoms @ atoms.T, np.eye(3), atol=1e-12)

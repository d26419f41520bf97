import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from stiefeldl.imaging.deblurring import deconvolution


@pytest.mark.parametrize("wrap", [True, False])
def test_with_all_gradients_thresholded_it_solves_a_linear_system(rng, monkeypatch, wrap):
    """A threshold above every gradient leaves the quadratic penalty β‖∇x‖²/2, with β = λ/τ."""
    monkeypatch.setattr(deconvolution, "_FIRST_THRESHOLD", 100)
    monkeypatch.setattr(deconvolution, "_LAST_THRESHOLD", 100)
    monkeypatch.setattr(deconvolution, "_WEIGHT", 5)
    seen, kernel = rng.normal(size=(6, 10)).astype(np.float32), rng.dirichlet([1] * 9).reshape(3, 3)
    shape = (6, 10) if wrap else (16, 20)
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    blur = ndimage.convolve(basis, kernel[None], mode="wrap")[:, :6, :10].reshape(len(basis), -1)
    steps = np.hstack([(basis - np.roll(basis, 1, a)).reshape(len(basis), -1) for a in (1, 2)])
    exact = np.linalg.solve(blur @ blur.T + 0.05 * steps @ steps.T, blur @ seen.ravel())
    found = deconvolution.deconvolve(seen, kernel, 1.0, p=1, wrap=wrap, n_iter=1000)
    assert_allclose(found[:6, :10], exact.reshape(shape)[:6, :10], atol=1e-4)

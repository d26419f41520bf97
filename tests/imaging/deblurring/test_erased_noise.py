import numpy as np
import pytest
from scipy import fft
from scipy.signal import fftconvolve
from skimage.data import camera

from stiefeldl import estimate_sigma, gaussian_kernel
from stiefeldl.imaging.deblurring.erased_noise import erased_band_sigma


def standardised(image):
    return (image - image.mean()) / image.std()


def test_noise_without_high_frequencies_is_found(rng):
    kernel = gaussian_kernel(3)
    blurred = standardised(fftconvolve(camera(), kernel, "valid"))
    spectrum = rng.normal(0, 0.03, blurred.shape)
    spectrum[250:] = spectrum[:, 250:] = 0
    noisy = blurred + fft.idctn(spectrum, norm="ortho")
    assert estimate_sigma(noisy) < 0.003
    assert erased_band_sigma(noisy, kernel, 1e-3) == pytest.approx(0.03, rel=0.15)


@pytest.mark.parametrize("side", [5, 512])
def test_a_sharp_scene_is_not_taken_for_noise(side):
    assert erased_band_sigma(standardised(camera()[:side, :side]), np.ones((1, 1)), 1e-3) == 0

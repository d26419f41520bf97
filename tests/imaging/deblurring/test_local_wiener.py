import numpy as np
import pytest
from numpy.testing import assert_allclose

from stiefeldl.imaging.deblurring.local_wiener import local_wiener


@pytest.mark.parametrize("shape", [(1, 3), (16, 24), (21, 35)])
def test_without_noise_nothing_changes(rng, shape):
    image = rng.normal(size=shape).astype(np.float32)
    assert_allclose(local_wiener(image, image, np.zeros(shape)), image, atol=1e-5)


def test_only_frequencies_that_hold_noise_are_filtered(rng):
    """The noise varies across alone, so stripes that vary downwards pass, however weak."""
    stripes = np.tile(0.01 * (-1.0) ** np.arange(32)[:, None], 48).astype(np.float32)
    noise_power = np.zeros(stripes.shape)
    noise_power[0] = 32
    noisy = stripes + np.float32((-1.0) ** np.arange(48))
    assert_allclose(local_wiener(noisy, stripes, noise_power), stripes, atol=1e-4)

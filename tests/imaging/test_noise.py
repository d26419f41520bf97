import tracemalloc

import numpy as np
import pytest
from skimage.data import brick, camera

from stiefeldl import estimate_sigma
from stiefeldl.imaging.files import read_image


@pytest.mark.parametrize("sigma", [3, 50])
@pytest.mark.parametrize("photo", [camera, brick])
def test_added_noise_is_measured(rng, photo, sigma):
    assert estimate_sigma(rng.normal(photo(), sigma)) == pytest.approx(sigma, rel=0.05)


def test_texture_is_not_taken_for_noise(data, rng):
    barbara = read_image(data / "images" / "barbara.png")
    assert estimate_sigma(rng.normal(barbara, 5)) == pytest.approx(5, rel=0.1)


def test_clipped_areas_and_painted_borders_do_not_hide_noise(rng):
    image = np.clip(rng.normal(np.linspace(0, 400, 200), 10, (200, 200)), 0, 255)
    assert estimate_sigma(np.pad(image, 30, constant_values=128)) == pytest.approx(10, rel=0.1)


def test_scale_offset_and_alpha(rng):
    image = rng.normal(size=(60, 60, 3))
    sigma = estimate_sigma(image)
    assert estimate_sigma(1e-200 * (image + 7)) / 1e-200 == pytest.approx(sigma)
    assert estimate_sigma(np.dstack([image, 99 * image[..., 0]])) == sigma


@pytest.mark.parametrize(
    "image", [np.full((20, 20), 7), [[1]], np.pad(np.ones((30, 30), bool), 30)]
)
def test_flat_images_have_no_noise(image):
    assert estimate_sigma(image) == pytest.approx(0, abs=1e-12)


def test_memory_is_bounded(rng):
    image = rng.integers(0, 256, (4000, 6000), np.uint8)
    tracemalloc.start()
    estimate_sigma(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6

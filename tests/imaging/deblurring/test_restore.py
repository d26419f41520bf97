import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage
from scipy.signal import fftconvolve
from skimage.data import astronaut, camera, grass
from skimage.restoration import wiener

from stiefeldl import deblur, gaussian_kernel, motion_kernel, psnr
from stiefeldl.imaging.deblurring import restore
from stiefeldl.imaging.files import read_image

SHARP = camera()[90:218, 180:330] / 255
STREAK = motion_kernel(9, 30)


def photograph(scene, kernel, sigma, rng):
    """Return a scene's middle, and its blurred picture, which draws on what lies around it."""
    blurred = fftconvolve(scene, kernel.reshape(kernel.shape + (1,) * (scene.ndim - 2)), "same")
    middle = np.s_[14:-14, 14:-14]
    return scene[middle], rng.normal(blurred[middle], sigma)


def test_levins_kernels_beat_the_best_wiener_filter_by_2_db(data, rng):
    gains = []
    for i, kernel in enumerate(np.load(data / "kernels" / "levin09.npz").values()):
        scene = read_image(data / "images" / ["house.png", "cameraman.png"][i % 2]) / 255
        sharp, blurred = photograph(scene, kernel, (1 + i % 5) / 255, rng)
        padded = np.pad(blurred, 30, "edge")
        rivals = (wiener(padded, kernel, b)[30:-30, 30:-30] for b in np.geomspace(1e-3, 0.3, 9))
        gains.append(psnr(sharp, deblur(blurred, kernel)) - max(psnr(sharp, x) for x in rivals))
    assert np.mean(gains) >= 2


@pytest.mark.parametrize("shape", [(7, 7), (6, 6), (4, 9), (1, 8)])
def test_lopsided_and_even_kernels_do_not_shift_the_image(rng, shape):
    kernel = rng.random(shape) * np.arange(shape[1]) ** 2
    sharp, blurred = photograph(SHARP, kernel / kernel.sum(), 0.002, rng)
    restored = deblur(blurred, kernel)
    shifted = [np.roll(restored, shift, (0, 1)) for shift in [(0, 1), (0, -1), (1, 0), (-1, 0)]]
    assert psnr(sharp, restored) > max(psnr(sharp, image) for image in shifted) + 6


def test_each_border_suits_its_own_blur(rng):
    wrapped = rng.normal(ndimage.convolve(SHARP, STREAK, mode="wrap"), 0.005)
    scores = [psnr(SHARP, deblur(wrapped, STREAK, border=b)) for b in ("wrap", "unknown")]
    assert scores[0] > scores[1] > psnr(SHARP, wrapped) + 4
    sharp, real = photograph(SHARP, STREAK, 0.005, rng)
    assert psnr(sharp, deblur(real, STREAK)) > psnr(sharp, deblur(real, STREAK, border="wrap")) + 3


@pytest.mark.parametrize("sigma", [0, 0.004, 0.08])
@pytest.mark.parametrize("kernel", [STREAK, gaussian_kernel(1.5)], ids=["motion", "gaussian"])
def test_an_estimated_sigma_serves_as_well_as_the_true_one(rng, kernel, sigma):
    sharp, blurred = photograph(SHARP, kernel, sigma, rng)
    estimated, given = (psnr(sharp, deblur(blurred, kernel, sigma=s)) for s in (None, sigma))
    assert estimated > max(given - 0.3, psnr(sharp, blurred) + 3)


def test_refinement_brings_back_texture(rng):
    sharp, blurred = photograph(grass()[:150, :150] / 255, STREAK, 0.01, rng)
    flattened = deblur(blurred, STREAK, refine=False)
    assert psnr(sharp, deblur(blurred, STREAK)) > psnr(sharp, flattened) + 0.2


def test_strength_helps_with_an_inexact_kernel(rng):
    sharp, blurred = photograph(SHARP, STREAK, 0.002, rng)
    scores = [psnr(sharp, deblur(blurred, motion_kernel(10, 36), strength=s)) for s in (1, 8)]
    assert scores[1] > scores[0] + 1


@pytest.mark.parametrize("kernel", [STREAK, gaussian_kernel(2)], ids=["motion", "gaussian"])
def test_a_jpeg_is_improved_with_no_sigma_given(rng, tmp_path, kernel):
    sharp, blurred = photograph(astronaut()[:260, 100:360], kernel, 2, rng)
    Image.fromarray(blurred.round().clip(0, 255).astype(np.uint8)).save(tmp_path / "photo.jpg")
    photo = read_image(tmp_path / "photo.jpg")
    assert psnr(sharp, deblur(photo, kernel)) > psnr(sharp, photo) + 2


def test_colour_beats_its_channels_alone_and_alpha_passes_through(rng):
    sharp, blurred = photograph(astronaut()[40:200, 140:300] / 255, STREAK, 0.01, rng)
    alpha = rng.random(sharp.shape[:2])
    alone = np.dstack([deblur(blurred[..., c], STREAK) for c in range(3)])
    together = deblur(np.dstack([blurred, alpha]), STREAK)
    assert psnr(sharp, together[..., :3]) > psnr(sharp, alone)
    assert_array_equal(together[..., 3], alpha)
    grey = deblur(np.dstack([blurred[..., 0], alpha]), STREAK)
    assert_array_equal(grey, np.dstack([alone[..., 0], alpha]))


def test_tiles_leave_no_seams_on_any_number_of_threads(rng, monkeypatch):
    sharp, blurred = photograph(camera()[:300, :300] / 255, STREAK, 0.01, rng)
    whole, shares = deblur(blurred, STREAK), []
    monkeypatch.setattr(restore, "_TILE_SIDE", 100)
    tiled = deblur(blurred, STREAK, n_jobs=2, callback=shares.append)
    assert shares == [0.25, 0.5, 0.75, 1]
    assert_array_equal(tiled, deblur(blurred, STREAK, n_jobs=1))
    for part in (np.s_[:], np.s_[132:140], np.s_[:, 132:140]):  # all, and along each seam
        assert psnr(sharp[part], tiled[part]) > psnr(sharp[part], whole[part]) - 0.05


@pytest.mark.parametrize("scale", [1e-12, 255, 1e12])
def test_the_scales_of_image_and_kernel_do_not_matter(rng, scale):
    blurred = photograph(SHARP, STREAK, 0.01, rng)[1]
    scaled = deblur(scale * (blurred + 3), STREAK / scale, sigma=0.01 * scale)
    assert_allclose(scaled / scale - 3, deblur(blurred, STREAK, sigma=0.01), atol=1e-5)


def test_dtypes_and_read_only_input():
    image = camera()[:60, :90].T
    image.flags.writeable = False
    double, single = deblur(image, STREAK), deblur(image.astype(np.float32), STREAK)
    assert (double.dtype, single.dtype) == (np.float64, np.float32)
    assert_allclose(single, double, atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (9, 9, 1), (20, 20, 3)])
@pytest.mark.parametrize("sigma", [None, 0, 5])
def test_a_flat_image_stays_as_it_is(shape, sigma):
    assert_allclose(deblur(np.full(shape, 7.0), np.ones(shape[:2]), sigma=sigma), np.full(shape, 7))


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"kernel": [[0.1, 0.2, -0.3]]}, "kernel sums to zero"),
        ({"kernel": np.zeros((3, 3))}, "kernel sums to zero"),
        ({"kernel": [[1, np.nan]]}, "kernel contains NaN"),
        ({"kernel": np.ones((1, 151))}, "kernel .* larger than the image"),
        ({"kernel": [1, 1]}, "kernel must be 2-D"),
        ({"image": SHARP + np.inf}, "image contains infinity"),
        ({"sigma": -1}, "sigma must"),
        ({"p": 2}, "p must"),
        ({"strength": 0}, "strength must"),
        ({"border": "mirror"}, "border must"),
    ],
)
def test_bad_input_is_refused_by_name(bad, words):
    with pytest.raises(ValueError, match=words):
        deblur(**{"image": SHARP, "kernel": STREAK, **bad})

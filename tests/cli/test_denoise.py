import json

import numpy as np
import pytest
from scipy import ndimage
from skimage.data import astronaut, gravel

from stiefeldl import psnr, read_image, write_image


@pytest.mark.parametrize(("dtype", "peak"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1)])
def test_keeps_depth_and_alpha(cli, tmp_path, rng, dtype, peak):
    clean = (0.2 + 0.6 * astronaut()[80:160, 180:270] / 255) * peak
    noisy = np.dstack([rng.normal(clean, 0.04 * peak), clean[..., 0]]).astype(dtype)
    write_image(tmp_path / "in.tif", noisy)
    report = json.loads(cli("denoise", tmp_path / "in.tif", tmp_path / "out.tif", "--json").out)
    result = read_image(tmp_path / "out.tif")
    assert report["sigma"] == pytest.approx(0.04 * peak, rel=0.1)
    np.testing.assert_array_equal(result[..., 3], noisy[..., 3], strict=True)
    assert psnr(clean, result[..., :3], peak) > psnr(clean, noisy[..., :3], peak) + 6


def test_bad_input_gets_one_line(cli, tmp_path):
    source = tmp_path / "in.png"
    write_image(source, np.eye(16, dtype=np.uint16))
    assert cli("denoise", source, source).refused("never overwritten")
    assert cli("denoise", source, tmp_path / "out.jpg").refused("uint16")
    assert cli("denoise", source, tmp_path / "out.png", "--sigma", -1).refused("sigma")


def test_says_what_it_made_of_grain(cli, tmp_path, rng):
    grain = ndimage.gaussian_filter(rng.normal(128, 30, (128, 128)), 1).round().astype(np.uint8)
    write_image(tmp_path / "grain.png", grain)
    write_image(tmp_path / "gravel.png", gravel()[:256, :256])
    options = tmp_path / "out.png", "--learner", "dct", "--stride", 4, "--json"
    report = json.loads(cli("denoise", tmp_path / "grain.png", *options).out)
    assert (report["noise"], report["sigma"]) == ("correlated", pytest.approx(grain.std(), 0.15))
    assert read_image(tmp_path / "out.png").std() < grain.std() / 2
    assert "may be the scene's texture" in cli("denoise", tmp_path / "gravel.png", *options).err

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms

from stiefeldl.cli.restoration import restore_file
from stiefeldl.imaging.files import read_image, write_image


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [2, 4])
def test_pixels_are_rounded_and_clipped_and_alpha_kept(tmp_path, rng, dtype, channels):
    top = np.iinfo(dtype).max
    image = rng.integers(0, top, (9, 7, channels), dtype)
    write_image(tmp_path / "in.png", image)
    restore_file(tmp_path / "in.png", tmp_path / "new" / "out.png", lambda x: 2.0 * x - 50.4)
    written = read_image(tmp_path / "new" / "out.png")
    assert written.dtype == dtype
    assert_array_equal(written[..., :-1], np.clip(2 * image[..., :-1].astype(int) - 50, 0, top))
    assert_array_equal(written[..., -1], image[..., -1])


def test_floats_are_not_clipped(tmp_path):
    write_image(tmp_path / "in.tif", np.ones((5, 5), np.float32))
    restore_file(tmp_path / "in.tif", tmp_path / "out.tif", lambda x: -2.5 * x)
    assert_array_equal(read_image(tmp_path / "out.tif"), np.full((5, 5), -2.5))


@pytest.mark.parametrize(("name", "word"), [("in.png", "overwritten"), ("out.jpg", "uint16")])
def test_a_bad_target_is_refused_before_any_work(tmp_path, name, word):
    write_image(tmp_path / "in.png", np.ones((5, 5), np.uint16))
    with pytest.raises(ValueError, match=word):
        restore_file(tmp_path / "in.png", tmp_path / name, lambda _: pytest.fail("it ran"))


PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize(
    ("source", "target", "dtype"),
    [
        ("a.jpg", "b.png", np.uint8),
        ("a.png", "b.tif", np.uint8),
        ("a.tif", "b.jpg", np.uint8),
        ("a.tif", "b.png", np.uint16),
        ("a.png", "b.tif", np.uint16),
    ],
)
def test_profile_and_resolution_are_kept_and_turned(tmp_path, source, target, dtype):
    exif = Image.Exif()
    exif[0x0112] = 6
    image = Image.fromarray(np.ones((4, 6, 3) if dtype is np.uint8 else (4, 6), dtype))
    image.save(tmp_path / source, icc_profile=PROFILE, dpi=(300, 150), exif=exif)
    restore_file(tmp_path / source, tmp_path / target, lambda x: x)
    with Image.open(tmp_path / target) as written:
        assert (written.size, written.info["icc_profile"]) == ((4, 6), PROFILE)
        assert list(map(float, written.info["dpi"])) == pytest.approx([150, 300], rel=1e-3)


def test_a_profile_that_is_lost_is_named(tmp_path):
    Image.new("RGB", (4, 4)).save(tmp_path / "a.png", icc_profile=PROFILE)
    with pytest.warns(UserWarning, match="without the colour profile"):
        restore_file(tmp_path / "a.png", tmp_path / "b.bmp", lambda x: x)

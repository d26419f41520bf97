import numpy as np
import pytest
from numpy.testing import assert_array_equal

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

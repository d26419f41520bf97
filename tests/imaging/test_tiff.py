import numpy as np
import pytest
import tifffile
from PIL import Image

from stiefeldl import read_image

SAMPLES = np.random.default_rng(0).integers(0, 256, (32, 48, 5), np.uint8)
GREY, RGB, FOUR = SAMPLES[..., 0], SAMPLES[..., :3], SAMPLES[..., :4]
PREMULTIPLIED = np.dstack([RGB * (FOUR[..., 3:] / 255), FOUR[..., 3]]).astype(np.uint8)
PALETTE = 257 * SAMPLES.ravel()[:768].reshape(3, 256).astype(np.uint16)
FILES = {
    "premultiplied": (PREMULTIPLIED, {"extrasamples": ["assocalpha"]}, "RGBA"),
    "padding": (FOUR, {"extrasamples": ["unspecified"]}, "RGB"),
    "alpha and more": (SAMPLES, {"photometric": "rgb", "extrasamples": [2, 0]}, "RGBA"),
    "planes": (np.moveaxis(RGB, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}, "RGB"),
    "tiles": (RGB, {"tile": (16, 16), "compression": "lzw", "predictor": True}, "RGB"),
    "big": (RGB, {"bigtiff": True, "compression": "zlib"}, "RGB"),
    "one page of a stack": (RGB[None], {}, "RGB"),
    "one channel": (GREY[..., None], {"photometric": "minisblack"}, "L"),
    "jpeg": (RGB, {"compression": "jpeg", "subsampling": (1, 1)}, "RGB"),
    "1 bit": (GREY > 99, {"photometric": "minisblack"}, "L"),
    "1 bit, white is 0": (GREY > 99, {"photometric": "miniswhite"}, "L"),
    "palette": (GREY, {"photometric": "palette", "colormap": PALETTE}, "RGB"),
    "cmyk": (FOUR, {"photometric": "separated"}, "RGB"),
    "big-endian": (GREY * np.uint16(257), {"byteorder": ">"}, "I"),
    "signed": (GREY - np.int16(99), {}, "I"),
}


@pytest.mark.parametrize("orientation", [1, 6])
@pytest.mark.parametrize("name", FILES)
def test_reads_what_pillow_shows(tmp_path, name, orientation):
    samples, options, mode = FILES[name]
    tifffile.imwrite(tmp_path / "a.tif", samples, extratags=[(274, "H", 1, orientation)], **options)
    with open(tmp_path / "a.tif", "rb") as file:
        shown = np.asarray(Image.open(file).convert(mode))
    pixels = read_image(tmp_path / "a.tif")
    assert pixels.shape == shown.shape
    np.testing.assert_allclose(pixels.astype(int), shown, atol=name in ("premultiplied", "jpeg"))


@pytest.mark.parametrize("mode", ["1", "YCbCr", "LAB", "PA"])
def test_reads_what_pillow_writes(tmp_path, mode):
    image = Image.fromarray(RGB).convert(mode)
    image.save(tmp_path / "a.tif", compression="group4" if mode == "1" else None)
    shown = image.convert({"1": "L", "PA": "RGBA"}.get(mode, "RGB"))
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), shown)


@pytest.mark.parametrize(("dtype", "white"), [(np.uint16, 65535), (np.float32, 1)])
def test_deep_premultiplied_pixels(tmp_path, dtype, white):
    stored = (white * np.full((2, 2, 4), [0.1, 0.2, 0.4, 0.4])).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    assert read_image(tmp_path / "a.tif")[0, 0] / white == pytest.approx([0.25, 0.5, 1, 0.4], 1e-3)


@pytest.mark.parametrize("name", ["tiles", "palette"])
@pytest.mark.parametrize("layout", ["after", "before", "unmarked", "inside"])
def test_a_thumbnail_is_passed_over(tmp_path, name, layout):
    samples, options, _ = FILES[name]
    tifffile.imwrite(tmp_path / "alone.tif", samples, **options)
    pages = [
        (samples, options | {"subifds": int(layout == "inside")}),
        (RGB[::4, ::4], {"subfiletype": int(layout != "unmarked")}),
    ]
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for pixels, tags in pages[:: -1 if layout == "before" else 1]:
            file.write(pixels, metadata=None, **tags)
    np.testing.assert_array_equal(*(read_image(tmp_path / n) for n in ("a.tif", "alone.tif")))


@pytest.mark.parametrize("second", [RGB, RGB[:8], GREY])
def test_a_stack_is_refused(tmp_path, second):
    for pixels in (RGB, second):
        tifffile.imwrite(tmp_path / "a.tif", pixels, append=True, metadata=None)
    with pytest.raises(ValueError, match="stack"):
        read_image(tmp_path / "a.tif")


@pytest.mark.parametrize(("bits", "expected"), [(4, [255, 0, 255, 0]), (12, [65535, 0])])
def test_odd_depths_keep_white_white(tmp_path, bits, expected):
    packed = [0xF0, 0xF0] if bits == 4 else [0xFF, 0xF0, 0x00]
    tifffile.imwrite(tmp_path / "a.tif", np.uint8([packed]), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages.first.tags["BitsPerSample"].overwrite(bits)
        file.pages.first.tags["ImageWidth"].overwrite(len(expected))
    assert read_image(tmp_path / "a.tif").tolist() == [expected]


def test_deep_cmyk_is_refused_and_not_cut_to_8_bits(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FOUR.astype(np.uint16), photometric="separated")
    with pytest.raises(ValueError, match="16-bit"):
        read_image(tmp_path / "a.tif")

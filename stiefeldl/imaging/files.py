"""Image files, read and written at their own bit depth."""

from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageOps

from stiefeldl.files.paths import FileFormatError, PathLike, atomic_path, decoding
from stiefeldl.validation import Array, real_array

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".gif", ".pgm", ".ppm")
_TIFF = (".tif", ".tiff")
_PNG_SIGNATURE = b"\x89PNG"
_PNG_DEPTH_OFFSET = 24
# Near the top of the scale, so that compression does not undo a restoration.
_LOSSY_QUALITY = 95


def sample_photo() -> Path:
    """Return the path of a real photograph that scikit-image installs (CC0, by Lav Varshney)."""
    return Path(str(resources.files("skimage") / "data" / "camera.png"))


def read_image(path: PathLike) -> Array:
    """Read an image at the file's own bit depth, upright, with its alpha channel if it has one.

    Returns
    -------
    ndarray of shape (height, width), or (height, width, 2 to 4) for grey with alpha, RGB and RGBA

    Examples
    --------
    >>> read_image(sample_photo()).shape
    (512, 512)
    """
    with decoding(path, "an image") as source:
        with source.open("rb") as file:
            head = file.read(_PNG_DEPTH_OFFSET + 1)
        if head.startswith(_PNG_SIGNATURE) and head[_PNG_DEPTH_OFFSET] == 16:
            import imagecodecs  # Pillow would cut 16-bit colour to 8 bits without a word

            return imagecodecs.png_decode(source.read_bytes())
        pixels = _read_tiff(source) if head[:2] in (b"II", b"MM") else None
        return _read_with_pillow(source) if pixels is None else pixels


def _read_tiff(path: Path) -> Array | None:
    """Read a grey or RGB TIFF; None leaves palettes, CMYK and the like to Pillow."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        if series.axes not in ("YX", "YXS", "SYX") or len(file.series) > 1:
            raise FileFormatError(path, f"it holds a stack of shape {series.shape}, not one image.")
        kind = page.photometric.name
        if kind not in ("MINISBLACK", "MINISWHITE", "RGB") or page.bitspersample < 8:
            return None
        if kind != "RGB" and page.samplesperpixel > 1 and not any(page.extrasamples):
            raise FileFormatError(path, "it holds several bands that are neither RGB nor alpha.")
        pixels = series.asarray()
        pixels = np.moveaxis(pixels, 0, -1) if series.axes == "SYX" else pixels
        if kind == "MINISWHITE":
            grey = split_alpha(pixels)[0]
            grey[:] = full_scale(grey) - grey
        # The tag's eight values are four mirrorings, and then the same after a transpose.
        turned, mirroring = divmod(int(page.tags.valueof("Orientation", 1)) - 1, 4)
        pixels = pixels.swapaxes(0, 1) if turned else pixels
        return np.flip(pixels, [(), (1,), (0, 1), (0,)][mirroring])


def _read_with_pillow(path: Path) -> Array:
    with Image.open(path) as opened:
        if opened.format == "PPM" and opened.mode == "RGB" and _is_deep_ppm(opened):
            raise FileFormatError(
                path, "16-bit colour PPM is not supported; save it as PNG or TIFF."
            )
        image = ImageOps.exif_transpose(opened)
        if image.mode == "1":
            image = image.convert("L")
        elif image.mode in ("L", "RGB") and image.has_transparency_data:
            image = image.convert(image.mode + "A")
        elif image.mode not in ("L", "LA", "RGB", "RGBA", "F") and not image.mode.startswith("I"):
            image = image.convert("RGBA" if image.has_transparency_data else "RGB")
        pixels = np.asarray(image)
        return pixels.astype(np.uint16) if opened.format == "PPM" and image.mode == "I" else pixels


def _is_deep_ppm(image: Any) -> bool:
    arguments = image.tile[0][-1]
    return isinstance(arguments, tuple) and arguments[-1] > 255


def check_writable(path: PathLike, image: Array) -> None:
    """Refuse a format that would lose the image's bit depth or alpha."""
    suffix = Path(path).suffix.lower()
    if suffix not in IMAGE_SUFFIXES or suffix == ".gif":
        raise ValueError(
            f"{path}: cannot write {suffix or 'a file with no extension'}; use .png or .tif."
        )
    if suffix in _TIFF:
        return
    if image.dtype != np.uint8 and (suffix != ".png" or image.dtype != np.uint16):
        raise ValueError(f"{path}: {suffix} cannot hold {image.dtype} pixels; use .tif.")
    if split_alpha(image)[1] is not None and suffix not in (".png", ".webp"):
        raise ValueError(f"{path}: {suffix} cannot hold the alpha channel; use .png or .tif.")


def write_image(path: PathLike, image: ArrayLike) -> None:
    """Write an image at its own bit depth: TIFF holds any, PNG 8 and 16 bits, the rest 8."""
    pixels = np.ascontiguousarray(real_array(image, "image", [2, 3]))
    pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    check_writable(path, pixels)
    colour, alpha = split_alpha(pixels)
    with atomic_path(path) as temporary:
        if temporary.suffix in _TIFF:
            import tifffile

            tifffile.imwrite(
                temporary,
                pixels,
                photometric="rgb" if colour.ndim == 3 else "minisblack",
                extrasamples=None if alpha is None else ["unassalpha"],
            )
        elif pixels.dtype == np.uint16:
            import imagecodecs

            temporary.write_bytes(imagecodecs.png_encode(pixels))
        else:
            Image.fromarray(pixels).save(temporary, quality=_LOSSY_QUALITY)


def split_alpha(image: Array) -> tuple[Array, Array | None]:
    """Separate the grey or RGB pixels from the alpha channel, which is None if there is none."""
    if image.ndim == 2 or image.shape[2] not in (2, 4):
        return image, None
    return (image[..., 0] if image.shape[2] == 2 else image[..., :3]), image[..., -1]


def full_scale(image: Array) -> float:
    """Return the value of white: the top of an 8- or 16-bit range, and otherwise the largest."""
    if image.dtype.kind == "u" and image.dtype.itemsize <= 2:
        return float(np.iinfo(image.dtype).max)
    return max(abs(float(image.max())), abs(float(image.min()))) or 1.0

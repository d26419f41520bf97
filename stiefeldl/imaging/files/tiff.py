"""TIFF files, of any bit depth."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from stiefeldl.files.paths import FileFormatError
from stiefeldl.imaging.files.picture import Picture, split_alpha
from stiefeldl.validation import Array

# The kinds of extra sample that are alpha: with the colours multiplied by it, and not.
_ASSOCIATED, _UNASSOCIATED = 1, 2
# Units of the resolution, in an inch.
_UNITS = {2: 1.0, 3: 2.54}
_JPEG = (6, 7)


def read_tiff(path: Path) -> Picture | int:
    """Read a grey or RGB TIFF. For palettes, CMYK and the like, return the page for Pillow."""
    with tifffile.TiffFile(path) as file:
        page = _only_page(path, file)
        kind = page.photometric.name
        if kind == "YCBCR" and page.compression in _JPEG and page.planarconfig == 1:
            kind = "RGB"  # the decoder converts it
        if page.bitspersample == 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
            kind = "FAX"  # which tifffile decodes only from 2026 on
        if kind not in ("MINISBLACK", "MINISWHITE", "RGB") and not _is_raw_ycbcr(page):
            if np.max(page.bitspersample) > 8 or not isinstance(page.index, int):
                raise FileFormatError(
                    path, f"{page.bitspersample}-bit {kind} is not supported here; save it as RGB."
                )
            return page.index
        stored = page.asarray()
        stored = np.moveaxis(stored, 0, -1) if page.axes == "SYX" else stored
        pixels = _as_shown(path, page, kind, stored.reshape(page.imagelength, page.imagewidth, -1))
        picture = Picture(pixels, page.tags.valueof("InterColorProfile"), _dpi(page.tags))
        return picture.upright(page.tags.valueof("Orientation"))


def _is_raw_ycbcr(page: Any) -> bool:
    """Tell whether a page is one that Pillow before 13 takes for truncated."""
    layout = page.photometric.name, page.compression, page.bitspersample, page.samplesperpixel
    return layout == ("YCBCR", 1, 8, 3) and not page.is_subsampled


def _only_page(path: Path, file: Any) -> Any:
    """Return the image itself, passing over thumbnails, overviews and masks."""
    full = [s for s in file.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    full = full or file.series
    series = max(full, key=lambda other: other.size)
    page = series.keyframe
    if series.size > page.size or page.imagedepth > 1:
        raise FileFormatError(path, f"it holds a stack of shape {series.shape}, not one image.")
    if not all(other is series or _is_thumbnail(other, page) for other in full):
        shapes = " and ".join(str(other.shape) for other in full)
        raise FileFormatError(path, f"it holds a stack of shapes {shapes}, not one image.")
    return page


def _is_thumbnail(series: Any, page: Any) -> bool:
    """Tell whether an unmarked series is one image in the page's proportions, at most half size."""
    small = series.keyframe
    ratio = small.imagewidth / page.imagewidth
    in_proportion = abs(ratio * page.imagelength - small.imagelength) <= 2
    return bool(series.size == small.size and ratio <= 0.51 and in_proportion)


def _as_shown(path: Path, page: Any, kind: str, samples: Array) -> Array:
    """Return the colours and straight alpha of samples (height, width, n), at full range."""
    if kind == "YCBCR":
        bands = [Image.fromarray(samples[..., band]) for band in range(3)]
        return np.asarray(Image.merge("YCbCr", bands).convert("RGB"))
    n_colours = 3 if kind == "RGB" else 1
    extras = list(page.extrasamples) or [_UNASSOCIATED] * (kind == "RGB" and samples.shape[2] == 4)
    alphas = [i for i, extra in enumerate(extras) if extra][:1]
    if kind != "RGB" and samples.shape[2] > 1 and not alphas:
        raise FileFormatError(path, "it holds several bands that are neither RGB nor alpha.")
    if samples.shape[2] > n_colours + len(alphas):
        samples = samples[..., [*range(n_colours), *(n_colours + i for i in alphas)]]
    samples = _stretched(samples, page.bitspersample)
    colour = samples[..., :n_colours]
    white = np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" else 1.0
    if alphas and extras[alphas[0]] == _ASSOCIATED:
        opacity = samples[..., -1:] / white
        straight = np.divide(colour, opacity, out=np.zeros(colour.shape), where=opacity > 0)
        colour[:] = straight if samples.dtype.kind == "f" else np.rint(straight).clip(0, white)
    if kind == "MINISWHITE":
        colour[:] = max(white, colour.max()) - colour if samples.dtype.kind == "f" else ~colour
    return samples[..., 0] if samples.shape[2] == 1 else samples


def _stretched(samples: Array, bits: Any) -> Array:
    """Bring depths such as 1, 4 and 12 bits to 8 or 16, so that white stays white."""
    if samples.dtype.kind not in "bu" or not isinstance(bits, int) or bits == 8 or bits >= 16:
        return samples
    dtype = np.uint8 if bits < 8 else np.uint16
    levels = np.rint(np.linspace(0, np.iinfo(dtype).max, 2**bits)).astype(dtype)
    return levels[samples.astype(dtype, copy=False)]


def _dpi(tags: Any) -> tuple[float, float] | None:
    across, down = (tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution"))
    unit = _UNITS.get(tags.valueof("ResolutionUnit", 2))
    if unit is None or not np.all([across, down]):
        return None
    return unit * float(np.divide(*across)), unit * float(np.divide(*down))


def write_tiff(path: Path, picture: Picture) -> None:
    """Write an uncompressed TIFF."""
    colour, alpha = split_alpha(picture.pixels)
    tifffile.imwrite(
        path,
        picture.pixels,
        photometric="rgb" if colour.ndim == 3 else "minisblack",
        extrasamples=None if alpha is None else ["unassalpha"],
        iccprofile=picture.profile,
        resolution=picture.dpi,
    )

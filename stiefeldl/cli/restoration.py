"""What `denoise` and `deblur` share: from an image file, through a restoration, to another."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from stiefeldl.cli.terminal import prepare_outputs
from stiefeldl.imaging.files import check_writable, read_picture, split_alpha, write_picture
from stiefeldl.validation import Array


def restore_file(
    source: Path,
    target: Path,
    restore: Callable[[Array], Array],
    inputs: Iterable[Path | None] = (),
) -> None:
    """Write `source` to `target` with `restore` applied to its grey or RGB pixels.

    Bit depth, alpha, colour profile and resolution are kept. A target that cannot hold the first
    two, or that is `source` or one of the further `inputs`, is refused before any work.
    """
    picture = read_picture(source)
    image = picture.pixels
    check_writable(target, image)
    prepare_outputs([target], [source, *inputs])
    colour, alpha = split_alpha(image)
    restored = _quantise(restore(colour), image.dtype)
    pixels = restored if alpha is None else np.dstack([restored, alpha])
    write_picture(target, picture._replace(pixels=pixels))


def _quantise(pixels: Array, dtype: np.dtype[np.generic]) -> Array:
    if dtype.kind in "iu":
        limits = np.iinfo(dtype.name)
        pixels = np.rint(pixels)
        np.clip(pixels, limits.min, limits.max, out=pixels)
    return pixels.astype(dtype, copy=False)

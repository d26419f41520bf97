"""What `denoise` and `deblur` share: from an image file, through a restoration, to another."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from stiefeldl.cli.terminal import prepare_outputs
from stiefeldl.imaging.files import check_writable, read_image, split_alpha, write_image
from stiefeldl.validation import Array


def restore_file(
    source: Path,
    target: Path,
    restore: Callable[[Array], Array],
    inputs: Iterable[Path | None] = (),
) -> None:
    """Write `source` to `target` with `restore` applied to its grey or RGB pixels.

    The bit depth and the alpha channel are kept. A target that cannot hold them, or that is
    `source` or one of the further `inputs`, is refused before any work.
    """
    image = read_image(source)
    check_writable(target, image)
    prepare_outputs([target], [source, *inputs])
    colour, alpha = split_alpha(image)
    restored = _quantise(restore(colour), image.dtype)
    write_image(target, restored if alpha is None else np.dstack([restored, alpha]))


def _quantise(pixels: Array, dtype: np.dtype[np.generic]) -> Array:
    if dtype.kind in "iu":
        limits = np.iinfo(dtype.name)
        pixels = np.rint(pixels)
        np.clip(pixels, limits.min, limits.max, out=pixels)
    return pixels.astype(dtype, copy=False)

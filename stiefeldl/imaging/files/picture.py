"""Pixels, with what a file says about how to show them."""

from typing import Any, NamedTuple

import numpy as np

from stiefeldl.validation import Array


class Picture(NamedTuple):
    """Pixels, their ICC profile, and their dots per inch across and down."""

    pixels: Array
    profile: bytes | None = None
    dpi: tuple[float, float] | None = None

    def upright(self, orientation: Any) -> "Picture":
        """Apply the orientation tag of EXIF and TIFF. Like a viewer, ignore an invalid one."""
        if orientation not in range(2, 9):
            return self
        # The tag's eight values are four mirrorings, and then the same after a transpose.
        turned, mirroring = divmod(int(orientation) - 1, 4)
        pixels = self.pixels.swapaxes(0, 1) if turned else self.pixels
        pixels = np.ascontiguousarray(np.flip(pixels, [(), (1,), (0, 1), (0,)][mirroring]))
        return Picture(pixels, self.profile, self.dpi[::-1] if turned and self.dpi else self.dpi)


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

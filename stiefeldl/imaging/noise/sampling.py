"""The patches on which noise is measured."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from stiefeldl.validation import Array


def sample_patches(image: Array, side: int, count: int, missing: Array | None) -> Array:
    """Return up to `count` float64 patches (n, [channels,] rows, columns), spread evenly.

    None of them holds a `missing` pixel.
    """
    shape = tuple(min(length, side) for length in image.shape[:2])
    windows = sliding_window_view(image, shape, (0, 1))
    n_rows, n_columns = windows.shape[:2]
    if missing is None:
        numbers = _spread(n_rows * n_columns, count)
    else:
        touched = ndimage.maximum_filter(missing, shape, origin=[-(n // 2) for n in shape])
        whole = np.flatnonzero(~touched[:n_rows, :n_columns])
        numbers = whole[_spread(len(whole), count)]
    return windows[np.divmod(numbers, n_columns)].astype(np.float64)


def _spread(n: int, count: int) -> Array:
    return np.linspace(0, n - 1, min(n, count)).astype(np.intp)


def is_painted(patches: Array) -> Array:
    """Mark the patches with a flat row or column, as at a border or in a caption."""
    has_flat_row = (patches == patches[..., :1]).all(axis=-1).any(axis=-1)
    return has_flat_row | (patches == patches[..., :1, :]).all(axis=-2).any(axis=-1)

"""Splits of a matrix or of images into training samples and held-out ones that share nothing."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from stiefeldl.blocks import RowSource
from stiefeldl.validation import Array, finite_array, float_dtype

# One sample in this many is held out.
_FOLDS = 4
# Images are held out in cells this many patches wide. Smaller cells lose more patches on their
# borders; larger ones make the two sets differ in content.
_CELL_PATCHES = 4


def split_rows(X: Any, max_samples: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Return up to `max_samples` random rows, a quarter of them held out. Only those are read."""
    if X.shape[0] < 2:
        raise ValueError("X has one sample, so none can be held out; pass more rows.")
    rows = generator.choice(X.shape[0], min(X.shape[0], max_samples), replace=False)
    n_held = max(len(rows) // _FOLDS, 1)
    return _take(X, np.sort(rows[n_held:])), _take(X, np.sort(rows[:n_held]))


def _take(X: Any, rows: Array) -> Array:
    taken = [X[row : row + 1][0] for row in rows] if isinstance(X, RowSource) else X[rows]
    return finite_array(taken, "X", [2])


def split_patches(
    images: Sequence[ArrayLike], size: int, max_samples: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Return training and held-out patches with no pixel in common, as (n, size, size, channels).

    A random quarter of each image's cells is held out, and a patch that lies in both kinds of
    cell is dropped. Each image gives patches in proportion to its area.
    """
    planes = [np.atleast_3d(finite_array(image, "an image", [2, 3])) for image in images]
    if len({image.shape[2] for image in planes}) != 1:
        raise ValueError("Pass at least one image, and do not mix grey and colour images.")
    area = sum(image[..., 0].size for image in planes)
    training: list[Array] = []
    held_out: list[Array] = []
    for image in planes:
        masks = _corner_masks(image.shape[0], image.shape[1], size, generator)
        windows = np.moveaxis(sliding_window_view(image, (size, size), (0, 1)), 2, -1)
        quota = max_samples * image[..., 0].size / area / _FOLDS
        for patches, mask, folds in zip((training, held_out), masks, (_FOLDS - 1, 1), strict=True):
            corners = np.flatnonzero(mask)
            corners = generator.choice(corners, min(len(corners), math.ceil(folds * quota)), False)
            chosen = windows[np.unravel_index(corners, mask.shape)]
            patches.append(chosen.astype(float_dtype(image)))
    return np.concatenate(training), np.concatenate(held_out)


def _corner_masks(
    height: int, width: int, size: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Mark the top left corners of the training patches, and of the held-out ones."""
    if min(height, width) < size or max(height, width) < 2 * size:
        raise ValueError(
            f"An image is {height}×{width}, too small for two {size}×{size} patches that do not "
            "overlap; use smaller patches."
        )
    cell = int(np.clip(min(height, width) // _FOLDS, size, _CELL_PATCHES * size))
    shape = height // cell, width // cell
    held = generator.permutation(math.prod(shape)).reshape(shape) % _FOLDS == 0
    rows = np.minimum(np.arange(height) // cell, shape[0] - 1)
    columns = np.minimum(np.arange(width) // cell, shape[1] - 1)
    # No cell is smaller than a patch, so a patch touches only the cells of its four corners.
    corners = [
        held[along][:, across]
        for along in (rows[: height - size + 1], rows[size - 1 :])
        for across in (columns[: width - size + 1], columns[size - 1 :])
    ]
    return ~np.any(corners, axis=0), np.all(corners, axis=0)

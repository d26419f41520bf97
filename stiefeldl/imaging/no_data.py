"""Pixels that mark missing data with a value far from all others, such as −3.4e38."""

import numpy as np
import scipy

from stiefeldl.validation import Array

# A marker lies this many times the span of the other values away from them. No scene does.
_GAP = 1e3


def find_no_data(planes: Array) -> Array | None:
    """Mask the pixels of an image (height, width, channels) with a marker; None if it has none."""
    if planes.dtype.itemsize == 1:
        return None
    lowest, highest = planes.min(), planes.max()
    between = (planes > lowest) & (planes < highest)
    low = float(planes.min(where=between, initial=highest))
    high = float(planes.max(where=between, initial=lowest))
    gaps = [(lowest, low - float(lowest)), (highest, float(highest) - high)]
    markers = [value for value, gap in gaps if gap > _GAP * (high - low) > 0]
    return np.asarray(np.isin(planes, markers).any(axis=2)) if markers else None


def refuse_no_data(planes: Array, name: str) -> None:
    """Raise an error that names the marker, if the image has one."""
    if (missing := find_no_data(planes)) is not None:
        marker = max(planes[missing].min(), planes[missing].max(), key=lambda v: abs(float(v)))
        raise ValueError(
            f"{name} has {missing.sum():,} pixels with the no-data value {marker:g}; "
            "fill them, or crop them away."
        )


def fill_no_data(planes: Array, missing: Array) -> Array:
    """Return a copy with the image mirrored into its gaps, so that they look as noisy as it is."""
    holes = np.nonzero(missing)
    nearest = scipy.ndimage.distance_transform_edt(
        missing, return_distances=False, return_indices=True
    )
    nearest = nearest[:, *holes]
    mirrored = np.clip(2 * nearest - holes, 0, np.array(missing.shape)[:, None] - 1)
    filled = planes.copy()
    filled[holes] = planes[*np.where(missing[*mirrored], nearest, mirrored)]
    return filled

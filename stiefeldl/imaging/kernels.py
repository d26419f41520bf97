"""Blur kernels: the usual models, and the check of a measured one."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.validation import Array, check_memory, check_number, finite_array

# Beyond this many standard deviations lies less than 1e-4 of a Gaussian; scipy.ndimage cuts there.
_GAUSSIAN_REACH = 4
# A sum this small beside the entries' magnitudes is the rounding error of float32.
_ZERO_SUM = 1e-6


def gaussian_kernel(sigma: float) -> Array:
    """Return the kernel of a Gaussian blur: square, of odd side, and summing to 1.

    Parameters
    ----------
    sigma : float
        The standard deviation, in pixels.

    Examples
    --------
    >>> gaussian_kernel(1.5).shape
    (13, 13)
    """
    sigma = check_number(sigma, "The Gaussian's sigma", above=True)
    radius = int(_GAUSSIAN_REACH * sigma + 0.5)
    _check_size(radius)
    profile = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def motion_kernel(length: float, angle: float = 0.0) -> Array:
    """Return the kernel of a steady, straight motion: centred, of odd sides, and summing to 1.

    Parameters
    ----------
    length : float
        Of the streak that a point leaves, in pixels; 1 is no blur.
    angle : float, default 0
        In degrees, anticlockwise from the horizontal.

    Examples
    --------
    >>> motion_kernel(4)
    array([[0.125, 0.25 , 0.25 , 0.25 , 0.125]])
    """
    length = check_number(length, "The motion's length", 1)
    radians = math.radians(check_number(angle, "angle", -math.inf))
    # Rounded, so that a right angle gives a single line of pixels.
    ends = np.round((length - 1) / 2 * np.array([-math.sin(radians), math.cos(radians)]), 9)
    radii = [math.ceil(abs(end)) for end in ends]
    _check_size(max(radii))
    # Each point of the path is shared among its four nearest pixels.
    path = np.linspace(-ends, ends, math.ceil(length)).T
    rows, columns = (
        np.maximum(1 - np.abs(np.arange(-radius, radius + 1)[:, None] - places), 0)
        for radius, places in zip(radii, path, strict=True)
    )
    return normalise_kernel(rows @ columns.T)


def _check_size(radius: int) -> None:
    side = 2.0 * radius + 1
    check_memory(8 * side * side, f"A kernel {side:g} pixels wide", "Ask for a smaller blur.")


def normalise_kernel(kernel: ArrayLike) -> Array:
    """Validate a kernel, and return it in float64 with a sum of 1."""
    weights = finite_array(kernel, "kernel", [2]).astype(np.float64)
    if abs(weights.sum()) <= _ZERO_SUM * np.abs(weights).sum():
        raise ValueError("kernel sums to zero, so it is not a blur; pass a point-spread function.")
    return weights / weights.sum()

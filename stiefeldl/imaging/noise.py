"""The level of white noise in an image."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.fft import dctn

from stiefeldl.imaging.files import split_alpha
from stiefeldl.imaging.patches import as_planes
from stiefeldl.validation import Array

_PATCH_SIDE = 8
# Enough for an error of about 1%, and a bound on time and memory for any image.
_MAX_PATCHES = 40_000
# The share of the patches, the quietest, on which noise is measured; and their least number.
_QUIET_SHARE, _MIN_QUIET = 0.02, 400
# The share of a patch's frequencies, the highest, in which noise is measured.
_HIGH_SHARE = 0.25
# Clipping hides noise, so a patch may hold only this many black or white pixels ...
_MAX_CLIPPED = 2
# ... unless that would leave less than this share of the patches.
_MIN_USABLE_SHARE = 0.1


def estimate_sigma(image: ArrayLike) -> float:
    """Estimate the standard deviation of white noise in an image.

    Patches are chosen for having little energy at low frequencies, and the noise is measured in
    their high ones. White noise is independent in the two, so the choice does not bias the measure.

    Parameters
    ----------
    image : array of shape (height, width) or (height, width, channels)
        An alpha channel, the last of 2 or 4, is ignored.

    Returns
    -------
    float
        On the image's own scale; for colour, the root mean square over the channels. It is 0 for
        a flat image, and too low for noise that compression or resampling has smoothed.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(200.0), np.arange(200.0))
    >>> round(estimate_sigma(ramp + np.random.default_rng(0).normal(0, 5, ramp.shape)))
    5
    """
    colour = np.atleast_3d(split_alpha(as_planes(image))[0])
    sigmas = [_plane_sigma(plane) for plane in np.moveaxis(colour, 2, 0)]
    return float(np.hypot.reduce(sigmas) / np.sqrt(len(sigmas)))


def _plane_sigma(plane: Array) -> float:
    black, white = float(plane.min()), float(plane.max())
    if black == white:
        return 0.0
    patches = _unclipped((_sample_patches(plane) - black) / (white - black))
    height, width = patches.shape[1:]
    rising = np.add.outer(np.arange(height), np.arange(width)).argsort(axis=None, kind="stable")
    power = dctn(patches, axes=(1, 2), norm="ortho").reshape(len(patches), -1)[:, rising] ** 2
    n_high = max(1, int(_HIGH_SHARE * height * width))
    n_quiet = max(_MIN_QUIET, int(_QUIET_SHARE * len(patches)))
    quiet = power[:, 1:-n_high].sum(axis=1).argsort(kind="stable")[:n_quiet]
    return (white - black) * float(np.sqrt(power[quiet, -n_high:].mean()))


def _sample_patches(plane: Array) -> Array:
    """Return float64 patches spread evenly over the plane."""
    windows = sliding_window_view(plane, tuple(min(side, _PATCH_SIDE) for side in plane.shape))
    n_windows = windows.shape[0] * windows.shape[1]
    numbers = np.linspace(0, n_windows - 1, min(n_windows, _MAX_PATCHES)).astype(np.intp)
    return windows[np.divmod(numbers, windows.shape[1])].astype(np.float64)


def _unclipped(patches: Array) -> Array:
    """Drop the patches, with values in [0, 1], that touch a clipped area or a painted border."""
    n_clipped = ((patches == 0) | (patches == 1)).sum(axis=(1, 2))
    has_flat_row = (patches == patches[:, :, :1]).all(axis=2).any(axis=1)
    has_flat_column = (patches == patches[:, :1]).all(axis=1).any(axis=1)
    n_clipped[has_flat_row | has_flat_column] = patches[0].size
    return patches[n_clipped <= max(_MAX_CLIPPED, np.quantile(n_clipped, _MIN_USABLE_SHARE))]

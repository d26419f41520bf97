"""The level of white noise in an image."""

import numpy as np
from scipy.fft import dctn

from stiefeldl.imaging.noise.sampling import is_painted, sample_patches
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


def white_sigma(plane: Array, missing: Array | None = None) -> float:
    """Return the standard deviation of white noise in one channel, outside the `missing` pixels.

    Patches are chosen for having little energy at low frequencies, and the noise is measured in
    their high ones. White noise is independent in the two, so the choice does not bias the measure.
    """
    patches = sample_patches(plane, _PATCH_SIDE, _MAX_PATCHES, missing)
    if not len(patches):
        raise ValueError(
            f"Every {_PATCH_SIDE}×{_PATCH_SIDE} patch of the image holds a no-data value, so its "
            "noise cannot be measured; fill those pixels."
        )
    black, white = float(patches.min()), float(patches.max())
    if black == white:
        return 0.0
    patches = _unclipped((patches - black) / (white - black))
    height, width = patches.shape[1:]
    rising = np.add.outer(np.arange(height), np.arange(width)).argsort(axis=None, kind="stable")
    power = dctn(patches, axes=(1, 2), norm="ortho").reshape(len(patches), -1)[:, rising] ** 2
    n_high = max(1, int(_HIGH_SHARE * height * width))
    n_quiet = max(_MIN_QUIET, int(_QUIET_SHARE * len(patches)))
    quiet = power[:, 1:-n_high].sum(axis=1).argsort(kind="stable")[:n_quiet]
    return (white - black) * float(np.sqrt(power[quiet, -n_high:].mean()))


def _unclipped(patches: Array) -> Array:
    """Drop the patches, with values in [0, 1], that touch a clipped area or a painted border."""
    n_clipped = ((patches == 0) | (patches == 1)).sum(axis=(1, 2))
    n_clipped[is_painted(patches)] = patches[0].size
    return patches[n_clipped <= max(_MAX_CLIPPED, np.quantile(n_clipped, _MIN_USABLE_SHARE))]

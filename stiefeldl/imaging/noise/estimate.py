"""Estimating an image's noise: its white part always, and its grain unless that may be texture."""

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.imaging.files import split_alpha
from stiefeldl.imaging.no_data import find_no_data
from stiefeldl.imaging.noise.grain import fit_grain
from stiefeldl.imaging.noise.model import Noise
from stiefeldl.imaging.noise.sampling import Sample, sample_patches
from stiefeldl.imaging.noise.white import faintest_sigma, fit_white
from stiefeldl.imaging.patches import as_planes
from stiefeldl.validation import Array

# White noise is measured on small patches, which are the most often free of the scene.
_WHITE_SIDE = 8
# Colour noise has blotches that are wider.
_GRAIN_SIDE = 16
# The least area, in patches, on which a spectrum can be measured.
_MIN_GRAIN_AREA = 36
# Grain counts if its deviation is this many times that of the white part ...
_MIN_EXCESS = 1.5
# ... and this share of the image's range. Less is invisible, and in every clean photograph.
_FAINT = 0.01
# The most `_risk` at which grain is removed. The trials are as good at a quarter of it.
_MAX_RISK = 0.002


def estimate_sigma(image: ArrayLike) -> float:
    """Estimate the standard deviation of the noise in an image, be it white or a camera's grain.

    It is measured in the quietest patches, and may vary with brightness, as photon noise does.
    Grain, which is correlated between pixels, counts only if it is clearly not the scene's texture.

    Parameters
    ----------
    image : array of shape (height, width) or (height, width, channels)
        An alpha channel, the last of 2 or 4, is ignored. So are pixels with a no-data value.

    Returns
    -------
    float
        The root mean square over the pixels and channels, on the image's own scale. It is 0 for a
        flat image. `denoise` does better with no `sigma`, as it takes one to be white and even.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(200.0), np.arange(200.0))
    >>> round(estimate_sigma(ramp + np.random.default_rng(0).normal(0, 5, ramp.shape)))
    5
    """
    colour = np.atleast_3d(split_alpha(as_planes(image))[0])
    return estimate_noise(colour, find_no_data(colour)).sigma


def estimate_noise(colour: Array, missing: Array | None) -> Noise:
    """Estimate the noise of a valid image (height, width, channels) outside `missing` pixels."""
    white = fit_white(_small_patches(colour, missing))
    if min(colour.shape[:2]) < _GRAIN_SIDE or not white.sigma:
        return white
    sample = sample_patches(colour, _GRAIN_SIDE, missing)
    if sample is None or sample.area < _MIN_GRAIN_AREA:
        return white
    grain, kurtosis = fit_grain(sample)
    if grain.sigma < max(_MIN_EXCESS * white.sigma, _FAINT * sample.unit):
        return white
    if _risk(grain, kurtosis, sample.contrast) > _MAX_RISK:
        return white._replace(doubtful=grain.sigma)
    return grain


def _risk(grain: Noise, kurtosis: float, contrast: float) -> float:
    """Weigh the signs that grain is texture by the share of the image's variance that it holds.

    Texture has edges, and so heavy tails. It is also nearly all in brightness, whereas a sensor's
    noise has half its power in the colour differences. The exponent is from the trials.
    """
    in_brightness = float(grain.spectrum.mean())
    return kurtosis * in_brightness**4 * (grain.sigma / contrast) ** 2


def white_sigma(image: Array) -> float:
    """Return the deviation of a valid image's white noise, where it is faintest."""
    return faintest_sigma(_small_patches(np.atleast_3d(image), None))


def _small_patches(colour: Array, missing: Array | None) -> Sample:
    if (sample := sample_patches(colour, _WHITE_SIDE, missing)) is None:
        raise ValueError(
            f"Every {_WHITE_SIDE}×{_WHITE_SIDE} patch of the image holds a no-data value, so its "
            "noise cannot be measured; fill those pixels."
        )
    return sample

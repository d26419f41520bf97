"""Choosing between white noise and grain."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.imaging.files import split_alpha
from stiefeldl.imaging.no_data import find_no_data
from stiefeldl.imaging.noise.grain import Grain
from stiefeldl.imaging.noise.spectrum import Survey, survey_grain
from stiefeldl.imaging.noise.white import white_sigma
from stiefeldl.imaging.patches import as_planes
from stiefeldl.validation import Array

# A sensor's noise has about half its power in the colour differences, and a scene's texture under
# a quarter. Power with more than this share there is unlikely to be the scene's.
_COLOURFUL = 1 / 3
# Noise is white unless the power that this would miss is so many times what it finds.
_MISSED_POWER, _MISSED_COLOURFUL_POWER = 2.5, 0.5
# Nor is it white if one channel has this many times the mean at the highest frequencies.
_UNEVEN = 2.5
# Grain below this share of the image's range is invisible, and in every clean photograph.
_FAINT = 0.01
# Noise is everywhere, and has no edges to give it heavy tails. So clutter × (1 + kurtosis), which
# is 1 for noise alone, may be at most this ...
_MAX_SCENE = 2.8
# ... and the more there is to lose, the more nearly Gaussian it must be: kurtosis × σ / contrast
# may be at most this. Grass and gravel that fill the frame have 0.3 to 0.6.
_MAX_RISK, _MAX_COLOURFUL_RISK = 0.04, 0.4


class Noise(NamedTuple):
    """An estimate of an image's noise.

    Attributes
    ----------
    sigma : float
        The standard deviation of a pixel.
    grain : Grain or None
        The noise's spectrum, unless it is white.
    doubtful : float
        The standard deviation of visible grain that may be texture, and is not counted; or 0.
    """

    sigma: float
    grain: Grain | None = None
    doubtful: float = 0.0


def estimate_sigma(image: ArrayLike) -> float:
    """Estimate the standard deviation of the noise in an image, be it white or a camera's grain.

    Both are measured in the quietest patches. Grain, which is correlated between pixels, counts
    only if it is clearly not the scene's texture.

    Parameters
    ----------
    image : array of shape (height, width) or (height, width, channels)
        An alpha channel, the last of 2 or 4, is ignored. So are pixels with a no-data value.

    Returns
    -------
    float
        On the image's own scale; for colour, the root mean square over the channels. It is 0 for
        a flat image. To remove grain, give `denoise` no `sigma`, as it takes one to be white.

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
    sigmas = [white_sigma(plane, missing) for plane in np.moveaxis(colour, 2, 0)]
    white = float(np.hypot.reduce(sigmas) / np.sqrt(len(sigmas)))
    survey = survey_grain(colour, missing)
    if survey is None or _is_white(survey, white) or survey.grain.sigma < _FAINT * survey.span:
        return Noise(white)
    if _may_be_texture(survey):
        return Noise(white, doubtful=survey.grain.sigma)
    # The scarcer flat areas are, the more of the scene even the quietest patches hold.
    sigma = survey.grain.sigma / max(survey.clutter, 1) ** 0.5
    return Noise(sigma, survey.grain._replace(sigma=sigma))


def _is_white(survey: Survey, sigma: float) -> bool:
    """Compare the two models where the noise is faintest, which is where `sigma` was measured."""
    found = (sigma / survey.grain.sigma / survey.grain.gains.min()) ** 2
    missed = np.maximum(survey.power - found, 0)
    allowed = _MISSED_COLOURFUL_POWER if _is_colourful(missed) else _MISSED_POWER
    top = survey.power.shape[1] * 5 // 8
    highest = survey.power[:, top:, top:].mean(axis=(1, 2))
    return bool(missed.mean() <= allowed * found and highest.max() <= _UNEVEN * highest.mean())


def _is_colourful(power: Array) -> bool:
    return bool(power[1:].sum() > _COLOURFUL * power.sum())


def _may_be_texture(survey: Survey) -> bool:
    tails = max(survey.kurtosis, 0)
    max_risk = _MAX_COLOURFUL_RISK if _is_colourful(survey.power) else _MAX_RISK
    return (
        survey.clutter * (1 + tails) > _MAX_SCENE
        or tails * survey.grain.sigma > max_risk * survey.contrast
    )

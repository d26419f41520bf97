"""Warnings that `denoise` will not do what its caller expects."""

import warnings

from stiefeldl.imaging.noise import Noise, white_sigma
from stiefeldl.support.naming import called
from stiefeldl.validation import Array

# Noise this far below the image's range is lost in float32 arithmetic.
NEGLIGIBLE_NOISE = 1e-6
# Rounding to whole numbers adds noise of this deviation, so an integer image has no less.
_ROUNDING = 12**-0.5
# A σ under this share of the image's range may be in another unit, so it is checked.
_FAINT = 2e-3
# It draws a warning if the measured σ is this many times larger.
_MAX_SHORTFALL = 10
# Grain is strong at few frequencies, so it takes a white σ of this many times its deviation.
_GRAIN_AS_WHITE = 1.5


def warn_of_grain(noise: Noise) -> None:
    """Warn if grain is left that could not be told from texture."""
    if noise.doubtful:
        warnings.warn(
            f"The noise could not be measured: grain of deviation {noise.doubtful:.3g} was left, "
            f"as it may be the scene's texture. To remove it, set {called('sigma')} to about "
            f"{_GRAIN_AS_WHITE * noise.doubtful:.3g}.",
            stacklevel=3,
        )


def warn_of_scale(sigma: float, colour: Array) -> None:
    """Warn if σ cannot be on the image's scale, as 0.1 is not on one of 8 bits."""
    low, high = float(colour.min()), float(colour.max())
    if not sigma or low == high:
        return
    if sigma <= NEGLIGIBLE_NOISE * (high - low):
        fault = "is too small to resolve, so the image is unchanged. Fill any no-data pixels first"
    elif sigma > high - low:
        fault = "is more than the image's whole range"
    elif (sigma < _ROUNDING and colour.dtype.kind in "iu") or (
        sigma < _FAINT * (high - low) and _MAX_SHORTFALL * sigma < white_sigma(colour)
    ):
        fault = "is far less than the image's noise, so almost nothing is removed"
    else:
        return
    warnings.warn(
        f"{called('sigma')}={sigma:g} {fault}. It must be on the image's own scale, whose values "
        f"run from {low:g} to {high:g}; leave it out to have it estimated.",
        stacklevel=3,
    )

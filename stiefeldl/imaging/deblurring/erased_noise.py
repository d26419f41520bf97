"""The noise in a blurred image, measured where the blur has left nothing else."""

import numpy as np
from scipy import fft, ndimage

from stiefeldl.imaging.deblurring.deconvolution import laplacian_spectrum
from stiefeldl.validation import Array

# A central square of this side gives enough frequencies, and bounds the time.
_SIDE = 1024
# A frequency is erased if the scene can explain at most this share of the noise's power there.
_ERASED_SHARE = 0.1
# The lowest erased frequencies are measured: this share of all.
_MEASURED_SHARE = 0.01
# Fewer than this many would give too uncertain a level.
_MIN_MEASURED = 200
# The search lowers its guess at the noise's power by this factor a step.
_DESCENT = 1.5
# How the Hann window spreads a frequency's power over its neighbours.
_LEAKAGE = np.outer([1, 4, 1], [1, 4, 1]) / 36


def erased_band_sigma(plane: Array, kernel: Array, floor: float) -> float:
    """Return the noise level at the lowest frequencies that the blur erased, or else 0.

    Compression and resampling empty the highest frequencies, where white noise is measured, and
    leave their errors at middling ones, which deblurring amplifies most. Levels under the positive
    `floor` are not looked for. The plane must have zero mean and unit standard deviation.
    """
    top, left = (max(0, (side - _SIDE) // 2) for side in plane.shape)
    part = plane[top : top + _SIDE, left : left + _SIDE]
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in part.shape))
    power = np.abs(fft.rfft2(window * (part - part.mean()))) ** 2 / np.sum(window**2)
    passed = ndimage.convolve(np.abs(fft.rfft2(kernel, part.shape)) ** 2, _LEAKAGE)
    roughness = laplacian_spectrum(part.shape)
    rising = roughness.argsort(axis=None, kind="stable")[1:]
    power, passed, roughness = (array.ravel()[rising] for array in (power, passed, roughness))
    count = max(_MIN_MEASURED, int(_MEASURED_SHARE * len(power)))
    if len(power) < count or not passed.any():
        return 0.0
    # A natural scene's power falls about as 1/f², so its gradients are about white.
    scene = passed / roughness * (power @ (roughness * passed)) / (passed @ passed)
    guess = 1.0
    while guess > floor**2:
        erased = power[scene < _ERASED_SHARE * guess][:count]
        # The median of a periodogram of noise is ln 2 times its mean.
        if len(erased) == count and np.median(erased) / np.log(2) >= guess:
            return float(np.sqrt(np.median(erased) / np.log(2)))
        guess /= _DESCENT
    return 0.0
